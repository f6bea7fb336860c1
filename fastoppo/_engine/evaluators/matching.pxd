from libc.stdint cimport int32_t, uint64_t

from fastoppo._core.dynamics cimport Moves
from fastoppo._engine.tables.episode cimport Episode

cdef class Matching:
    cdef readonly object features
    cdef readonly Py_ssize_t n_events
    # Of the events that the user gave: how many just sold a stock out, and how many went beyond.
    cdef public tuple sell_outs
    cdef Moves moves
    cdef Py_ssize_t n_actions, n_metrics, column_size
    cdef object _arrays
    cdef const double* metrics  # (M, patterns, E), laid out like the rewards
    # One for the reward, and one for each metric:
    cdef double* slacks  # the most that rounding is ever taken to have moved a number
    cdef double* half_digits  # the same, by the decimals of the data in hand
    cdef int32_t* fits  # (E,) which events would have given the step last matched
    # A bit for the events, the reward and each metric: whether the data in hand have it in only
    # some steps; and whether it is to be taken as never recorded.
    cdef public uint64_t blanks
    cdef uint64_t hidden
    cdef bint sees_successor  # whether that step's next state was recorded

    # Fill `fits` for the step at time t, and return how many do. Its reward counts if `paid`.
    cdef Py_ssize_t match(self, Episode episode, Py_ssize_t t, bint paid) noexcept nogil
    # Events that would have left the same record of that step are a cell. Give each event its
    # cell's number, in the order of their `firsts`, and return how many cells there are.
    cdef Py_ssize_t divide(
        self, Episode episode, Py_ssize_t t, bint paid, int32_t* cells, int32_t* firsts
    ) noexcept nogil
    cdef Py_ssize_t unexplained(self, Episode episode, bint paid) noexcept nogil
