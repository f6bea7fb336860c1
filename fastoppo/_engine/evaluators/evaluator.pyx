"""The base class of evaluators. By itself it holds no data."""

import numpy as np

from libc.math cimport INFINITY

from fastoppo._engine.tables.table cimport Table, floor_ahead


cdef class BaseEvaluator(Part):
    # Whether it has a method `kernel(h)`, or estimates only P·V. That gives a sparse (S·A, S + 1)
    # matrix of counts, or of other weights in proportion to P. Its last column is an end.
    has_kernel = False
    # What checks each step against known outcomes, as on `Events`; or None. Its `complaint` has the
    # words for a step that is `unexplained`.
    matching = None

    def __init__(self, Table table, double lam, Py_ssize_t layers, bint needs_all_states=False):
        self.table, self.lam, self.layers, self.lift = table, lam, layers, INFINITY
        self.needs_all_states, self.side = needs_all_states, 1

    def includes_rewards(self, bint as_modelled):
        """Whether its estimate has the rewards in it, where only those received are seen.

        `as_modelled` says that neither noise nor an adversary has a part in them.
        """
        return False

    @property
    def takes_open_ends(self):
        """Whether the rewards can be learned from a step that lacks its next state."""
        return not (self.matching or self.includes_rewards(True))

    def adopt_rewards(self, rewards):
        """The learner has chosen its reward model."""

    def expect_rewards(self, table):
        """The first reward has been shown, with the shape (1 or H, S, A)."""

    def raise_error(self):
        """Pass on what Python code has raised while the learner was at work."""
        error, self.error, self.failed = self.error, None, False
        if error is not None:
            raise error

    def adopt_seed(self, seed):
        """Seed any randomness of its own."""

    cdef double cost(self) noexcept nogil:
        return 0

    cdef bint is_short(self, Py_ssize_t steps) noexcept nogil:
        return False

    def grow(self, Py_ssize_t steps):
        pass

    cdef double untried(self, Py_ssize_t h) noexcept nogil:
        return floor_ahead(self.table, h) + self.lift

    def untried_bonuses(self):
        """Γ at such a pair, at each step."""
        return np.full(self.table.depth, self.lift)

    cdef bint needs_all_rows(self) noexcept nogil:
        return False

    cdef Py_ssize_t unexplained(self, Episode episode, bint as_modelled) noexcept nogil:
        return EXPLAINED

    cdef bint can_fit(self, Episode episode, Py_ssize_t t) noexcept nogil:
        """With a single step the next state cannot matter, so its stand-in will do."""
        cdef bint single = self.table.depth == 1 and not self.table.infinite_horizon
        return single or not (episode.open_end and t == episode.length - 1)

    cdef double fit(self, Episode episode, Py_ssize_t t, double* scratch) noexcept nogil:
        return 0

    cdef double end_episode(self, Episode episode) noexcept nogil:
        return 1

    cdef bint needs_sweep(self) noexcept nogil:
        return True

    cdef void begin_episode(self) noexcept nogil:
        pass

    cdef void begin_sweep(self) noexcept nogil:
        pass

    cdef void prepare(self, Py_ssize_t h) noexcept nogil:
        pass

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        pass

    cdef void anticipate(self, Episode episode) noexcept nogil:
        pass
