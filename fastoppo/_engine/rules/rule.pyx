"""The base class of improvement rules, and the paper's own: π ∝ π·exp(αQ)."""

from fastoppo._engine.user_function cimport UserFunction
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

    cdef void begin_episode(self, BaseEvaluator evaluator) noexcept nogil:
        pass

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


cdef class ScheduledStep(FixedStep):
    """A user's α(k). It weighs each Q in the scores, so the policy is their plain softmax."""

    cdef UserFunction function
    cdef double step  # of the episode in hand
    cdef double total  # of the steps of the first episodes,
    cdef int64_t counted  # which are so many

    def __init__(self, Table table, function):
        FixedStep.__init__(self, table, 1)
        self.function = UserFunction("alpha", function)

    cdef void begin_episode(self, BaseEvaluator evaluator) noexcept nogil:
        self.total, self.counted = _since(self, 0), self.table.episodes
        self.step = self.function.scalar(evaluator, 0, 0, self.table.episodes + 1)

    cdef void improve(self, Tiles* tiles) noexcept nogil:
        tiles.weight *= self.step
        _step(tiles, 1)

    cdef void repeat(self, Tiles* tile, int64_t rounds) noexcept nogil:
        tile.weight = _since(self, self.table.episodes - rounds) if rounds else 0
        _step(tile, 1)

    def restore(self, state):
        self.total, self.counted = _since(self, 0), self.table.episodes


cdef double _since(ScheduledStep self, int64_t episodes) noexcept nogil:
    """The sum of α over the episodes after so many."""
    cdef double step = 0, total = 0
    cdef int64_t k
    if episodes == 0:
        total, episodes = self.total, self.counted
    for k in range(episodes + 1, self.table.episodes + 1):
        self.function.loop(&step, &step, 0, k, &step, 1)
        total += step
    return total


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
