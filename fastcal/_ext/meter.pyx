"""The objective as a search sees it: free variables only, every evaluation counted, every limit enforced."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fmax, fmin, isfinite, rint
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from fastcal._ext.objective cimport BatchObjective, Task

import numpy as np

# Batches are cut into calls of about this many seconds, so that the clock and Ctrl-C are heeded.
cdef double CALL_SECONDS = 0.2
cdef double TICK_SECONDS = 0.05
# While every point has failed, the time limit waits for this many, but not for longer than this.
cdef long long FAILURES_BEFORE_DEADLINE = 256
cdef double GRACE_SECONDS = 2
# A solve that is still going this long after the end of the run is abandoned.
cdef double OVERTIME_SECONDS = 1
# A verification holds the last gain, so it may also take this multiple of the longest one before it.
cdef double VERIFICATION_PATIENCE = 3
# A rough search's best point is evaluated exactly after this many evaluations, divided by the variables.
cdef long long VERIFICATION_INTERVAL = 2048


class Stopped(Exception):
    """The run is over. This unwinds whatever was evaluating; only the driver catches it."""


cdef enum Reason:
    RUNNING, TARGET, MAX_EVALS, MAX_TIME, ALL_FAILED, REQUESTED

cdef struct Record:
    long long evaluations
    double seconds
    double value


cdef double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


cdef class Meter(BatchObjective):
    cdef public long long evaluations, failures
    cdef readonly int threads
    cdef readonly double best_value
    cdef readonly object best_source
    cdef public long long max_evals, give_up_after
    cdef public double max_time, target
    cdef public object on_tick, on_failure, on_values, seed

    cdef readonly BatchObjective rough

    cdef BatchObjective inner
    cdef bint is_rough, is_verifying
    cdef double lead_value  # the lowest rough value that is below the best, and still to be verified
    cdef long long verified_at
    cdef object stream
    cdef long long best_number
    cdef Py_ssize_t[::1] free_variables, integers
    cdef double[::1] lower, upper, best, lead
    cdef double[:, ::1] full_points, full_gradients, full_hessians
    cdef int lane_width
    cdef double started, last_tick, overtime_ends, longest_verification
    cdef double seconds_each[2][2]  # exact or rough, then values or models
    cdef Reason reason
    cdef str requested
    cdef Record* records
    cdef Py_ssize_t record_count, record_capacity

    def __init__(
        self, BatchObjective inner not None, lower, upper, int threads=1, int lane_width=1, integers=(),
        BatchObjective rough=None,
    ):
        self.lower = np.array(lower, dtype=float)
        self.upper = np.array(upper, dtype=float)
        if not self.lower.shape[0] == self.upper.shape[0] == inner.dimension:
            raise ValueError(f"the bounds must have {inner.dimension} entries each")
        self.inner, self.stream = inner.watched_by(self._watch_solve), getattr(inner, "stream", None)
        self.rough = None if rough is None else rough.watched_by(self._watch_solve)
        self.integers = np.arange(inner.dimension)[list(integers)]
        self.seed, self.give_up_after = 0, 2000
        self.free_variables = np.flatnonzero(np.less(self.lower, self.upper))
        self.dimension = self.free_variables.shape[0]
        self.threads, self.lane_width = max(threads, 1), max(lane_width, 1)
        self.best, self.lead = self.lower.copy(), self.lower.copy()
        self.best_value = self.lead_value = self.max_time = self.overtime_ends = INFINITY
        self.target = -INFINITY
        self.max_evals = np.iinfo(np.int64).max
        self.full_points = self.full_gradients = self.full_hessians = np.empty((0, 1))
        self.started = self.last_tick = now()

    def __dealloc__(self):
        free(self.records)

    @property
    def seconds(self):
        return now() - self.started

    @seconds.setter
    def seconds(self, double value):
        self.started = now() - value

    @property
    def best_point(self):
        return np.array(self.best)

    @property
    def history(self):
        cdef Record record
        return [
            (record.evaluations, record.seconds, record.value) for record in self.records[:self.record_count]
        ]

    def take_history(self):
        if not self.record_count:
            return []
        history, self.record_count = self.history, 0
        return history

    def restore_best(self, double value, point):
        self.best_value, self.best_number = value, -1
        np.asarray(self.best)[self.free_variables] = point

    @property
    def stop_reason(self):
        self.check_limits()
        return (None, "target", "max_evals", "max_time", "all_failed", self.requested)[<int>self.reason]

    def stop(self, str reason not None):
        if self.reason == RUNNING:
            self.reason, self.requested = REQUESTED, reason

    def resume(self):
        self.reason, self.overtime_ends = RUNNING, INFINITY

    def _watch_solve(self):
        if self.on_tick is not None:
            self.on_tick()
        self.check_limits()
        if self.reason == RUNNING:
            return
        extra = VERIFICATION_PATIENCE * self.longest_verification if self.is_verifying else 0
        self.overtime_ends = fmin(self.overtime_ends, now() + OVERTIME_SECONDS + extra)
        if now() >= self.overtime_ends:
            raise Stopped

    def roughly(self, step, *arguments):
        if self.rough is None:
            return step(*arguments)
        self.is_rough, self.lead_value, self.verified_at = True, INFINITY, self.evaluations
        try:
            answer = step(*arguments)
            self.verify_lead()
            self.check_target()
            return answer
        except Stopped:
            self.verify_lead()
            raise
        finally:
            self.is_rough = False

    def evaluate(self, points):
        return self.measure(points)[0]

    def measure(self, points, bint derivatives=False):
        cdef const double[:, ::1] rows = self.as_rows(points)
        values = np.empty(rows.shape[0])
        cdef double[::1] out = values
        if self.stream is not None:
            return values, self.consume(&rows[0, 0], rows.shape[0], &out[0], derivatives)
        with nogil:
            self.values(&rows[0, 0], rows.shape[0], &out[0])
        return values, []

    def models(self, points):
        cdef const double[:, ::1] rows = self.as_rows(points)
        count, size = rows.shape[0], self.dimension
        results = np.empty(count), np.empty((count, size)), np.empty((count, size, size))
        cdef double[::1] values = results[0]
        cdef double[:, ::1] gradients = results[1]
        cdef double[:, :, ::1] hessians = results[2]
        with nogil:
            self.quadratic_models(&rows[0, 0], len(rows), &values[0], &gradients[0, 0], &hessians[0, 0, 0])
        return results

    def parts(self, points, bint models):
        cdef const double[:, ::1] rows = self.as_rows(points)
        cdef int count = rows.shape[0]
        self.heed_limits()
        if self.evaluations + count + self.is_rough > self.max_evals:
            self.evaluate(np.vstack([points, points]))  # spends what is left, and ends the run
        self.embed(&rows[0, 0], count)
        found = (self.rough if self.is_rough else self.inner).parts(self.full_points.base[:count], models)
        self.evaluations += count
        return found

    cdef as_rows(self, points):
        rows = np.ascontiguousarray(points, dtype=float)
        if rows.ndim != 2 or rows.shape[1] != self.dimension:
            raise ValueError(f"a batch must have the shape (n, {self.dimension}), not {rows.shape}")
        return rows

    cdef int values(self, const double* points, int count, double* values) except -1 nogil:
        if self.stream is None:
            return self.evaluate_in_calls(points, count, values, NULL, NULL, NULL)
        with gil:
            self.consume(points, count, values, False)
        return 0

    cdef int refine(self, double* points, int count, double* values) except -1 nogil:
        if self.is_rough:
            return self.evaluate_in_calls(points, count, values, NULL, NULL, points)
        return self.values(points, count, values)

    cdef int quadratic_models(
        self, const double* points, int count, double* values, double* gradients, double* hessians
    ) except -1 nogil:
        return self.evaluate_in_calls(points, count, values, gradients, hessians, NULL)

    cdef void share(self, Task task, void* context, int count, int threads) noexcept nogil:
        self.inner.share(task, context, count, threads)

    cdef int evaluate_in_calls(
        self, const double* points, int count, double* values, double* gradients, double* hessians,
        double* moved,
    ) except -1 nogil:
        cdef bint models = gradients != NULL
        cdef Py_ssize_t d = self.dimension, done = 0
        cdef int size
        cdef double began
        while done < count:
            self.heed_limits()
            size = self.call_size(count - done, models)
            if size == 0:
                # The budget's last evaluation is an exact one.
                if self.lead_value == INFINITY:
                    self.embed(points + done * d, 1)
                    self.take_lead(0, -INFINITY)
                self.verify_lead()
                continue
            self.embed(points + done * d, size)
            began = now()
            if models:
                self.reduced_models(size, values + done, gradients + done * d, hessians + done * d * d)
            elif moved != NULL:
                self.refine_embedded(size, values + done, moved + done * d)
            elif self.is_rough:
                self.rough.values(&self.full_points[0, 0], size, values + done)
            else:
                self.inner.values(&self.full_points[0, 0], size, values + done)
            self.seconds_each[self.is_rough][models] = fmax((now() - began) / size, 1e-9)
            self.account(size, values + done, models)
            if not (models or self.is_rough) and self.on_values is not None:
                with gil:
                    self.on_values(self.full_points.base[:size], np.asarray(<double[:size]>(values + done)))
            done += size
        cdef long long waited = self.evaluations - self.verified_at
        if self.lead_value <= self.target or waited * d >= VERIFICATION_INTERVAL:
            self.verify_lead()
        self.check_target()
        return 0

    cdef int refine_embedded(self, int count, double* values, double* moved) except -1 nogil:
        cdef Py_ssize_t row, k
        self.rough.refine(&self.full_points[0, 0], count, values)
        for row in range(count):
            for k in range(self.dimension):
                moved[row * self.dimension + k] = self.full_points[row, self.free_variables[k]]
        return 0

    cdef void take_lead(self, Py_ssize_t row, double value) noexcept nogil:
        self.lead_value = value
        memcpy(&self.lead[0], &self.full_points[row, 0], self.lead.shape[0] * sizeof(double))

    cdef int verify_lead(self) except -1 nogil:
        cdef double value, began
        if not self.is_rough or self.lead_value == INFINITY or self.evaluations >= self.max_evals:
            return 0
        self.lead_value, self.verified_at = INFINITY, self.evaluations
        memcpy(&self.full_points[0, 0], &self.lead[0], self.lead.shape[0] * sizeof(double))
        self.is_verifying, self.overtime_ends, began = True, INFINITY, now()
        try:
            self.inner.values(&self.lead[0], 1, &value)
        finally:
            self.is_verifying = False
        self.longest_verification = fmax(self.longest_verification, now() - began)
        return self.tally(&value, 0, self.evaluations, False)

    cdef list consume(self, const double* points, int count, double* values, bint derivatives):
        cdef long long first = self.evaluations, failures
        cdef int size = min(count, self.max_evals - first)
        cdef const double[::1] found
        cdef Py_ssize_t k, row
        chunks = []
        self.heed_limits()
        self.embed(points, size)
        stream = self.stream(self.full_points.base[:size].copy(), self.seed, first, derivatives)
        try:
            for chunk in stream:
                if chunk is not None:
                    chunks.append(chunk)
                    found, failures = chunk.values, self.failures
                    for k, row in enumerate(chunk.rows):
                        values[row] = found[k]
                        if self.tally(values + row, row, first + row, False):
                            self.best_source = chunk, k
                    if self.failures > failures and self.on_failure is not None:
                        self.on_failure()
                if self.evaluations < first + count:
                    self.heed_limits()
        finally:
            stream.close()
        self.check_target()
        return chunks

    cdef void check_target(self) noexcept nogil:
        """Only after a whole batch: where one is cut depends on the clock, and a run must not."""
        if self.best_value <= self.target and isfinite(self.best_value) and self.reason == RUNNING:
            self.reason = TARGET

    cdef int heed_limits(self) except -1 nogil:
        if now() - self.last_tick >= TICK_SECONDS:
            with gil:
                PyErr_CheckSignals()
                if self.on_tick is not None:
                    self.on_tick()
            self.last_tick = now()
        self.check_limits()
        if self.reason != RUNNING:
            with gil:
                raise Stopped
        return 0

    cdef void check_limits(self) noexcept nogil:
        cdef bint found = isfinite(self.best_value)
        cdef double overdue = now() - self.started - self.max_time
        if self.reason != RUNNING:
            return
        if self.evaluations >= self.max_evals:
            self.reason = MAX_EVALS
        elif not found and self.evaluations >= self.give_up_after:
            self.reason = ALL_FAILED
        elif overdue >= 0 and (found or self.failures >= FAILURES_BEFORE_DEADLINE):
            self.reason = MAX_TIME
        elif overdue >= GRACE_SECONDS and self.failures:
            self.reason = MAX_TIME
        if self.reason != RUNNING and found and self.best_value <= self.target:
            self.reason = TARGET

    cdef int call_size(self, int wanted, bint models) noexcept nogil:
        cdef int unit = self.threads if models else self.threads * self.lane_width
        cdef double seconds = fmin(CALL_SECONDS, self.max_time - (now() - self.started))
        cdef double each = self.seconds_each[self.is_rough][models]
        cdef double affordable = seconds / each if each else 0
        cdef long long size = wanted
        if affordable < wanted:
            size = min(wanted, unit * <int>fmax(1, affordable / unit))
        return min(size, self.max_evals - self.evaluations - self.is_rough)

    cdef int embed(self, const double* points, int count) except -1 nogil:
        cdef Py_ssize_t row, k, variable
        cdef double x
        if self.full_points.shape[0] < count:
            with gil:
                self.full_points = np.full((count, self.inner.dimension), self.lower)
        for row in range(count):
            for k in range(self.dimension):
                variable, x = self.free_variables[k], points[row * self.dimension + k]
                if not self.lower[variable] <= x <= self.upper[variable]:
                    with gil:
                        raise RuntimeError(f"the search asked for x[{variable}] = {x}, outside the bounds")
                self.full_points[row, variable] = x
            for k in range(self.integers.shape[0]):
                self.full_points[row, self.integers[k]] = rint(self.full_points[row, self.integers[k]]) + 0.0
        return 0

    cdef int reduced_models(
        self, int count, double* values, double* gradients, double* hessians
    ) except -1 nogil:
        cdef Py_ssize_t full = self.inner.dimension, d = self.dimension, row, i, j
        cdef const double* source
        if d == full:
            return self.full_models(count, values, gradients, hessians)
        if self.full_gradients.shape[0] < count:
            with gil:
                self.full_gradients = np.empty((count, full))
                self.full_hessians = np.empty((count, full * full))
        self.full_models(count, values, &self.full_gradients[0, 0], &self.full_hessians[0, 0])
        for row in range(count):
            for i in range(d):
                gradients[row * d + i] = self.full_gradients[row, self.free_variables[i]]
                source = &self.full_hessians[row, self.free_variables[i] * full]
                for j in range(d):
                    hessians[(row * d + i) * d + j] = source[self.free_variables[j]]
        return 0

    cdef int full_models(self, int count, double* values, double* slopes, double* hessians) except -1 nogil:
        if self.is_rough:
            return self.rough.quadratic_models(&self.full_points[0, 0], count, values, slopes, hessians)
        return self.inner.quadratic_models(&self.full_points[0, 0], count, values, slopes, hessians)

    cdef int account(self, int count, double* values, bint models) except -1 nogil:
        cdef Py_ssize_t row
        cdef long long failures = self.failures
        for row in range(count):
            self.tally(values + row, row, self.evaluations, models or self.is_rough)
            if self.is_rough and not models and values[row] < fmin(self.best_value, self.lead_value):
                self.take_lead(row, values[row])
        if self.failures > failures and self.on_failure is not None and not self.is_rough:
            with gil:
                self.on_failure()
        return 0

    cdef int tally(self, double* value, Py_ssize_t row, long long number, bint is_inexact) except -1 nogil:
        """Counts an evaluation, and says whether it is the best. Of equals, the one asked for first is."""
        self.evaluations += 1
        if not isfinite(value[0]):
            value[0] = INFINITY
            self.failures += 1
            return False
        # Rough values and those of models are never reported.
        if is_inexact or value[0] > self.best_value:
            return False
        if value[0] == self.best_value and number > self.best_number:
            return False
        if value[0] < self.best_value:
            self.best_value = value[0]
            self.record()
        self.best_number = number
        memcpy(&self.best[0], &self.full_points[row, 0], self.best.shape[0] * sizeof(double))
        return True

    cdef int record(self) except -1 nogil:
        cdef Record* grown
        if self.record_count == self.record_capacity:
            grown = <Record*>realloc(self.records, (2 * self.record_capacity + 64) * sizeof(Record))
            if grown == NULL:
                with gil:
                    raise MemoryError
            self.records, self.record_capacity = grown, 2 * self.record_capacity + 64
        self.records[self.record_count] = Record(self.evaluations, now() - self.started, self.best_value)
        self.record_count += 1
        return 0
