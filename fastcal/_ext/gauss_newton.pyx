"""A bounded trust-region Gauss-Newton solver that advances several starts in lock-step, without the GIL.

Each round asks for the quadratic models of the searches that moved, in one batch, and then for the values of
a few steps of different length from every search, in another. Lengths are measured in widths of the bounds.

Where residuals stay large, the Gauss-Newton matrix misses much of the curvature, and steps zigzag. As in
NL2SOL (Dennis, Gay and Welsch 1981), a secant correction learns the rest. Values cost far less than models,
so each round tries steps of both the plain and the corrected model, and the best value decides.
"""

from libc.math cimport INFINITY, fabs, fmax, fmin, isfinite, sqrt
from libc.string cimport memcpy, memmove

from fastcal._ext.objective cimport BatchObjective

import numpy as np

include "subproblem.pxi"

cpdef enum Status:
    UNFINISHED, CONVERGED, ABANDONED, FAILED

cdef enum:
    TRIALS = 3  # for each of the two models
    WINDOW = 10
    LEAST_SHARED = 16  # with fewer variables, finding the steps is too brief to share among threads

cdef double FIRST_RADIUS = 0.1
# Each trial of a round is this much shorter than the one before.
cdef double RATIO = 2.5
cdef double SMALLEST_RADIUS = 1e-13


cdef struct Region:
    double radius
    double damping
    int first_trial
    int trials
    double lengths[TRIALS]
    bint limited  # whether the radius shortened the longest trial
    double promise  # the largest decrease that the model predicts for a trial


cdef struct Search:
    int start  # its row among the starts; -1 in an empty slot
    int iterations
    bint has_model
    bint is_corrected  # from its second model on
    double recent[WINDOW]  # the values of the last iterations, as a ring
    double pull  # towards the middle of the box
    Region plain
    Region corrected


