/* Lets the calling thread attend to signals and clocks during a long batch, and call the batch off. */
#ifndef FASTCAL_WATCH_H
#define FASTCAL_WATCH_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

typedef int (*Attend)(void *context); /* not 0: the batch is called off */

typedef struct {
    Attend attend;
    void *context;
    double due;
    unsigned float_control; /* the caller's */
    atomic_int arrivals;
    pthread_mutex_t mutex;
    pthread_cond_t arrived;
    _Alignas(64) atomic_bool is_called_off;
} Watch;

/* One for each thread. */
typedef struct {
    Watch *watch;
    unsigned steps_unchecked;
    int meetings;
} Lookout;

void watch_begin(Watch *watch, Attend attend, void *context);
void watch_end(Watch *watch);
void attend_if_due(Watch *watch);
void meet(Lookout *lookout); /* a barrier for all threads, at which the calling one stays attentive */

/* Is asked between steps. */
static inline bool is_called_off(Lookout *lookout) {
    if (++lookout->steps_unchecked % 4 == 0) attend_if_due(lookout->watch);
    return atomic_load_explicit(&lookout->watch->is_called_off, memory_order_relaxed);
}

#endif
