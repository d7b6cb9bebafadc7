#include "point.h"

#include "closed_forms.h"

/* A point's numbers are its estimates, their seeds, what the closed forms need, and then two arrays for each job. */
typedef struct { size_t first, second; } JobSizes;

static int direction_count(const Experiment *experiment) { return experiment->directions_end - experiment->directions; }

static JobSizes sizes_of(const Plan *plan, int experiment, Want want) {
    const Layout *layout = &plan->layout;
    const size_t row = want >= WANT_GRADIENT ? padded(direction_count(&plan->experiments[experiment])) : 0;
    if (experiment < layout->parents) return (JobSizes){layout->first_estimate + layout->events, layout->first_switch * row};
    return (JobSizes){row, want == WANT_MODEL ? row * row : 0};
}

static size_t own_numbers(const Layout *layout, Want want) {
    return 2 * ((size_t)layout->estimates + (want == WANT_REFINED ? layout->measurements : 0));
}

size_t numbers_per_point(const Plan *plan, Want want) {
    size_t count = own_numbers(&plan->layout, want);
    for (int e = 0; e < plan->layout.experiments; e++) count += sizes_of(plan, e, want).first + sizes_of(plan, e, want).second;
    return count;
}

static Mode mode_of(const Plan *plan, const Batch *batch, const Experiment *experiment) {
    if (batch->want < WANT_GRADIENT || !direction_count(experiment)) return NO_DERIVATIVES;
    const bool settles = experiment->measurements == experiment->measurements_end ||
                         plan->times[experiment->measurements_end - 1] == INFINITY;
    if (batch->want == WANT_MODEL || settles || plan->layout.unknowns) return FORWARD;
    if (batch->gradient_method == CHEAPER_GRADIENT) return experiment->prefers_adjoint ? ADJOINT : FORWARD;
    return batch->gradient_method == ADJOINT_GRADIENT ? ADJOINT : FORWARD;
}

static double log_base(int scale) { return scale == DECIMAL_LOG ? M_LN10 : scale == NATURAL_LOG ? 1 : 0; }

static double to_linear(double x, int scale, const double *bounds) {
    if (scale == LINEAR) return x;
    if (x == bounds[0]) return bounds[2];
    if (x == bounds[1]) return bounds[3];
    const double value = scale == DECIMAL_LOG ? pow(10, x) : exp(x);
    /* Rounding must not carry a point across its bounds, where a prior may be zero. */
    return x > bounds[0] && x < bounds[1] ? fmin(fmax(value, bounds[2]), bounds[3]) : value;
}

bool begin_point(const Plan *plan, Batch *batch, int point, Job *jobs, double *numbers) {
    const Layout *layout = &plan->layout;
    const double *x = batch->points + (size_t)point * layout->estimates;
    double *estimates = numbers, *seeds = numbers + layout->estimates;
    batch->failures[point] = (Failure){CAUSE_none, NONE, NONE, NAN, NAN};
    for (int k = 0; k < layout->estimates; k++) {
        estimates[k] = to_linear(x[k], plan->scales[k], plan->bounds + 4 * k);
        seeds[k] = plan->scales[k] == LINEAR ? 1 : log_base(plan->scales[k]) * estimates[k];
        if (!isfinite(estimates[k])) {
            batch->failures[point] = (Failure){CAUSE_bad_point, NONE, k, NAN, estimates[k]};
            return false;
        }
    }
    numbers += own_numbers(layout, batch->want);
    for (int e = 0; e < layout->experiments; e++) {
        const Experiment *experiment = &plan->experiments[e];
        const JobSizes sizes = sizes_of(plan, e, batch->want);
        double *first = sizes.first ? numbers : NULL, *second = sizes.second ? numbers + sizes.first : NULL;
        numbers += sizes.first + sizes.second;
        Job *job = &jobs[e];
        *job = (Job){e, batch->want, mode_of(plan, batch, experiment), estimates, seeds,
                     experiment->parent == NONE ? NULL : &jobs[experiment->parent]};
        if (e < layout->parents) job->end_values = first, job->end_rows = second;
        else job->gradient = first, job->matrix = second;
        if (batch->simulations) job->simulation = batch->simulations + (size_t)point * 2 * layout->measurements;
        if (batch->want == WANT_REFINED) job->simulation = seeds + layout->estimates;
    }
    return true;
}

