"""Algorithm 1's default evaluator for `Events`, where θ is the probabilities of each law.

φ(x, a) has an entry for each event: its reward plus the V of its successor. A step splits the
events into *cells* that it can tell apart, and shows which cell came true. θ is the most likely one
given those cells, and Λ its Fisher information. The bonus is the paper's β·sqrt(φᵀΛ⁻¹φ).
"""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memset

from fastoppo._engine.bonuses.events cimport event_beta
from fastoppo._engine.evaluators.evaluator cimport ALL, Chunk, Evaluator
from fastoppo._engine.evaluators.matching cimport Matching
from fastoppo._engine.tables.episode cimport UNKNOWN, Episode
from fastoppo._engine.tables.table cimport Table, values_ahead
from fastoppo._core.dynamics cimport NO_LAW, Moves, Row, outcomes
from fastoppo._native.arrays cimport data, doubles
from fastoppo._native.catalogue cimport Catalogue
from fastoppo._native.lanes cimport LANES, Lanes, load, maximum, splat, store, vectorised
from fastoppo.kernels._ridge cimport PANEL, panel_widths, rank_one_update

from fastoppo._engine import defaults
from fastoppo._engine.rewards.rewards import InModel
from fastoppo._support import memory, stored

cdef enum:  # a observation is a row of: the law, the cell that came true, and each event's cell
    _LAW, _SEEN, _CELLS
    _MOST_ROUNDS = 1000  # of EM

cdef double _SETTLED = 1e-7  # a round of EM that moves no probability by more is the last
cdef double _FITTING_COST = defaults.FITTING_COST, _FORM_COST = defaults.EVENT_FORM_COST


cdef class EventEvaluator(Evaluator):
    cdef Moves moves
    cdef Py_ssize_t n_laws, n_events
    cdef bint paid  # whether the rewards are the model's own, and so a part of φ
    cdef double width, growth
    cdef Catalogue observations  # the different ones
    cdef object _counts, _steps, _theta, _inverses, _work, _observation
    cdef double* counts  # of each observation
    cdef double* steps  # (3, laws): of each law; those at the last sweep; and then its β
    cdef double* probabilities  # (laws, E) θ at the last sweep
    cdef double* inverses  # (laws, E, E) Λ⁻¹, likewise
    cdef double* work  # (laws + 2, E)
    cdef int32_t* observation

    def __init__(self, Table table, double lam, features):
        Evaluator.__init__(self, table, lam, 1)
        self.matching, self.width, self.growth = Matching(features), defaults.WIDTH, defaults.GROWTH
        self.moves, self.n_laws = self.matching.moves, len(features.laws)
        n_laws, n = self.n_laws, self.moves.n_events
        memory.require(float(n_laws) * n * (n + 2), f"Λ for {n_laws:,} laws of {n:,} events")
        self.n_events, self.observations = n, Catalogue(_CELLS + n, np.int32)
        self._counts, self._steps = np.zeros(0), np.zeros((3, n_laws))
        self._theta, self._inverses = np.zeros((n_laws, n)), np.zeros((n_laws, n, n))
        self._work, self._observation = np.zeros((n_laws + 2, n)), np.zeros(_CELLS + n, np.int32)
        self.steps, self.probabilities = doubles(self._steps), doubles(self._theta)
        self.inverses, self.work = doubles(self._inverses), doubles(self._work)
        self.observation = <int32_t*>data(self._observation)
        self.default_bonus, self.scratch_size = True, PANEL * (n + 4) + table.chunk_size()

    def includes_rewards(self, bint as_modelled):
        return as_modelled

    def adopt_rewards(self, rewards):
        self.paid = isinstance(rewards, InModel)

    def theta(self):
        """From all data so far, which the last sweep may not have had."""
        theta = np.empty_like(self._theta)
        _most_likely(self, doubles(theta))
        return theta

    cdef double cost(self) noexcept nogil:
        cdef double pairs = <double>self.table.n_states * self.table.n_actions
        return _FITTING_COST + self.table.depth * pairs * self.n_events * (
            1 + self.n_events * _FORM_COST
        )

    cdef bint is_short(self, Py_ssize_t steps) noexcept nogil:
        return self.observations.size + steps > self.observations.capacity or self.counts == NULL

    def grow(self, Py_ssize_t steps):
        counts = memory.enlarged(self._counts, 0, 2 * (self.observations.capacity + steps))
        self._counts, self.counts = counts, doubles(counts)
        self.observations.reserve(steps)

    cdef double fit(self, Episode episode, Py_ssize_t t, double* scratch) noexcept nogil:
        """A cell goes by the first of its events. A step that has only one tells nothing."""
        cdef Py_ssize_t pair = episode.states[t] * self.table.n_actions + episode.actions[t]
        cdef Py_ssize_t event, first, law = self.moves.pairs[pair].law
        cdef Row row = outcomes(self.moves, pair)
        cdef const int32_t* fits = self.matching.fits
        if self.matching.match(episode, t, self.paid) == row.n:
            return 0
        for event in range(row.n):
            first = 0 if episode.events[t] == UNKNOWN else event
            while fits[first] != fits[event] or not (
                fits[event] or _look_alike(row, first, event, self.paid)
            ):
                first += 1
            self.observation[_CELLS + event] = <int32_t>first
            if fits[event]:
                self.observation[_SEEN] = <int32_t>first
        self.observation[_LAW] = <int32_t>law
        self.counts[self.observations.enter(self.observation)] += 1
        self.steps[law] += 1
        return 1 / (self.steps[law] - 1 + self.lam)

    cdef bint needs_sweep(self) noexcept nogil:
        """If only the total counted, one look at a seldom tried law would last for very long."""
        cdef Py_ssize_t law
        for law in range(self.n_laws):
            if self.steps[law] > self.growth * self.steps[self.n_laws + law]:
                return True
        return not self.table.episodes

    cdef void begin_sweep(self) noexcept nogil:
        cdef Py_ssize_t law
        cdef double total = 0
        for law in range(self.n_laws):
            total += self.steps[law]
        _most_likely(self, self.probabilities)
        _inform(self)
        for law in range(self.n_laws):
            self.steps[self.n_laws + law] = self.steps[law]
            self.steps[2 * self.n_laws + law] = event_beta(
                self.width, self.steps[law], total / self.n_laws
            )

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        _estimate(self, chunk)

    def state(self):
        seen = {"observations": self.observations.rows, "counts": self._counts[
            : self.observations.size
        ]}
        return {**seen, "steps": self._steps, "theta": self._theta, "inverses": self._inverses}

    def restore(self, state):
        rows = stored.integers(state, "observations", None, _CELLS + self.n_events)
        if (rows[:, _LAW] >= self.n_laws).any() or (rows[:, _SEEN:] >= self.n_events).any():
            raise ValueError("observations: it has an index that is out of range")
        if not (rows[:, _CELLS:] == rows[:, _SEEN, None]).any(axis=1).all():
            raise ValueError("observations: a cell that came true has no event")
        self.grow(len(rows))
        counts = stored.floats(state, "counts", len(rows), low=0)
        self._counts[self.observations.numbers(rows)] = counts
        self._steps[...] = stored.floats(state, "steps", *self._steps.shape, low=0)
        self._theta[...] = stored.floats(state, "theta", *self._theta.shape, low=0)
        self._inverses[...] = stored.floats(state, "inverses", *self._inverses.shape)


