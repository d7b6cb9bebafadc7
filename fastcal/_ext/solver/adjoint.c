/* The gradient by one sweep back through a run, whatever the number of estimates.
 *
 * The tape gives the transposes of all that happened between integrations. For each integration, CVODES
 * solves w' = J(t)^T w backwards along the recorded steps, and Gauss's rule sums w . d(rates)/dq.
 */
#include "integrators.h"

#define ADJOINT_RTOL 100
#define MOST_STEPS_AT_ONCE 30    /* of the forward run, so that no brief change of the Jacobian is missed */
#define STEPS_PER_INTEGRATION 500 /* allowed on top of the forward run's limit */

/* Gauss's rule on [0, 1]. */
#define NODES 4
static const double NODE[NODES] = {0.0694318442029737, 0.3300094782075719, 0.6699905217924281, 0.9305681557970263};
static const double NODE_WEIGHT[NODES] = {0.1739274225687269, 0.3260725774312731, 0.3260725774312731, 0.1739274225687269};

static double *take_numbers(Adjoint *adjoint, Run *run, size_t count) {
    if (!RESERVE(&run->pool, adjoint->numbers, adjoint->number_count + count)) return NULL;
    adjoint->number_count += count;
    return adjoint->numbers + adjoint->number_count - count;
}

bool record_segment(Adjoint *adjoint, Run *run) {
    if (!RESERVE(&run->pool, adjoint->segments, adjoint->segment_count + 1)) return false;
    adjoint->segments[adjoint->segment_count++] = (Segment){run->t, adjoint->number_count, adjoint->step_count};
    adjoint->reached = 0;
    double *q = take_numbers(adjoint, run, run->layout->coefficients);
    if (q) memcpy(q, run->q, run->layout->coefficients * sizeof *q);
    return q != NULL;
}

bool record_step(Adjoint *adjoint, Bdf *forward, double start, double end, N_Vector scratch) {
    Run *run = forward->run;
    const int states = run->layout->states;
    int order;
    if (end == start) return true;
    CVodeGetLastOrder(forward->cvodes, &order);
    if (!RESERVE(&run->pool, adjoint->steps, adjoint->step_count + 1)) return false;
    adjoint->steps[adjoint->step_count++] = (RecordedStep){start, end, order, adjoint->number_count};
    double *coefficients = take_numbers(adjoint, run, (size_t)(order + 1) * states), factor = 1;
    for (int k = 0; coefficients && k <= order; k++, factor *= (end - start) / k) {
        if (CVodeGetDky(forward->cvodes, end, k, scratch)) N_VConst(NAN, scratch);
        for (int i = 0; i < states; i++) coefficients[k * states + i] = factor * NV_Ith_S(scratch, i);
    }
    return coefficients != NULL;
}

/* Notes on the tape that the states' rows have moved on to this time. It takes two entries: from and to. */
void record_time(Adjoint *adjoint, Run *run, double since_start) {
    if (since_start <= adjoint->reached) return;
    tape_push(run, adjoint->step_count - 1, TAPE_INTEGRATE, adjoint->reached);
    tape_push(run, adjoint->segment_count - 1, TAPE_INTEGRATE, since_start);
    adjoint->reached = since_start;
    memset(run->live + FIRST_STATE, true, run->layout->states);
}

static const RecordedStep *step_at(Adjoint *adjoint, double t) {
    while (adjoint->step > adjoint->segment->first_step && t <= adjoint->steps[adjoint->step].start) adjoint->step--;
    while (adjoint->step < adjoint->last_step && t > adjoint->steps[adjoint->step].end) adjoint->step++;
    return &adjoint->steps[adjoint->step];
}

/* Evaluates a model function on the recorded trajectory, at a time that counts back from `from`. */
static void evaluate_back(Adjoint *adjoint, ModelFunction *function, double back, double *out) {
    Run *run = adjoint->bdf.run;
    const int states = run->layout->states;
    const double t = adjoint->from - back;
    const RecordedStep *step = step_at(adjoint, t);
    const double fraction = (t - step->end) / (step->end - step->start);
    const double *restrict coefficients = adjoint->numbers + step->coefficients;
    double *restrict x = memcpy(adjoint->x, coefficients + step->order * states, states * sizeof(double));
    for (int k = step->order - 1; k >= 0; k--) {
        for (int i = 0; i < states; i++) x[i] = x[i] * fraction + coefficients[k * states + i];
    }
    function(adjoint->segment->start + t, without_vanished(run, x), adjoint->numbers + adjoint->segment->q, out, run->work);
}

static const double *jacobian_at(Adjoint *adjoint, double back) {
    if (back != adjoint->jacobian_time) {
        evaluate_back(adjoint, adjoint->bdf.run->plan->scalar->jacobian, back, adjoint->jacobian);
    }
    adjoint->jacobian_time = back;
    return adjoint->jacobian;
}

static void update_jacobian(Bdf *bdf, double back, const double *unused) {
    const int count = bdf->run->plan->scalar->jacobian_pattern.count;
    memcpy(bdf->jacobian, jacobian_at((Adjoint *)bdf, back), count * sizeof(double));
}

