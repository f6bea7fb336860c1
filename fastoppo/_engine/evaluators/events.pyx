"""Algorithm 1's default evaluator for `Events`, where θ has the probabilities of each law.

φ(x, a) has an entry for each event: its reward plus the V of its successor. The estimator gives θ
and its covariance Λ⁻¹, and the bonus is the paper's β·sqrt(φᵀΛ⁻¹φ).
"""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int32_t
from libc.string cimport memset

from fastoppo._core.dynamics cimport NO_LAW, Moves, Row, is_shifted, outcomes
from fastoppo._engine.bonuses.confidence cimport PartitionSets
from fastoppo._engine.bonuses.events cimport event_beta
from fastoppo._engine.evaluators.evaluator cimport ALL, Chunk, BaseEvaluator
from fastoppo._engine.evaluators.matching cimport Matching
from fastoppo._engine.evaluators.observations cimport Observations
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport Table, values_ahead
from fastoppo._native.arrays cimport doubles
from fastoppo._native.lanes cimport LANES, load, store, widest
from fastoppo.kernels._ridge cimport PANEL, Upcoming, panel_widths

from fastoppo._engine import defaults
from fastoppo._engine.rewards.rewards import InModel
from fastoppo._support import checks, memory, stored

cdef double _FITTING_COST = defaults.FITTING_COST, _FORM_COST = defaults.EVENT_FORM_COST


def law_betas(steps):
    """Each law's β, from how many observations each has."""
    cdef double width = defaults.WIDTH, mean = steps.mean()
    return np.array([event_beta(width, n, mean) for n in steps])


def kept_share(half_life):
    """What each episode leaves of the older counts."""
    return 1 if half_life is None else 0.5 ** (1 / half_life)


def sweep_growth(nanoseconds):
    """By which a law's data grow between two sweeps, of which one takes this long."""
    return defaults.GROWTH if nanoseconds < defaults.SLOW_SWEEP else 2


