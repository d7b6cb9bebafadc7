# The trust-region step of gauss_newton.pyx.

from libc.math cimport INFINITY, fabs, fmax, fmin, isfinite, sqrt
from libc.string cimport memcpy

import numpy as np

# Added to the diagonal, relative to it: enough to factor a singular matrix, and too little to slow a search.
cdef double JITTER = 1e-13


cdef extern from "cholesky.h" nogil:
    int PANEL
    bint cholesky(double* matrix, int size, long stride)
    void substitute_forward(const double* factor, int size, long stride, double* vector)
    void substitute_back(const double* factor, int size, long stride, double* vector)
    double dot(const double* a, const double* b, int size)


cdef class Subproblem:
    """Minimises g's + s'Hs/2 over a box around 0, with steps of about a given length."""

    cdef int d, count, stride
    cdef const double* gradient
    cdef const double* hessian
    cdef double damping
    cdef bint limited
    cdef int[::1] free
    cdef double[::1] below, above, step, direction, work, slope, candidate, storage
    cdef double[::1] own_gradient, own_hessian  # room for a model that the caller puts together
    cdef double* factor

    def __init__(self, int d):
        self.d = d
        self.free = np.empty(d, dtype=np.intc)
        self.below, self.above, self.step, self.direction = np.empty((4, d))
        self.work, self.slope, self.candidate, self.own_gradient = np.empty((4, d))
        self.own_hessian = np.empty(d * d)
        self.storage = np.zeros(d * (d + PANEL) + 8)
        self.factor = <double*>((<size_t>&self.storage[0] + 63) // 64 * 64)  # on a cache line

    cdef double solve(self, double radius) noexcept nogil:
        """Fills `step`, and returns the decrease that the model predicts for it."""
        cdef int k
        self.count = 0
        for k in range(self.d):
            self.step[k] = 0
            if self.gradient[k] < 0 and self.above[k] > 0 or self.gradient[k] > 0 and self.below[k] < 0 or (
                self.gradient[k] == 0 and self.hessian[k * self.d + k] > 0
            ):
                self.free[self.count] = k
                self.slope[self.count] = self.gradient[k]
                self.count += 1
        self.limited = False
        if not self.find_damping(radius):
            return 0
        while self.advance_to_bounds() and self.newton_direction():
            pass
        return -self.model(&self.step[0], 0)

    cdef bint find_damping(self, double radius) noexcept nogil:
        """Newton's method on 1/length (More and Sorensen 1983), kept within a bracket."""
        cdef int n = self.count, i, _attempt
        cdef double low = 0, high = 0, length, floor
        for i in range(n):
            high += self.slope[i] * self.slope[i]
        high = sqrt(high) / radius
        if not 0 < high < INFINITY:
            return False
        floor = 1e-30 * high
        self.damping = fmin(fmax(self.damping, floor), high)
        for _attempt in range(40):
            if not self.newton_direction():
                low = self.damping
                high = fmax(high, 100 * low)
                self.damping = sqrt(low * high)
                continue
            length = 0
            for i in range(n):
                self.work[i] = self.direction[i]
                length += self.work[i] * self.direction[i]
            length = sqrt(length)
            self.limited = length > 0.8 * radius
            if length <= 1.2 * radius and (self.limited or self.damping <= floor or high < 2 * low):
                return True
            if length > radius:
                low = self.damping
            else:
                high = self.damping
            substitute_forward(&self.factor[0], n, self.stride, &self.work[0])
            self.damping += (length / radius - 1) * length * length / dot(&self.work[0], &self.work[0], n)
            if not low < self.damping < high:
                self.damping = sqrt(low * high) if low > 0 else floor
        self.damping = high
        return self.newton_direction()

    cdef bint newton_direction(self) noexcept nogil:
        """Solves (H + damping) direction = -slope for the free variables, by Cholesky's method."""
        cdef int n = self.count, padded = (n + PANEL - 1) // PANEL * PANEL, i, j
        cdef const double* source
        cdef double* row
        self.stride = padded
        for i in range(n):
            source, row = self.hessian + self.free[i] * self.d, &self.factor[i * padded]
            for j in range(i, n):
                row[j] = source[self.free[j]]
            for j in range(n, padded):
                row[j] = 0
            row[i] = row[i] * (1 + JITTER) + self.damping
            self.direction[i] = -self.slope[i]
        if not cholesky(&self.factor[0], n, padded):
            return False
        substitute_forward(&self.factor[0], n, padded, &self.direction[0])
        substitute_back(&self.factor[0], n, padded, &self.direction[0])
        return isfinite(self.direction[0])

    cdef bint advance_to_bounds(self) noexcept nogil:
        """Follows `direction` as far as the box allows. True if that fixed some variables, but not all."""
        cdef int i, k, first = -1, kept = 0
        cdef double fraction = 1, room
        memcpy(&self.candidate[0], &self.step[0], self.d * sizeof(double))
        for i in range(self.count):
            k = self.free[i]
            self.candidate[k] = fmin(fmax(self.step[k] + self.direction[i], self.below[k]), self.above[k])
            room = (self.above[k] if self.direction[i] > 0 else self.below[k]) - self.step[k]
            if fabs(room) < fraction * fabs(self.direction[i]):
                fraction, first = fabs(room / self.direction[i]), i
        for i in range(self.count):
            k = self.free[i]
            self.step[k] += fraction * self.direction[i]
            self.step[k] = fmin(fmax(self.step[k], self.below[k]), self.above[k])
        if first < 0:
            return False
        k = self.free[first]
        self.step[k] = self.candidate[k]
        # Projecting the whole step fixes many variables for one factorisation, but it may lead uphill.
        if self.model(&self.candidate[0], self.damping) < self.model(&self.step[0], self.damping):
            memcpy(&self.step[0], &self.candidate[0], self.d * sizeof(double))
        for i in range(self.count):
            k = self.free[i]
            if i != first and self.step[k] != (self.above[k] if self.direction[i] > 0 else self.below[k]):
                self.free[kept] = k
                self.slope[kept] = self.gradient[k] + self.damping * self.step[k]
                self.slope[kept] += dot(self.hessian + k * self.d, &self.step[0], self.d)
                kept += 1
        self.count = kept
        return kept > 0

    cdef double model(self, const double* step, double damping) noexcept nogil:
        cdef double total = 0
        cdef int k
        for k in range(self.d):
            if step[k] != 0:
                total += step[k] * (
                    self.gradient[k]
                    + (dot(self.hessian + k * self.d, step, self.d) + damping * step[k]) / 2
                )
        return total

    cdef double length(self) noexcept nogil:
        return sqrt(dot(&self.step[0], &self.step[0], self.d))