static int rates(double back, N_Vector weights, N_Vector slope, void *data) {
    Adjoint *adjoint = data;
    const Kernel *kernel = adjoint->bdf.run->plan->scalar;
    const Pattern *pattern = &kernel->jacobian_pattern;
    const double *jacobian = jacobian_at(adjoint, back), *in = NV_DATA_S(weights);
    double *out = memset(NV_DATA_S(slope), 0, kernel->states * sizeof(double)), sum = 0;
    for (int e = 0; e < pattern->count; e++) out[pattern->columns[e]] += jacobian[e] * in[pattern->rows[e]];
    for (int i = 0; i < kernel->states; i++) sum += out[i];
    return isfinite(sum) ? 0 : 1;
}

/* The weights change fast after each measurement, but the forcing is smooth within a forward step. So there
 * it is a cubic through NODES points, and the backward steps only gather the weights that each point gets. */
static void open_piece(Adjoint *adjoint, double start, double length) {
    const RecordedStep *step = step_at(adjoint, adjoint->from - start);
    while (step > adjoint->steps + adjoint->segment->first_step && adjoint->from - step->start <= start) step--;
    const bool is_first = step == adjoint->steps + adjoint->segment->first_step;
    adjoint->piece_start = start;
    adjoint->piece_end = is_first ? length : fmin(length, adjoint->from - step->start);
    memset(adjoint->gathered, 0, NODES * adjoint->bdf.run->layout->states * sizeof(double));
}

static void close_piece(Adjoint *adjoint) {
    Run *run = adjoint->bdf.run;
    const Kernel *kernel = run->plan->scalar;
    const Pattern *pattern = &kernel->forcing_pattern;
    double *sums = adjoint->weights + run->layout->first_coefficient;
    for (int k = 0; k < NODES; k++) {
        const double back = adjoint->piece_start + NODE[k] * (adjoint->piece_end - adjoint->piece_start);
        const double *w = adjoint->gathered + k * kernel->states;
        evaluate_back(adjoint, kernel->forcing, back, run->forcing_values);
        for (int e = 0; e < pattern->count; e++) sums[pattern->columns[e]] += w[pattern->rows[e]] * run->forcing_values[e];
    }
}

static void gather(Adjoint *adjoint, double start, double end) {
    const int states = adjoint->bdf.run->layout->states;
    for (int g = 0; g < NODES; g++) {
        const double back = start + NODE[g] * (end - start);
        const double s = (back - adjoint->piece_start) / (adjoint->piece_end - adjoint->piece_start);
        if (CVodeGetDky(adjoint->bdf.cvodes, back, 0, adjoint->interpolated)) N_VConst(NAN, adjoint->interpolated);
        const double *restrict w = NV_DATA_S(adjoint->interpolated);
        for (int k = 0; k < NODES; k++) {
            double share = NODE_WEIGHT[g] * (end - start), *restrict to = adjoint->gathered + k * states;
            for (int m = 0; m < NODES; m++) share *= m == k ? 1 : (s - NODE[m]) / (NODE[k] - NODE[m]);
            for (int i = 0; i < states; i++) to[i] += share * w[i];
        }
    }
}

/* Adds a backward step's part of the integral of w . d(rates)/dq. */
static void add_quadrature(Adjoint *adjoint, double start, double end, double length) {
    while (start < end) {
        if (start >= adjoint->piece_end) open_piece(adjoint, start, length);
        const double part_end = fmin(end, adjoint->piece_end);
        gather(adjoint, start, part_end);
        if (part_end == adjoint->piece_end) close_piece(adjoint);
        start = part_end;
    }
}

/* A weight matters in proportion to its state's size. Returns false if all weights are zero. */
static bool set_tolerances(Adjoint *adjoint, const double *w) {
    const Plan *plan = adjoint->bdf.run->plan;
    const double rtol = fmin(ADJOINT_RTOL * plan->rtol, 1e-3);
    double largest = 0, largest_effect = 0;
    for (int i = 0; i < plan->layout.states; i++) {
        largest = fmax(largest, fabs(w[i]));
        largest_effect = fmax(largest_effect, fabs(w[i]) * adjoint->largest[i]);
    }
    for (int i = 0; i < plan->layout.states; i++) {
        NV_Ith_S(adjoint->atol, i) = rtol * fmin(largest, largest_effect / adjoint->largest[i]) + 1e-150;
    }
    CVodeSVtolerances(adjoint->bdf.cvodes, rtol, adjoint->atol);
    return largest != 0;
}

