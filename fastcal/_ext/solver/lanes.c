/* Keeps the kernel's lanes filled with runs, and passes each lane's steps to its run. */
#include "integrators.h"

/* At this multiple of the user's rtol, Rodas5P is as accurate as CVODES is at the user's. */
#define LANES_RTOL 10
#define TANGENT_RTOL 1e3
#define TANGENT_ARRAYS 4
#define FIRST_STEP_SHARE 1e-3
#define OWN_SIZE_BONUS 10 /* each state's speed beside its own size overrates how hard the start is */

static int width_of(const LaneSolver *solver) { return solver->plan->lanes->width; }

static void states_at(const Step *step, double t, const int *states, int count, double *x) {
    const LaneSolver *solver = step->solver;
    const Lanes *lanes = &solver->lanes;
    const int width = width_of(solver), stride = solver->plan->layout.states * width;
    const double s = (t - step->start) / (step->end - step->start);
    for (int k = 0; k < count; k++) {
        const int i = states ? states[k] : k;
        const double *c = lanes->interpolant + i * width + step->lane;
        if (t == step->end) x[i] = lanes->x[i * width + step->lane];
        else x[i] = c[0] + s * (c[stride] + s * (c[2 * stride] + s * (c[3 * stride] + s * c[4 * stride])));
    }
}

/* Hermite's cubic through the sensitivities and their slopes at the step's ends. */
static void rows_at(const Step *step, Run *run, double t, const int *states, int count) {
    const LaneSolver *solver = step->solver;
    const Tangent *tangent = &solver->tangents[step->lane];
    const int width = width_of(solver), stride = run->layout->states * width;
    const double h = step->end - step->start, s = (t - step->start) / h, r = 1 - s;
    const double old = r * r * (1 + 2 * s), new = s * s * (1 + 2 * r), old_slope = h * s * r * r, new_slope = -h * s * s * r;
    for (int k = 0; k < count; k++) {
        const int i = states ? states[k] : k;
        double *row = row_zeroed(run, FIRST_STATE + i);
        for (int j = 0, block = i * width; j < run->active_count; block += stride) {
            for (int at = block; at < block + width && j < run->active_count; at++, j++) {
                row[run->active[j]] = old * tangent->value[at] + new * tangent->new_value[at] +
                                      old_slope * tangent->slope[at] + new_slope * tangent->new_slope[at];
            }
        }
    }
}

static bool load_tangent(LaneSolver *solver, int lane) {
    Run *run = solver->runs[lane];
    const Plan *plan = solver->plan;
    const int width = width_of(solver), states = plan->layout.states, blocks = (run->active_count + width - 1) / width;
    const size_t size = (size_t)blocks * states * width;
    plan_forcing(run, width);
    if (has_failed(run) || !RESERVE(&solver->pool, solver->tangent_storage[lane], TANGENT_ARRAYS * size + blocks * width)) {
        return false;
    }
    double *value = solver->tangent_storage[lane], *slope = value + size, *scale = value + TANGENT_ARRAYS * size;
    solver->tangents[lane] = (Tangent){
        blocks, value, slope, value + 2 * size, value + 3 * size, scale, run->forcing, run->forcing_count,
        fmin(TANGENT_RTOL * plan->rtol, 1e-2), SENSITIVITY_ATOL, SENSITIVITY_FLOOR * plan->rtol};
    memset(value, 0, size * sizeof *value);
    for (int j = 0; j < blocks * width; j++) scale[j] = j < run->active_count ? direction_scale(run, run->active[j]) : 1;
    for (int i = 0; i < states; i++) {
        if (!run->live[FIRST_STATE + i]) continue;
        const double *row = row_of(run, FIRST_STATE + i);
        for (int j = 0; j < run->active_count; j++) value[(j / width * states + i) * width + j % width] = row[run->active[j]];
    }
    sum_forcing(run, run->t, run->x, slope, size);
    const Pattern *pattern = &plan->scalar->jacobian_pattern;
    for (size_t block = 0; block < size; block += states * width) {
        for (int e = 0; e < pattern->count; e++) {
            double *to = slope + block + pattern->rows[e] * width;
            const double *from = value + block + pattern->columns[e] * width;
            for (int l = 0; l < width; l++) to[l] += run->jacobian[e] * from[l];
        }
    }
    return true;
}