cdef class Solver:
    cdef BatchObjective objective
    cdef list subproblems  # one for each thread
    cdef size_t[::1] subproblem_addresses
    cdef int d, slots, threads, next_start, max_iterations
    cdef long long budget, model_cost
    cdef double tolerance, patience, best, centring
    cdef const double[::1] lower, upper
    cdef double[::1] width, scale, values, batch_values
    cdef double[:, ::1] points, gradients, hessians, batch, batch_gradients, batch_hessians
    cdef double[:, ::1] corrections, steps
    cdef double[::1] change, missing, bent
    cdef int[::1] status
    cdef unsigned char[::1] storage
    cdef Search* searches

    cdef int run(self) except -1 nogil:
        cdef int slot
        for slot in range(self.slots):
            self.searches[slot].start = -1
        while self.refill() and self.budget >= self.slots * (self.model_cost + 2 * TRIALS):
            self.update_models()
            self.try_steps()
        return 0

    cdef bint refill(self) noexcept nogil:
        """Gives each empty slot the next start. False when all searches have ended."""
        cdef bint busy = False
        cdef Search* search
        cdef int slot
        for slot in range(self.slots):
            search = &self.searches[slot]
            while search.start < 0 and self.next_start < self.points.shape[0]:
                if isfinite(self.values[self.next_start]):
                    search.start, search.iterations, search.has_model = self.next_start, 0, False
                    search.plain.radius, search.plain.damping, search.is_corrected = FIRST_RADIUS, 0, False
                    search.pull = 0
                    self.corrections[slot, :] = 0
                else:
                    self.status[self.next_start] = FAILED
                self.next_start += 1
            busy |= search.start >= 0
        return busy

    cdef void finish(self, Search* search, Status status) noexcept nogil:
        self.status[search.start] = status
        search.start = -1

    cdef int update_models(self) except -1 nogil:
        cdef int slot, count = 0
        cdef Search* search
        for slot in range(self.slots):
            search = &self.searches[slot]
            if search.start >= 0 and not search.has_model:
                memcpy(&self.batch[count, 0], &self.points[search.start, 0], self.d * sizeof(double))
                count += 1
        if count:
            self.objective.quadratic_models(
                &self.batch[0, 0], count, &self.batch_values[0],
                &self.batch_gradients[0, 0], &self.batch_hessians[0, 0],
            )
        self.budget -= count * self.model_cost
        count = 0
        for slot in range(self.slots):
            search = &self.searches[slot]
            if search.start >= 0 and not search.has_model:
                search.has_model = self.store_model(slot, count)
                count += 1
                if not search.has_model:
                    self.finish(search, FAILED)
        return 0

    cdef bint store_model(self, int slot, int row) noexcept nogil:
        """Keeps a model of the batch, scaled to the unit box. False if it is not finite."""
        cdef int i, j, d = self.d
        cdef bint finite = isfinite(self.batch_values[row])
        for i in range(d):
            self.change[i] = self.batch_gradients[row, i] * self.scale[i] - self.gradients[slot, i]
            self.gradients[slot, i] = self.batch_gradients[row, i] * self.scale[i]
            finite &= isfinite(self.gradients[slot, i]) != 0
            for j in range(d):
                self.hessians[slot, i * d + j] = self.batch_hessians[row, i * d + j] * self.scale[i]
                self.hessians[slot, i * d + j] *= self.scale[j]
                finite &= isfinite(self.hessians[slot, i * d + j]) != 0
        if finite and self.searches[slot].iterations:
            self.correct(slot)
        return finite

    cdef void correct(self, int slot) noexcept nogil:
        """Shrinks the correction S if it was too large, and changes it least so that (H + S) s = y."""
        cdef Search* search = &self.searches[slot]
        cdef int i, j, d = self.d
        cdef const double* s = &self.steps[slot, 0]
        cdef const double* y = &self.change[0]
        cdef double* S = &self.corrections[slot, 0]
        cdef double* z = &self.missing[0]
        cdef double* Ss = &self.bent[0]
        for i in range(d):
            z[i], Ss[i] = y[i] - dot(&self.hessians[slot, i * d], s, d), dot(S + i * d, s, d)
        cdef double sz = fabs(dot(s, z, d)), sSs = fabs(dot(s, Ss, d))
        cdef double size = sz / sSs if sz < sSs else 1
        for i in range(d):
            z[i] -= size * Ss[i]
        # The update is measured along y where the curvature is positive, and otherwise along s.
        cdef const double* v = y if dot(s, y, d) > 0 else s
        cdef double sv = dot(s, v, d)
        if not sv > 1e-8 * sqrt(dot(s, s, d) * dot(v, v, d)):
            return
        sz = dot(s, z, d)
        for i in range(d):
            for j in range(d):
                S[i * d + j] = size * S[i * d + j] + (z[i] * v[j] + v[i] * z[j] - sz * v[i] * v[j] / sv) / sv
        if not search.is_corrected:
            search.corrected, search.is_corrected = search.plain, True

    cdef int try_steps(self) except -1 nogil:
        cdef int slot, count = 0, busy = 0
        for slot in range(self.slots):
            busy += self.searches[slot].start >= 0
        self.objective.share(propose_for_slot, <void*>self, self.slots, self.threads if busy > 1 else 1)
        for slot in range(self.slots):
            if self.searches[slot].start >= 0:
                count += self.close_gap(&self.searches[slot], count)
        if count:
            self.objective.refine(&self.batch[0, 0], count, &self.batch_values[0])
        self.budget -= count
        for slot in range(self.slots):
            if self.searches[slot].start >= 0:
                self.judge(slot)
        return 0

    cdef int close_gap(self, Search* search, int row) noexcept nogil:
        """Moves a search's trials up to this row of the batch, and returns how many they are."""
        cdef int trials = search.plain.trials + search.corrected.trials
        cdef size_t size = trials * self.d * sizeof(double)
        memmove(&self.batch[row, 0], &self.batch[search.plain.first_trial, 0], size)
        search.plain.first_trial, search.corrected.first_trial = row, row + search.plain.trials
        return trials

    cdef void propose_both(self, Subproblem subproblem, int slot) noexcept nogil:
        cdef Search* search = &self.searches[slot]
        cdef const double* x = &self.points[search.start, 0]
        cdef int k, row = 2 * TRIALS * slot
        for k in range(self.d):
            subproblem.below[k] = (self.lower[k] - x[k]) / self.width[k]
            subproblem.above[k] = (self.upper[k] - x[k]) / self.width[k]
        subproblem.gradient, subproblem.hessian = &self.gradients[slot, 0], &self.hessians[slot, 0]
        if search.pull:
            self.add_pull(subproblem, slot, x)
        self.propose(subproblem, &search.plain, x, row)
        search.corrected.trials = 0
        # Early in a global search, the correction costs more than it gains.
        if search.is_corrected and (search.iterations >= WINDOW or not self.centring):
            for k in range(self.d * self.d):
                subproblem.own_hessian[k] = subproblem.hessian[k] + self.corrections[slot, k]
            subproblem.hessian = &subproblem.own_hessian[0]
            self.propose(subproblem, &search.corrected, x, row + search.plain.trials)

    cdef void add_pull(self, Subproblem subproblem, int slot, const double* x) noexcept nogil:
        """Variables that do not matter yet tend to drift out to where they never will. A pull in proportion
        to the last gain brings them back, and fades as the search converges."""
        cdef int k
        cdef double weight, offset
        memcpy(&subproblem.own_hessian[0], &self.hessians[slot, 0], self.d * self.d * sizeof(double))
        for k in range(self.d):
            weight = self.searches[slot].pull if self.scale[k] else 0
            offset = (x[k] - self.lower[k]) / self.width[k] - 0.5
            subproblem.own_gradient[k] = self.gradients[slot, k] + weight * offset
            subproblem.own_hessian[k * self.d + k] += weight
        subproblem.gradient, subproblem.hessian = &subproblem.own_gradient[0], &subproblem.own_hessian[0]

    cdef void propose(self, Subproblem subproblem, Region* region, const double* x, int row) noexcept nogil:
        """Writes a model's trial points into the batch, longest step first."""
        cdef double radius = region.radius * RATIO, decrease
        subproblem.damping = region.damping
        region.first_trial, region.trials, region.promise = row, 0, 0
        while region.trials < TRIALS:
            decrease = subproblem.solve(radius)
            if not decrease > 0:
                break
            if region.trials == 0:
                region.damping, region.limited = subproblem.damping, subproblem.limited
            region.promise = fmax(region.promise, decrease)
            radius = fmin(radius, subproblem.length())
            region.lengths[region.trials] = radius
            self.place(subproblem, x, &self.batch[row + region.trials, 0])
            region.trials += 1
            radius /= RATIO

    cdef void place(self, Subproblem subproblem, const double* x, double* trial) noexcept nogil:
        cdef int k
        cdef double step
        for k in range(self.d):
            step = subproblem.step[k]
            # A step to a bound must end exactly on it, whatever the rounding.
            if step == 0:
                trial[k] = x[k]
            elif step <= subproblem.below[k]:
                trial[k] = self.lower[k]
            elif step >= subproblem.above[k]:
                trial[k] = self.upper[k]
            else:
                trial[k] = fmin(fmax(x[k] + step * self.width[k], self.lower[k]), self.upper[k])

    cdef int resize(self, Region* region, double value) noexcept nogil:
        """Sets the radius to the length of the best trial. Returns its row, or -1 if none beat `value`."""
        cdef int trial, chosen = -1
        for trial in range(region.trials):
            if self.batch_values[region.first_trial + trial] < value:
                chosen, value = trial, self.batch_values[region.first_trial + trial]
        if chosen >= 0:
            region.radius = fmin(region.lengths[chosen], 1)
            return region.first_trial + chosen
        if region.trials:
            region.radius = region.lengths[region.trials - 1] / (RATIO * RATIO)
        return -1

    cdef void judge(self, int slot) noexcept nogil:
        """Moves a search to its best trial, if that is an improvement, and decides whether it goes on."""
        cdef Search* search = &self.searches[slot]
        cdef double* x = &self.points[search.start, 0]
        cdef double before = self.values[search.start], value = before, progress = INFINITY
        cdef double radius = search.plain.radius
        cdef int plain = self.resize(&search.plain, before), best = self.resize(&search.corrected, before), k
        if best < 0 or plain >= 0 and self.batch_values[plain] <= self.batch_values[best]:
            best = plain
        if best >= 0:
            for k in range(self.d):
                self.steps[slot, k], x[k] = (self.batch[best, k] - x[k]) / self.width[k], self.batch[best, k]
            value = self.values[search.start] = self.batch_values[best]
            search.has_model, self.best = False, fmin(self.best, value)
            search.pull = self.centring * fmin(before - value, search.plain.promise) / self.d
        elif search.pull:
            search.pull, search.plain.radius = 0, radius
            return
        search.corrected.radius = fmax(search.corrected.radius, search.plain.radius)

        search.recent[search.iterations % WINDOW] = before
        search.iterations += 1
        if search.iterations >= WINDOW:
            progress = search.recent[search.iterations % WINDOW] - value
        cdef double negligible = self.tolerance * fabs(value)
        cdef bint cut_short = plain == search.plain.first_trial and search.plain.limited
        cdef bint settled = fmax(search.plain.promise, before - value) <= negligible and not cut_short
        if settled or search.plain.radius < SMALLEST_RADIUS:
            self.finish(search, CONVERGED)
        elif 0 < progress <= WINDOW * negligible:
            self.finish(search, CONVERGED)
        elif value - self.best > self.patience * progress / WINDOW:
            self.finish(search, ABANDONED)
        elif search.iterations >= self.max_iterations:
            self.finish(search, UNFINISHED)


