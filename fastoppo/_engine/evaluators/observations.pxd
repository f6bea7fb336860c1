from libc.stdint cimport int32_t, uint32_t

from fastoppo._engine.evaluators.matching cimport Matching
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._native.row_index cimport RowIndex


cdef class Observations:
    cdef Matching matching
    cdef Py_ssize_t n_laws
    cdef RowIndex cells  # rows of a law, and then a bit for each event
    cdef readonly object steps  # (laws,) how many have told anything
    cdef readonly RowIndex partitions  # rows of a law, and the first event of each event's cell
    cdef object _counts, _tallies, _work
    cdef double* tallies  # (partitions, E): how often each cell came true, at its first event
    cdef double partition_steps  # how many steps have had the partition of the latest one
    cdef int32_t* partition  # that of the step in hand
    cdef double* counts  # (cells, 2): how often each came true, and how often it could have
    cdef double* law_steps
    cdef int32_t* firsts  # the first event of each cell of the step in hand
    cdef uint32_t* rows  # and those cells

    cdef bint is_short(self, Py_ssize_t steps) noexcept nogil
    # Count the step at time t. Returns the steps that its law then has, or 0 if it told nothing.
    cdef double add(self, Episode episode, Py_ssize_t t, bint paid) noexcept nogil
    cdef void fade(self, double kept) noexcept nogil