/* Short beside the time in which the states change by their own size. The controller soon corrects it. */
static double first_step(const Run *run) {
    const Plan *plan = run->plan;
    const double common_size = plan->atol ? fmax(size_of(run, run->x), plan->atol / plan->rtol) : 0;
    double speed = 1 / (run->is_settling ? fmin(run->t_stop - run->t, run->settling.least_time) : run->t_stop - run->t);
    for (int i = 0; i < run->layout->states; i++) {
        const double size = plan->atol ? common_size : fabs(run->x[i]) + run->tolerances.scale[i];
        if (size > 0) speed = larger(fabs(run->slope[i]) / size, speed);
    }
    return fmax((plan->atol ? 1 : OWN_SIZE_BONUS) * FIRST_STEP_SHARE / speed, 16 * DBL_EPSILON * fabs(run->t));
}

static void set_wake(LaneSolver *solver, int lane) {
    const Run *run = solver->runs[lane];
    const bool every_step = run->active_count || run->t_wake == -INFINITY;
    solver->lanes.t_wake[lane] = every_step ? -INFINITY : run->t_wake;
    solver->lanes.t_check[lane] = every_step ? -INFINITY : run->t_output;
}

static void load_tolerances(LaneSolver *solver, int lane) {
    const Tolerances *tolerances = &solver->runs[lane]->tolerances;
    const int width = width_of(solver);
    for (int i = 0; i < solver->plan->layout.states; i++) {
        solver->lanes.atol[i * width + lane] = tolerances->atol[i];
        solver->lanes.peak[i * width + lane] = tolerances->peak[i];
    }
    solver->lanes.steps_wake[lane] = tolerances->review_at;
}

/* `h` is the step that the run goes on with; 0 if there is none yet. */
static Progress hand_over(LaneSolver *solver, int lane, double h) {
    solver->waiting |= 1u << lane;
    solver->lanes.active[lane] = 0;
    solver->lanes.h[lane] = h;
    return CONTINUE;
}

static Progress load_segment(LaneSolver *solver, int lane) {
    Run *run = solver->runs[lane];
    Lanes *lanes = &solver->lanes;
    const int width = width_of(solver);
    if (solver->is_explicit) {
        /* Sensitivities need a factorisation anyway, and a steady state needs long steps. */
        if (run->active_count || run->is_settling) return hand_over(solver, lane, 0);
        for (int i = 0; i < run->layout->states; i++) lanes->slope[i * width + lane] = run->slope[i];
        lanes->last_error[lane] = lanes->strain[lane] = 0;
    }
    if (run->active_count && !load_tangent(solver, lane)) return run_fail(run, CAUSE_memory, NONE, 0);
    for (int i = 0; i < run->layout->states; i++) lanes->x[i * width + lane] = run->x[i];
    for (int k = 0; k < run->layout->coefficients; k++) lanes->q[k * width + lane] = run->q[k];
    lanes->t[lane] = run->t;
    lanes->h[lane] = first_step(run);
    lanes->t_stop[lane] = run->t_stop;
    lanes->steps_left[lane] = run->steps_left;
    lanes->rejections[lane] = 0;
    lanes->active[lane] = 1;
    load_tolerances(solver, lane);
    set_wake(solver, lane);
    return CONTINUE;
}

/* Takes the sensitivities through the step just made. If their error is too large, the step is undone. */
static bool accept_tangent(LaneSolver *solver, int lane) {
    Lanes *lanes = &solver->lanes;
    const double error = solver->plan->lanes->step_tangent(lanes, lane, &solver->tangents[lane]);
    const double growth = isnan(error) ? 0.2 : fmax(0.9 / sqrt(sqrt(error)), 0.1);
    lanes->h[lane] = fmin(lanes->h[lane], growth * lanes->h_last[lane]);
    if (error <= 1) return true;
    const int width = width_of(solver);
    for (int i = 0; i < solver->plan->layout.states; i++) lanes->x[i * width + lane] = lanes->interpolant[i * width + lane];
    lanes->t[lane] = lanes->t_last[lane];
    lanes->rejections[lane] = 1;
    return false;
}

