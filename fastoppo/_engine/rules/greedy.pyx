"""Rules whose policy follows from the latest Q alone."""

from fastoppo._engine.rules.rule cimport Rule, Tiles, mean
from fastoppo._engine.tables.table cimport Table
from fastoppo._native.lanes cimport LANES, Lanes, load, splat, store, vectorised
from fastoppo.kernels._softmax cimport softmax


cdef class Greedy(Rule):
    """The limit α → ∞, as in value iteration. The best actions share the probability."""

    sums_rewards = False

    cdef void improve(self, Tiles* tiles) noexcept nogil:
        _choose_best(tiles, False)


cdef class Lagging(Greedy):
    """As in policy iteration: V is that of the policy played, and not of the new one."""

    def __init__(self, Table table):
        Rule.__init__(self, table)
        table.keep_policy()

    cdef void improve(self, Tiles* tiles) noexcept nogil:
        _choose_best(tiles, True)


cdef class Softmax(Rule):
    """Greedy, but for differences in Q that the evaluator considers insignificant."""

    cdef void improve(self, Tiles* tiles) noexcept nogil:
        if tiles.slack:
            _soften(tiles)
        else:
            _choose_best(tiles, False)


cdef vectorised _choose_best(const Tiles* tiles, bint lagging) noexcept nogil:
    cdef Py_ssize_t i, n = tiles.n_actions
    cdef Lanes top
    cdef const double* q
    cdef const double* log_mask
    cdef double* policy
    for i in range(tiles.count):
        q, policy = tiles.q + i * n * LANES, tiles.policy + i * n * LANES
        log_mask = tiles.log_mask + i * tiles.mask_stride
        top = best_of(q, log_mask, n)
        store(tiles.values + i * LANES, mean(policy, q, n) if lagging else top)
        share_among(top, q, log_mask, policy, n)


cdef vectorised _soften(const Tiles* tiles) noexcept nogil:
    cdef Py_ssize_t i, a, n = tiles.n_actions
    cdef Lanes top, temperature
    cdef const double* q
    cdef const double* log_mask
    cdef double* policy
    for i in range(tiles.count):
        q, policy = tiles.q + i * n * LANES, tiles.policy + i * n * LANES
        log_mask = tiles.log_mask + i * tiles.mask_stride
        for a in range(n):
            store(policy + a * LANES, load(q + a * LANES) + load(log_mask + a * LANES))
        top = best_of(q, log_mask, n)
        temperature = rounding(top) + 1e-300 + load(tiles.slack + i * LANES)
        softmax(policy, top, splat(1) / temperature, policy, n)
        store(tiles.values + i * LANES, mean(policy, q, n))
