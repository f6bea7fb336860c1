from libc.stdint cimport int64_t


cdef struct Choice:  # a blend of two tables
    Py_ssize_t first, second
    double weight  # of the second


cdef class Opponent:
    cdef readonly object tables  # (T, 1 or H, S, A), frozen
    cdef object kind, _payoffs
    cdef bint drifts, adapts
    cdef Py_ssize_t n_tables, layers, n_states, n_actions
    cdef int64_t period
    cdef double memory
    cdef const double* data
    cdef double* payoffs  # (T,) what past trajectories would have earned under each table

    cdef Choice choose(self, int64_t episode) noexcept nogil
    cdef void witness(
        self, const int64_t* states, const int64_t* actions, Py_ssize_t steps
    ) noexcept nogil


cdef inline blend(tables, Choice choice):
    """The chosen reward, as a (1 or H, S, A) array."""
    first = tables[choice.first]
    return first + choice.weight * (tables[choice.second] - first) if choice.weight else first
