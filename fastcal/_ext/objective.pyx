"""An objective that compiled solvers can call without the GIL."""

import numpy as np


cdef class BatchObjective:
    def refined(self, points):
        moved, values = np.array(points, dtype=float, order="C"), np.empty(len(points))
        if moved.ndim != 2 or moved.shape[1] != self.dimension:
            raise ValueError(f"a batch must have the shape (n, {self.dimension}), not {moved.shape}")
        cdef double[:, ::1] rows = moved
        cdef double[::1] out = values
        with nogil:
            self.refine(&rows[0, 0], rows.shape[0], &out[0])
        return moved, values

    def watched_by(self, watcher):
        return self

    cdef int values(self, const double* points, int count, double* values) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int refine(self, double* points, int count, double* values) except -1 nogil:
        return self.values(points, count, values)

    cdef int quadratic_models(
        self, const double* points, int count, double* values, double* gradients, double* hessians
    ) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef void share(self, Task task, void* context, int count, int threads) noexcept nogil:
        cdef int item
        for item in range(count):
            task(context, item, 0)