cdef class EventEvaluator(BaseEvaluator):
    cdef readonly Matching matching
    cdef readonly object estimator
    cdef readonly Observations observations
    cdef readonly bint paid  # whether the rewards are the model's own, and so a part of φ
    cdef PartitionSets sets  # if not None, the bonus comes from these, and not from Λ
    cdef Moves moves
    cdef Py_ssize_t n_laws, n_events
    cdef Py_ssize_t rank  # of a covariance that is given by factors, or 0 if it is dense
    cdef double growth, kept
    cdef object _arrays, _latest
    # As of the last fit:
    cdef double* fitted_steps  # (laws,)
    cdef double* betas  # (laws,)
    cdef double* probabilities  # (laws, E)
    cdef double* covariances  # (laws, E, E), or (laws, 2 + rank, E) as in `Estimate`

    has_kernel = True

    def __init__(self, Table table, features, estimator, half_life):
        BaseEvaluator.__init__(self, table, estimator.lam, 1)
        self.matching, self.estimator, self.default_bonus = Matching(features), estimator, True
        self.kept = kept_share(half_life)
        self.moves, self.observations = self.matching.moves, Observations(self.matching)
        self.n_laws, self.n_events = len(features.laws), self.moves.n_events
        self.rank = estimator.rank
        self.growth = sweep_growth(self.cost())
        shape = self.n_laws, 2 + self.rank if self.rank else self.n_events, self.n_events
        memory.require(
            4 * np.prod(shape, dtype=float), f"Λ for {shape[0]:,} laws of {shape[2]:,} events"
        )
        self._arrays = {"fitted": np.zeros((2, self.n_laws)), "theta": np.zeros(shape[::2])}
        self._arrays["covariances"] = np.zeros(shape)
        self.fitted_steps = doubles(self._arrays["fitted"])
        self.betas = self.fitted_steps + self.n_laws
        self.moves.probabilities = self.probabilities = doubles(self._arrays["theta"])
        self.covariances = doubles(self._arrays["covariances"])
        self.scratch_size = PANEL * self.n_events + 2 * table.chunk_size()

    def includes_rewards(self, bint as_modelled):
        return as_modelled

    def adopt_rewards(self, rewards):
        self.paid = isinstance(rewards, InModel)

    def latest(self):
        """The `Estimate` from all data so far, which the last sweep may not have had."""
        if self._latest is None or self._latest[0] != self.table.episodes:
            self._latest = self.table.episodes, self.estimator.fit(self.observations.collect())
        return self._latest[1]

    def confidence_sets(self, double level, features):
        return self.observations.confidence_sets(level)

    def swap_sets(self, sets):
        """Take the bonus from these confidence sets, and return the former ones."""
        sets, self.sets = self.sets, sets
        return sets

    def theta(self):
        return self.latest().theta.copy()

    def kernel(self, Py_ssize_t h):
        patterns = self.matching.features._patterns._replace(probabilities=self.latest().theta)
        return patterns.matrix(0, self.table.n_states + 1)

    cdef double cost(self) noexcept nogil:
        cdef double pairs = <double>self.table.n_states * self.table.n_actions
        cdef double form = (self.rank or self.n_events) * _FORM_COST
        return _FITTING_COST + self.table.depth * pairs * self.n_events * (1 + form)

    cdef Py_ssize_t unexplained(self, Episode episode, bint as_modelled) noexcept nogil:
        return self.matching.unexplained(episode, as_modelled)

    cdef bint can_fit(self, Episode episode, Py_ssize_t t) noexcept nogil:
        return True

    cdef bint is_short(self, Py_ssize_t steps) noexcept nogil:
        return self.observations.is_short(steps)

    def grow(self, Py_ssize_t steps):
        self.observations.grow(steps)

    cdef double fit(self, Episode episode, Py_ssize_t t, double* scratch) noexcept nogil:
        cdef Py_ssize_t law
        if t == 0 and self.kept < 1:
            self.observations.fade(self.kept)
            for law in range(self.n_laws):
                self.fitted_steps[law] *= self.kept
        cdef double steps = self.observations.add(episode, t, self.paid)
        return 1 / (steps - 1 + self.lam) if steps else 0

    cdef bint needs_sweep(self) noexcept nogil:
        """If only the total counted, one look at a seldom tried law would last for very long."""
        cdef Py_ssize_t law
        for law in range(self.n_laws):
            if self.observations.law_steps[law] > self.growth * self.fitted_steps[law]:
                return True
        return not self.betas[0]

    cdef void begin_sweep(self) noexcept nogil:
        if self.needs_sweep():
            with gil:
                try:
                    self._refit()
                except BaseException as error:
                    self.error = error

    def _refit(self):
        estimate = self.estimator.advance(self.observations.collect(), self.kept < 1)
        covariances, steps = estimate.covariances(), self.observations.steps
        self._arrays["theta"][...], self._arrays["covariances"][...] = estimate.theta, covariances
        self._arrays["fitted"][...] = steps, law_betas(steps)

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        _estimate(self, chunk)

    def state(self):
        return {**self.observations.state(), **self._arrays, "family": self.estimator.state()}

    def restore(self, state):
        self.observations.restore(state)
        self.estimator.restore(state["family"])
        for key, array in self._arrays.items():
            array[...] = stored.floats(state, key, *array.shape)


