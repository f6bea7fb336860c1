"""What an evaluator is. One that is left as it stands here holds no data."""

from libc.math cimport INFINITY

from fastoppo._agents.tables.table cimport Table, floor_ahead

from fastoppo._agents.rewards.estimated import Estimated


cdef class Evaluator:
    def __init__(self, Table table, double lam, Py_ssize_t layers, bint needs_sweeps=False):
        self.table, self.lam, self.layers, self.lift = table, lam, layers, INFINITY
        self.needs_sweeps = needs_sweeps

    def estimator(self, Py_ssize_t layers, bint as_modelled):
        """The source of rewards where only those received are seen, with so many layers.

        `as_modelled` says that neither noise nor an adversary has a part in them.
        """
        return Estimated(self.table, layers)

    def expect_rewards(self, table):
        """The first reward has been shown, with the shape (1 or H, S, A)."""

    def adopt_seed(self, seed):
        """Seed any randomness of its own."""

    def kernel(self, Py_ssize_t h):
        """The estimate of P as a sparse (S·A, S + 1) matrix, whose last column is an end and whose
        untried rows are empty. None if `estimate`'s mean is all that there is."""

    cdef double cost(self) noexcept nogil:
        return 0

    cdef bint is_short(self, Py_ssize_t steps) noexcept nogil:
        return False

    def grow(self, Py_ssize_t steps):
        pass

    cdef Py_ssize_t unexplained(self, Episode episode, bint paid) noexcept nogil:
        return EXPLAINED

    cdef double untried(self, Py_ssize_t h) noexcept nogil:
        return floor_ahead(self.table, h) + self.lift

    cdef double fit(self, Episode episode, Py_ssize_t t, double* scratch) noexcept nogil:
        return 0

    cdef double digest(self, Episode episode) noexcept nogil:
        return 1

    cdef bint has_news(self) noexcept nogil:
        return True

    cdef void renew(self) noexcept nogil:
        pass

    cdef void prepare(self, Py_ssize_t h) noexcept nogil:
        pass

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        pass

    cdef void anticipate(self, Episode episode) noexcept nogil:
        pass

    def state(self):
        """What has been learned, for a checkpoint."""
        return {}

    def restore(self, state):
        """The inverse of `state`, with checks, once the table is restored."""
