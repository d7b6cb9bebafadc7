/* States and forward sensitivities by CVODES. Its time counts from the segment's start. */
#include "integrators.h"

#define SENSITIVITY_RTOL 10
#define STEPS_BETWEEN_TOLERANCES 8

static bool has_finite_rates(Run *run, double t, const double *x, double *out) {
    double sum = 0;
    run->plan->scalar->rates(run->segment_start + t, x, run->q, out, run->work);
    for (int i = 0; i < run->layout->states; i++) sum += out[i];
    return isfinite(sum);
}

static int rates(double t, N_Vector y, N_Vector slope, void *data) {
    Run *run = &((General *)data)->run;
    const bool is_finite = has_finite_rates(run, t, NV_DATA_S(y), NV_DATA_S(slope)) ||
                           has_finite_rates(run, t, without_vanished(run, NV_DATA_S(y)), NV_DATA_S(slope));
    return is_finite ? 0 : 1; /* 1 asks for a shorter step */
}

static void update_jacobian(Bdf *bdf, double t, const double *y) {
    Run *run = bdf->run;
    run->plan->scalar->jacobian(run->segment_start + t, without_vanished(run, y), run->q, bdf->jacobian, run->work);
}

static int sensitivity_rates(int count, double t, N_Vector y, N_Vector slope, N_Vector *s, N_Vector *s_slope,
                             void *data, N_Vector a, N_Vector b) {
    General *general = data;
    Run *run = &general->run;
    const int states = run->layout->states;
    const size_t bytes = states * sizeof(double);
    /* The corrector comes back several times with the same states. */
    if (!general->is_linearized || general->linearized_at[states] != t || memcmp(general->linearized_at, NV_DATA_S(y), bytes)) {
        const double *x = without_vanished(run, NV_DATA_S(y));
        sum_forcing(run, run->segment_start + t, x, general->forcing_sums, (size_t)count * states);
        memcpy(general->linearized_at, NV_DATA_S(y), bytes);
        general->linearized_at[states] = t;
        general->is_linearized = true;
    }
    const Pattern *pattern = &run->plan->scalar->jacobian_pattern;
    double sum = 0;
    for (int j = 0; j < count; j++) {
        const double *in = NV_DATA_S(s[j]);
        double *out = memcpy(NV_DATA_S(s_slope[j]), general->forcing_sums + (size_t)j * states, bytes);
        for (int e = 0; e < pattern->count; e++) out[pattern->rows[e]] += run->jacobian[e] * in[pattern->columns[e]];
        for (int i = 0; i < states; i++) sum += out[i];
    }
    return isfinite(sum) ? 0 : 1;
}

static bool restart_sensitivities(General *general) {
    Run *run = &general->run;
    void *cvodes = general->bdf.cvodes;
    const int count = run->active_count, states = run->layout->states;
    if (count == 0) return !CVodeSensToggleOff(cvodes);
    plan_forcing(run, 1);
    if (has_failed(run) || !RESERVE(&run->pool, general->forcing_sums, (size_t)count * states) ||
        !RESERVE(&run->pool, general->linearized_at, states + 1)) {
        return false;
    }
    if (count != general->directions) {
        CVodeSensFree(cvodes);
        general->directions = 0;
        if (CVodeSensInit(cvodes, count, CV_STAGGERED, sensitivity_rates, general->sensitivities)) return false;
        general->directions = count;
    }
    return !CVodeSensReInit(cvodes, CV_STAGGERED, general->sensitivities) && !CVodeSetSensErrCon(cvodes, SUNTRUE) &&
           !CVodeSensSVtolerances(cvodes, SENSITIVITY_RTOL * run->plan->rtol, general->sensitivity_atol);
}

static bool restart(General *general) {
    Run *run = &general->run;
    Bdf *bdf = &general->bdf;
    bdf->update_jacobian = update_jacobian;
    if (!bdf->cvodes && !bdf_init(bdf, run, general->context, rates)) return false;
    memcpy(NV_DATA_S(bdf->y), run->x, run->layout->states * sizeof(double));
    return !CVodeReInit(bdf->cvodes, 0, bdf->y) && !CVodeWFtolerances(bdf->cvodes, error_weights) &&
           !CVodeSetStopTime(bdf->cvodes, run->t_stop - run->t) && restart_sensitivities(general);
}

static Cause step(General *general, double *reached) {
    Run *run = &general->run;
    Bdf *bdf = &general->bdf;
    /* The tolerance of a sensitivity follows the size of its state. */
    if (run->active_count && general->steps_since_restart % STEPS_BETWEEN_TOLERANCES == 1) {
        set_sensitivity_atol(general, NV_DATA_S(bdf->y));
        CVodeSensSVtolerances(bdf->cvodes, SENSITIVITY_RTOL * run->plan->rtol, general->sensitivity_atol);
    }
    general->is_linearized = false;
    switch (CVode(bdf->cvodes, first_target(run), bdf->y, reached, CV_ONE_STEP)) {
    case CV_SUCCESS: case CV_TSTOP_RETURN: return CAUSE_none;
    case CV_FIRST_SRHSFUNC_ERR: case CV_REPTD_SRHSFUNC_ERR: case CV_UNREC_SRHSFUNC_ERR: return CAUSE_derivative_not_finite;
    case CV_MEM_FAIL: return CAUSE_memory;
    default: return CAUSE_stalled;
    }
}

static N_Vector states_at(General *general, double t) {
    if (t == general->step_end) return general->bdf.y;
    if (CVodeGetDky(general->bdf.cvodes, t, 0, general->interpolated)) N_VConst(NAN, general->interpolated);
    return general->interpolated;
}

static N_Vector *sensitivities_at(General *general, double t) {
    if (CVodeGetSensDky(general->bdf.cvodes, t, 0, general->sensitivities)) N_VConst(NAN, general->sensitivities[0]);
    return general->sensitivities;
}

const Method CVODES_METHOD = {restart, step, states_at, sensitivities_at};
