from libc.stdint cimport int32_t

from fastoppo._engine.tables.episode cimport Episode
from fastoppo._core.dynamics cimport Moves

cdef enum:
    EXPLAINED = -1  # in the place of a step that is not


cdef class Matching:
    cdef readonly Py_ssize_t n_events
    cdef readonly object features
    cdef Moves moves
    cdef Py_ssize_t n_actions
    cdef double slack  # the most that rounding is taken to have moved a reward
    cdef object _fits
    cdef int32_t* fits  # (E,) which events would have given the step last matched

    # Fill `fits` for the step at time t, and return how many do. Its reward counts if `paid`.
    cdef Py_ssize_t match(self, Episode episode, Py_ssize_t t, bint paid) noexcept nogil
    cdef Py_ssize_t unexplained(self, Episode episode, bint paid) noexcept nogil