static void swap(double **a, double **b) {
    double *kept = *a;
    *a = *b, *b = kept;
}

static Progress give_up(LaneSolver *solver, int lane) {
    Run *run = solver->runs[lane];
    Lanes *lanes = &solver->lanes;
    const int width = width_of(solver);
    for (int i = 0; i < run->layout->states; i++) run->x[i] = lanes->x[i * width + lane];
    const double *x = without_vanished(run, run->x);
    if (x == run->x || run->steps_left < 0) {
        return run_integrator_failed(run, run->steps_left < 0 ? CAUSE_step_limit : CAUSE_stalled, lanes->t[lane], x);
    }
    /* A root of a state that rounding took below 0 is not a number. */
    for (int i = 0; i < run->layout->states; i++) lanes->x[i * width + lane] = x[i];
    lanes->h[lane] = FIRST_STEP_SHARE * (lanes->t[lane] - run->segment_start);
    lanes->rejections[lane] = 0;
    return CONTINUE;
}

static Progress wake(LaneSolver *solver, int lane, Counts *counts) {
    Run *run = solver->runs[lane];
    Lanes *lanes = &solver->lanes;
    counts->steps += run->steps_left - lanes->steps_left[lane];
    run->steps_left = lanes->steps_left[lane];
    for (int i = 0; i < run->layout->states; i++) run->tolerances.peak[i] = lanes->peak[i * width_of(solver) + lane];
    if (lanes->failed >> lane & 1) return give_up(solver, lane);
    if (run->active_count && !accept_tangent(solver, lane)) {
        return lanes->h[lane] > 1e-15 * fabs(lanes->t[lane]) + 1e-200 ? CONTINUE : give_up(solver, lane);
    }
    const Step step = {lanes->t_last[lane], lanes->t[lane], states_at, rows_at, solver, lane};
    const Progress progress = run_step(run, &step);
    if (progress == CONTINUE && lanes->stiff >> lane & 1) {
        return run_pause(run, &step) == DONE ? DONE : hand_over(solver, lane, 2 * lanes->h[lane]);
    }
    if (progress == CONTINUE) {
        swap(&solver->tangents[lane].value, &solver->tangents[lane].new_value);
        swap(&solver->tangents[lane].slope, &solver->tangents[lane].new_slope);
        if (lanes->steps_wake[lane] != run->tolerances.review_at) load_tolerances(solver, lane);
        set_wake(solver, lane);
    }
    return progress;
}

static void take_over(LaneSolver *solver, int lane, const JobSource *jobs, Counts *counts);

/* Acts on a run's progress, taking new jobs until one needs the lane. If none is left, the lane falls idle. */
static void keep_busy(LaneSolver *solver, int lane, Progress progress, const JobSource *jobs, Counts *counts) {
    Run *run = solver->runs[lane];
    for (;;) {
        if (progress == RESTART) progress = load_segment(solver, lane);
        if (progress == CONTINUE) return;
        if (run->job && (progress = run_conclude(run)) != DONE) continue;
        if (run->job) jobs->done(jobs->context, run->job);
        run->job = NULL;
        solver->lanes.active[lane] = 0;
        if (solver->opening) {
            take_over(solver, lane, jobs, counts);
            return;
        }
        if (!(run->job = jobs->next(jobs->context))) return;
        progress = run_begin(run, run->job);
    }
}

/* Steps for a while, and attends to the lanes that wake. Returns false if all are idle. */
static bool advance_lanes(LaneSolver *solver, const JobSource *jobs, Counts *counts) {
    const Kernel *kernel = solver->plan->lanes;
    Lanes *lanes = &solver->lanes;
    bool is_busy = false, has_tangents = false;
    for (int lane = 0; lane < kernel->width; lane++) is_busy |= lanes->active[lane] != 0;
    if (!is_busy) return false;
    if (is_called_off(&counts->lookout)) {
        for (int lane = 0; lane < kernel->width; lane++) lanes->steps_left[lane] = solver->runs[lane]->steps_left = 0;
    }
    const unsigned awake = solver->is_explicit ? kernel->advance_explicit(lanes) : kernel->advance(lanes);
    for (int lane = 0; lane < kernel->width; lane++) has_tangents |= awake >> lane & 1 && solver->runs[lane]->active_count;
    if (has_tangents) kernel->prepare_tangents(lanes);
    for (int lane = 0; lane < kernel->width; lane++) {
        if (awake >> lane & 1) keep_busy(solver, lane, wake(solver, lane, counts), jobs, counts);
    }
    return true;
}

