/* Decides when a run has reached its steady state.
 *
 * Small rates do not show it, since a slow process has those too. Here the states, and their derivatives,
 * must stay put while the elapsed time quadruples. An implicit integrator crosses that span in a step or
 * two, needs no invertible Jacobian, and so keeps conserved totals.
 */
#include "run.h"

#define WINDOW 4
#define LEAST_FAST_TIMES 1e7 /* the least wait, in the fastest time scale; past it rounding would drift */
#define LEAST_TIME_AT_REST 1e4 /* for a model in which nothing has a time scale, and all times are alike */
#define VANISHED 1e-10 /* of its peak: a state that falls as a power of time would meet no finer tolerance in any time */
#define MOST_DRIFT 1e-6

static double fastest_rate(Run *run) {
    const Kernel *kernel = run->plan->scalar;
    if (!kernel) return algebraic_fastest_rate(run);
    const Pattern *pattern = &kernel->jacobian_pattern;
    kernel->jacobian(run->t, run->x, run->q, run->jacobian, run->work);
    double fastest = 0;
    for (int e = 0; e < pattern->count; e++) {
        if (pattern->rows[e] == pattern->columns[e]) fastest = fmax(fastest, fabs(run->jacobian[e]));
    }
    return fastest;
}

/* Where no state relaxes yet, as under a constant supply, a state's growth gives a time scale. */
static double least_time(Run *run) {
    double fastest = fastest_rate(run);
    run_slope(run, run->slope);
    for (int i = 0; fastest == 0 && i < run->layout->states; i++) {
        if (run->x[i] != 0) fastest = fabs(run->slope[i] / run->x[i]);
    }
    return fastest > 0 && fastest < INFINITY ? LEAST_FAST_TIMES / fastest : LEAST_TIME_AT_REST;
}

static const int *settling_states(const Run *run) { return run->plan->lists + run->experiment->settling_states; }
static int settling_count(const Run *run) { return run->experiment->settling_states_end - run->experiment->settling_states; }

/* The largest of the states that should come to rest. */
int unsettled_state(const Run *run, const double *x) {
    int largest = settling_count(run) ? settling_states(run)[0] : 0;
    for (int k = 1; k < settling_count(run); k++) {
        if (fabs(x[settling_states(run)[k]]) > fabs(x[largest])) largest = settling_states(run)[k];
    }
    return largest;
}

static double row_entry(const Run *run, int state, int direction) {
    return run->live[FIRST_STATE + state] ? row_of(run, FIRST_STATE + state)[direction] : 0;
}

static void set_anchor(Run *run) {
    Settling *settling = &run->settling;
    const int states = run->layout->states, directions = run->mode ? run->directions : 0;
    if (!RESERVE(&run->pool, settling->states, states) ||
        !RESERVE(&run->pool, settling->rows, (size_t)states * directions)) {
        run_fail(run, CAUSE_memory, NONE, 0);
        return;
    }
    for (int i = 0; i < states; i++) {
        settling->states[i] = run->x[i];
        for (int j = 0; j < directions; j++) settling->rows[(size_t)i * directions + j] = row_entry(run, i, j);
    }
}

/* Whether it is next to 0, and has at least halved since the anchor was set. */
static bool is_vanishing(const Run *run, int state) {
    const double x = fabs(run->x[state]), small = fmax(absolute_tolerance(run, state), VANISHED * run->tolerances.peak[state]);
    return run->plan->atol == 0 && x < small && 2 * x < fabs(run->settling.states[state]);
}

static bool is_at_anchor(const Run *run, double drift) {
    const Settling *settling = &run->settling;
    const int directions = run->mode ? run->directions : 0;
    const double rtol = 10 * run->plan->rtol + drift;
    for (int k = 0; k < settling_count(run); k++) {
        const int i = settling_states(run)[k];
        if (fabs(settling->states[i]) < VANISHED * run->tolerances.peak[i] && is_vanishing(run, i)) continue;
        const double tolerance = 10 * absolute_tolerance(run, i) + rtol * fabs(run->x[i]);
        if (!(fabs(run->x[i] - settling->states[i]) <= tolerance)) return false;
        for (int j = 0; j < directions; j++) {
            const double now = row_entry(run, i, j), before = settling->rows[(size_t)i * directions + j];
            if (!(fabs(now - before) <= 100 * (rtol * fabs(now) + tolerance * direction_scale(run, j)))) return false;
        }
    }
    return true;
}

/* Starts the wait afresh. Switches can go on for ever, though, without changing anything. */
bool settled_at_stop(Run *run) {
    Settling *settling = &run->settling;
    if (run->is_settling && is_at_anchor(run, 0)) {
        if (++settling->quiet_stops > 100 + 2 * run->layout->switches) return true;
    } else {
        settling->quiet_stops = 0;
        set_anchor(run);
    }
    run->is_settling = true;
    settling->anchored = settling->growth_streak = 0;
    settling->origin = run->t;
    /* What is still moving after a long time does so slowly. */
    settling->least_time = fmax(least_time(run), WINDOW * (run->t - run->plan->starts[run->experiment->periods]));
    settling->check_at = run->t + settling->least_time / WINDOW;
    return false;
}

bool settled_after_step(Run *run) {
    Settling *settling = &run->settling;
    const double elapsed = run->t - settling->origin, size = fabs(run->x[unsettled_state(run, run->x)]);
    const double drift = fmin(10 * DBL_EPSILON * fastest_rate(run) * elapsed, MOST_DRIFT);
    if (settling->anchored && is_at_anchor(run, drift)) return true;
    settling->growth_streak = settling->anchored && size > 1.01 * settling->size ? settling->growth_streak + 1 : 0;
    settling->size = size;
    settling->anchored = true;
    settling->check_at = settling->origin + WINDOW * elapsed;
    set_anchor(run);
    return false;
}

/* What is left of a state that was still vanishing is the integrator's error, and no scale for what follows. */
void drop_remainders(Run *run) {
    for (int i = 0; i < run->layout->states; i++) {
        if (is_vanishing(run, i)) run->x[i] = 0;
    }
}

Cause why_unsettled(const Run *run, Cause cause, bool has_grown) {
    if (run->settling.growth_streak >= 3 || has_grown) return CAUSE_grows;
    return cause == CAUSE_step_limit || cause == CAUSE_chatters ? CAUSE_oscillates : cause;
}
