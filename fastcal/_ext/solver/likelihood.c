/* Compares simulations with measurements: the likelihood, its gradient and its Gauss-Newton matrix. */
#include "closed_forms.h"
#include "distributions.h"
#include "run.h"

enum { OF_SIMULATION, OF_NOISE }; /* gathered apart, since the rows of the noise are mostly zeros */

void likelihood_begin(Run *run) {
    Job *job = run->job;
    job->nllh = job->chi2 = 0;
    run->noise_product = 1;
    if (!job->matrix) return;
    memset(job->matrix, 0, (size_t)run->row_size * run->row_size * sizeof(double));
    for (int kind = 0; kind < 2; kind++) {
        run->gram_count[kind] = 0;
        if (!RESERVE(&run->pool, run->gram_rows[kind], GRAM_ROWS * run->row_size)) run_fail(run, CAUSE_memory, NONE, 0);
    }
}

static void flush_gram(Run *run, int kind) {
    const int size = run->row_size, count = run->gram_count[kind];
    double *rows = run->gram_rows[kind], *matrix = run->job->matrix;
    run->gram_count[kind] = 0;
    if (count && run->plan->scalar) {
        memset(rows + count * size, 0, (GRAM_ROWS - count) * size * sizeof *rows);
        run->plan->scalar->add_gram(size, rows, matrix);
        return;
    }
    for (const double *row = rows; row < rows + count * size; row += size) {
        for (int i = 0; i < size; i++) {
            for (int j = i; j < size; j++) matrix[(size_t)i * size + j] += row[i] * row[j];
        }
    }
}

static void add_outer_product(Run *run, int kind, int row, double weight) {
    if (!run->live[row]) return;
    double *restrict to = run->gram_rows[kind] + run->gram_count[kind] * run->row_size;
    const double *restrict from = row_of(run, row);
    for (int j = 0; j < run->row_size; j++) to[j] = weight * from[j];
    if (++run->gram_count[kind] == GRAM_ROWS) flush_gram(run, kind);
}

/* `stretch` is the derivative of the simulation on its observable's scale by the simulation itself. */
static void differentiate(Run *run, const Output *outputs, const Term *term, double stretch, const Measured *measured) {
    const int objective = named_row(run, OBJECTIVE_ROW);
    const int simulation_row = named_row(run, SIMULATION_ROW), noise_row = named_row(run, NOISE_ROW);
    row_from_output(run, simulation_row, &outputs[0]);
    row_from_output(run, noise_row, &outputs[1]);
    row_add(run, objective, simulation_row, term->slope.simulation * stretch);
    row_add(run, objective, noise_row, term->slope.noise * measured->noise_factor);
    if (!run->job->matrix) return;
    const double weight = term->root.simulation * stretch, noise_weight = term->root.noise * measured->noise_factor;
    if (!measured->side) add_outer_product(run, OF_NOISE, noise_row, noise_weight);
    else if (weight != 0) row_add(run, simulation_row, noise_row, noise_weight / weight);
    add_outer_product(run, OF_SIMULATION, simulation_row, weight);
}

static void observe_one(Run *run, int index) {
    const Plan *plan = run->plan;
    const Observable *observable = &plan->observables[plan->observed[index]];
    const double *placeholders = plan->placeholders + (size_t)index * run->layout->placeholders;
    for (int i = 0; i < observable->placeholders; i++) run->r[run->layout->first_input + i] = placeholders[i];
    const Output *outputs = run->mode ? evaluate_with_partials(run, observable->block) : evaluate(run, observable->block);
    const double simulation = run->r[outputs[0].from], noise = run->r[outputs[1].from];
    Job *job = run->job;
    if (job->want == WANT_SIMULATION) {
        job->simulation[2 * index] = simulation;
        job->simulation[2 * index + 1] = noise;
        return;
    }

    const Measured *measured = &plan->measured[index];
    const int distribution = observable->distribution;
    const bool has_density = is_density(distribution, measured);
    const double per_log = observable->scale == DECIMAL_LOG ? M_LOG10E : 1;
    const double transformed = observable->scale == LINEAR ? simulation : simulation > 0 ? per_log * log(simulation) : -INFINITY;
    const double weighted = noise * measured->noise_factor;
    if (!(isfinite(transformed) && noise > 0 && noise < INFINITY)) { /* which only a probability can bear, and only at 0 */
        if (!isfinite(simulation)) run_fail(run, CAUSE_bad_simulation, index, simulation);
        if (has_density && (transformed == -INFINITY || (simulation == 0 && noise == 0))) run_fail(run, CAUSE_not_positive, index, simulation);
        if (has_density || !isfinite(noise)) run_fail(run, CAUSE_bad_noise, index, noise);
    }
    if (job->want == WANT_REFINED) {
        job->simulation[2 * index] = transformed;
        job->simulation[2 * index + 1] = weighted;
        return;
    }
    const Detail detail = !run->mode ? COST : job->matrix ? CURVATURES : SLOPES;
    const Term term = has_density ? density_term(distribution, measured, transformed, weighted, detail)
                                  : probability_term(distribution, measured, transformed, weighted, detail);
    job->chi2 += term.residual * term.residual;
    job->nllh += term.cost;
    if (has_density) {
        if (job->chi2 == INFINITY) run_fail(run, CAUSE_bad_simulation, index, simulation);
        job->nllh += gather_logarithm(&run->noise_product, weighted);
    } else if (!(term.cost < INFINITY)) {
        if (simulation <= 0) run_fail(run, CAUSE_not_positive, index, simulation);
        else if (noise <= 0 && distribution <= LAPLACE) run_fail(run, CAUSE_bad_noise, index, noise);
        else run_fail(run, CAUSE_bad_simulation, index, simulation);
    } else if (term.cost == 0) {
        return; /* what is certain has no slope, even where the simulation's logarithm has no value */
    }
    if (run->mode) differentiate(run, outputs, &term, observable->scale == LINEAR ? 1 : per_log / simulation, measured);
}

/* Takes in all measurements up to the time t, at the states in the registers. */
void observe(Run *run, double t) {
    const double *times = run->plan->times;
    const int end = run->experiment->measurements_end;
    run->r[TIME_SLOT] = t;
    while (run->measurement < end && times[run->measurement] <= t) observe_one(run, run->measurement++);
    run->t_output = run->measurement < end ? times[run->measurement] : INFINITY;
}

void likelihood_end(Run *run) {
    Job *job = run->job;
    job->nllh += log(run->noise_product);
    if (job->gradient && run->mode != ADJOINT) {
        const int objective = named_row(run, OBJECTIVE_ROW);
        for (int j = 0; j < run->directions; j++) job->gradient[j] = run->live[objective] ? row_of(run, objective)[j] : 0;
    }
    for (int kind = 0; job->matrix && kind < 2; kind++) flush_gram(run, kind);
}
