"""AdaHedge (de Rooij et al., 2014) at each step and state.

The policy is softmax(η·scores) with η = ln A / Δ, where Δ is the sum of the mixability gaps.
"""

from libc.math cimport INFINITY, log, pow
from libc.stdint cimport int64_t

from fastoppo._engine.rules.greedy cimport Softmax, best_of, share_among
from fastoppo._engine.rules.rule cimport FORECASTS, NOTES, Rule, Tiles, experts_width, mean
from fastoppo._engine.tables.table cimport Table
from fastoppo._native.lanes cimport (
    LANES,
    Lanes,
    any_above,
    if_above,
    load,
    logarithm,
    maximum,
    splat,
    store,
    vectorised,
)
from fastoppo.kernels._softmax cimport accumulate, highest, normalise, softmax, weigh

from fastoppo._engine import defaults
from fastoppo._engine.tables.part import Number, TableColumn

cdef enum:  # a tile's notes
    _TOP, _RISE, _LIKELIEST, _MASS


cdef struct Scale:  # all but the first are in units of reward
    double entropy  # ln A
    double trace  # Δ is at least this: the best actions share all the weight, and yet 0·η is 0
    double least_gap  # a smaller one is rounding error
    double negligible  # the loss at which a policy counts as settled


cdef class AdaHedge(Rule):
    cdef Scale scale
    cdef public double fade  # what the next sweep multiplies the past by

    stored_fields = {"fade": Number(high=1)}

    def __init__(self, Table table):
        self.table, self.fade, self.scale = table, 1, _scale(table, table.n_actions)
        table.keep_policy()
        table.deepen(table.scores, table.depth)
        table.deepen(table.gaps, table.depth)

    def check_batches(self):
        raise ValueError("alpha: AdaHedge needs the Q of every episode, and so whole backups")

    cdef void improve(self, Tiles* tiles) noexcept nogil:
        _adapt(tiles, self.scale, self.fade)

    cdef void repeat(self, Tiles* tile, int64_t rounds) noexcept nogil:
        _repeat(tile, self.scale, rounds)

    cdef void distrust(self, double kept) noexcept nogil:
        self.fade = min(self.fade, kept)

    cdef void end_sweep(self) noexcept nogil:
        self.fade = 1


cdef class ForecastHedge(Softmax):
    """The default step. It is greedy until the reward first changes.

    From then on, AdaHedge's experts are the actions and a few forecasts. A forecast plays the
    action that leads in a moving average of the row's Q, and gains that action's Q. The policy
    gives each forecast's weight to its action.
    """

    cdef Scale scale
    cdef double memories[FORECASTS]

    stored_fields = {"experts": TableColumn("table.experts", low=-INFINITY)}

    def __init__(self, Table table):
        self.table, self.scale = table, _scale(table, table.n_actions + FORECASTS)
        self.memories = defaults.MEMORIES
        table.experts = table.column(0, experts_width(table.n_actions))

    def expect_changes(self):
        self.table.deepen(self.table.experts, self.table.depth)

    cdef void improve(self, Tiles* tiles) noexcept nogil:
        cdef double rates[FORECASTS]
        cdef Py_ssize_t j
        if not self.table.varied:
            Softmax.improve(self, tiles)
            return
        for j in range(FORECASTS):
            rates[j] = 1 - pow(1 - 1 / self.memories[j], tiles.weight)
        _hedge_forecasts(tiles, self.scale, rates)

    cdef void repeat(self, Tiles* tile, int64_t rounds) noexcept nogil:
        Softmax.improve(self, tile)

    def restore(self, state):
        if state["experts"] is not None:
            self.expect_changes()
            Softmax.restore(self, state)


cdef Scale _scale(Table table, Py_ssize_t n_experts):
    cdef double span = table.high - table.low
    return Scale(log(max(n_experts, 2)), 1e-100 * span, 1e-12 * span, 1e-14 * span)


cdef vectorised _hedge_forecasts(
    const Tiles* tiles, Scale scale, const double* rates
) noexcept nogil:
    """A row's first round takes its policy to have been greedy. With the weight 0 it is no round,
    and only finds the policy and its V."""
    cdef Py_ssize_t i, j, a, n = tiles.n_actions, size = n * LANES, m = n + FORECASTS
    cdef Tiles experts = tiles[0]
    cdef double* leader = tiles.notes + (NOTES + m) * LANES
    cdef double* rounds
    cdef double* average
    cdef double* policy
    cdef const double* q
    cdef const double* log_mask
    cdef Lanes played, old, zero = splat(0)
    experts.count, experts.n_actions, experts.q = 1, m, tiles.notes + NOTES * LANES
    for i in range(tiles.count):
        q, log_mask = tiles.q + i * size, tiles.log_mask + i * tiles.mask_stride
        rounds, policy = tiles.experts + i * experts_width(n) * LANES, tiles.policy + i * size
        experts.gaps, experts.policy = rounds + LANES, rounds + 2 * LANES
        experts.scores, experts.values = experts.policy + m * LANES, tiles.values + i * LANES
        played = load(rounds)
        for a in range(n):
            store(experts.q + a * LANES, load(q + a * LANES))
            store(
                experts.scores + a * LANES,
                load(experts.scores + a * LANES) + load(log_mask + a * LANES)
            )
        for j in range(FORECASTS):
            average = experts.scores + m * LANES + j * size
            old = load(experts.policy + (n + j) * LANES)
            old = if_above(played, zero, old, splat(1.0 / FORECASTS))
            store(experts.policy + (n + j) * LANES, old)
            for a in range(n):
                old = if_above(played, zero, load(average + a * LANES), load(q + a * LANES))
                store(average + a * LANES, old)
            share_among(best_of(average, log_mask, n), average, log_mask, leader, n)
            store(experts.q + (n + j) * LANES, mean(leader, q, n))
        if tiles.weight:
            _adapt(&experts, scale, 1)
            store(rounds, played + 1.0)
        else:
            store(experts.values, mean(experts.policy, experts.q, m))
        for a in range(n):
            store(policy + a * LANES, load(experts.policy + a * LANES))
        for j in range(FORECASTS):
            average = experts.scores + m * LANES + j * size
            for a in range(n):
                old = load(average + a * LANES)
                store(average + a * LANES, old + rates[j] * (load(q + a * LANES) - old))
            share_among(best_of(average, log_mask, n), average, log_mask, leader, n)
            old = load(experts.policy + (n + j) * LANES)
            for a in range(n):
                store(policy + a * LANES, load(policy + a * LANES) + old * load(leader + a * LANES))


