/* The course of a run: its periods, its stops and its end. */
#include "run.h"

/* Each stop, such as a dose or an event, brings its own allowance of steps. Stops that come so fast that there would be
 * more than MOST_STOPS are chatter, and bring none, except for the first few that were known beforehand. */
#define STEPS_PER_STOP 200
#define MOST_STOPS 1e6
#define MOST_PLANNED_STOPS 2000
#define SHORTEST_SEGMENT 1e-100 /* in any unit nothing happens in it, and CVODES squares its steps */
#define BLOW_UP 1e8
/* CVODES takes more steps than the lanes, unless they met trouble of their own. Then it needs few. */
#define SECOND_TRY_SHARE 0.25

bool run_init(Run *run, const Plan *plan) {
    const Layout *layout = &plan->layout;
    const Kernel *kernel = plan->scalar;
    Pool *pool = &run->pool;
    run->plan = plan;
    run->layout = layout;
    const size_t unknowns = layout->unknowns;
    const bool has_memory =
        RESERVE(pool, run->storage, layout->constants + layout->registers) &&
        RESERVE(pool, run->values, layout->most_outputs) && RESERVE(pool, run->slope, layout->states) &&
        RESERVE(pool, run->direction_of, layout->estimates) && RESERVE(pool, run->active, layout->estimates) &&
        RESERVE(pool, run->triggered, 2 * layout->events) && RESERVE(pool, run->waiting, layout->switches) &&
        RESERVE(pool, run->flipped, layout->switches) && RESERVE(pool, run->matrix, unknowns * unknowns) &&
        RESERVE(pool, run->columns, unknowns) && RESERVE(pool, run->pivots, unknowns) &&
        RESERVE(pool, run->newton, 4 * unknowns) && tolerances_init(run) &&
        (!kernel || (RESERVE(pool, run->jacobian, kernel->jacobian_pattern.count + layout->states) &&
                     RESERVE(pool, run->forcing_values, kernel->forcing_pattern.count) &&
                     RESERVE(pool, run->work, kernel->work_size)));
    if (!has_memory) return false;
    memcpy(run->storage, plan->registers, (layout->constants + layout->slots) * sizeof(double));
    run->r = run->storage + layout->constants;
    run->x = run->r + FIRST_STATE;
    run->q = run->r + layout->first_coefficient;
    return true;
}

Progress run_fail(Run *run, Cause cause, int subject, double value) {
    if (!has_failed(run)) run->job->failure = (Failure){cause, run->job->experiment, subject, run->r[TIME_SLOT], value};
    return DONE;
}

double size_of(const Run *run, const double *x) {
    double size = 0;
    for (int i = 0; i < run->layout->states; i++) size = fabs(x[i]) > size ? fabs(x[i]) : size;
    return size;
}

/* The integrator could not go on from the time t and the states x. */
Progress run_integrator_failed(Run *run, Cause cause, double t, const double *x) {
    int largest = 0;
    for (int i = 0; i < run->layout->states; i++) largest = fabs(x[i]) > fabs(x[largest]) ? i : largest;
    if (run->is_settling) largest = unsettled_state(run, x);
    memmove(run->x, x, run->layout->states * sizeof *x);
    run->t = run->r[TIME_SLOT] = t;
    const bool has_grown = fabs(x[largest]) > BLOW_UP * (largest_scale(run) + run->first_size);
    if (run->is_settling) cause = why_unsettled(run, cause, has_grown);
    else if (has_grown && cause == CAUSE_stalled) cause = CAUSE_blows_up;
    return run_fail(run, cause, largest, x[largest]);
}

void run_slope(Run *run, double *slope) {
    if (run->layout->unknowns) algebraic_slope(run, slope);
    else run->plan->scalar->rates(run->t, run->x, run->q, slope, run->work);
}

static void set_time(Run *run, double t) { run->t = run->r[TIME_SLOT] = t; }

static double next_period_start(const Run *run) {
    return run->period < run->experiment->periods_end ? run->plan->starts[run->period] : INFINITY;
}

static void begin_period(Run *run) {
    const Period *period = &run->plan->periods[run->period];
    set_time(run, run->plan->starts[run->period++]);
    memcpy(run->r + run->layout->first_input, run->plan->inputs + period->inputs,
           (period->inputs_end - period->inputs) * sizeof(double));
    if (period->constraints != NONE) {
        assign(run, period->guesses);
        solve_constraints(run, period->constraints);
    }
    assign(run, period->changes);
    if (period->constraints != NONE) {
        /* The constraints just solved hold with the right switches, so those are found before any other solve. */
        for (int pass = 0; pass < run->layout->switches; pass++) {
            const Output *updates = evaluate(run, run->layout->switch_updates);
            run->r[run->layout->first_switch + pass] = run->r[updates[pass].from];
        }
    }
    restore_consistency(run, run->layout->set_coefficients);
}