static void integrate_back(Adjoint *adjoint, const TapeEntry *from, const TapeEntry *to, Counts *counts) {
    Bdf *bdf = &adjoint->bdf;
    Run *run = bdf->run;
    const size_t bytes = run->layout->states * sizeof(double);
    const double length = to->weight - from->weight;
    double *w = adjoint->weights + FIRST_STATE;
    if (!set_tolerances(adjoint, w)) return;
    adjoint->segment = &adjoint->segments[to->target];
    adjoint->step = adjoint->last_step = from->target;
    adjoint->from = to->weight;
    adjoint->jacobian_time = NAN;
    adjoint->piece_end = 0;
    memcpy(NV_DATA_S(bdf->y), w, bytes);
    CVodeReInit(bdf->cvodes, 0, bdf->y);
    CVodeSetStopTime(bdf->cvodes, length);
    CVodeSetJacEvalFrequency(bdf->cvodes, 1); /* the rates have just computed it */
    run->steps_left += STEPS_PER_INTEGRATION;
    for (double back = 0, reached = 0; back < length; back = reached) {
        const int ahead = step_at(adjoint, adjoint->from - back) - adjoint->steps - MOST_STEPS_AT_ONCE;
        const double room = ahead > adjoint->segment->first_step ? adjoint->from - back - adjoint->steps[ahead].start : 0;
        CVodeSetMaxStep(bdf->cvodes, room > 1e-12 * back ? room : 0); /* 0 lifts the limit */
        counts->steps++;
        if (is_called_off(&counts->lookout)) run->steps_left = 0;
        if (--run->steps_left < 0 || CVode(bdf->cvodes, length, bdf->y, &reached, CV_ONE_STEP) < 0) {
            run->r[TIME_SLOT] = adjoint->segment->start + adjoint->from - back;
            run_fail(run, run->steps_left < 0 ? CAUSE_step_limit : CAUSE_derivative_not_finite, NONE, 0);
            return;
        }
        add_quadrature(adjoint, back, reached, length);
    }
    memcpy(w, NV_DATA_S(bdf->y), bytes);
}

static bool prepare_sweep(Adjoint *adjoint, Run *run, SUNContext context) {
    const int states = run->layout->states;
    Pool *pool = &run->pool;
    adjoint->bdf.update_jacobian = update_jacobian;
    adjoint->bdf.is_transposed = true;
    if (!(adjoint->bdf.cvodes || bdf_init(&adjoint->bdf, run, context, rates)) ||
        !(adjoint->atol || (adjoint->atol = N_VClone(adjoint->bdf.y))) ||
        !(adjoint->interpolated || (adjoint->interpolated = N_VClone(adjoint->bdf.y))) ||
        !RESERVE(pool, adjoint->gathered, NODES * states) || !RESERVE(pool, adjoint->x, states) || !RESERVE(pool, adjoint->largest, states) ||
        !RESERVE(pool, adjoint->jacobian, run->plan->scalar->jacobian_pattern.count + states) ||
        !RESERVE(pool, adjoint->weights, run->row_count)) {
        return false;
    }
    for (int i = 0; i < states; i++) adjoint->largest[i] = run->tolerances.atol[i] + DBL_MIN;
    for (int s = 0; s < adjoint->step_count; s++) {
        const double *x = adjoint->numbers + adjoint->steps[s].coefficients;
        for (int i = 0; i < states; i++) adjoint->largest[i] = fmax(adjoint->largest[i], fabs(x[i]));
    }
    memset(adjoint->weights, 0, run->row_count * sizeof(double));
    adjoint->weights[named_row(run, OBJECTIVE_ROW)] = 1;
    run->steps_left = run->experiment->most_steps + 4.0 * adjoint->step_count;
    return true;
}

static void collect_gradient(const double *weights, Run *run) {
    const Layout *layout = run->layout;
    Job *job = run->job;
    for (int j = 0; j < run->directions; j++) {
        const int estimate = run->plan->lists[run->experiment->directions + j];
        job->gradient[j] = weights[layout->first_estimate + estimate] * job->seeds[estimate];
    }
    if (!job->parent) return;
    /* The pre-equilibration, which experiments share, has brought its forward sensitivities. */
    const Experiment *parent = &run->plan->experiments[job->parent->experiment];
    const int count = parent->directions_end - parent->directions;
    for (int slot = FIRST_STATE; slot < layout->first_switch; slot++) {
        const double *row = job->parent->end_rows + (size_t)slot * padded(count);
        for (int j = 0; j < count; j++) {
            if (row[j] != 0) job->gradient[run->direction_of[run->plan->lists[parent->directions + j]]] += weights[slot] * row[j];
        }
    }
}

void sweep_back(Adjoint *adjoint, Run *run, SUNContext context, Counts *counts) {
    if (!prepare_sweep(adjoint, run, context)) {
        run_fail(run, CAUSE_memory, NONE, 0);
        return;
    }
    double *weights = adjoint->weights;
    for (size_t e = run->tape_size; e > 0 && !has_failed(run); e--) {
        const TapeEntry *entry = &run->tape[e - 1];
        if (entry->source == TAPE_INTEGRATE) {
            integrate_back(adjoint, entry - 1, entry, counts);
            e--;
        } else if (entry->source == TAPE_CLEAR) {
            weights[entry->target] = 0;
        } else if (weights[entry->target] != 0) {
            weights[entry->source] += entry->weight * weights[entry->target];
        }
    }
    collect_gradient(weights, run);
}

void adjoint_free(Adjoint *adjoint) {
    bdf_free(&adjoint->bdf);
    if (adjoint->atol) N_VDestroy(adjoint->atol);
    if (adjoint->interpolated) N_VDestroy(adjoint->interpolated);
}