/* Fills an idle lane with the next run that the explicit lanes give up, advancing those until there is one. */
static void take_over(LaneSolver *solver, int lane, const JobSource *jobs, Counts *counts) {
    LaneSolver *opening = solver->opening;
    while (!solver->lanes.active[lane]) {
        while (!opening->waiting) {
            if (!advance_lanes(opening, jobs, counts)) return;
        }
        const int from = __builtin_ctz(opening->waiting);
        Run *run = opening->runs[from];
        opening->runs[from] = solver->runs[lane];
        solver->runs[lane] = run;
        opening->waiting &= ~(1u << from);
        if (load_segment(solver, lane) == DONE) {
            jobs->done(jobs->context, run->job);
            run->job = NULL;
        }
        solver->lanes.h[lane] = fmax(solver->lanes.h[lane], opening->lanes.h[from]);
        keep_busy(opening, from, DONE, jobs, counts);
    }
}

static bool lanes_init(LaneSolver *solver, const Plan *plan) {
    const Kernel *kernel = plan->lanes;
    const size_t width = kernel->width;
    Lanes *lanes = &solver->lanes;
    Pool *pool = &solver->pool;
    double **per_lane[] = {&lanes->active, &lanes->t, &lanes->h, &lanes->t_stop, &lanes->t_wake, &lanes->t_check,
                           &lanes->steps_left, &lanes->rejections, &lanes->t_last, &lanes->h_last,
                           &lanes->last_error, &lanes->strain, &lanes->steps_wake};
    for (size_t a = 0; a < sizeof per_lane / sizeof *per_lane; a++) {
        if (!RESERVE(pool, *per_lane[a], width)) return false;
    }
    for (size_t lane = 0; lane < width; lane++) {
        if (!run_init(solver->runs[lane] = &solver->run_storage[lane], plan)) return false;
    }
    if (!RESERVE(pool, lanes->x, kernel->states * width) || !RESERVE(pool, lanes->q, kernel->coefficients * width) ||
        !RESERVE(pool, lanes->slope, kernel->states * width) || !RESERVE(pool, lanes->atol, kernel->states * width) ||
        !RESERVE(pool, lanes->peak, kernel->states * width) ||
        !RESERVE(pool, lanes->interpolant, INTERPOLANT_TERMS * kernel->states * width) ||
        !RESERVE(pool, lanes->work, kernel->work_size * width) ||
        !RESERVE(pool, lanes->stage_work, kernel->stage_work_size * width)) {
        return false;
    }
    lanes->rtol = fmin(LANES_RTOL * plan->rtol, fmax(plan->rtol, 1e-3));
    lanes->peak_rtol = peak_tolerance(plan);
    if (plan->starts_explicit && !solver->is_explicit) {
        if (!RESERVE(pool, solver->opening, 1)) return false;
        solver->opening->is_explicit = true;
        if (!lanes_init(solver->opening, plan)) return false;
    }
    solver->plan = plan;
    return true;
}

bool lanes_solve(LaneSolver *solver, const Plan *plan, int most_lanes, const JobSource *jobs, Counts *counts) {
    if (!solver->plan && !lanes_init(solver, plan)) return false;
    for (int lane = 0; solver->opening && lane < most_lanes; lane++) keep_busy(solver->opening, lane, DONE, jobs, counts);
    for (int lane = 0; lane < most_lanes; lane++) keep_busy(solver, lane, DONE, jobs, counts);
    while (advance_lanes(solver, jobs, counts)) {}
    return true;
}

void lanes_free(LaneSolver *solver) {
    if (solver->opening) lanes_free(solver->opening);
    for (int lane = 0; lane < MOST_LANES; lane++) pool_free(&solver->run_storage[lane].pool);
    pool_free(&solver->pool);
}
