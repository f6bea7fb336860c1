"""Backward induction on a known model: the value of a policy, or the optimum."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t

from fastoppo._core.dynamics cimport Moves, Row, expect, moves_at, outcomes
from fastoppo._native.arrays cimport data, doubles, flags, integers, layer
from fastoppo._native.pool cimport parallel, workers_for

from fastoppo._support import memory

cdef enum:
    _CACHED = 40_000  # states whose values fit in the second-level cache
    _LEAD = 32  # entries


cdef class Policy:
    cdef const double* at(self, Py_ssize_t h, Py_ssize_t state, Workspace* space) noexcept nogil:
        return NULL


cdef class ArrayPolicy(Policy):
    """A plain array of shape (1 or H, S, A)."""

    cdef object array
    cdef const double* numbers
    cdef Py_ssize_t layers, n_states, n_actions

    def __init__(self, array):
        self.array, self.numbers, self.stride = array, doubles(array), 1
        self.layers, self.n_states, self.n_actions = array.shape

    cdef const double* at(self, Py_ssize_t h, Py_ssize_t state, Workspace* space) noexcept nogil:
        return self.numbers + (layer(self.layers, h) * self.n_states + state) * self.n_actions


cdef class ActionPolicy(Policy):
    """A plain int32 array of shape (1 or H, S), which takes a fraction of the memory."""

    cdef object array
    cdef const int32_t* actions
    cdef Py_ssize_t layers, n_states

    def __init__(self, array, Py_ssize_t n_actions):
        self.array, self.actions, self.stride = array, <int32_t*>data(array), 1
        (self.layers, self.n_states), self.scratch_size = array.shape, n_actions

    cdef const double* at(self, Py_ssize_t h, Py_ssize_t state, Workspace* space) noexcept nogil:
        cdef Py_ssize_t a, action = self.actions[layer(self.layers, h) * self.n_states + state]
        for a in range(self.scratch_size):
            space.numbers[a] = a == action
        return space.numbers


cdef class Induction:
    """Over all states, keeping V and the best actions; or over those that the start can lead to.

    Each step's V is in its own units: `discount` times the next one's is added to its rewards.
    """

    def __init__(self, Dynamics dynamics, bint everywhere, double discount=1, terminal=None):
        cdef Py_ssize_t horizon = dynamics.depth, n_states = dynamics.n_states
        self.dynamics, self.n_rows = dynamics, horizon + 1 if everywhere else 3
        memory.require(1.5 * self.n_rows * n_states, "The (H, S) values and actions")
        self.values = np.zeros((self.n_rows, n_states))
        self.rows, self.discount = doubles(self.values), discount
        if terminal is not None:
            self.values[-1] = terminal
        if everywhere:
            self.actions = np.empty((horizon, n_states), np.int32)
            self.choices = <int32_t*>data(self.actions)
            self._spans = np.tile([0, n_states], (horizon, 1)).astype(np.int64)
        else:
            self._states, self._spans = reachable(dynamics)
            self.states = <int32_t*>data(self._states)
        self.spans = integers(self._spans)
        entries = dynamics.transitions.size / dynamics.layers / n_states
        self.cost = np.diff(self._spans).sum() * (4 + 2 * dynamics.n_actions + entries)

    cpdef prepare(self, Policy policy):
        """Call this before `value`."""
        self.workers = workers_for(self.cost / self.dynamics.depth)
        size = self.dynamics.n_actions + (0 if policy is None else policy.scratch_size)
        self.scratch_size = max(self.scratch_size, size + 16)
        if self._scratch is None or self._scratch.size < self.workers * self.scratch_size:
            self._scratch = np.empty(self.workers * self.scratch_size)
            self.scratch = doubles(self._scratch)

    def run_cost(self):
        """Roughly the nanoseconds of a call of `value`."""
        return self.cost

    def state(self):
        """What a call leaves for the next."""

    def restore(self, state, key):
        pass

    def run(self, Policy policy, tables):
        """The value from the start under one (1, 1 or H, S, A) table. None is the best policy."""
        cdef RewardSequence rewards = RewardSequence(self.dynamics.spec, False)
        cdef double value
        rewards.show(tables)
        self.prepare(policy)
        with nogil:
            value = self.value(policy, rewards, False)
        return value

    cdef double value(self, Policy policy, RewardSequence rewards, bint summed) noexcept nogil:
        """The value from the start, under the latest reward or the sum of all."""
        cdef Step step
        cdef Py_ssize_t h, horizon = self.dynamics.depth, n_states = self.dynamics.n_states
        step.induction, step.rewards, step.summed = <void*>self, <void*>rewards, summed
        step.policy = NULL if policy is None else <void*>policy
        step.values = self.rows + (self.n_rows - 1) * n_states
        for h in range(horizon - 1, -1, -1):
            step.h, step.first, step.stop = h, self.spans[2 * h], self.spans[2 * h + 1]
            step.ahead = step.values
            step.values = self.rows + (h if self.choices else h % 2) * n_states
            parallel(
                back_up, &step, (step.stop - step.first + CHUNK - 1) // CHUNK, self.workers,
                self.cost / horizon,
            )
        return expect(self.dynamics.beginnings, step.values, 0)


cdef void back_up(void* job, Py_ssize_t chunk, int worker) noexcept nogil:
    cdef Step step = (<Step*>job)[0]
    cdef Moves moves = moves_at((<Induction>step.induction).dynamics, step.h)
    if moves.pairs:  # each case gets a loop of its own, with no test inside
        _bellman(<Induction>step.induction, step, moves, chunk, worker, 0)
    elif _can_lead(<Induction>step.induction, step, chunk):
        _bellman(<Induction>step.induction, step, moves, chunk, worker, _LEAD)
    else:
        _bellman(<Induction>step.induction, step, moves, chunk, worker, 0)


cdef inline bint _can_lead(Induction self, Step step, Py_ssize_t chunk) noexcept nogil:
    """Whether the chunk reads all entries of a large model in order, and more come after it."""
    cdef Py_ssize_t n_states = self.dynamics.n_states, stop = min((chunk + 1) * CHUNK, n_states)
    cdef const int64_t* starts = moves_at(self.dynamics, step.h).starts
    if step.policy or n_states < _CACHED or step.stop - step.first < n_states:
        return False
    return starts[stop * self.dynamics.n_actions] + _LEAD <= starts[
        n_states * self.dynamics.n_actions
    ]


cdef inline void _bellman(
    Induction self, Step step, Moves moves, Py_ssize_t chunk, int worker, Py_ssize_t lead
) noexcept nogil:
    cdef Py_ssize_t n_actions = self.dynamics.n_actions, first = step.first + chunk * CHUNK
    cdef Py_ssize_t i, a, state, choice
    cdef const uint8_t* available = self.dynamics.available
    cdef double* buffer = self.scratch + worker * self.scratch_size
    cdef double value, q, discount = self.discount
    cdef const double* reward
    cdef const double* probabilities
    cdef Workspace space = fresh(buffer + n_actions)
    cdef Row row
    for i in range(first, min(first + CHUNK, step.stop)):
        state = self.states[i] if self.states else i
        reward = rewards_at(<RewardSequence>step.rewards, step.summed, step.h, state, buffer)
        if step.policy:
            probabilities, value = (<Policy>step.policy).at(step.h, state, &space), 0
            for a in range(n_actions):
                if probabilities[a * (<Policy>step.policy).stride]:
                    row = outcomes(moves, state * n_actions + a)
                    q = reward[a] + discount * expect(row, step.ahead, 0)
                    value += probabilities[a * (<Policy>step.policy).stride] * q
        else:
            value, choice = -INFINITY, 0
            for a in range(n_actions):
                row = outcomes(moves, state * n_actions + a)
                q = reward[a] + discount * expect(row, step.ahead, lead)
                if available and not available[state * n_actions + a]:
                    continue
                choice += (q > value) * (a - choice)  # with no branch to guess
                value = q if q > value else value
            if self.choices:
                self.choices[step.h * self.dynamics.n_states + state] = <int32_t>choice
        step.values[state] = value


def reachable(Dynamics dynamics):
    """The states that some policy can be in at each step: a flat list, and (H, 2) spans of it.

    Once a step has most of the states, the later ones are given all.
    """
    cdef Py_ssize_t h, i, pair, outcome, n_actions = dynamics.n_actions
    cdef Row row
    cdef Moves moves
    cdef const int32_t* before
    lists = [dynamics.start.successors]
    spans = np.tile([0, len(lists[0])], (dynamics.depth, 1)).astype(np.int64)
    marked = np.zeros(dynamics.n_states, bool)
    cdef uint8_t* marks = flags(marked)
    for h in range(1, dynamics.depth):
        moves, before = moves_at(dynamics, h - 1), <int32_t*>data(lists[-1])
        for i in range(len(lists[-1])):
            for pair in range(before[i] * n_actions, (before[i] + 1) * n_actions):
                row = outcomes(moves, pair)
                for outcome in range(row.n):
                    marks[row.base + row.successors[outcome]] = True
        most = 10 * np.count_nonzero(marked) > 9 * dynamics.n_states
        states = np.flatnonzero(marked | most).astype(np.int32)
        if dynamics.layers == 1 and np.array_equal(states, lists[-1]):
            break
        marked[states] = False
        lists.append(states)
        spans[h:] = spans[h - 1, 1], spans[h - 1, 1] + len(states)
        if most:
            break
    return np.concatenate(lists), spans
