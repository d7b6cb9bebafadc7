/* The process's OpenMP threads. */
#ifndef FASTCAL_THREADS_H
#define FASTCAL_THREADS_H

int default_threads(void);
int safe_threads(int wanted); /* how many of them a parallel region may start */
int thread_number(void);

/* Calls task(context, item, thread) for each item below `count`, with `thread` below `threads`. */
void share_out(void (*task)(void *, int, int), void *context, int count, int threads);

#endif
