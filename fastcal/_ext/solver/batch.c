/* Splits a batch into one job for each point and experiment, shares those out, and sums the results.
 *
 * Every job is solved on its own and the sums have a fixed order, so a point's result does not depend on
 * the batch, the lanes or the threads.
 */
#include "batch.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "integrators.h"
#include "point.h"
#include "threads.h"

/* The jobs of a range of experiments, experiment by experiment, for one of the integrators. */
typedef struct {
    _Alignas(64) atomic_llong next;
    int first_experiment, end_experiment;
    bool on_lanes;
} Queue;

typedef struct {
    Solver *solver;
    Queue *queue;
    General general;
    LaneSolver lanes;
    double *registers;
    Counts counts;
} Worker;

struct Solver {
    const Plan *plan;
    Pool pool;
    Batch *batch;
    Worker **workers;
    int worker_count;
    Job *jobs;                /* point by point */
    double *numbers;          /* what the jobs point to */
    atomic_int *first_failed; /* of each point: its later experiments need no solve */
    atomic_bool is_out_of_memory;
};

static int point_of(const Solver *solver, const Job *job) { return (job - solver->jobs) / solver->plan->layout.experiments; }

static Job *next_job(void *context) {
    Worker *worker = context;
    const Solver *solver = worker->solver;
    Queue *queue = worker->queue;
    const int count = solver->batch->count;
    while (!is_called_off(&worker->counts.lookout)) {
        const long long ticket = atomic_fetch_add_explicit(&queue->next, 1, memory_order_relaxed);
        const int experiment = queue->first_experiment + ticket / count, point = ticket % count;
        if (experiment >= queue->end_experiment) return NULL;
        Job *job = &solver->jobs[(size_t)point * solver->plan->layout.experiments + experiment];
        const bool on_lanes = solver->plan->lanes && job->mode != ADJOINT;
        if (on_lanes == queue->on_lanes && experiment < solver->first_failed[point]) return job;
    }
    return NULL;
}

static void note_failure(Solver *solver, const Job *job) {
    if (job->failure.cause == CAUSE_memory) solver->is_out_of_memory = true;
    if (solver->batch->parts && job->experiment >= solver->plan->layout.parents) return; /* the others still count */
    atomic_int *first = &solver->first_failed[point_of(solver, job)];
    for (int seen = *first; job->experiment < seen && !atomic_compare_exchange_weak(first, &seen, job->experiment);) {}
}

static void solve_alone(Worker *worker, Job *job) {
    general_solve(&worker->general, worker->solver->plan, job, &worker->counts);
    if (job->failure.cause) note_failure(worker->solver, job);
}

static void leave_lane(void *context, Job *job) {
    Worker *worker = context;
    const Cause cause = job->failure.cause;
    worker->counts.solves++;
    if (!cause || job->experiment > worker->solver->first_failed[point_of(worker->solver, job)]) return;
    job->is_second_try = cause == CAUSE_step_limit || cause == CAUSE_oscillates || cause == CAUSE_grows;
    /* A blow-up upwards is the model's own; one downwards may have begun as an error that crossed zero.
     * A local search that asks for a Gauss-Newton matrix is better off elsewhere than at a slow point. */
    if (worker->solver->plan->is_rough || (cause == CAUSE_blows_up && job->failure.value > 0) ||
        (job->is_second_try && job->want == WANT_MODEL)) {
        note_failure(worker->solver, job);
    } else {
        worker->counts.fallbacks++;
        solve_alone(worker, job);
    }
}

/* `queues` has the general integrator's queue and then the lanes'. */
static void work_through(Worker *worker, Queue *queues, int threads) {
    Solver *solver = worker->solver;
    const Plan *plan = solver->plan;
    worker->queue = &queues[0];
    if (!plan->lanes || solver->batch->want == WANT_GRADIENT) {
        for (Job *job; (job = next_job(worker));) solve_alone(worker, job);
    }
    if (!plan->lanes) return;
    worker->queue = &queues[1];
    /* A few jobs go faster spread over the threads than side by side in one. */
    const long long jobs = (long long)solver->batch->count * (queues->end_experiment - queues->first_experiment);
    const long long share = (jobs + threads - 1) / threads;
    const JobSource source = {next_job, leave_lane, worker};
    if (!lanes_solve(&worker->lanes, plan, share < plan->lanes->width ? share : plan->lanes->width, &source, &worker->counts)) {
        solver->is_out_of_memory = true;
    }
}

