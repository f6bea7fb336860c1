"""Rules whose policy follows from the latest Q alone. docs/defaults.md explains the default one."""

from libc.math cimport INFINITY

from fastoppo._engine.rewards.forecast cimport Forecast
from fastoppo._engine.rules.rule cimport Rule, Tiles, mean
from fastoppo._engine.tables.table cimport Table
from fastoppo._native.lanes cimport (
    LANES,
    Lanes,
    if_above,
    load,
    maximum,
    splat,
    store,
    vectorised,
)
from fastoppo.kernels._softmax cimport normalise, softmax

cdef double _ROUNDING = 1e-13  # Q values that differ by less, relatively, are tied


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
    """Exponential weights on all past Q, each evaluated afresh with today's model and policy.

    Their sum is k times the Q of the mean reward, so no early optimism lingers in it. The
    temperature 1/(η·k) answers to rewards that vary. While they do not, the step is greedy.
    """

    cdef readonly Forecast forecast

    def __init__(self, Table table):
        Rule.__init__(self, table)
        self.forecast = Forecast(table.n_actions)

    cdef void improve(self, Tiles* tiles) noexcept nogil:
        if self.forecast.record.temperature or tiles.slack:
            _temper(tiles, self.forecast.record.temperature)
        else:
            _choose_best(tiles, False)

    def state(self):
        return self.forecast.state()

    def restore(self, state):
        self.forecast.restore(state)


cdef inline Lanes _rounding(Lanes value) noexcept nogil:
    return _ROUNDING * maximum(value, 0.0 - value)


cdef vectorised _choose_best(const Tiles* tiles, bint lagging) noexcept nogil:
    cdef Py_ssize_t i, a, n = tiles.n_actions
    cdef Lanes top, least, weight, mass
    cdef const double* q
    cdef const double* log_mask
    cdef double* policy
    for i in range(tiles.count):
        q, policy = tiles.q + i * n * LANES, tiles.policy + i * n * LANES
        log_mask, top = tiles.log_mask + i * tiles.mask_stride, splat(-INFINITY)
        for a in range(n):
            top = maximum(load(q + a * LANES) + load(log_mask + a * LANES), top)
        store(tiles.values + i * LANES, mean(policy, q, n) if lagging else top)
        least, mass = top - _rounding(top), splat(0)
        for a in range(n):
            weight = if_above(
                least, load(q + a * LANES) + load(log_mask + a * LANES), splat(0), splat(1)
            )
            store(policy + a * LANES, weight)
            mass = mass + weight
        normalise(policy, mass, n)


cdef vectorised _temper(const Tiles* tiles, double temperature) noexcept nogil:
    cdef Py_ssize_t i, a, n = tiles.n_actions
    cdef Lanes score, top, warmth
    cdef const double* q
    cdef const double* log_mask
    cdef double* policy
    for i in range(tiles.count):
        q, policy = tiles.q + i * n * LANES, tiles.policy + i * n * LANES
        log_mask, top = tiles.log_mask + i * tiles.mask_stride, splat(-INFINITY)
        for a in range(n):
            score = load(q + a * LANES) + load(log_mask + a * LANES)
            store(policy + a * LANES, score)
            top = maximum(score, top)
        warmth = temperature + _rounding(top) + 1e-300
        if tiles.slack:
            warmth = warmth + load(tiles.slack + i * LANES)
        softmax(policy, top, splat(1) / warmth, policy, n)
        store(tiles.values + i * LANES, mean(policy, q, n))