static void add_derivatives(const Plan *plan, const Job *job, double *gradient, double *matrix) {
    const Experiment *experiment = &plan->experiments[job->experiment];
    const int *estimates = plan->lists + experiment->directions, count = direction_count(experiment);
    for (int i = 0; i < count; i++) {
        gradient[estimates[i]] += job->gradient[i];
        if (!matrix) continue;
        /* Directions are in increasing order, so the upper triangle goes to the upper triangle. */
        double *to = matrix + (size_t)estimates[i] * plan->layout.estimates;
        const double *from = job->matrix + (size_t)i * padded(count);
        for (int j = i; j < count; j++) to[estimates[j]] += from[j];
    }
}

typedef struct { int estimate; double value, slope, curvature; } PriorTerm;

/* Returns how many priors there are. */
static int evaluate_priors(const Plan *plan, const double *numbers, double *r) {
    const Layout *layout = &plan->layout;
    if (layout->priors == NONE) return 0;
    const Block *block = &plan->blocks[layout->priors];
    memcpy(r + layout->first_estimate, numbers, layout->estimates * sizeof *r);
    execute(plan->code + block->code, plan->code + block->values_end, r);
    return output_count(plan, layout->priors) / 3;
}

/* With its derivatives on the scale that is searched. */
static PriorTerm prior_term(const Plan *plan, const double *numbers, const double *r, int index) {
    const Output *prior = plan->outputs + plan->blocks[plan->layout.priors].outputs + 3 * index;
    const int k = prior->target - plan->layout.first_estimate;
    const double seed = numbers[plan->layout.estimates + k], slope = seed * r[prior[1].from];
    const double curvature = seed * seed * r[prior[2].from] + log_base(plan->scales[k]) * slope;
    return (PriorTerm){k, r[prior->from], slope, fmax(curvature, 0)};
}

static double add_priors(const Plan *plan, const double *numbers, double *r, double *gradient, double *matrix, Failure *failure) {
    double sum = 0;
    for (int index = 0, count = evaluate_priors(plan, numbers, r); index < count; index++) {
        const PriorTerm prior = prior_term(plan, numbers, r, index);
        const int k = prior.estimate;
        sum += prior.value;
        if (!isfinite(sum)) {
            *failure = (Failure){CAUSE_bad_prior, NONE, k, NAN, numbers[k]};
            break;
        }
        if (gradient) gradient[k] += prior.slope;
        if (matrix) matrix[(size_t)k * plan->layout.estimates + k] += prior.curvature;
    }
    return sum;
}

static void fill(double *array, size_t count, double value) {
    for (size_t i = 0; array && i < count; i++) array[i] = value;
}

static double refine(const Plan *plan, double *x, double *estimates) {
    const double nllh = solve_closed_forms(plan, estimates, estimates + 2 * plan->layout.estimates);
    for (int f = 0; f < plan->layout.closed_forms; f++) {
        const int k = plan->closed_forms[f].estimate, scale = plan->scales[k];
        const double searched = scale == LINEAR ? estimates[k] : log(estimates[k]) / log_base(scale);
        const double *bounds = plan->bounds + 4 * k;
        x[k] = estimates[k] == bounds[2] ? bounds[0] : estimates[k] == bounds[3] ? bounds[1] : fmin(fmax(searched, bounds[0]), bounds[1]);
    }
    return isnan(nllh) ? INFINITY : nllh;
}

