"""Python's handle on the solver in solver/."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.pythread cimport (
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
    PyThread_type_lock,
)
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from fastcal._ext.objective cimport BatchObjective, Task

import threading

import numpy as np


cdef extern from "batch.h" nogil:
    const char* OPERATION_NAMES
    const char* CAUSE_NAMES

    ctypedef struct Kernel:
        int width

    ctypedef struct Layout:
        int states, unknowns, first_switch, switches
        int first_estimate, estimates, first_coefficient, coefficients, first_input, slots
        int constants, registers, most_outputs, most_assignments, placeholders
        int events, experiments, parents, measurements, closed_forms
        int observed_states, observed_states_end, watched_states, watched_states_end
        int set_coefficients, update_coefficients, switch_updates, stop_times, outdated, triggers
        int rates, constraints, priors

    ctypedef struct Plan:
        Layout layout
        const void *code
        const void *blocks
        const void *outputs
        const void *partials
        const void *switches
        const void *events
        const void *periods
        const void *experiments
        const void *observables
        const void *closed_forms
        const void *lists
        const void *scales
        const void *registers
        const void *inputs
        const void *starts
        const void *bounds
        const void *observed
        const void *times
        const void *measured
        const void *placeholders
        double likelihood_constant
        const Kernel *scalar
        const Kernel *lanes
        double rtol, atol, atol_per_scale
        bint starts_explicit, is_rough

    ctypedef struct Failure:
        int cause, experiment, subject
        double time, value

    ctypedef enum Want:
        WANT_SIMULATION, WANT_VALUE, WANT_REFINED, WANT_GRADIENT, WANT_MODEL

    ctypedef enum GradientMethod:
        CHEAPER_GRADIENT, FORWARD_GRADIENT, ADJOINT_GRADIENT

    ctypedef struct Batch:
        Want want
        GradientMethod gradient_method
        int count, threads
        double *points
        double *terms
        double *gradients
        double *matrices
        double *simulations
        double *parts
        Failure *failures
        long long steps, solves, fallbacks
        int (*attend)(void*) except -1 nogil
        void *attend_context

    ctypedef struct Solver:
        pass

    Solver* solver_new(const Plan*)
    void solver_free(Solver*)
    long long solver_bytes_per_point(const Plan*, Want)
    long long solver_parts_per_point(const Plan*, Want)
    int solver_evaluate(Solver*, Batch*) except -1  # with the exception that `attend` raised


cdef extern from "threads.h" nogil:
    int c_default_threads "default_threads"()
    void share_out(Task, void*, int, int)


OPERATIONS = tuple(OPERATION_NAMES.decode().split())
cdef tuple CAUSES = tuple(CAUSE_NAMES.decode().split())

# A batch is cut into calls that keep memory in bounds.
cdef long long CALL_BYTES = 1 << 25


def default_threads():
    return c_default_threads()


cdef struct Audience:
    void* engine
    void* watcher


cdef int attend(void* audience) except -1 nogil:
    with gil:
        (<Engine>(<Audience*>audience).engine).attend(<object>(<Audience*>audience).watcher)
    return 0


cdef void* address(array) except? NULL:
    if not array.flags.c_contiguous:
        raise ValueError("the solver needs contiguous arrays")
    return <void*><size_t>array.ctypes.data


@cython.final
cdef class Engine(BatchObjective):
    cdef Plan plan
    cdef Solver* solver
    cdef dict tables  # owns what `plan` points to
    cdef PyThread_type_lock lock
    cdef bytes last_failures  # of any thread
    cdef object own  # each thread's own last failures
    cdef int attending
    cdef public int threads
    cdef readonly int lane_width
    cdef readonly long long steps, solves, fallbacks

    def __init__(
        self, dict layout, dict tables, double likelihood_constant, size_t scalar, size_t lanes,
        int threads, bint starts_explicit=False, bint is_rough=False,
    ):
        self.tables = dict(tables)
        self.plan.layout = layout
        self.plan.code = address(tables["code"])
        self.plan.blocks = address(tables["blocks"])
        self.plan.outputs = address(tables["outputs"])
        self.plan.partials = address(tables["partials"])
        self.plan.switches = address(tables["switches"])
        self.plan.events = address(tables["events"])
        self.plan.periods = address(tables["periods"])
        self.plan.observables = address(tables["observables"])
        self.plan.closed_forms = address(tables["closed_forms"])
        self.plan.lists = address(tables["lists"])
        self.plan.scales = address(tables["scales"])
        self.plan.registers = address(tables["registers"])
        self.plan.inputs = address(tables["inputs"])
        self.plan.starts = address(tables["starts"])
        self.plan.bounds = address(tables["bounds"])
        self.plan.observed = address(tables["observed"])
        self.plan.times = address(tables["times"])
        self.plan.measured = address(tables["measured"])
        self.plan.placeholders = address(tables["placeholders"])
        self.plan.likelihood_constant = likelihood_constant
        self.plan.scalar, self.plan.lanes = <const Kernel*>scalar, <const Kernel*>lanes
        self.plan.starts_explicit, self.plan.is_rough = starts_explicit, is_rough
        self.last_failures, self.own = b"", threading.local()
        self.dimension = self.plan.layout.estimates
        self.threads = threads
        self.lane_width = self.plan.lanes.width if lanes else 1
        self.lock = PyThread_allocate_lock()
        if self.lock == NULL:
            raise MemoryError

    def __dealloc__(self):
        solver_free(self.solver)
        if self.lock != NULL:
            PyThread_free_lock(self.lock)

    def set_tolerances(self, double rtol, double atol, double atol_per_scale, experiments):
        cdef void* table = address(experiments)
        cdef Solver* solver = solver_new(&self.plan)
        if solver == NULL:
            raise MemoryError
        with nogil:
            PyThread_acquire_lock(self.lock, WAIT_LOCK)
        solver_free(self.solver)
        self.solver, self.plan.experiments, self.tables["experiments"] = solver, table, experiments
        self.plan.rtol, self.plan.atol, self.plan.atol_per_scale = rtol, atol, atol_per_scale
        PyThread_release_lock(self.lock)

    @property
    def failures(self):
        cdef bytes records = getattr(self.own, "failures", self.last_failures)
        cdef const Failure* each = <const Failure*><const char*>records
        return [
            (p, CAUSES[each[p].cause], each[p].experiment, each[p].subject, each[p].time, each[p].value)
            for p in range(len(records) // sizeof(Failure))
            if each[p].cause
        ]

    def watched_by(self, watcher):
        return WatchedEngine(self, watcher)

    def terms(self, points):
        terms = np.empty((len(points), 3))
        self.fill(WANT_VALUE, CHEAPER_GRADIENT, points, terms, None, None, None)
        return terms

    def gradients(self, points, str method="auto"):
        terms, gradients = np.empty((len(points), 3)), np.empty((len(points), self.dimension))
        cdef int chosen = ("auto", "forward", "adjoint").index(method)
        self.fill(WANT_GRADIENT, <GradientMethod>chosen, points, terms, gradients, None, None)
        return terms[:, 0], gradients

    def models(self, points):
        terms, gradients = np.empty((len(points), 3)), np.empty((len(points), self.dimension))
        matrices = np.empty((len(points), self.dimension, self.dimension))
        self.fill(WANT_MODEL, FORWARD_GRADIENT, points, terms, gradients, matrices, None)
        return terms[:, 0], gradients, matrices

    def parts(self, points, bint models, watcher=None):
        cdef Want want = WANT_MODEL if models else WANT_VALUE
        points = self.as_batch(points)
        parts = np.empty((len(points), solver_parts_per_point(&self.plan, want)))
        cdef Batch batch = self.new_batch(want, <double*>address(points), len(points))
        batch.parts = <double*>address(parts)
        with nogil:
            self.evaluate(batch, watcher)
        return parts

    def simulations(self, points):
        simulations = np.full((len(points), self.plan.layout.measurements, 2), np.nan)
        self.fill(WANT_SIMULATION, CHEAPER_GRADIENT, points, None, None, None, simulations)
        return simulations

    cdef as_batch(self, points):
        points = np.ascontiguousarray(points, dtype=float)
        if points.ndim != 2 or points.shape[1] != self.dimension:
            raise ValueError(f"a batch must have the shape (n, {self.dimension}), not {points.shape}")
        return points

    cdef fill(self, Want want, GradientMethod method, points, terms, gradients, matrices, simulations):
        points = self.as_batch(points)
        cdef Batch batch = self.new_batch(want, <double*>address(points), len(points))
        batch.gradient_method = method
        batch.terms = NULL if terms is None else <double*>address(terms)
        batch.gradients = NULL if gradients is None else <double*>address(gradients)
        batch.matrices = NULL if matrices is None else <double*>address(matrices)
        batch.simulations = NULL if simulations is None else <double*>address(simulations)
        with nogil:
            self.evaluate(batch, None)

    cdef int values(self, const double* points, int count, double* values) except -1 nogil:
        return self.evaluate_objective(self.new_batch(WANT_VALUE, points, count), values, None)

    cdef int refine(self, double* points, int count, double* values) except -1 nogil:
        return self.evaluate_objective(self.batch_to_refine(points, count), values, None)

    cdef int quadratic_models(
        self, const double* points, int count, double* values, double* gradients, double* hessians
    ) except -1 nogil:
        return self.evaluate_objective(self.batch_of_models(points, count, gradients, hessians), values, None)

    cdef void share(self, Task task, void* context, int count, int threads) noexcept nogil:
        share_out(task, context, count, threads)

    cdef Batch new_batch(self, Want want, const double* points, int count) noexcept nogil:
        cdef Batch batch
        memset(&batch, 0, sizeof(batch))
        batch.want, batch.gradient_method, batch.threads = want, CHEAPER_GRADIENT, self.threads
        batch.points, batch.count, batch.attend = <double*>points, count, attend
        return batch

    cdef Batch batch_to_refine(self, double* points, int count) noexcept nogil:
        cdef bint moves = self.plan.is_rough and self.plan.layout.closed_forms > 0
        return self.new_batch(WANT_REFINED if moves else WANT_VALUE, points, count)

    cdef Batch batch_of_models(
        self, const double* points, int count, double* gradients, double* hessians
    ) noexcept nogil:
        cdef Batch batch = self.new_batch(WANT_MODEL, points, count)
        batch.gradients, batch.matrices = gradients, hessians
        return batch

    cdef attend(self, watcher):
        self.attending += 1
        try:
            PyErr_CheckSignals()
            if watcher is not None:
                watcher()
        finally:
            self.attending -= 1

    cdef int evaluate_objective(self, Batch batch, double* values, watcher) except -1 nogil:
        cdef Py_ssize_t point
        batch.terms = <double*>malloc(3 * sizeof(double) * batch.count + 1)
        if batch.terms == NULL:
            with gil:
                raise MemoryError
        try:
            self.evaluate(batch, watcher)
            for point in range(batch.count):
                values[point] = batch.terms[3 * point]
        finally:
            free(batch.terms)
        return 0

    cdef int evaluate(self, Batch batch, watcher) except -1 nogil:
        cdef Audience audience = Audience(<void*>self, <void*>watcher)
        cdef Failure* failures = <Failure*>malloc(sizeof(Failure) * batch.count + 1)
        cdef int count = batch.count
        batch.failures, batch.attend_context = failures, &audience
        try:
            while batch.count > 0:
                if failures == NULL or not self.evaluate_some(&batch):
                    with gil:
                        raise MemoryError("The solver ran out of memory.")
                if batch.count > 0:
                    with gil:
                        PyErr_CheckSignals()
            with gil:
                self.own.failures = self.last_failures = (<char*>failures)[: count * sizeof(Failure)]
        finally:
            free(failures)
        return 0

    cdef int solve(self, Batch* call) except -1 nogil:
        """0 if memory ran out."""
        cdef Solver* spare
        cdef int had_memory
        if self.attending:
            # A watcher or a signal handler evaluates in the middle of a batch, whose solver is taken.
            spare = solver_new(&self.plan)
            try:
                had_memory = spare != NULL and solver_evaluate(spare, call)
            finally:
                solver_free(spare)
            return had_memory
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        try:
            had_memory = solver_evaluate(self.solver, call)
            self.steps += call.steps
            self.solves += call.solves
            self.fallbacks += call.fallbacks
        finally:
            PyThread_release_lock(self.lock)
        return had_memory

    cdef int evaluate_some(self, Batch* rest) except -1 nogil:
        """Evaluates the first points of `rest`, and takes them off it. 0 if memory ran out."""
        cdef Batch call = rest[0]
        cdef long long enough = max(self.threads, 1) * self.lane_width
        cdef long long by_memory = CALL_BYTES // (solver_bytes_per_point(&self.plan, call.want) + 1)
        call.count = min(call.count, max(by_memory, enough))
        cdef int had_memory = self.solve(&call)

        cdef Py_ssize_t done = call.count, size = self.dimension
        rest.count -= done
        rest.points += done * size
        rest.failures += done
        rest.terms += 3 * done if rest.terms else 0
        rest.gradients += done * size if rest.gradients else 0
        rest.matrices += done * size * size if rest.matrices else 0
        rest.simulations += done * 2 * self.plan.layout.measurements if rest.simulations else 0
        rest.parts += done * solver_parts_per_point(&self.plan, call.want) if rest.parts else 0
        return had_memory


@cython.final
cdef class WatchedEngine(BatchObjective):
    cdef Engine engine
    cdef object watcher

    def __init__(self, Engine engine not None, watcher):
        self.dimension, self.engine, self.watcher = engine.dimension, engine, watcher

    def parts(self, points, bint models):
        return self.engine.parts(points, models, self.watcher)

    cdef int values(self, const double* points, int count, double* values) except -1 nogil:
        cdef Batch batch = self.engine.new_batch(WANT_VALUE, points, count)
        return self.engine.evaluate_objective(batch, values, self.watcher)

    cdef int refine(self, double* points, int count, double* values) except -1 nogil:
        cdef Batch batch = self.engine.batch_to_refine(points, count)
        return self.engine.evaluate_objective(batch, values, self.watcher)

    cdef int quadratic_models(
        self, const double* points, int count, double* values, double* gradients, double* hessians
    ) except -1 nogil:
        cdef Batch batch = self.engine.batch_of_models(points, count, gradients, hessians)
        return self.engine.evaluate_objective(batch, values, self.watcher)

    cdef void share(self, Task task, void* context, int count, int threads) noexcept nogil:
        share_out(task, context, count, threads)
