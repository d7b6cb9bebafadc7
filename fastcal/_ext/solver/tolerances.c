/* Gives each state an absolute tolerance from its own scale, so that no result depends on units.
 *
 * The scale is the state's initial value or, for one that starts at 0, what a long implicit Euler step makes of it.
 * A scale that is too small only costs steps. One that is too large is seen at the end, beside the largest value that
 * the state took, and the run is then repeated. An `atol` of the user's stands for all states, whatever they do.
 */
#include "run.h"

/* The scale follows a growing state at this share, which keeps the tolerance above the rounding errors of its peak. */
#define PEAK_SHARE 1e-4
/* A state that is there from the start may be a seed, which falls far and grows again. One that is fed from 0 is
 * seldom that, and following its first rise closely would take most of the steps. */
#define SLACK_WHEN_FED 5e3
#define MOST_EXCESS 300 /* of a tolerance over the one that its state's peak would have given */
#define LOOK_AHEAD_SHARE 0.3 /* of the segment: over all of it, one Euler step overrates the end of a chain */
#define MOST_REPEATS 3
#define LEAST_ATOL 1e-290 /* its inverse is still finite */
#define LEAST_ESTIMATE 1e-100 /* a smaller one comes from the first instant of an input, and says nothing */
#define SUSPECT_SHARE 1e-15  /* of the largest scale: a state below it may be why no step was short enough */
#define MOST_SHORTENINGS 4
#define STEPS_BETWEEN_REVIEWS 200 /* most solves end before the first */
#define ROUNDING (10 * DBL_EPSILON)
#define NOISE_BAND 100 /* in tolerances: how far from 0 the errors of many steps leave a state that has vanished */

static bool is_scaled(const Run *run) { return run->plan->atol == 0; }

double peak_tolerance(const Plan *plan) { return PEAK_SHARE * plan->atol_per_scale; }

double absolute_tolerance(const Run *run, int state) {
    return run->tolerances.atol[state] + peak_tolerance(run->plan) * run->tolerances.peak[state];
}

bool tolerances_init(Run *run) {
    Tolerances *own = &run->tolerances;
    double **arrays[] = {&own->atol, &own->scale, &own->peak, &own->rounding, &own->reach, &own->x, &own->slope, &own->step};
    for (size_t a = 0; a < sizeof arrays / sizeof *arrays; a++) {
        if (!RESERVE(&run->pool, *arrays[a], run->layout->states)) return false;
    }
    return RESERVE(&run->pool, own->is_fed, run->layout->states) &&
           (!run->plan->scalar || RESERVE(&run->pool, own->lu, run->plan->scalar->lu_entries));
}

void tolerances_begin(Run *run, bool is_repeat) {
    Tolerances *own = &run->tolerances;
    own->repeats = is_repeat ? own->repeats + 1 : 0;
    for (int i = 0; i < run->layout->states; i++) {
        own->atol[i] = run->plan->atol, own->peak[i] = 0;
        if (!is_repeat) own->scale[i] = own->rounding[i] = own->is_fed[i] = 0;
    }
}

/* How far ahead the states' sizes matter. */
static double horizon(const Run *run) {
    return run->is_settling ? smaller(run->t_stop - run->settling.origin, run->settling.least_time) : run->t_stop - run->t;
}

/* The linearly implicit Euler step from `x`, which `slope` belongs to, into `step`. */
static bool euler_step(Run *run, double h) {
    const Kernel *kernel = run->plan->scalar;
    Tolerances *own = &run->tolerances;
    kernel->jacobian(run->t, own->x, run->q, run->jacobian, run->work);
    if (!kernel->factor(1 / h, run->jacobian, own->lu, run->work)) return false;
    kernel->solve(own->lu, own->slope, own->step);
    double sum = 0;
    for (int i = 0; i < run->layout->states; i++) sum += own->step[i];
    return isfinite(sum);
}

/* The share of the step that ends where a substrate runs out: a saturated reaction would go on far past that. */
static double usable_share(const Run *run) {
    const Tolerances *own = &run->tolerances;
    double share = 1;
    for (int i = 0; i < run->layout->states; i++) {
        if (run->x[i] > 0 && own->x[i] > 0 && own->step[i] < -2 * run->x[i]) share = smaller(share, -run->x[i] / own->step[i]);
    }
    return share;
}

/* An input such as a ramp is 0 at the start, and one such as a pulse is 0 later. */
static void take_larger_slopes(Run *run, double later) {
    Tolerances *own = &run->tolerances;
    run->plan->scalar->rates(later, own->x, run->q, own->step, run->work);
    for (int i = 0; i < run->layout->states; i++) {
        if (fabs(own->step[i]) > fabs(own->slope[i]) && isfinite(own->step[i])) own->slope[i] = own->step[i];
    }
}

