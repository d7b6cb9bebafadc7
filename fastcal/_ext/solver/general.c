/* Takes one run at a time through a SUNDIALS integrator. */
#include "integrators.h"

#define MOST_IDLE_STEPS 300 /* in a row, too short to move the time */
#define FIRST_TARGET_SHARE 0.1 /* from rest, SUNDIALS would otherwise begin with a tenth of the segment */

static double since_start(const General *general, const Step *step, double t) {
    if (t >= step->end) return general->step_end;
    return fmin(fmax(t - general->run.segment_start, general->step_start), general->step_end);
}

static void states_at(const Step *step, double t, const int *states, int count, double *x) {
    General *general = step->solver;
    N_Vector all = general->method->states_at(general, since_start(general, step, t));
    memcpy(x, NV_DATA_S(all), general->run.layout->states * sizeof *x);
}

static void rows_at(const Step *step, Run *run, double t, const int *states, int count) {
    General *general = step->solver;
    if (run->mode == ADJOINT) {
        record_time(&general->adjoint, run, since_start(general, step, t));
        return;
    }
    N_Vector *sensitivities = general->method->sensitivities_at(general, since_start(general, step, t));
    for (int k = 0; k < count; k++) {
        const int i = states ? states[k] : k;
        double *row = row_zeroed(run, FIRST_STATE + i);
        for (int j = 0; j < run->active_count; j++) row[run->active[j]] = NV_Ith_S(sensitivities[j], i);
    }
}

void set_sensitivity_atol(General *general, const double *x) {
    const Run *run = &general->run;
    const double floor = SENSITIVITY_FLOOR * run->plan->rtol;
    for (int j = 0; j < run->active_count; j++) {
        const double scale = direction_scale(run, run->active[j]);
        double *out = NV_DATA_S(general->sensitivity_atol[j]);
        for (int i = 0; i < run->layout->states; i++) {
            out[i] = scale * (SENSITIVITY_ATOL * absolute_tolerance(run, i) + floor * fabs(x[i]));
        }
    }
}

int error_weights(N_Vector y, N_Vector weights, void *data) {
    const Run *run = &((General *)data)->run;
    const double *x = NV_DATA_S(y), *atol = run->tolerances.atol, *peak = run->tolerances.peak;
    const double rtol = run->plan->rtol, peak_rtol = peak_tolerance(run->plan);
    double *out = NV_DATA_S(weights);
    for (int i = 0; i < run->layout->states; i++) out[i] = 1 / (atol[i] + peak_rtol * peak[i] + rtol * fabs(x[i]));
    return 0;
}

/* SUNDIALS takes this time to bound its first step, and no other. */
double first_target(const Run *run) {
    const double length = run->t_stop - run->segment_start;
    return FIRST_TARGET_SHARE * (run->is_settling ? fmin(length, run->settling.least_time) : length);
}

static bool load_sensitivities(General *general) {
    Run *run = &general->run;
    N_Vector **arrays[] = {&general->sensitivities, &general->sensitivity_slopes, &general->sensitivity_atol};
    for (; general->vector_count < run->active_count; general->vector_count++) {
        for (int a = 0; a < 3; a++) {
            if (!RESERVE(&run->pool, *arrays[a], run->active_count)) return false;
            N_Vector *vector = &(*arrays[a])[general->vector_count];
            if (!*vector && !(*vector = N_VClone(general->slope))) return false;
        }
    }
    for (int i = 0; run->active_count && i < run->layout->states; i++) {
        const double *row = run->live[FIRST_STATE + i] ? row_of(run, FIRST_STATE + i) : NULL;
        for (int j = 0; j < run->active_count; j++) NV_Ith_S(general->sensitivities[j], i) = row ? row[run->active[j]] : 0;
    }
    set_sensitivity_atol(general, run->x);
    return true;
}

static Progress integrate_segment(General *general, Counts *counts) {
    Run *run = &general->run;
    const double start = run->t, length = run->t_stop - start;
    general->step_end = general->steps_since_restart = 0;
    if (!load_sensitivities(general) || !general->method->restart(general) ||
        (run->mode == ADJOINT && !record_segment(&general->adjoint, run))) {
        return run_fail(run, CAUSE_memory, NONE, 0);
    }
    Step step = {start, start, states_at, rows_at, general, 0};
    Progress progress = CONTINUE;
    for (int idle_steps = 0; progress == CONTINUE;) {
        general->step_start = general->step_end;
        step.start = step.end;
        counts->steps++;
        if (is_called_off(&counts->lookout)) run->steps_left = 0;
        Cause cause = --run->steps_left < 0 ? CAUSE_step_limit : general->method->step(general, &general->step_end);
        idle_steps = general->step_end > general->step_start ? 0 : idle_steps + 1;
        if (!cause && idle_steps > MOST_IDLE_STEPS) cause = CAUSE_stalled;
        if (cause) return run_integrator_failed(run, cause, step.start, NV_DATA_S(general->bdf.y));
        general->steps_since_restart++;
        step.end = general->step_end >= length ? run->t_stop : fmin(start + general->step_end, run->t_stop);
        if (run->mode == ADJOINT &&
            !record_step(&general->adjoint, &general->bdf, general->step_start, general->step_end, general->interpolated)) {
            return run_fail(run, CAUSE_memory, NONE, 0);
        }
        note_peaks(run, NV_DATA_S(general->bdf.y));
        const bool is_wanted = step.end > run->t_wake || run->steps_left < run->tolerances.review_at;
        if (is_wanted || step.end >= run->t_stop) progress = run_step(run, &step);
    }
    return progress;
}

static bool general_init(General *general, const Plan *plan) {
    const int states = plan->layout.states;
    if (!run_init(&general->run, plan) || !(general->context || (general->context = quiet_context())) ||
        !(general->slope || (general->slope = N_VNew_Serial(states, general->context))) ||
        !(general->interpolated = N_VClone(general->slope))) {
        return false;
    }
    N_VEnableFusedOps_Serial(general->slope, SUNTRUE);
    general->method = plan->layout.unknowns ? &IDAS_METHOD : &CVODES_METHOD;
    return true;
}

void general_solve(General *general, const Plan *plan, Job *job, Counts *counts) {
    if (!general->method && !general_init(general, plan)) {
        job->failure = (Failure){.cause = CAUSE_memory};
        return;
    }
    Run *run = &general->run;
    counts->solves++;
    Progress progress = run_begin(run, job);
    do {
        general->adjoint.segment_count = general->adjoint.step_count = general->adjoint.number_count = 0;
        while (progress == RESTART) progress = integrate_segment(general, counts);
    } while ((progress = run_conclude(run)) == RESTART);
    if (job->mode == ADJOINT && !has_failed(run)) sweep_back(&general->adjoint, run, general->context, counts);
}

void general_free(General *general) {
    idas_free(general);
    bdf_free(&general->bdf);
    adjoint_free(&general->adjoint);
    for (int j = 0; j < general->vector_count; j++) {
        N_VDestroy(general->sensitivities[j]);
        N_VDestroy(general->sensitivity_slopes[j]);
        N_VDestroy(general->sensitivity_atol[j]);
    }
    if (general->slope) N_VDestroy(general->slope);
    if (general->interpolated) N_VDestroy(general->interpolated);
    if (general->context) SUNContext_Free(&general->context);
    pool_free(&general->run.pool);
}
