from libc.stdint cimport int32_t, int64_t

from fastoppo._models.sequence cimport RewardSequence
from fastoppo._models.world cimport World


cdef class Policy:
    cdef Py_ssize_t stride  # between the probabilities of a state's actions
    cdef Py_ssize_t scratch_size

    # Threads may call this together, each with its own `scratch`. Its first number is set to −1
    # before the first call, and whenever the step or the policy has changed.
    cdef const double* at(self, Py_ssize_t h, Py_ssize_t state, double* scratch) noexcept nogil


cdef class Induction:
    cdef World world
    cdef readonly double cost  # roughly the nanoseconds of one pass
    cdef readonly object values, actions
    cdef object _states, _spans, _scratch
    cdef const int32_t* states  # or NULL for all
    cdef const int64_t* spans  # (H, 2): the part of `states` that each step has
    cdef double* scratch
    cdef double* rows  # of `values`
    cdef int32_t* choices  # or NULL
    cdef Py_ssize_t n_rows, scratch_size
    cdef int workers
    cdef double discount

    cpdef prepare(self, Policy policy)
    cdef double value(self, Policy policy, RewardSequence rewards, bint summed) noexcept nogil
