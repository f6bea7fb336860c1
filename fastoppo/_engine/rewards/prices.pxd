from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport Table


cdef class Prices:
    cdef Table table
    cdef readonly object metrics  # (M, 1 or H, S, A), signed so that each limit is an upper bound
    cdef readonly object multipliers  # (M,)
    cdef readonly object squares  # (M,) the sum of the squared excesses so far
    cdef readonly object bounds  # (M,)
    cdef object _extremes
    cdef Py_ssize_t n_limits, layers
    cdef const double* data
    cdef const double* bound
    cdef const double* least  # (M,) of each metric, and then its range
    cdef double* multiplier
    cdef double* square

    # What a pair is charged, which is never negative.
    cdef double charge(self, Py_ssize_t h, Py_ssize_t state, Py_ssize_t action) noexcept nogil
    # Move the multipliers by the episode's excess over each limit.
    cdef void learn(self, Episode episode) noexcept nogil
