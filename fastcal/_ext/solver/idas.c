/* Models with algebraic rules, by IDAS with dense algebra. The residuals are rates - y' and the constraints. */
#include <idas/idas.h>
#include <sunlinsol/sunlinsol_dense.h>

#include "integrators.h"

#define SENSITIVITY_RTOL 100
#define STEPS_BETWEEN_TOLERANCES 8

static int moving_states(const Run *run) { return run->layout->states - run->layout->unknowns; }

static void load_point(Run *run, double t, N_Vector y) {
    run->r[TIME_SLOT] = run->segment_start + t;
    memcpy(run->x, without_vanished(run, NV_DATA_S(y)), run->layout->states * sizeof(double));
}

/* The rates' block has the constraints as its last outputs. */
static int residuals(double t, N_Vector y, N_Vector slope, N_Vector result, void *data) {
    Run *run = &((General *)data)->run;
    load_point(run, t, y);
    const Output *outputs = evaluate(run, run->layout->rates);
    double sum = 0;
    for (int i = 0; i < run->layout->states; i++) {
        sum += NV_Ith_S(result, i) = run->r[outputs[i].from] - (i < moving_states(run) ? NV_Ith_S(slope, i) : 0);
    }
    return isfinite(sum) ? 0 : 1;
}

static int jacobian(double t, double cj, N_Vector y, N_Vector slope, N_Vector result, SUNMatrix matrix, void *data,
                    N_Vector a, N_Vector b, N_Vector c) {
    Run *run = &((General *)data)->run;
    load_point(run, t, y);
    const Output *outputs = evaluate_with_partials(run, run->layout->rates);
    for (int i = 0; i < run->layout->states; i++) {
        for (int p = outputs[i].partials; p < outputs[i].partials_end; p++) {
            const int state = run->plan->partials[p].slot - FIRST_STATE;
            const double entry = run->r[run->plan->partials[p].from];
            if (state >= 0 && state < run->layout->states && isfinite(entry)) SM_ELEMENT_D(matrix, i, state) = entry;
        }
        if (i < moving_states(run)) SM_ELEMENT_D(matrix, i, i) -= cj;
    }
    return 0;
}

/* The derivatives of the rates and constraints along the sensitivities s. With unknowns, all directions are active. */
static void linear_parts(Run *run, N_Vector *s, N_Vector *out) {
    const int states = run->layout->states, row = scratch_row(run, 0);
    const Output *outputs = evaluate_with_partials(run, run->layout->rates);
    for (int i = 0; i < states; i++) {
        double *sums = row_zeroed(run, row);
        for (int p = outputs[i].partials; p < outputs[i].partials_end; p++) {
            const int slot = run->plan->partials[p].slot;
            const double entry = run->r[run->plan->partials[p].from];
            if (slot >= FIRST_STATE + states) row_add(run, row, slot, entry);
            else if (slot != TIME_SLOT) {
                for (int j = 0; j < run->directions; j++) sums[j] += entry * NV_Ith_S(s[j], slot - FIRST_STATE);
            }
        }
        for (int j = 0; j < run->directions; j++) NV_Ith_S(out[j], i) = sums[j];
    }
}

static int sensitivity_residuals(int count, double t, N_Vector y, N_Vector slope, N_Vector result, N_Vector *s,
                                 N_Vector *s_slope, N_Vector *out, void *data, N_Vector a, N_Vector b, N_Vector c) {
    Run *run = &((General *)data)->run;
    load_point(run, t, y);
    linear_parts(run, s, out);
    for (int j = 0; j < count; j++) {
        for (int i = 0; i < moving_states(run); i++) NV_Ith_S(out[j], i) -= NV_Ith_S(s_slope[j], i);
    }
    return 0;
}

void idas_free(General *general) {
    if (!general->idas) return;
    IDAFree(&general->idas);
    if (general->bdf.linear_solver) SUNLinSolFree(general->bdf.linear_solver);
    general->bdf.linear_solver = NULL;
    bdf_free(&general->bdf);
    general->directions = 0;
}

static bool create(General *general) {
    Bdf *parts = &general->bdf; /* unused by CVODES for this model, so it holds the same parts for IDAS */
    const int states = general->run.layout->states;
    void *idas = general->idas = IDACreate(general->context);
    const bool created = idas && (parts->y = N_VClone(general->slope)) &&
                         (parts->matrix = SUNDenseMatrix(states, states, general->context)) &&
                         (parts->linear_solver = SUNLinSol_Dense(parts->y, parts->matrix, general->context)) &&
                         !IDAInit(idas, residuals, 0, parts->y, general->slope) && !IDASetUserData(idas, general) &&
                         !IDASetLinearSolver(idas, parts->linear_solver, parts->matrix) && !IDASetJacFn(idas, jacobian) &&
                         !IDASetMaxErrTestFails(idas, 50) && !IDASetMaxConvFails(idas, 40);
    if (!created) idas_free(general);
    return created;
}

static bool restart_sensitivities(General *general) {
    Run *run = &general->run;
    void *idas = general->idas;
    N_Vector *s = general->sensitivities, *slopes = general->sensitivity_slopes;
    if (run->active_count == 0) return !IDASensToggleOff(idas);
    /* This leaves the unknowns' slopes at zero, which only makes the first step short. */
    linear_parts(run, s, slopes);
    if (run->active_count != general->directions) {
        IDASensFree(idas);
        general->directions = 0;
        if (IDASensInit(idas, run->active_count, IDA_STAGGERED, sensitivity_residuals, s, slopes)) return false;
        general->directions = run->active_count;
    }
    return !IDASensReInit(idas, IDA_STAGGERED, s, slopes) && !IDASetSensErrCon(idas, SUNTRUE) &&
           !IDASensSVtolerances(idas, SENSITIVITY_RTOL * run->plan->rtol, general->sensitivity_atol);
}

static bool restart(General *general) {
    Run *run = &general->run;
    if (!general->idas && !create(general)) return false;
    const size_t bytes = run->layout->states * sizeof(double);
    memcpy(NV_DATA_S(general->bdf.y), run->x, bytes);
    memcpy(NV_DATA_S(general->slope), run->slope, bytes);
    return !IDAReInit(general->idas, 0, general->bdf.y, general->slope) &&
           !IDAWFtolerances(general->idas, error_weights) &&
           !IDASetStopTime(general->idas, run->t_stop - run->t) && restart_sensitivities(general);
}

static Cause step(General *general, double *reached) {
    Run *run = &general->run;
    if (run->active_count && general->steps_since_restart % STEPS_BETWEEN_TOLERANCES == 1) {
        set_sensitivity_atol(general, NV_DATA_S(general->bdf.y));
        IDASensSVtolerances(general->idas, SENSITIVITY_RTOL * run->plan->rtol, general->sensitivity_atol);
    }
    const int flag = IDASolve(general->idas, first_target(run), reached, general->bdf.y, general->slope, IDA_ONE_STEP);
    return flag >= 0 ? CAUSE_none : flag == IDA_MEM_FAIL ? CAUSE_memory : CAUSE_stalled;
}

static N_Vector states_at(General *general, double t) {
    if (t == general->step_end) return general->bdf.y;
    if (IDAGetDky(general->idas, t, 0, general->interpolated)) N_VConst(NAN, general->interpolated);
    return general->interpolated;
}

static N_Vector *sensitivities_at(General *general, double t) {
    if (IDAGetSensDky(general->idas, t, 0, general->sensitivities)) N_VConst(NAN, general->sensitivities[0]);
    return general->sensitivities;
}

const Method IDAS_METHOD = {restart, step, states_at, sensitivities_at};
