#include "watch.h"

#include <math.h>
#include <time.h>

#include "threads.h"

#define ATTEND_SECONDS 0.1
#define SPIN_SECONDS 1e-4 /* most waits are shorter than waking up would be */

static double now(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

void watch_begin(Watch *watch, Attend attend, void *context) {
    *watch = (Watch){attend, context, now(CLOCK_MONOTONIC) + ATTEND_SECONDS};
    pthread_mutex_init(&watch->mutex, NULL);
    pthread_cond_init(&watch->arrived, NULL);
}

void watch_end(Watch *watch) {
    pthread_cond_destroy(&watch->arrived);
    pthread_mutex_destroy(&watch->mutex);
}

void attend_if_due(Watch *watch) {
    if (thread_number() || watch->is_called_off || now(CLOCK_MONOTONIC) < watch->due) return;
    restore_subnormals(watch->float_control);
    watch->is_called_off = watch->attend(watch->context) != 0;
    flush_subnormals();
    watch->due = now(CLOCK_MONOTONIC) + ATTEND_SECONDS;
}

static void await_arrivals(Watch *watch, int count) {
    for (const double end = now(CLOCK_MONOTONIC) + SPIN_SECONDS; watch->arrivals < count && now(CLOCK_MONOTONIC) < end;) {}
    while (watch->arrivals < count) {
        const double end = now(CLOCK_REALTIME) + ATTEND_SECONDS;
        const struct timespec until = {(time_t)end, (long)(1e9 * (end - floor(end)))};
        pthread_mutex_lock(&watch->mutex);
        if (watch->arrivals < count) pthread_cond_timedwait(&watch->arrived, &watch->mutex, &until);
        pthread_mutex_unlock(&watch->mutex);
        attend_if_due(watch);
    }
}

void meet(Lookout *lookout) {
    Watch *watch = lookout->watch;
    const int count = ++lookout->meetings * (team_size() - 1);
    if (!count) return;
    if (!thread_number()) {
        await_arrivals(watch, count);
    } else if (++watch->arrivals == count) {
        pthread_mutex_lock(&watch->mutex);
        pthread_cond_signal(&watch->arrived);
        pthread_mutex_unlock(&watch->mutex);
    }
#pragma omp barrier
}
