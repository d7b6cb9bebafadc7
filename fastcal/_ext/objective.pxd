ctypedef void (*Task)(void* context, int item, int thread) noexcept nogil


cdef class BatchObjective:
    cdef readonly int dimension

    # `points` holds `count` rows. A point that fails gets the value inf.
    cdef int values(self, const double* points, int count, double* values) except -1 nogil

    # As `values`, but it may move each point to a better one that it finds for free.
    cdef int refine(self, double* points, int count, double* values) except -1 nogil

    # Also the gradient and a positive semi-definite Gauss-Newton matrix (full, row by row) of each point.
    cdef int quadratic_models(
        self, const double* points, int count, double* values, double* gradients, double* hessians
    ) except -1 nogil

    # Lends its threads, at most this many, to a solver's own work on `count` items.
    cdef void share(self, Task task, void* context, int count, int threads) noexcept nogil