cdef inline bint _look_alike(Row row, Py_ssize_t one, Py_ssize_t other, bint paid) noexcept nogil:
    return row.successors[one] == row.successors[other] and (
        not paid or row.rewards[one] == row.rewards[other]
    )


cdef inline const int32_t* _observation(EventEvaluator self, Py_ssize_t number) noexcept nogil:
    return <const int32_t*>self.observations.data + number * (_CELLS + self.n_events)


cdef inline double _probability_of(
    const int32_t* observation, Py_ssize_t cell, const double* theta, Py_ssize_t n
) noexcept nogil:
    cdef double probability = 0
    cdef Py_ssize_t event
    for event in range(n):
        probability += theta[event] * (observation[_CELLS + event] == cell)
    return probability


cdef void _most_likely(EventEvaluator self, double* theta) noexcept nogil:
    """EM: share each observation among its cell's events. A prior of mass λ is spread over all."""
    cdef Py_ssize_t _, i, event, at, n = self.n_events, size = self.n_laws * n
    cdef const int32_t* observation
    cdef double share, moved
    for i in range(size):
        theta[i] = 1.0 / n
    for _ in range(_MOST_ROUNDS):
        for i in range(size):
            self.work[i] = self.lam / n
        for i in range(self.observations.size):
            observation = _observation(self, i)
            at = observation[_LAW] * n
            share = self.counts[i] / _probability_of(observation, observation[_SEEN], theta + at, n)
            for event in range(n):
                if observation[_CELLS + event] == observation[_SEEN]:
                    self.work[at + event] += share * theta[at + event]
        moved = 0
        for i in range(size):
            share = self.work[i] / (self.steps[i // n] + self.lam)
            moved, theta[i] = max(moved, fabs(share - theta[i])), share
        if moved < _SETTLED:
            return


cdef void _inform(EventEvaluator self) noexcept nogil:
    """Line 12: Λ = λ·diag(1/θ) + Σ 1_c·1_cᵀ/θ(c), over the cells c of each step."""
    cdef Py_ssize_t i, cell, event, law, n = self.n_events
    cdef const int32_t* observation
    cdef double weight
    memset(self.inverses, 0, self.n_laws * n * n * sizeof(double))
    for i in range(self.n_laws * n):
        self.inverses[i * n + i % n] = self.probabilities[i] / self.lam
    for i in range(self.observations.size):
        observation = _observation(self, i)
        law = observation[_LAW]
        for cell in range(n):
            if observation[_CELLS + cell] == cell:
                weight = sqrt(
                    self.counts[i]
                    / _probability_of(observation, cell, self.probabilities + law * n, n)
                )
                for event in range(n):
                    self.work[event] = weight * (observation[_CELLS + event] == cell)
                rank_one_update(self.inverses + law * n * n, self.work, self.work + n, n)


cdef struct Task:  # a pair, and the place of its results in the chunk
    int32_t place, pair  # the second counts from the chunk's first pair


cdef vectorised _estimate(EventEvaluator self, const Chunk* chunk) noexcept nogil:
    """The available pairs go through a panel, a law at a time."""
    cdef Py_ssize_t n_actions = self.table.n_actions, first = chunk.first * LANES
    cdef Py_ssize_t i, a, state, law, filled, left, count = 0
    cdef Py_ssize_t size = (chunk.stop - chunk.first) * n_actions * LANES
    cdef Task* tasks = <Task*>(chunk.scratch + PANEL * (self.n_events + 4))
    cdef Task batch[PANEL]
    cdef Moves moves = self.moves
    moves.pairs += first * n_actions
    memset(chunk.mean, 0, size * sizeof(double))
    memset(chunk.bonus, 0, size * sizeof(double))
    for state in range(min(chunk.stop * LANES, self.table.n_states) - first):
        if chunk.lane == ALL or chunk.lane == state % LANES:
            for a in range(n_actions):
                tasks[count] = Task(
                    <int32_t>((state // LANES * n_actions + a) * LANES + state % LANES),
                    <int32_t>(state * n_actions + a),
                )
                count += moves.pairs[state * n_actions + a].law != NO_LAW
    while count:
        law, filled, left = moves.pairs[tasks[0].pair].law, 0, 0
        for i in range(count):
            if moves.pairs[tasks[i].pair].law == law:
                batch[filled] = tasks[i]
                filled += 1
            else:
                tasks[left] = tasks[i]
                left += 1
            if filled == PANEL or (filled and i == count - 1):
                _estimate_panel(self, chunk, moves, law, batch, filled)
                filled = 0
        count = left


cdef inline void _estimate_panel(
    EventEvaluator self, const Chunk* chunk, Moves moves, Py_ssize_t law, const Task* batch,
    Py_ssize_t count,
) noexcept nogil:
    """Lines 14 and 15. φ is centred, since probabilities sum to 1. Γ stops at the best outcome."""
    cdef Py_ssize_t i, k, event, n = self.n_events
    cdef const double* ahead = values_ahead(self.table, chunk.h)
    cdef const double* theta = self.probabilities + law * n
    cdef double pay = self.table.pay[chunk.h] / self.table.carry if self.paid else 0
    cdef double beta = self.steps[2 * self.n_laws + law]
    cdef double* panel = chunk.scratch
    cdef double* means = panel + n * PANEL
    cdef double* tops = means + PANEL
    cdef double* widths = tops + PANEL
    cdef Lanes phi
    cdef Lanes mean[PANEL]
    cdef Lanes top[PANEL]
    cdef Row row
    for i in range(count):
        row = outcomes(moves, batch[i].pair)
        for event in range(n):
            panel[event * PANEL + i] = (
                ahead[row.base + row.successors[event]] + pay * row.rewards[event]
            )
    for k in range(PANEL // LANES):
        top[k], mean[k] = load(panel + k * LANES), splat(0)
    for event in range(n):
        for k in range(PANEL // LANES):
            phi = load(panel + event * PANEL + k * LANES)
            mean[k], top[k] = mean[k] + theta[event] * phi, maximum(phi, top[k])
    for event in range(n):
        for k in range(PANEL // LANES):
            store(
                panel + event * PANEL + k * LANES, load(panel + event * PANEL + k * LANES) - mean[k]
            )
    for k in range(PANEL // LANES):
        store(means + k * LANES, mean[k])
        store(tops + k * LANES, top[k] - mean[k])
    panel_widths(self.inverses + law * n * n, panel, widths, n)
    for i in range(count):
        chunk.mean[batch[i].place] = means[i]
        chunk.bonus[batch[i].place] = min(beta * widths[i], tops[i])
