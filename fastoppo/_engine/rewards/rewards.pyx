"""The base class of reward sources, which a learner also uses until its first episode."""

import numpy as np

from fastoppo._engine.tables.table cimport tile_at


cdef class Listener:
    """Callback for a change of rewards, called before the new table takes effect."""

    def expect(self, bint stepwise, bint changing):
        """Make the room that the coming rewards need."""

    def expect_first(self, table):
        """The first reward has the shape (1 or H, S, A)."""

    cdef void settle(self, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        pass


cdef class Rewards(Part):
    """Any pair might pay the most that the range allows."""

    def __init__(self, Table table):
        self.table, self.untried = table, table.high

    cdef void take(self, Episode episode) noexcept nogil:
        pass

    cdef void confirm(self) noexcept nogil:
        pass

    cdef bint read(self, Py_ssize_t h, Py_ssize_t state, double* out) noexcept nogil:
        return False

    cdef const double* means(self, Py_ssize_t h, Py_ssize_t tile) noexcept nogil:
        return tile_at(self.table.rewards, h, tile)

    cdef void start_row(self, Py_ssize_t h, Py_ssize_t slot) noexcept nogil:
        pass

    cdef void refresh_row(self, Py_ssize_t h, Py_ssize_t slot) noexcept nogil:
        pass

    cdef void begin_sweep(self) noexcept nogil:
        pass

    cdef bint needs_sweep(self) noexcept nogil:
        return False

    cdef void end_sweep(self) noexcept nogil:
        pass

    def estimates(self, states):
        """The (1 or H, states, A) mean rewards without optimism, and NaN where nothing is known.

        `states` are sorted, and include all that have a row.
        """
        return np.full((1, len(states), self.table.n_actions), np.nan)


cdef class InModel(Rewards):
    """The evaluator's estimate has the rewards in it, so the table holds none."""

    def estimates(self, states):
        return np.zeros((1, len(states), self.table.n_actions))
