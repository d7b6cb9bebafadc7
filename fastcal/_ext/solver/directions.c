/* Prepares forward sensitivities for a segment: s' = J s + d(rates)/dq dq, for the directions that matter. */
#include "run.h"

#define LEAST_SHARE_OF_RANGE 1e-2 /* a parameter near 0 may be an offset, whose effect is not relative to it */

static void mark_nonzero(const Run *run, int first_row, int count, int *marks) {
    for (int row = first_row; row < first_row + count; row++) {
        if (!run->live[row]) continue;
        const double *entries = row_of(run, row);
        for (int j = 0; j < run->directions; j++) marks[j] |= entries[j] != 0;
    }
}

/* A direction that moves neither a state nor a coefficient stays zero, and is not integrated. */
void choose_active_directions(Run *run) {
    run->active_count = 0;
    if (run->mode != FORWARD) return;
    const Layout *layout = run->layout;
    for (int j = 0; j < run->directions; j++) run->active[j] = layout->unknowns > 0;
    mark_nonzero(run, FIRST_STATE, layout->states, run->active);
    mark_nonzero(run, layout->first_coefficient, layout->coefficients, run->active);
    for (int j = 0; j < run->directions; j++) {
        if (run->active[j]) run->active[run->active_count++] = j;
    }
}

/* Lists the forcing terms, for sensitivities stored at [direction / width][state][direction % width]. */
void plan_forcing(Run *run, int width) {
    const Pattern *pattern = &run->plan->scalar->forcing_pattern;
    const int states = run->layout->states;
    run->forcing_count = 0;
    const int together = width > 1 ? width : run->active_count; /* the lanes need them block by block */
    for (int first = 0; first < run->active_count; first += together) {
        const int end = first + together < run->active_count ? first + together : run->active_count;
        for (int entry = 0; entry < pattern->count; entry++) {
            const int row = run->layout->first_coefficient + pattern->columns[entry];
            if (!run->live[row]) continue;
            const double *weights = row_of(run, row);
            for (int j = first; j < end; j++) {
                if (weights[run->active[j]] == 0) continue;
                if (!RESERVE(&run->pool, run->forcing, run->forcing_count + 1)) {
                    run_fail(run, CAUSE_memory, NONE, 0);
                    return;
                }
                const int target = (j / width * states + pattern->rows[entry]) * width + j % width;
                run->forcing[run->forcing_count++] = (Forcing){entry, target, weights[run->active[j]]};
            }
        }
    }
}

/* Fills `sums` with the forcing at a point, and run->jacobian with the Jacobian there. */
void sum_forcing(Run *run, double t, const double *x, double *sums, size_t size) {
    const Kernel *kernel = run->plan->scalar;
    kernel->jacobian(t, x, run->q, run->jacobian, run->work);
    kernel->forcing(t, x, run->q, run->forcing_values, run->work);
    memset(sums, 0, size * sizeof *sums);
    for (const Forcing *term = run->forcing; term < run->forcing + run->forcing_count; term++) {
        sums[term->target] += term->weight * run->forcing_values[term->entry];
    }
}

/* How large a sensitivity in this direction is expected to be, beside its state. */
double direction_scale(const Run *run, int direction) {
    const int estimate = run->plan->lists[run->experiment->directions + direction];
    if (run->plan->scales[estimate] != LINEAR) return 1;
    const double *bounds = run->plan->bounds + 4 * estimate, width = bounds[1] - bounds[0];
    const double least = run->plan->atol ? 1 : width < INFINITY ? LEAST_SHARE_OF_RANGE * width : 0;
    const double size = fmax(fabs(run->job->estimates[estimate]), least);
    return size > 0 ? 1 / size : 1;
}
