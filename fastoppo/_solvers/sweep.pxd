from libc.stdint cimport int32_t, int64_t, uint8_t

from fastoppo._core.dynamics cimport Dynamics

cdef enum:
    VECTOR = 8  # doubles that move together. An array of values has so many spare ones at its end.


cdef struct Segment:  # `count` pairs of one chunk that one loop serves, and the first one's row
    int32_t place, count, n, base
    const int32_t* successors
    const double* probabilities


cdef struct Strides:  # between the results of two states, and of two actions
    Py_ssize_t state, action


cdef class Sweep:
    cdef readonly Py_ssize_t chunk, chunks  # the states in each, and how many a step has
    cdef Py_ssize_t room  # the numbers that the results of a chunk need
    cdef readonly double cost  # of one step, in scalar products
    cdef readonly bint regular  # whether runs make that much less than the outcomes
    cdef bint beats_one_action  # and even less than the rows of one action at each state
    cdef object _arrays
    cdef const Segment* segments
    cdef const int64_t* firsts  # where each chunk's segments start, step after step
    cdef const uint8_t* kinds  # of each chunk

    # Write Σ P(x' | x, a)·values[x'] for the chunk's pairs, and −inf at an unavailable action.
    cdef Strides apply(
        self, Dynamics dynamics, Py_ssize_t h, Py_ssize_t chunk, const double* values, double* out
    ) noexcept nogil


cpdef Sweep sweep_of(Dynamics dynamics)
