from fastoppo._agents.episode cimport Episode
from fastoppo._agents.table cimport Table

cdef enum:
    ALL = -1  # lanes


cdef struct Chunk:  # some neighbouring tiles of one step, and the memory in which to evaluate them
    Py_ssize_t h, first, stop
    Py_ssize_t lane  # ALL, or the only one whose results are wanted
    double* mean  # (tiles, A, LANES): the estimate of P·V
    double* bonus  # likewise: Γ
    double* scratch


cdef class Evaluator:
    cdef readonly Table table
    cdef readonly double lam
    cdef readonly Py_ssize_t layers  # 1 if one model serves all steps, or H
    cdef readonly double lift  # Γ at an untried pair, or inf if it reaches the ceiling
    cdef readonly bint hopeful  # whether the bonus is the default one
    cdef double maturity  # from 0 to 1: how far it is past trying each pair a few times
    cdef Py_ssize_t scratch_size  # the numbers that `estimate` and `fit` need to work in
    cdef public bint chosen_beta  # by the user, who may have chosen one too large
    cdef readonly object error  # raised by a user's code

    # Roughly the nanoseconds that `estimate` takes over all steps. Layout plays no part in it.
    cdef double cost(self) noexcept nogil
    # Whether the data of one more episode might not fit. `grow` then makes room.
    cdef bint is_short(self) noexcept nogil
    # The estimate of P·V, with its bonus, at a pair that has no data.
    cdef double untried(self, Py_ssize_t h) noexcept nogil
    # Do what a sweep of step h needs once, now that V at step h + 1 is known.
    cdef void prepare(self, Py_ssize_t h) noexcept nogil
    # Fill the chunk's mean and bonus. Chunks run in parallel, so write nothing else.
    cdef void estimate(self, Chunk* chunk) noexcept nogil
    # Add the transition of step h to the data, and return its leverage φᵀΛ⁻¹φ.
    cdef double fit(self, Episode episode, Py_ssize_t h, double* scratch) noexcept nogil
    # Start to fetch what backing up the episode's rows will read.
    cdef void anticipate(self, Episode episode) noexcept nogil
