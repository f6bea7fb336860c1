"""The base class of improvement rules, and the paper's own: π ∝ π·exp(αQ)."""

from fastoppo._native.lanes cimport store, vectorised
from fastoppo.kernels._softmax cimport accumulate, softmax


cdef class Rule(Part):
    sums_rewards = True  # whether a batch's Q is that of its mean reward, or of its latest

    def __init__(self, Table table):
        self.table = table

    def expect_changes(self):
        """Make the room that it needs once the rewards change."""

    def check_batches(self):
        """Refuse, unless one Q may stand for several episodes."""

    cdef void improve(self, Tiles* tiles) noexcept nogil:
        pass

    cdef void repeat(self, Tiles* tile, int64_t rounds) noexcept nogil:
        self.improve(tile)

    cdef void distrust(self, double kept) noexcept nogil:
        pass

    cdef void end_sweep(self) noexcept nogil:
        pass


cdef class FixedStep(Rule):
    """The policy is softmax(α·scores), and the scores are the sum of all past Q − V."""

    cdef double alpha

    def __init__(self, Table table, double alpha):
        self.table, self.alpha = table, alpha
        table.keep_policy()
        table.deepen(table.scores, table.depth)

    cdef void improve(self, Tiles* tiles) noexcept nogil:
        _step(tiles, self.alpha)

    cdef void repeat(self, Tiles* tile, int64_t rounds) noexcept nogil:
        tile.weight = rounds
        _step(tile, self.alpha)


cdef vectorised _step(const Tiles* tiles, double alpha) noexcept nogil:
    """In two stages, so that the CPU can work on several tiles' chains of arithmetic at once."""
    cdef Py_ssize_t i, at, n = tiles.n_actions
    cdef Lanes value, top
    for i in range(tiles.count):
        at = i * n * LANES
        value = mean(tiles.policy + at, tiles.q + at, n)
        top = accumulate(tiles.scores + at, tiles.q + at, tiles.weight, value, n)
        store(tiles.values + i * LANES, value)
        store(tiles.notes + i * LANES, top)
    for i in range(tiles.count):
        at, top = i * n * LANES, load(tiles.notes + i * LANES)
        softmax(tiles.scores + at, top, splat(alpha), tiles.policy + at, n)