cdef void propose_for_slot(void* solver, int slot, int thread) noexcept nogil:
    cdef void* subproblem = <void*>(<Solver>solver).subproblem_addresses[thread]
    if (<Solver>solver).searches[slot].start >= 0:
        (<Solver>solver).propose_both(<Subproblem>subproblem, slot)


def minimize(
    BatchObjective objective not None,
    starts,
    start_values,
    lower,
    upper,
    *,
    held,
    long long model_cost,
    int slots,
    int max_iterations,
    long long budget,
    double tolerance,
    double patience,
    double incumbent,
    double centring=0,
    int threads=1,
):
    points, values = np.array(starts, dtype=float, order="C"), np.array(start_values, dtype=float)
    d = objective.dimension
    if not (points.shape == (len(values), d) and np.shape(lower) == np.shape(upper) == (d,)):
        raise ValueError("the shapes do not agree")
    slots = max(1, min(slots, len(values), budget // (model_cost + 2 * TRIALS)))
    status = np.full(len(values), UNFINISHED, dtype=np.intc)

    cdef Solver solver = Solver()
    solver.objective, solver.d, solver.slots = objective, d, slots
    solver.threads = max(1, min(threads, slots)) if d >= LEAST_SHARED else 1
    solver.subproblems = [Subproblem(d) for _ in range(solver.threads)]
    solver.subproblem_addresses = np.array([<size_t><void*>each for each in solver.subproblems], np.uintp)
    solver.max_iterations, solver.budget, solver.best = max_iterations, budget, incumbent
    solver.tolerance, solver.patience, solver.centring = tolerance, patience, centring
    solver.lower, solver.upper, solver.width = lower, upper, upper - lower
    solver.scale, solver.model_cost = np.where(held, 0, upper - lower), model_cost
    solver.points, solver.values, solver.status = points, values, status
    solver.gradients, solver.batch_gradients = np.empty((2, slots, d))
    solver.hessians, solver.batch_hessians = np.empty((2, slots, d * d))
    solver.batch, solver.batch_values = np.empty((slots * 2 * TRIALS, d)), np.empty(slots * 2 * TRIALS)
    solver.corrections, solver.steps = np.empty((slots, d * d)), np.empty((slots, d))
    solver.change, solver.missing, solver.bent = np.empty((3, d))
    solver.storage = np.zeros(slots * sizeof(Search), dtype=np.uint8)
    solver.searches = <Search*>&solver.storage[0]
    with nogil:
        solver.run()
    return points, values, status