/* Estimates into `reach` how large the states become. Each step wakes the states that the last one's products feed. */
static void look_ahead(Run *run, int least_steps) {
    const int states = run->layout->states;
    Tolerances *own = &run->tolerances;
    double h = LOOK_AHEAD_SHARE * horizon(run);
    for (int i = 0; i < states; i++) {
        own->x[i] = run->x[i], own->slope[i] = run->slope[i];
        own->reach[i] = fabs(run->x[i]) + (run->plan->scalar ? 0 : h * fabs(run->slope[i]));
    }
    bool wakes = run->plan->scalar;
    if (wakes) take_larger_slopes(run, run->t + h);
    for (int shortenings = 0, steps = 0; wakes && shortenings < MOST_SHORTENINGS && steps < states + least_steps;) {
        if (!euler_step(run, h)) {
            h /= 100, shortenings++;
            continue;
        }
        const double share = usable_share(run);
        bool any_at_rest = false;
        for (int i = 0; i < states; i++) {
            own->x[i] += share * own->step[i];
            own->reach[i] = larger(fabs(own->x[i]), own->reach[i]);
            any_at_rest |= own->reach[i] == 0;
        }
        wakes = ++steps < least_steps;
        if (!any_at_rest && !wakes) return;
        run->plan->scalar->rates(run->t, own->x, run->q, own->slope, run->work);
        for (int i = 0; i < states; i++) {
            if (!isfinite(own->slope[i])) own->slope[i] = 0;
            wakes |= own->reach[i] == 0 && own->slope[i] != 0;
        }
    }
}

double largest_scale(const Run *run) {
    const double largest = size_of(run, run->tolerances.scale);
    return largest > 0 ? largest : 1;
}

/* A state that nothing feeds yet borrows the largest scale. If that is too large, the run is repeated. */
static double scaled_atol(const Run *run, int state) {
    const Tolerances *own = &run->tolerances;
    const double scale = own->scale[state] > 0 ? own->scale[state] : own->borrowed;
    return run->plan->atol_per_scale * scale * (own->is_fed[state] ? SLACK_WHEN_FED : 1);
}

static void write_atol(Run *run) {
    Tolerances *own = &run->tolerances;
    own->borrowed = largest_scale(run);
    for (int i = 0; i < run->layout->states; i++) {
        own->atol[i] = larger(scaled_atol(run, i), larger(own->rounding[i], LEAST_ATOL));
    }
}

static void keep_borrowed_scales(Run *run) {
    Tolerances *own = &run->tolerances;
    for (int i = 0; i < run->layout->states; i++) {
        if (own->scale[i] == 0 && own->peak[i] > 0) own->scale[i] = own->borrowed;
    }
}

void note_peaks(Run *run, const double *x) {
    double *peak = run->tolerances.peak;
    for (int i = 0; i < run->layout->states; i++) peak[i] = larger(fabs(x[i]), peak[i]);
}

/* At a segment's start, with its slope known. */
void scale_tolerances(Run *run) {
    Tolerances *own = &run->tolerances;
    own->review_at = is_scaled(run) && run->plan->scalar ? run->steps_left - STEPS_BETWEEN_REVIEWS : -INFINITY;
    if (is_scaled(run)) keep_borrowed_scales(run);
    note_peaks(run, run->x);
    if (!is_scaled(run)) return;
    const double lead = PEAK_SHARE * horizon(run);
    bool may_outgrow = false;
    for (int i = 0; i < run->layout->states; i++) {
        if (own->scale[i] == 0) own->scale[i] = fabs(run->x[i]);
        may_outgrow |= lead * fabs(run->slope[i]) > own->scale[i];
    }
    if (may_outgrow) {
        look_ahead(run, 1);
        for (int i = 0; i < run->layout->states; i++) {
            if (own->reach[i] < LEAST_ESTIMATE) continue;
            if (own->scale[i] == 0) own->scale[i] = own->reach[i], own->is_fed[i] = true;
            else if (!own->repeats) own->scale[i] = larger(own->scale[i], PEAK_SHARE * own->reach[i]);
        }
    }
    write_atol(run);
}

