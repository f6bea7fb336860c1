"""Rules whose policy follows from the latest Q alone. docs/defaults.md explains the default one."""

from libc.math cimport INFINITY, sqrt

from fastoppo._agents.rules.rule cimport Errors, Rule, Tiles, mean
from fastoppo._native.lanes cimport (
    LANES,
    Lanes,
    exponential,
    if_above,
    load,
    maximum,
    minimum,
    splat,
    store,
    vectorised,
)
from fastoppo.kernels._softmax cimport normalise

from fastoppo._support import checks

cdef double _ROUNDING = 1e-13  # Q values that differ by less, relatively, are tied


cdef struct Record:  # of how the rewards have varied
    double squares, largest  # the sum of the squared errors, less the largest; and that one
    double harm  # what the errors have cost the trajectories played
    double probe, lagged, probe_squares  # the latest probe, and sums for their autocorrelation
    double temperature, hint


cdef class Greedy(Rule):
    """The limit α → ∞. The best actions share the probability.

    Value iteration plans ahead. Policy iteration does not: its V is that of the policy played.
    """

    def __init__(self, bint plans_ahead):
        self.plans_ahead = plans_ahead

    cdef void improve(self, Tiles* tiles) noexcept nogil:
        _choose_best(tiles, self.plans_ahead)


cdef class Leader(Rule):
    """Exponential weights on all past Q, each evaluated afresh with today's model and policy.

    Their sum is k times the Q of the mean reward, so no early optimism lingers in it. The
    temperature 1/(η·k) has one part for rewards that vary and one for an action's own uncertainty.
    While both are 0 the step is greedy.
    """

    cdef Record record

    def __init__(self):
        self.plans_ahead = self.averages = True

    cdef void notice(self, Errors errors, double episodes) noexcept nogil:
        """1/η stays within constants of √Σ error², the rate of the worst case, and rises with
        the harm done. The hint bets that the errors go on being as correlated as they have been."""
        cdef Record* record = &self.record
        record.squares += min(errors.square, record.largest)
        record.largest = max(errors.square, record.largest)
        record.harm += errors.probe - errors.played
        record.lagged += errors.probe * record.probe
        record.probe_squares += errors.probe * errors.probe
        record.probe = errors.probe
        cdef double scale = sqrt(record.squares)
        record.temperature = min(max(2.5 * record.harm, scale / 4), 2 * scale) / episodes
        self.hint = record.hint = 1.5 * record.lagged / (record.probe_squares + 1e-300) / episodes

    cdef void improve(self, Tiles* tiles) noexcept nogil:
        cdef double maturity = max(tiles.maturity - 0.1, 0) / 0.9  # so a young model needs no exp
        if self.record.temperature or maturity:
            _weigh(tiles, self.record.temperature, maturity)
        else:
            _choose_best(tiles, True)

    def state(self):
        return self.record

    def restore(self, state):
        self.record = {key: checks.real(key, state[key]) for key in self.state()}
        self.hint = self.record.hint


cdef inline Lanes _rounding(Lanes value) noexcept nogil:
    return _ROUNDING * maximum(value, 0.0 - value)


cdef inline Lanes _best(const double* q, const double* barred, Py_ssize_t n) noexcept nogil:
    cdef Lanes top = splat(-INFINITY)
    cdef Py_ssize_t a
    for a in range(n):
        top = maximum(load(q + a * LANES) + load(barred + a * LANES), top)
    return top


cdef vectorised _choose_best(const Tiles* tiles, bint plans_ahead) noexcept nogil:
    cdef Py_ssize_t i, a, n = tiles.n_actions
    cdef Lanes top, least, weight, mass
    cdef const double* q
    cdef const double* barred
    cdef double* policy
    for i in range(tiles.count):
        q, policy = tiles.q + i * n * LANES, tiles.policy + i * n * LANES
        barred = tiles.barred + i * tiles.barred_stride
        top = _best(q, barred, n)
        store(tiles.values + i * LANES, top if plans_ahead else mean(policy, q, n))
        least, mass = top - _rounding(top), splat(0)
        for a in range(n):
            weight = if_above(
                least, load(q + a * LANES) + load(barred + a * LANES), splat(0), splat(1)
            )
            store(policy + a * LANES, weight)
            mass = mass + weight
        normalise(policy, mass, n)


cdef vectorised _weigh(const Tiles* tiles, double temperature, double maturity) noexcept nogil:
    """As the model matures, an action's bonus turns from an offset into a temperature. So it is
    retried at a steady, falling rate, and not in bursts. No more of it turns than there is left to
    gain at the state, which keeps an action with a huge penalty from being played by chance."""
    cdef Py_ssize_t i, a, n = tiles.n_actions
    cdef Lanes score, top, headroom, least, weight, mass
    cdef const double* q
    cdef const double* barred
    cdef double* policy
    for i in range(tiles.count):
        q, policy = tiles.q + i * n * LANES, tiles.policy + i * n * LANES
        barred, top = tiles.barred + i * tiles.barred_stride, splat(-INFINITY)
        headroom = tiles.ceiling - _best(q, barred, n) if maturity else splat(0)
        for a in range(n):
            score = load(q + a * LANES) + load(barred + a * LANES)
            score = score - _turned(tiles, i * n + a, maturity, headroom)
            store(policy + a * LANES, score)
            top = maximum(score, top)
        least, mass = temperature + _rounding(top) + 1e-300, splat(0)
        for a in range(n):
            weight = least + 0.25 * _turned(tiles, i * n + a, maturity, headroom)
            weight = exponential((load(policy + a * LANES) - top) / weight)
            store(policy + a * LANES, weight)
            mass = mass + weight
        normalise(policy, mass, n)
        store(tiles.values + i * LANES, mean(policy, q, n))


cdef inline Lanes _turned(
    const Tiles* tiles, Py_ssize_t i, double maturity, Lanes headroom
) noexcept nogil:
    return maturity * minimum(load(tiles.bonus + i * LANES), headroom) if maturity else splat(0)