static void save_end(Run *run) {
    const Layout *layout = run->layout;
    Job *job = run->job;
    memcpy(job->end_values, run->r, layout->first_estimate * sizeof(double));
    for (int e = 0; e < layout->events; e++) job->end_values[layout->first_estimate + e] = run->triggered[e];
    for (int slot = FIRST_STATE; run->mode && slot < layout->first_switch; slot++) {
        const double *row = run->live[slot] ? row_of(run, slot) : row_zeroed(run, slot);
        memcpy(job->end_rows + (size_t)slot * run->row_size, row, run->row_size * sizeof *row);
    }
}

static void load_parent(Run *run) {
    const Layout *layout = run->layout;
    const Job *parent = run->job->parent;
    const Experiment *experiment = &run->plan->experiments[parent->experiment];
    const int *estimates = run->plan->lists + experiment->directions;
    const int directions = experiment->directions_end - experiment->directions;
    memcpy(run->r, parent->end_values, layout->first_estimate * sizeof(double));
    for (int e = 0; e < layout->events; e++) run->triggered[e] = parent->end_values[layout->first_estimate + e];
    for (int slot = FIRST_STATE; run->mode && slot < layout->first_switch; slot++) {
        const double *from = parent->end_rows + (size_t)slot * padded(directions);
        for (int j = 0; j < directions; j++) {
            if (from[j] == 0) continue;
            if (run->mode == FORWARD) {
                (run->live[slot] ? row_of(run, slot) : row_zeroed(run, slot))[run->direction_of[estimates[j]]] = from[j];
            }
            run->live[slot] = true;
        }
    }
}

static Progress finish(Run *run) {
    if (has_failed(run)) return DONE;
    if (run->job->end_values) save_end(run);
    else likelihood_end(run);
    return DONE;
}

static Progress finish_steady(Run *run) {
    drop_remainders(run);
    observe(run, INFINITY);
    return finish(run);
}

static void set_wake(Run *run) {
    run->t_wake = run->layout->outdated != NONE ? -INFINITY : run->is_settling ? run->settling.check_at : run->t_output;
}

/* Does all that is due at this time, after the states have arrived. */
static void jump(Run *run) {
    if (run->t == next_period_start(run)) {
        cross_switches(run, false);
        begin_period(run);
    } else if (cross_switches(run, true)) {
        check_triggers(run);
        execute_due_events(run);
        cross_switches(run, false);
    }
    check_triggers(run);
    execute_due_events(run);
}

static Progress begin_segment(Run *run) {
    for (int i = 0; i < run->layout->states; i++) {
        if (!isfinite(run->x[i])) return run_fail(run, CAUSE_state_not_finite, i, run->x[i]);
    }
    run_slope(run, run->slope);
    for (int i = 0; i < run->layout->states; i++) {
        if (!isfinite(run->slope[i])) return run_fail(run, CAUSE_rates_not_finite, i, run->slope[i]);
    }
    run->segment_start = run->t;
    run->first_size = size_of(run, run->x);
    scale_tolerances(run);
    choose_active_directions(run);
    set_wake(run);
    return RESTART;
}

static void allow_steps(Run *run, double planned, double end) {
    const bool is_planned = planned < INFINITY && planned != run->last_planned &&
                            (run->planned_stops < MOST_PLANNED_STOPS || planned == next_period_start(run));
    if (is_planned) {
        run->planned_stops++;
        run->last_planned = planned;
        run->most_steps_left += STEPS_PER_STOP;
    }
    if (is_planned || (run->t - run->last_stop) * MOST_STOPS > end - run->plan->starts[run->experiment->periods]) {
        run->steps_left = fmin(run->steps_left + STEPS_PER_STOP, run->most_steps_left);
    }
    run->last_stop = run->t;
}

/* Observes, and chooses where the integrator goes next. */
static Progress leave_stop(Run *run) {
    const Experiment *experiment = run->experiment;
    for (;;) {
        if (has_failed(run)) return DONE;
        observe(run, run->t);
        if (has_failed(run) || (run->measurement == experiment->measurements_end && !run->job->end_values)) {
            return finish(run);
        }
        const double planned = fmin(next_period_start(run), next_switch_time(run));
        run->t_stop = fmin(planned, next_event_time(run));
        if (run->t_output == INFINITY && next_period_start(run) == INFINITY) {
            if (settled_at_stop(run)) return finish_steady(run);
            if (run->t_stop < INFINITY) run->settling.check_at = INFINITY;
            else run->t_stop = run->t + SETTLING_HORIZON * run->settling.least_time;
        } else {
            int last = experiment->measurements_end - 1;
            while (last > run->measurement && run->plan->times[last] == INFINITY) last--;
            run->t_stop = fmin(run->t_stop, run->plan->times[last]);
            allow_steps(run, planned, fmax(run->t_stop, run->plan->times[last] < INFINITY ? run->plan->times[last] : run->t));
        }
        if (--run->steps_left < 0) return run_integrator_failed(run, CAUSE_chatters, run->t, run->x);
        if (run->t_stop - run->t > 8 * DBL_EPSILON * fabs(run->t) + SHORTEST_SEGMENT) return begin_segment(run);
        set_time(run, run->t_stop); /* too near for any step */
        jump(run);
    }
}