/* A state whose rate is a difference of equal terms holds only rounding errors, which no step is short enough for. */
bool review_tolerances(Run *run) {
    const Kernel *kernel = run->plan->scalar;
    const Pattern *pattern = &kernel->jacobian_pattern;
    Tolerances *own = &run->tolerances;
    double *turnover = own->slope, *relaxation = own->step;
    const double span = run->is_settling ? run->t - run->settling.origin : run->t_stop - run->segment_start;
    own->review_at = run->steps_left - STEPS_BETWEEN_REVIEWS;
    kernel->jacobian(run->t, run->x, run->q, run->jacobian, run->work);
    for (int i = 0; i < run->layout->states; i++) turnover[i] = 0, relaxation[i] = 1 / span;
    for (int e = 0; e < pattern->count; e++) {
        const int i = pattern->rows[e], j = pattern->columns[e];
        turnover[i] += fabs(run->jacobian[e] * run->x[j]);
        if (i == j) relaxation[i] += fabs(run->jacobian[e]);
    }
    bool has_changed = false;
    for (int i = 0; i < run->layout->states; i++) {
        double rounding = ROUNDING * turnover[i] / relaxation[i];
        /* A state that has been larger holds more than errors: a fast oscillation must not be damped away. */
        if (own->peak[i] > rounding) rounding = smaller(rounding, PEAK_SHARE * run->plan->rtol * own->peak[i]);
        if (rounding > absolute_tolerance(run, i) + run->plan->rtol * fabs(run->x[i]) && rounding < INFINITY) {
            own->atol[i] = own->rounding[i] = rounding;
            has_changed = true;
        }
    }
    return has_changed;
}

/* Where the integrator stalled: a state may have been woken that was taken to stay small. */
static bool raise_scales(Run *run) {
    Tolerances *own = &run->tolerances;
    bool has_changed = run->plan->scalar && review_tolerances(run);
    run_slope(run, run->slope);
    look_ahead(run, 2); /* the first step passes the threshold, and the second sees what that sets off */
    for (int i = 0; i < run->layout->states; i++) {
        /* Without a Jacobian there is no telling which terms cancel. */
        const double rounding = run->plan->scalar ? 0 : ROUNDING * size_of(run, own->peak);
        if (own->peak[i] < rounding && own->rounding[i] < rounding) own->rounding[i] = rounding, has_changed = true;
        if (own->scale[i] > 0 && PEAK_SHARE * own->reach[i] > larger(own->scale[i], own->peak[i]) && own->reach[i] < INFINITY) {
            own->scale[i] = own->reach[i], has_changed = true;
        } else if (own->is_fed[i] && !own->repeats && larger(own->scale[i], own->peak[i]) < SUSPECT_SHARE * own->borrowed) {
            own->scale[i] = own->borrowed, has_changed = true;
        }
    }
    return has_changed;
}

static bool lower_scales(Run *run) {
    Tolerances *own = &run->tolerances;
    bool has_changed = false;
    keep_borrowed_scales(run);
    for (int i = 0; i < run->layout->states; i++) {
        const double enough = MOST_EXCESS * SLACK_WHEN_FED * run->plan->atol_per_scale * own->peak[i];
        has_changed |= own->peak[i] > 0 && scaled_atol(run, i) > larger(enough, larger(own->rounding[i], LEAST_ATOL));
    }
    for (int i = 0; has_changed && i < run->layout->states; i++) {
        if (own->peak[i] > 0) own->scale[i] = smaller(own->scale[i], own->peak[i]);
    }
    return has_changed;
}

/* At a run's end: corrects the scales that it has shown to be wrong, and tells whether there were any. */
bool correct_scales(Run *run) {
    if (!is_scaled(run) || run->tolerances.repeats == MOST_REPEATS) return false;
    switch (run->job->failure.cause) {
    case CAUSE_stalled: return raise_scales(run) || lower_scales(run);
    case CAUSE_none: case CAUSE_bad_simulation: case CAUSE_bad_noise: case CAUSE_blows_up: return lower_scales(run);
    default: return false;
    }
}

/* Whether a value is below 0 by no more than the integrator's error. A root of it, or a test of its sign, should see 0. */
bool is_vanished(const Run *run, int state, double value) {
    return value < 0 && -value <= NOISE_BAND * absolute_tolerance(run, state) &&
           -value <= run->plan->rtol * run->tolerances.peak[state];
}

/* `x`, or a copy of it with 0 for the states that have vanished. */
const double *without_vanished(Run *run, const double *x) {
    double *copy = NULL;
    for (int i = 0; i < run->layout->states; i++) {
        if (x[i] >= 0 || !is_vanished(run, i, x[i])) continue;
        if (!copy) copy = memcpy(run->tolerances.x, x, run->layout->states * sizeof *x);
        copy[i] = 0;
    }
    return copy ? copy : x;
}

/* Interpolates into the registers. A state that goes on to cross 0 in this step has not vanished. */
void interpolate_states(Run *run, const Step *step, double t, const int *states, int count) {
    step->states_at(step, t, states, count, run->x);
    for (int k = 0; k < count; k++) {
        const int i = states ? states[k] : k;
        if (run->x[i] >= 0 || !is_vanished(run, i, run->x[i])) continue;
        double *at_end = run->tolerances.x;
        step->states_at(step, step->end, &i, 1, at_end);
        if (at_end[i] >= 0 || is_vanished(run, i, at_end[i])) run->x[i] = 0;
    }
}