void end_point(const Plan *plan, Batch *batch, int point, const Job *jobs, double *numbers, double *registers) {
    const size_t size = plan->layout.estimates;
    Failure *failure = &batch->failures[point];
    if (batch->want == WANT_SIMULATION) return;
    double *terms = batch->terms + 3 * (size_t)point;
    double *gradient = batch->gradients ? batch->gradients + point * size : NULL;
    double *matrix = batch->matrices ? batch->matrices + point * size * size : NULL;
    fill(terms, 3, INFINITY);
    if (!failure->cause) {
        fill(gradient, size, 0);
        fill(matrix, size * size, 0);
        terms[1] = plan->likelihood_constant, terms[2] = 0;
        for (int e = plan->layout.parents; e < plan->layout.experiments; e++) {
            terms[1] += jobs[e].nllh, terms[2] += jobs[e].chi2;
            if (gradient) add_derivatives(plan, &jobs[e], gradient, matrix);
        }
        if (batch->want == WANT_REFINED) terms[1] += refine(plan, batch->points + point * size, numbers);
        terms[0] = terms[1] + add_priors(plan, numbers, registers, gradient, matrix, failure);
    }
    for (size_t i = 0; gradient && !failure->cause && i < size; i++) {
        if (!isfinite(gradient[i]) || (matrix && !isfinite(matrix[i * size + i]))) {
            *failure = (Failure){CAUSE_derivative_not_finite, NONE, NONE, NAN, NAN};
        }
        for (size_t j = 0; matrix && j < i; j++) matrix[i * size + j] = matrix[j * size + i];
    }
    if (failure->cause) {
        terms[0] = INFINITY;
        fill(gradient, size, NAN);
        fill(matrix, size * size, NAN);
    }
}

/* How many values, slopes and entries of the matrix a point's parts have. */
static void count_parts(const Plan *plan, Want want, size_t counts[3]) {
    const Layout *layout = &plan->layout;
    counts[0] = layout->experiments - layout->parents + layout->estimates;
    counts[1] = counts[2] = want == WANT_MODEL ? layout->estimates : 0;
    for (int e = layout->parents; want == WANT_MODEL && e < layout->experiments; e++) {
        const size_t count = direction_count(&plan->experiments[e]);
        counts[1] += count, counts[2] += count * (count + 1) / 2;
    }
}

long long solver_parts_per_point(const Plan *plan, Want want) {
    size_t counts[3];
    count_parts(plan, want, counts);
    return counts[0] + counts[1] + counts[2];
}

/* The terms of the objective unsummed: each experiment's and then each estimate's prior. For a model, their slopes and
 * upper triangles follow in the same order. A term that fails is inf, and leaves the others as they are. */
void write_parts(const Plan *plan, Batch *batch, int point, const Job *jobs, double *numbers, double *registers) {
    const Layout *layout = &plan->layout;
    size_t counts[3];
    count_parts(plan, batch->want, counts);
    double *value = batch->parts + point * (counts[0] + counts[1] + counts[2]);
    double *slope = value + counts[0], *entry = slope + counts[1];
    fill(value, counts[0], batch->failures[point].cause ? INFINITY : 0);
    fill(slope, counts[1] + counts[2], 0);
    if (batch->failures[point].cause) return;
    for (const Job *job = jobs + layout->parents; job < jobs + layout->experiments; job++) {
        const int count = batch->want == WANT_MODEL ? direction_count(&plan->experiments[job->experiment]) : 0;
        *value++ = job->failure.cause || isnan(job->nllh) ? INFINITY : job->nllh;
        for (int i = 0; i < count; i++) {
            *slope++ = job->gradient[i];
            for (int j = i; j < count; j++) *entry++ = job->matrix[(size_t)i * padded(count) + j];
        }
    }
    for (int index = 0, count = evaluate_priors(plan, numbers, registers); index < count; index++) {
        const PriorTerm prior = prior_term(plan, numbers, registers, index);
        value[prior.estimate] = isfinite(prior.value) ? prior.value : INFINITY;
        if (batch->want == WANT_MODEL) slope[prior.estimate] = prior.slope, entry[prior.estimate] = prior.curvature;
    }
}