static void begin_derivatives(Run *run) {
    const Experiment *experiment = run->experiment;
    run->directions = experiment->directions_end - experiment->directions;
    run->row_size = padded(run->directions);
    run->row_count = run->tape_size = 0;
    if (!run->mode) return;
    for (int k = 0; k < run->layout->estimates; k++) run->direction_of[k] = NONE;
    for (int j = 0; j < run->directions; j++) run->direction_of[run->plan->lists[experiment->directions + j]] = j;
    rows_reserve(run, saved_row(run, 0));
}

static Progress begin(Run *run, Job *job, bool is_repeat) {
    const Layout *layout = run->layout;
    const Experiment *experiment = &run->plan->experiments[job->experiment];
    job->failure.cause = CAUSE_none;
    run->job = job;
    run->experiment = experiment;
    run->mode = job->mode;
    run->period = experiment->periods;
    run->measurement = experiment->measurements;
    run->steps_left = experiment->most_steps;
    if (job->is_second_try) run->steps_left = fmax(SECOND_TRY_SHARE * run->steps_left, fmin(run->steps_left, 100));
    run->most_steps_left = run->steps_left;
    run->first_size = run->last_stop = run->last_planned = INFINITY;
    run->is_settling = false;
    run->planned_stops = run->pending_count = run->pending_capacity = 0;
    run->random = 1;
    memset(run->r, 0, layout->first_estimate * sizeof(double));
    memset(run->flipped, 0, layout->switches);
    memcpy(run->r + layout->first_estimate, job->estimates, layout->estimates * sizeof(double));
    for (int e = 0; e < layout->events; e++) run->triggered[e] = run->plan->events[e].initially_true;
    tolerances_begin(run, is_repeat);
    begin_derivatives(run);
    likelihood_begin(run);
    if (has_failed(run)) return DONE;

    if (job->parent) load_parent(run);
    begin_period(run);
    check_triggers(run);
    execute_due_events(run);
    return leave_stop(run);
}

Progress run_begin(Run *run, Job *job) { return begin(run, job, false); }

/* For a run that is DONE: begins it again if its tolerances have turned out wrong. */
Progress run_conclude(Run *run) { return correct_scales(run) ? begin(run, run->job, true) : DONE; }

static void load_states(Run *run, const Step *step, double t, const int *states, int count) {
    interpolate_states(run, step, t, states, count);
    if (run->mode == ADJOINT || run->active_count) step->rows_at(step, run, t, states, count);
}

Progress run_step(Run *run, const Step *step) {
    const Layout *layout = run->layout;
    const double root = layout->outdated == NONE ? INFINITY : first_root(run, step);
    const double end = fmin(root, step->end);
    while (run->t_output < end && !has_failed(run)) {
        const int count = layout->observed_states_end - layout->observed_states;
        load_states(run, step, run->t_output, run->plan->lists + layout->observed_states, count);
        observe(run, run->t_output);
    }
    if (has_failed(run)) return DONE;

    const bool stops = root < INFINITY || end >= run->t_stop;
    if (stops || (run->is_settling && end > run->settling.check_at)) {
        load_states(run, step, end, NULL, layout->states);
        set_time(run, end);
        if (run->is_settling && run->settling.check_at < INFINITY && end >= run->t_stop) {
            return run_integrator_failed(run, CAUSE_step_limit, end, run->x); /* at the horizon */
        }
        if (stops) {
            jump(run);
            return leave_stop(run);
        }
        if (settled_after_step(run)) return finish_steady(run);
    }
    if (run->steps_left < run->tolerances.review_at) {
        interpolate_states(run, step, end, NULL, layout->states);
        set_time(run, end);
        review_tolerances(run);
    }
    set_wake(run);
    return has_failed(run) ? DONE : CONTINUE;
}

/* Ends the segment after a step that was shown, so that another integrator can go on from there. */
Progress run_pause(Run *run, const Step *step) {
    load_states(run, step, step->end, NULL, run->layout->states);
    set_time(run, step->end);
    return begin_segment(run);
}
