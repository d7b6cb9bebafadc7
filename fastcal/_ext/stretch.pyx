"""An objective in coordinates that are linear near 0 and logarithmic away from it: x = size * sinh(u)."""

from libc.math cimport asinh, cosh, fmax, fmin, sinh
from libc.string cimport memcpy

from fastcal._ext.objective cimport BatchObjective, Task

import numpy as np


cdef class Stretched(BatchObjective):
    cdef BatchObjective inner
    cdef readonly int threads
    cdef int d
    cdef const Py_ssize_t[::1] variables
    cdef const double[::1] lower, upper
    cdef const double[:, ::1] sizes, origins, extents
    cdef double[:, ::1] plain, asked, gradients, hessians
    cdef double[::1] slopes

    def __init__(self, BatchObjective inner not None, variables, lower, upper, sizes, int threads):
        self.inner, self.threads = inner, threads
        self.d, self.dimension = inner.dimension, inner.dimension + 1
        self.variables, self.lower, self.upper = variables, lower, upper
        origins = np.arcsinh(lower / sizes)
        self.sizes, self.origins = np.ascontiguousarray(sizes), np.ascontiguousarray(origins)
        self.extents = np.ascontiguousarray(np.arcsinh(upper / sizes) - origins)
        self.plain = self.asked = self.gradients = self.hessians = np.empty((0, 1))
        self.slopes = np.ones(self.d)

    def stretch(self, points):
        stretched = np.ascontiguousarray(np.column_stack([points, np.arange(len(points))]))
        cdef double[:, ::1] rows = stretched
        cdef Py_ssize_t row, k
        for row in range(rows.shape[0]):
            for k in range(self.variables.shape[0]):
                rows[row, self.variables[k]] = self.to_unit(rows[row, self.variables[k]], row, k)
        return stretched

    def unstretch(self, const double[:, ::1] points):
        self.make_plain(&points[0, 0], points.shape[0])
        return np.array(self.plain[:points.shape[0]])

    cdef double to_unit(self, double x, Py_ssize_t search, Py_ssize_t k) noexcept nogil:
        cdef double angle = asinh(x / self.sizes[search, k])
        cdef double unit = (angle - self.origins[search, k]) / self.extents[search, k]
        return 0 if x <= self.lower[k] else 1 if x >= self.upper[k] else fmin(fmax(unit, 0), 1)

    cdef double angle(self, const double* point, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t search = <Py_ssize_t>point[self.d]
        return self.origins[search, k] + point[self.variables[k]] * self.extents[search, k]

    cdef int make_plain(self, const double* points, int count) except -1 nogil:
        cdef Py_ssize_t row, k
        cdef const double* point
        cdef double x, unit
        if self.plain.shape[0] < count:
            with gil:
                self.plain, self.asked = np.empty((2, count, self.d))
        for row in range(count):
            point = points + row * self.dimension
            memcpy(&self.plain[row, 0], point, self.d * sizeof(double))
            for k in range(self.variables.shape[0]):
                unit = point[self.variables[k]]
                x = self.sizes[<Py_ssize_t>point[self.d], k] * sinh(self.angle(point, k))
                # A step to a bound must end exactly on it, whatever the rounding.
                x = self.lower[k] if unit <= 0 else self.upper[k] if unit >= 1 else x
                self.plain[row, self.variables[k]] = fmin(fmax(x, self.lower[k]), self.upper[k])
        return 0

    cdef int values(self, const double* points, int count, double* values) except -1 nogil:
        self.make_plain(points, count)
        return self.inner.values(&self.plain[0, 0], count, values)

    cdef int refine(self, double* points, int count, double* values) except -1 nogil:
        cdef Py_ssize_t row, k, variable
        cdef double* point
        cdef double x
        self.make_plain(points, count)
        memcpy(&self.asked[0, 0], &self.plain[0, 0], count * self.d * sizeof(double))
        self.inner.refine(&self.plain[0, 0], count, values)
        for row in range(count):
            point = points + row * self.dimension
            for k in range(self.variables.shape[0]):
                variable = self.variables[k]
                x = self.plain[row, variable]
                if x == self.asked[row, variable]:
                    self.plain[row, variable] = point[variable]
                else:
                    self.plain[row, variable] = self.to_unit(x, <Py_ssize_t>point[self.d], k)
            memcpy(point, &self.plain[row, 0], self.d * sizeof(double))
        return 0

    cdef int quadratic_models(
        self, const double* points, int count, double* values, double* gradients, double* hessians
    ) except -1 nogil:
        cdef Py_ssize_t row, i, j, k, search, d = self.d, wide = self.dimension
        cdef const double* point
        cdef double* target
        self.make_plain(points, count)
        if self.gradients.shape[0] < count:
            with gil:
                self.gradients, self.hessians = np.empty((count, d)), np.empty((count, d * d))
        self.inner.quadratic_models(
            &self.plain[0, 0], count, values, &self.gradients[0, 0], &self.hessians[0, 0]
        )
        for row in range(count):
            point = points + row * wide
            search = <Py_ssize_t>point[d]
            for k in range(self.variables.shape[0]):
                self.slopes[self.variables[k]] = (
                    self.sizes[search, k] * cosh(self.angle(point, k)) * self.extents[search, k]
                )
            for i in range(wide):
                gradients[row * wide + i] = self.gradients[row, i] * self.slopes[i] if i < d else 0
                target = hessians + (row * wide + i) * wide
                for j in range(wide):
                    if i < d and j < d:
                        target[j] = self.hessians[row, i * d + j] * self.slopes[i] * self.slopes[j]
                    else:
                        target[j] = 0
        return 0

    cdef void share(self, Task task, void* context, int count, int threads) noexcept nogil:
        self.inner.share(task, context, count, threads)
