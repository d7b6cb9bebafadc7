/* Solves algebraic rules for their unknowns, with the derivatives that the rules imply. */
#include <sundials/sundials_dense.h>

#include "run.h"

#define MOST_ITERATIONS 300 /* from a guess of 1, each may only halve an unknown of 1e-30 */
#define MOST_HALVINGS 200
#define ROUNDING 1e-13

static int first_unknown(const Run *run) { return FIRST_STATE + run->layout->states - run->layout->unknowns; }

static bool is_unknown(const Run *run, int slot) {
    return slot >= first_unknown(run) && slot < FIRST_STATE + run->layout->states;
}

/* Evaluates the constraints with their partials, and factors their Jacobian by the unknowns. */
static const Output *linearize(Run *run, int block) {
    const int size = run->layout->unknowns;
    const Output *outputs = evaluate_with_partials(run, block);
    memset(run->matrix, 0, (size_t)size * size * sizeof(double));
    for (int i = 0; i < size; i++) {
        run->columns[i] = run->matrix + (size_t)i * size;
        for (int p = outputs[i].partials; p < outputs[i].partials_end; p++) {
            const Partial *partial = &run->plan->partials[p];
            if (!is_unknown(run, partial->slot)) continue;
            run->matrix[(size_t)(partial->slot - first_unknown(run)) * size + i] = run->r[partial->from];
        }
    }
    return SUNDlsMat_denseGETRF(run->columns, size, size, (sunindextype *)run->pivots) ? NULL : outputs;
}

static void solve_linear(Run *run, double *vector) {
    SUNDlsMat_denseGETRS(run->columns, run->layout->unknowns, (sunindextype *)run->pivots, vector);
}

/* Newton's correction at the present unknowns, with the last factors. */
static void correct(Run *run, int block, double *step) {
    const Output *outputs = evaluate(run, block);
    for (int i = 0; i < run->layout->unknowns; i++) step[i] = -run->r[outputs[i].from];
    solve_linear(run, step);
}

static double norm(const Run *run, const double *step, const double *tolerances) {
    double squares = 0;
    for (int i = 0; i < run->layout->unknowns; i++) squares += (step[i] / tolerances[i]) * (step[i] / tolerances[i]);
    return sqrt(squares);
}

/* An unknown that is 0 meets no relative tolerance, so the iteration may also end in rounding errors. */
static bool is_rounding(const Run *run, const double *step) {
    const double rounding = ROUNDING * size_of(run, run->x);
    for (int i = 0; i < run->layout->unknowns; i++) {
        if (fabs(step[i]) > fmax(rounding, 1e-80)) return false;
    }
    return true;
}

static bool converge(Run *run, int block) {
    const int size = run->layout->unknowns, first = run->layout->states - size;
    double *z = run->x + first, *start = run->newton, *step = start + size, *next = step + size, *tolerances = next + size;
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        if (!linearize(run, block)) return false;
        memcpy(start, z, size * sizeof *z);
        correct(run, block, step);
        for (int i = 0; i < size; i++) {
            const double magnitude = fmax(fabs(z[i]), fabs(z[i] + step[i]));
            tolerances[i] = run->plan->atol + run->plan->rtol * magnitude + DBL_MIN;
        }
        const double distance = norm(run, step, tolerances);
        if (!isfinite(distance)) return false;
        for (int halvings = 0;; halvings++) {
            for (int i = 0; i < size; i++) z[i] = start[i] + ldexp(step[i], -halvings);
            if (distance <= 1) return true;
            correct(run, block, next);
            if (norm(run, next, tolerances) < distance) break;
            if (halvings == MOST_HALVINGS) return is_rounding(run, step);
        }
    }
    return is_rounding(run, step);
}

static void differentiate(Run *run, const Output *outputs) {
    const int size = run->layout->unknowns;
    for (int i = 0; i < size; i++) row_clear(run, first_unknown(run) + i);
    for (int i = 0; i < size; i++) row_from_output(run, scratch_row(run, i), &outputs[i]);
    for (int i = 0; i < size; i++) {
        if (!run->live[scratch_row(run, i)]) continue;
        for (int k = 0; k < size; k++) run->newton[k] = -(k == i);
        solve_linear(run, run->newton);
        for (int k = 0; k < size; k++) row_add(run, first_unknown(run) + k, scratch_row(run, i), run->newton[k]);
    }
}

void solve_constraints(Run *run, int block) {
    const int size = run->layout->unknowns;
    double *z = run->r + first_unknown(run);
    for (int i = 0; i < size; i++) z[i] = isfinite(z[i]) ? z[i] : 1;
    bool solved = converge(run, block);
    if (!solved) {
        /* The guess, often 0, may be a singular point. */
        for (int i = 0; i < size; i++) z[i] = 1 + 0.1 * i;
        solved = converge(run, block);
    }
    const Output *outputs = solved ? linearize(run, block) : NULL;
    if (!outputs) run_fail(run, CAUSE_constraints, NONE, 0);
    else if (run->mode) differentiate(run, outputs);
}

/* The rates, and the slopes of the unknowns that keep the constraints at zero. */
void algebraic_slope(Run *run, double *slope) {
    const int size = run->layout->unknowns, moving = run->layout->states - size;
    const Output *outputs = evaluate(run, run->layout->rates);
    for (int i = 0; i < moving; i++) slope[i] = run->r[outputs[i].from];
    memset(slope + moving, 0, size * sizeof *slope);
    if (!(outputs = linearize(run, run->layout->constraints))) return;
    for (int i = 0; i < size; i++) {
        for (int p = outputs[i].partials; p < outputs[i].partials_end; p++) {
            const int slot = run->plan->partials[p].slot;
            if (slot >= first_unknown(run)) continue;
            slope[moving + i] -= run->r[run->plan->partials[p].from] * (slot == TIME_SLOT ? 1 : slope[slot - FIRST_STATE]);
        }
    }
    solve_linear(run, slope + moving);
}

/* The largest rate at which a state relaxes by itself. */
double algebraic_fastest_rate(Run *run) {
    const Output *outputs = evaluate_with_partials(run, run->layout->rates);
    double fastest = 0;
    for (int i = 0; i < run->layout->states - run->layout->unknowns; i++) {
        for (int p = outputs[i].partials; p < outputs[i].partials_end; p++) {
            const Partial *partial = &run->plan->partials[p];
            if (partial->slot == FIRST_STATE + i) fastest = fmax(fastest, fabs(run->r[partial->from]));
        }
    }
    return fastest;
}