static int useful_threads(const Solver *solver) {
    const Plan *plan = solver->plan;
    const Batch *batch = solver->batch;
    const int at_once = plan->lanes && batch->want < WANT_GRADIENT ? plan->lanes->width : 1;
    const long long jobs = (long long)batch->count * (plan->layout.experiments - plan->layout.parents);
    const long long useful = (jobs + at_once - 1) / at_once;
    return safe_threads(useful < batch->threads ? useful : batch->threads);
}

static bool hire_workers(Solver *solver, int count) {
    const Layout *layout = &solver->plan->layout;
    if (!RESERVE(&solver->pool, solver->workers, count)) return false;
    for (; solver->worker_count < count; solver->worker_count++) {
        Worker **worker = &solver->workers[solver->worker_count];
        if (!RESERVE(&solver->pool, *worker, 1) ||
            !RESERVE(&solver->pool, (*worker)->registers, layout->constants + layout->registers)) {
            return false;
        }
        (*worker)->solver = solver;
        memcpy((*worker)->registers, solver->plan->registers, layout->constants * sizeof(double));
    }
    return true;
}

int solver_evaluate(Solver *solver, Batch *batch) {
    const Plan *plan = solver->plan;
    const int experiments = plan->layout.experiments, parents = plan->layout.parents;
    const size_t numbers = numbers_per_point(plan, batch->want);
    solver->batch = batch;
    solver->is_out_of_memory = false;
    const int threads = useful_threads(solver);
    if (!hire_workers(solver, threads) || !RESERVE(&solver->pool, solver->jobs, (size_t)batch->count * experiments) ||
        !RESERVE(&solver->pool, solver->numbers, batch->count * numbers) ||
        !RESERVE(&solver->pool, solver->first_failed, batch->count)) {
        return 0;
    }
    Queue queues[] = {{0, 0, parents, false}, {0, 0, parents, true},
                      {0, parents, experiments, false}, {0, parents, experiments, true}};
    Watch watch;
    watch_begin(&watch, batch->attend, batch->attend_context);
#pragma omp parallel num_threads(threads) if (threads > 1)
    {
        Worker *worker = solver->workers[thread_number()];
        const unsigned control = flush_subnormals();
        if (!thread_number()) watch.float_control = control;
        worker->counts.lookout = (Lookout){&watch};
#pragma omp for schedule(static)
        for (int p = 0; p < batch->count; p++) {
            const bool is_sound = begin_point(plan, batch, p, solver->jobs + (size_t)p * experiments, solver->numbers + p * numbers);
            solver->first_failed[p] = is_sound ? experiments : NONE;
        }
        if (parents) {
            work_through(worker, queues, threads);
            meet(&worker->counts.lookout);
        }
        work_through(worker, queues + 2, threads);
        meet(&worker->counts.lookout);
#pragma omp for schedule(static) nowait
        for (int p = 0; p < batch->count; p++) {
            if (watch.is_called_off) continue;
            const Job *jobs = solver->jobs + (size_t)p * experiments;
            const int failed = solver->first_failed[p];
            if (failed != NONE && failed < experiments) batch->failures[p] = jobs[failed].failure;
            double *registers = worker->registers + plan->layout.constants;
            (batch->parts ? write_parts : end_point)(plan, batch, p, jobs, solver->numbers + p * numbers, registers);
        }
        restore_subnormals(control);
    }
    for (int w = 0; w < threads; w++) {
        Counts *counts = &solver->workers[w]->counts;
        batch->steps += counts->steps, batch->solves += counts->solves, batch->fallbacks += counts->fallbacks;
        *counts = (Counts){0};
    }
    watch_end(&watch);
    return watch.is_called_off ? -1 : !solver->is_out_of_memory;
}

long long solver_bytes_per_point(const Plan *plan, Want want) {
    return numbers_per_point(plan, want) * sizeof(double) + plan->layout.experiments * sizeof(Job);
}

Solver *solver_new(const Plan *plan) {
    Solver *solver = calloc(1, sizeof *solver);
    if (solver) solver->plan = plan;
    return solver;
}

void solver_free(Solver *solver) {
    if (!solver) return;
    for (int w = 0; w < solver->worker_count; w++) {
        general_free(&solver->workers[w]->general);
        lanes_free(&solver->workers[w]->lanes);
    }
    pool_free(&solver->pool);
    free(solver);
}