cdef class ConfidentEvents(EventEvaluator):
    """With `confidence=`: the estimate and the bonus are those of the confidence sets."""

    cdef double gain  # the growth of Σ ln n over the partitions, since the sets were built

    def __init__(self, Table table, features, estimator, double level):
        EventEvaluator.__init__(self, table, features, estimator, None)
        self.level, self.sets = level, self.observations.confidence_sets(level)

    cdef double fit(self, Episode episode, Py_ssize_t t, double* scratch) noexcept nogil:
        if not EventEvaluator.fit(self, episode, t, scratch):
            return 0
        self.gain += 1 / self.observations.partition_steps
        return 1 / self.observations.partition_steps

    cdef bint needs_sweep(self) noexcept nogil:
        return self.gain >= 1 or not self.table.episodes

    def _refit(self):
        self.sets, self.gain = self.observations.confidence_sets(self.level), 0

    def state(self):
        return {**self.observations.state(), "gain": self.gain, "used": self.sets.tallies}

    def restore(self, state):
        self.observations.restore(state)
        used = stored.floats(state, "used", None, self.n_events, low=0)
        if len(used) > self.observations.partitions.size or not used.any(axis=1).all():
            raise ValueError("used: it has a partition without any observation")
        self.sets = self.observations.confidence_sets(self.level, used)
        self.gain = checks.real("gain", state["gain"], 0)


cdef struct PairPlace:  # a pair, and the place of its results in the chunk
    int32_t place, pair  # the second counts from the chunk's first pair


