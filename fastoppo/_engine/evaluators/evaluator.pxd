from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.part cimport Part
from fastoppo._engine.tables.table cimport Table

cdef enum:
    ALL = -1  # lanes
    EXPLAINED = -1  # in the place of a step that the model rules out


cdef struct Chunk:  # some neighbouring tiles of one step, and the memory in which to evaluate them
    Py_ssize_t h, first, stop
    Py_ssize_t lane  # ALL, or the only one whose results are wanted
    const double* rewards  # (tiles, A, LANES): those that the backup will add
    double* mean  # likewise: the estimate of P·V
    double* bonus  # likewise: Γ
    double* scratch
    double* slack  # NULL, or if `estimate` sets it, (tiles, LANES): as in `Tiles`
    double* spare  # as large as `mean`, and left alone until the rule is done


cdef class BaseEvaluator(Part):
    # All that other parts may know about an evaluator:
    cdef readonly Table table
    cdef readonly double lam
    cdef readonly Py_ssize_t layers  # 1 if one model serves all steps, or H
    cdef readonly double lift  # Γ at an untried pair, or inf if that is not one number
    cdef readonly bint needs_all_states  # whether `estimate` relies on a pass over all states
    cdef readonly bint default_bonus  # whether observed rewards get the default bonus too
    cdef readonly double level  # ln(1/δ) if the bonus is an upper bound but for a chance δ, else 0
    cdef double side  # 1; or −1 while the mean less the bonus is to be a lower bound
    cdef Py_ssize_t scratch_size  # the numbers that `estimate` and `fit` need to work in
    cdef int workers  # the threads that it may use
    cdef bint may_fail  # whether a sweep runs a user's code
    cdef readonly object error  # raised by a user's code
    cdef bint failed  # whether that error has left the episode in hand unfinished

    # Roughly the nanoseconds that `estimate` takes over all steps. Layout plays no part in it.
    cdef double cost(self) noexcept nogil
    # Whether the data of so many more steps might not fit. `grow` then makes room.
    cdef bint is_short(self, Py_ssize_t steps) noexcept nogil
    # The estimate of P·V, with its bonus, at a pair that has no data.
    cdef double untried(self, Py_ssize_t h) noexcept nogil

    # Whether the next episode would break the closed form at the states that have no row.
    cdef bint needs_all_rows(self) noexcept nogil

    # The first step that the model rules out, or EXPLAINED. The rewards count if `as_modelled`.
    cdef Py_ssize_t unexplained(self, Episode episode, bint as_modelled) noexcept nogil

    # Whether the record of the step at time t says anything about the transitions.
    cdef bint can_fit(self, Episode episode, Py_ssize_t t) noexcept nogil

    # Add the transition at time t to the data, and return its leverage φᵀΛ⁻¹φ.
    cdef double fit(self, Episode episode, Py_ssize_t t, double* scratch) noexcept nogil
    # The whole episode has been fitted. Returns the share of past Q that can still be trusted.
    cdef double end_episode(self, Episode episode) noexcept nogil
    # Whether the data have grown enough since the last sweep to be worth another.
    cdef bint needs_sweep(self) noexcept nogil

    # Do what an episode needs before anything changes.
    cdef void begin_episode(self) noexcept nogil
    # Do what a sweep needs once, before its first step.
    cdef void begin_sweep(self) noexcept nogil
    # Do what a sweep of step h needs once, now that the V ahead of it is known.
    cdef void prepare(self, Py_ssize_t h) noexcept nogil
    # Fill the chunk's mean and bonus. Chunks run in parallel, so write nothing else.
    cdef void estimate(self, Chunk* chunk) noexcept nogil
    # Start to fetch what backing up the episode's rows will read.
    cdef void anticipate(self, Episode episode) noexcept nogil
