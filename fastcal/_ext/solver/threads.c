#include "threads.h"

#include <pthread.h>
#include <stdbool.h>

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

#ifdef _OPENMP
#include <omp.h>
#else
static int omp_get_thread_num(void) { return 0; }
static int omp_get_num_threads(void) { return 1; }
static int omp_get_max_threads(void) { return 1; }
#endif

/* GNU OpenMP's threads do not survive a fork, and a child that waits for them hangs. */
static bool is_forked_child;
static void note_fork(void) { is_forked_child = true; }
static void watch_for_forks(void) { pthread_atfork(NULL, NULL, note_fork); }
static pthread_once_t fork_watch = PTHREAD_ONCE_INIT;

int default_threads(void) { return omp_get_max_threads(); }

int thread_number(void) { return omp_get_thread_num(); }

int team_size(void) { return omp_get_num_threads(); }

int safe_threads(int wanted) {
    if (is_forked_child || wanted < 2) return 1;
    pthread_once(&fork_watch, watch_for_forks);
    return wanted;
}

void share_out(void (*task)(void *, int, int), void *context, int count, int threads) {
    threads = safe_threads(threads < count ? threads : count);
#pragma omp parallel for schedule(dynamic) num_threads(threads) if (threads > 1)
    for (int item = 0; item < count; item++) task(context, item, thread_number());
}

unsigned flush_subnormals(void) {
#ifdef __SSE2__
    const unsigned before = _mm_getcsr();
    _mm_setcsr(before | 0x8040);
    return before;
#else
    return 0;
#endif
}

void restore_subnormals(unsigned before) {
#ifdef __SSE2__
    _mm_setcsr(before);
#endif
}