cdef vectorised _adapt(const Tiles* tiles, Scale scale, double fade) noexcept nogil:
    """In stages, so that the CPU can work on several tiles' chains of arithmetic at once."""
    cdef Py_ssize_t i, a, n = tiles.n_actions, size = n * LANES
    cdef Lanes value, old_top, top, mass
    cdef double* notes
    cdef double* gap
    cdef double* scores
    cdef double* policy
    if fade < 1:
        # The policy stays as it is, since the scores and Δ shrink together. None gets subnormal.
        for a in range(tiles.count * size):
            tiles.scores[a] = fade * tiles.scores[a] + scale.trace
        for a in range(tiles.count * LANES):
            tiles.gaps[a] = fade * tiles.gaps[a] + scale.trace
    for i in range(tiles.count):
        scores, policy = tiles.scores + i * size, tiles.policy + i * size
        notes, value = tiles.notes + i * NOTES * LANES, mean(policy, tiles.q + i * size, n)
        old_top = highest(scores, n)
        top = accumulate(scores, tiles.q + i * size, tiles.weight, value, n)
        store(tiles.values + i * LANES, value)
        store(notes + _TOP * LANES, top)
        store(notes + _RISE * LANES, top - old_top)
        store(notes + _LIKELIEST * LANES, highest(policy, n))
    for i in range(tiles.count):
        notes, gap = tiles.notes + i * NOTES * LANES, tiles.gaps + i * LANES
        top = load(notes + _TOP * LANES)
        mass = weigh(tiles.scores + i * size, top, _rate(gap, scale), tiles.policy + i * size, n)
        store(notes + _MASS * LANES, mass)
    for i in range(tiles.count):
        scores, policy = tiles.scores + i * size, tiles.policy + i * size
        notes, gap = tiles.notes + i * NOTES * LANES, tiles.gaps + i * LANES
        mass = load(notes + _MASS * LANES)
        if _widen(gap, scale, load(notes + _RISE * LANES), mass * load(notes + _LIKELIEST * LANES)):
            softmax(scores, load(notes + _TOP * LANES), _rate(gap, scale), policy, n)
        else:
            normalise(policy, mass, n)


cdef inline Lanes _rate(const double* gap, Scale scale) noexcept nogil:
    return splat(scale.entropy) / maximum(load(gap), splat(scale.trace))


cdef inline bint _widen(double* gap, Scale scale, Lanes rise, Lanes ratio) noexcept nogil:
    """Δ grows by (1/η)·ln Σ π·exp(η(Q − V)).

    That is the growth of (1/η)·ln Σ exp(η·scores), which is safe even where π has underflowed.
    With each sum taken relative to its top score, `ratio` is the new one over the old, and the old
    is 1 / max π. Returns False if ln x ≤ x − 1 shows that Δ stays, as it does at a settled policy.
    """
    cdef Lanes temperature = load(gap) * (1 / scale.entropy), least = splat(scale.least_gap)
    if not any_above((ratio - 1.0) * temperature + rise, least):
        return False
    cdef Lanes growth = logarithm(ratio) * temperature + rise
    store(gap, load(gap) + if_above(growth, least, growth, splat(0)))
    return True


cdef vectorised _repeat(const Tiles* tile, Scale scale, int64_t rounds) noexcept nogil:
    """There is no closed form until the policy has settled on the best action."""
    cdef Py_ssize_t n = tile.n_actions
    cdef Lanes best = best_of(tile.q, tile.log_mask, n)
    softmax(tile.scores, highest(tile.scores, n), _rate(tile.gaps, scale), tile.policy, n)
    while rounds and any_above(best - mean(tile.policy, tile.q, n), splat(scale.negligible)):
        _adapt(tile, scale, 1)
        rounds -= 1
    best = accumulate(tile.scores, tile.q, rounds, splat(0), n)
    softmax(tile.scores, best, _rate(tile.gaps, scale), tile.policy, n)
