"""What an evaluator is. One that is left as it stands here holds no data."""

from libc.math cimport INFINITY

from fastoppo._engine.tables.table cimport Table, floor_ahead


cdef class Evaluator:
    # Whether it has a method `kernel(h)`, or estimates only P·V. That gives a sparse (S·A, S + 1)
    # matrix of counts, or of other weights in proportion to P. Its last column is an end.
    has_kernel = False

    def __init__(self, Table table, double lam, Py_ssize_t layers, bint needs_all_states=False):
        self.table, self.lam, self.layers, self.lift = table, lam, layers, INFINITY
        self.needs_all_states, self.side = needs_all_states, 1

    def includes_rewards(self, bint as_modelled):
        """Whether its estimate has the rewards in it, where only those received are seen.

        `as_modelled` says that neither noise nor an adversary has a part in them.
        """
        return False

    def adopt_rewards(self, rewards):
        """The learner has chosen its reward model."""

    def expect_rewards(self, table):
        """The first reward has been shown, with the shape (1 or H, S, A)."""

    def raise_error(self):
        """Pass on what Python code has raised while the learner was at work."""
        if self.error is not None:
            raise self.error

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

    cdef double fit(self, Episode episode, Py_ssize_t t, double* scratch) noexcept nogil:
        return 0

    cdef double end_episode(self, Episode episode) noexcept nogil:
        return 1

    cdef bint needs_sweep(self) noexcept nogil:
        return True

    cdef void begin_sweep(self) noexcept nogil:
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
