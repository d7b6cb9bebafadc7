/* The process's OpenMP threads. */
#ifndef FASTCAL_THREADS_H
#define FASTCAL_THREADS_H

int default_threads(void);
int safe_threads(int wanted); /* how many of them a parallel region may start */
int thread_number(void);
int team_size(void);

/* Calls task(context, item, thread) for each item below `count`, with `thread` below `threads`. */
void share_out(void (*task)(void *, int, int), void *context, int count, int threads);

/* For this thread. Decaying states become subnormal numbers, slow and far below any tolerance. */
unsigned flush_subnormals(void);
void restore_subnormals(unsigned before);

#endif