cdef void _estimate(EventEvaluator self, const Chunk* chunk) noexcept nogil:
    """The available pairs go through a panel, a law at a time."""
    cdef Py_ssize_t n_actions = self.table.n_actions, first = chunk.first * LANES
    cdef Py_ssize_t a, state, law, filled, done = 0, count = 0, shift = 0
    cdef Py_ssize_t size = (chunk.stop - chunk.first) * n_actions * LANES
    cdef PairPlace* tasks = <PairPlace*>(chunk.scratch + PANEL * self.n_events)
    cdef PairPlace* spare = tasks + size
    cdef Moves moves = self.moves
    moves.pairs += first * n_actions
    memset(chunk.mean, 0, size * sizeof(double))
    memset(chunk.bonus, 0, size * sizeof(double))
    for state in range(min(chunk.stop * LANES, self.table.n_states) - first):
        if chunk.lane == ALL or chunk.lane == state % LANES:
            for a in range(n_actions):
                tasks[count] = PairPlace(
                    <int32_t>((state // LANES * n_actions + a) * LANES + state % LANES),
                    <int32_t>(state * n_actions + a),
                )
                count += moves.pairs[state * n_actions + a].law != NO_LAW
    while (self.n_laws - 1) >> shift:
        _sort_by_digit(moves, tasks, spare, count, shift)
        tasks, spare, shift = spare, tasks, shift + 4
    while done < count:
        law, filled = moves.pairs[tasks[done].pair].law, 1
        while filled < min(<Py_ssize_t>PANEL, count - done) and (
            moves.pairs[tasks[done + filled].pair].law == law
        ):
            filled += 1
        _estimate_panel(self, chunk, moves, law, tasks + done, filled)
        done += filled


cdef inline void _sort_by_digit(
    Moves moves, const PairPlace* tasks, PairPlace* out, Py_ssize_t count, Py_ssize_t shift
) noexcept nogil:
    """One pass of a radix sort, by four bits of the law."""
    cdef Py_ssize_t starts[17]
    cdef Py_ssize_t i, digit
    memset(starts, 0, sizeof(starts))
    for i in range(count):
        starts[1 + (moves.pairs[tasks[i].pair].law >> shift & 15)] += 1
    for digit in range(16):
        starts[digit + 1] += starts[digit]
    for i in range(count):
        digit = moves.pairs[tasks[i].pair].law >> shift & 15
        out[starts[digit]] = tasks[i]
        starts[digit] += 1


cdef widest _estimate_panel(
    EventEvaluator self, const Chunk* chunk, Moves moves, Py_ssize_t law, const PairPlace* batch,
    Py_ssize_t count,
) noexcept nogil:
    """Lines 14 and 15. φ is centred, since probabilities sum to 1. Γ stops at the best outcome."""
    cdef Py_ssize_t i, k, event, n = self.n_events
    cdef const double* ahead = values_ahead(self.table, chunk.h)
    cdef const double* theta = self.probabilities + law * n
    cdef double pay = self.table.pay[chunk.h] / self.table.carry if self.paid else 0
    cdef double* panel = chunk.scratch
    cdef double means[PANEL]
    cdef double tops[PANEL]
    cdef double widths[PANEL]
    _fill(panel, moves, batch, count, ahead, pay)
    if self.sets is not None:
        for k in range(n * PANEL):
            panel[k] *= self.side
        self.sets.bound(law, panel, means, widths)
        for i in range(count):
            chunk.mean[batch[i].place] = self.side * means[i]
            chunk.bonus[batch[i].place] = widths[i]
        return
    for k in range(PANEL):
        tops[k], means[k] = panel[k], 0
    for event in range(n):
        for k in range(PANEL):
            means[k] += theta[event] * panel[event * PANEL + k]
            tops[k] = max(panel[event * PANEL + k], tops[k])
    for event in range(n):
        for k in range(PANEL):
            panel[event * PANEL + k] -= means[k]
    if self.rank:
        _factored_widths(self.covariances + law * (2 + self.rank) * n, self.rank, panel, widths, n)
    else:
        panel_widths(self.covariances + law * n * n, panel, widths, n, Upcoming(0, 0))
    for i in range(count):
        chunk.mean[batch[i].place] = means[i]
        chunk.bonus[batch[i].place] = min(self.betas[law] * widths[i], tops[i] - means[i])


cdef inline void _fill(
    double* panel, Moves moves, const PairPlace* batch, Py_ssize_t count, const double* ahead,
    double pay
) noexcept nogil:
    """φ, a pair to a column. A run of pairs, as in the solvers' sweep, reads V by whole vectors."""
    cdef Py_ssize_t run, i = 0
    cdef Row first, other
    while i < count:
        first, run = outcomes(moves, batch[i].pair), 1
        while i + run < count:
            other = outcomes(moves, batch[i + run].pair)
            if other.rewards != first.rewards or not is_shifted(first, other, run):
                break
            run += 1
        _fill_run(panel + i, first, run, ahead, pay)
        i += run


cdef inline void _fill_run(
    double* panel, Row row, Py_ssize_t run, const double* ahead, double pay
) noexcept nogil:
    """The last vector of a run may overlap the one before."""
    cdef Py_ssize_t event, k = 0
    ahead += row.base
    while k < run:
        if run < LANES:
            for event in range(row.n):
                panel[event * PANEL + k] = (
                    ahead[row.successors[event] + k] + pay * row.rewards[event]
                )
            k += 1
        else:
            k = min(k, run - LANES)
            for event in range(row.n):
                store(
                    panel + event * PANEL + k,
                    load(ahead + row.successors[event] + k) + pay * row.rewards[event],
                )
            k += LANES


cdef inline void _factored_widths(
    const double* factors, Py_ssize_t rank, const double* panel, double* widths, Py_ssize_t n
) noexcept nogil:
    """sqrt(φᵀΛ⁻¹φ) for Λ⁻¹ = diag(f₀) − f₁f₁ᵀ + Σ fⱼfⱼᵀ, in E·(rank + 2) products a pair."""
    cdef double products[PANEL]
    cdef Py_ssize_t j, k, event
    for k in range(PANEL):
        widths[k] = 0
    for event in range(n):
        for k in range(PANEL):
            widths[k] += factors[event] * panel[event * PANEL + k] * panel[event * PANEL + k]
    for j in range(1, rank + 2):
        for k in range(PANEL):
            products[k] = 0
        for event in range(n):
            for k in range(PANEL):
                products[k] += factors[j * n + event] * panel[event * PANEL + k]
        for k in range(PANEL):
            widths[k] += (1 if j > 1 else -1) * products[k] * products[k]
    for k in range(PANEL):
        widths[k] = sqrt(max(widths[k], 0))
