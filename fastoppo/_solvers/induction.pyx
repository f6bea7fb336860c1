"""Backward induction on a known model: the value of a policy, or the optimum."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdint cimport uint8_t

from fastoppo._core.dynamics cimport Moves, Row, expect, moves_at, outcomes
from fastoppo._native.arrays cimport data, doubles, flags, integers, layer
from fastoppo._native.lanes cimport widest
from fastoppo._native.pool cimport parallel, workers_for
from fastoppo._solvers.sweep cimport VECTOR, Strides, sweep_of

from fastoppo._support import memory

cdef double _BETWEEN_CHECKS = 2e7  # nanoseconds


cdef class Policy:
    cdef const double* at(self, Py_ssize_t h, Py_ssize_t state, Workspace* space) noexcept nogil:
        return NULL

    cdef const int32_t* listed(self, Py_ssize_t h) noexcept nogil:
        return NULL


cdef class ArrayPolicy(Policy):
    """A plain array of shape (1 or H, S, A)."""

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
        cdef Py_ssize_t a, action = self.listed(h)[state]
        for a in range(self.scratch_size):
            space.numbers[a] = a == action
        return space.numbers

    cdef const int32_t* listed(self, Py_ssize_t h) noexcept nogil:
        return self.actions + layer(self.layers, h) * self.n_states


cdef class Induction:
    """Over all states, keeping V and the best actions; or over those that the start can lead to.

    Each step's V is in its own units: `discount` times the next one's is added to its rewards.
    Steps beyond the `kept` ones take two rows of `values` in turn. The last row follows the end.
    """

    def __init__(self, Dynamics dynamics, bint everywhere, double discount=1, kept=None):
        cdef Py_ssize_t horizon = dynamics.depth, n_states = dynamics.n_states
        self.dynamics, self.kept = dynamics, min(kept or horizon, horizon) if everywhere else 0
        self.n_rows = min(self.kept + 2, horizon) + 1
        memory.require(1.5 * self.n_rows * n_states, "The values and actions", "Pass keep_steps=1.")
        self.sweep, padded = sweep_of(dynamics), np.empty(self.n_rows * n_states + VECTOR)
        padded[-n_states - VECTOR if self.kept == horizon > 1 else 0 :] = 0
        self.values = padded[:-VECTOR].reshape(self.n_rows, n_states)
        self.rows, self.discount = doubles(self.values), discount
        if everywhere:
            self.actions = np.empty((self.kept, n_states), np.int32)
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
        size = _own_scratch(self) + (0 if policy is None else policy.scratch_size)
        self.scratch_size = max(self.scratch_size, size + 16)
        if self._scratch is None or self._scratch.size < self.workers * self.scratch_size:
            self._scratch = np.empty(self.workers * self.scratch_size)
            self.scratch = doubles(self._scratch)

    def run_cost(self):
        """Roughly the nanoseconds of a call of `value`."""
        return self.cost

    def state(self):
        """The warm start for the next call."""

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

    def expected(self, aheads):
        """From a row of values for each step, their (steps, S, A) means after each pair. It is
        −inf at an unavailable one."""
        cdef Py_ssize_t n_states = self.dynamics.n_states, n_actions = self.dynamics.n_actions
        cdef Py_ssize_t h, chunk, i, a, first, steps = len(aheads)
        padded = np.append(aheads, np.zeros(VECTOR))
        result = np.empty((steps, n_actions, n_states))
        cdef const double* values = doubles(padded)
        cdef double* out = doubles(result)
        cdef Strides strides
        self.prepare(None)
        with nogil:
            for h in range(steps):
                for chunk in range(self.sweep.chunks):
                    strides = self.sweep.apply(self.dynamics, h, chunk, values, self.scratch)
                    first = chunk * self.sweep.chunk
                    for a in range(n_actions):
                        for i in range(min(self.sweep.chunk, n_states - first)):
                            out[a * n_states + first + i] = self.scratch[
                                a * strides.action + i * strides.state
                            ]
                values, out = values + n_states, out + n_actions * n_states
        return result.transpose(0, 2, 1)

    cdef int check_signals(self, double nanoseconds) except -1 nogil:
        self.unchecked += nanoseconds
        if self.unchecked > _BETWEEN_CHECKS:
            self.unchecked = 0
            with gil:
                PyErr_CheckSignals()
        return 0

    cdef double value(self, Policy policy, RewardSequence rewards, bint summed) except? -1 nogil:
        """The value from the start, under the latest reward or the sum of all."""
        cdef Step step
        cdef Py_ssize_t h, horizon = self.dynamics.depth, n_states = self.dynamics.n_states
        step.induction, step.rewards, step.summed = <void*>self, <void*>rewards, summed
        step.policy = NULL if policy is None else <void*>policy
        step.values = self.rows + (self.n_rows - 1) * n_states
        for h in range(horizon - 1, -1, -1):
            step.h, step.first, step.stop = h, self.spans[2 * h], self.spans[2 * h + 1]
            step.ahead = step.values
            step.values = self.rows + min(h, self.kept + ((h - self.kept) & 1)) * n_states
            parallel(
                back_up, &step, (step.stop - step.first - 1) // self.sweep.chunk + 1, self.workers,
                self.cost / horizon,
            )
            self.check_signals(self.cost / horizon)
        return expect(self.dynamics.beginnings, step.values)


cdef inline Py_ssize_t _own_scratch(Induction self) noexcept nogil:
    """A chunk's P·V, its rewards, and its best actions if they are not kept."""
    return 2 * self.sweep.room + self.sweep.chunk


cdef void back_up(void* job, Py_ssize_t chunk, int worker) noexcept nogil:
    _back_up(<Induction>(<Step*>job).induction, (<Step*>job)[0], chunk, worker)


cdef inline void _back_up(Induction self, Step step, Py_ssize_t chunk, int worker) noexcept nogil:
    """A policy plays few of the pairs, so the sweep of all serves it only if that is cheap."""
    cdef Py_ssize_t first = step.first + chunk * self.sweep.chunk
    cdef Py_ssize_t stop = min(first + self.sweep.chunk, step.stop)
    cdef double* scratch = self.scratch + worker * self.scratch_size
    cdef Strides strides = Strides(0, 0)
    cdef const int32_t* actions = (<Policy>step.policy).listed(step.h) if step.policy else NULL
    cdef bint sweeps = not step.policy or (
        self.sweep.beats_one_action if actions else self.sweep.regular
    )
    if sweeps and step.stop - step.first == self.dynamics.n_states:
        strides = self.sweep.apply(self.dynamics, step.h, chunk, step.ahead, scratch)
    if strides.state and not step.policy:
        _maximise(self, step, first - step.first, stop - first, scratch, strides)
    elif actions and not step.summed:
        _follow(self, step, actions, first, stop, scratch, strides)
    else:
        _state_by_state(self, step, first, stop, scratch, strides)


cdef struct Maximisation:  # of the best action at n states
    Py_ssize_t n
    const double* rewards
    const double* means
    double discount
    double* values
    int32_t* actions


cdef widest _maximise(
    Induction self, Step step, Py_ssize_t first, Py_ssize_t n, double* means, Strides strides
) noexcept nogil:
    cdef Py_ssize_t i, n_actions = self.dynamics.n_actions
    cdef double* buffer = means + self.sweep.room
    cdef Maximisation choice = Maximisation(
        n, rewards_at(<RewardSequence>step.rewards, step.summed, step.h, first, buffer), means,
        self.discount, step.values + first, <int32_t*>(buffer + self.sweep.room),
    )
    if choice.rewards == buffer:
        for i in range(1, n):
            rewards_at(
                <RewardSequence>step.rewards, step.summed, step.h, first + i, buffer + i * n_actions
            )
    if step.h < self.kept:
        choice.actions = self.choices + step.h * self.dynamics.n_states + first
    if n_actions == 1:  # with a constant number of actions, the compiler vectorises over the states
        _choose(choice, 1, strides)
    elif n_actions == 2:
        _choose(choice, 2, strides)
    elif n_actions == 3:
        _choose(choice, 3, strides)
    elif n_actions == 4:
        _choose(choice, 4, strides)
    else:
        _choose(choice, n_actions, strides)


cdef inline void _choose(Maximisation choice, Py_ssize_t n_actions, Strides strides) noexcept nogil:
    if strides.state == 1:
        _choose_strided(choice, n_actions, 1, strides.action)
    else:
        _choose_strided(choice, n_actions, n_actions, 1)


cdef inline void _choose_strided(
    Maximisation choice, Py_ssize_t n_actions, Py_ssize_t state_stride, Py_ssize_t action_stride
) noexcept nogil:
    """V = max (r + γ·P·V), and the first action that attains it."""
    cdef Py_ssize_t i, a, chosen
    cdef double q, best
    for i in range(choice.n):
        best, chosen = -INFINITY, 0
        for a in range(n_actions):
            q = choice.rewards[i * n_actions + a] + (
                choice.discount * choice.means[i * state_stride + a * action_stride]
            )
            chosen += (a - chosen) & -<Py_ssize_t>(q > best)  # without branches
            best = q if q > best else best
        choice.values[i], choice.actions[i] = best, <int32_t>chosen


cdef void _follow(
    Induction self, Step step, const int32_t* actions, Py_ssize_t first, Py_ssize_t stop,
    const double* means, Strides strides,
) noexcept nogil:
    """One action at each state. Unless the strides are 0, `means` has the chunk's P·V."""
    cdef Py_ssize_t i, state, pair, n_actions = self.dynamics.n_actions
    cdef Moves moves = moves_at(self.dynamics, step.h)
    cdef const int32_t* states = self.states
    cdef Py_ssize_t table = (<RewardSequence>step.rewards).first
    cdef const double* rewards = row_of(<RewardSequence>step.rewards, table, step.h, 0)
    cdef bint is_blend = (<RewardSequence>step.rewards).weight != 0
    cdef double reward, mean, discount = self.discount
    if strides.state and not is_blend:  # which is of all states, in their order
        for i in range(stop - first):
            state = first - step.first + i
            mean = means[actions[state] * strides.action + i * strides.state]
            step.values[state] = rewards[state * n_actions + actions[state]] + discount * mean
        return
    for i in range(first, stop):
        state = states[i] if states else i
        pair = state * n_actions + actions[state]
        reward = rewards[pair]
        if is_blend:
            reward = reward_at(<RewardSequence>step.rewards, step.h, state, actions[state])
        if strides.state:
            mean = means[actions[state] * strides.action + (i - first) * strides.state]
        else:
            mean = expect(outcomes(moves, pair), step.ahead)
        step.values[state] = reward + discount * mean


cdef void _state_by_state(
    Induction self, Step step, Py_ssize_t first, Py_ssize_t stop, double* means, Strides strides
) noexcept nogil:
    """Unless the strides are 0, `means` has the chunk's P·V."""
    cdef Py_ssize_t i, a, state, n_actions = self.dynamics.n_actions
    cdef Moves moves = moves_at(self.dynamics, step.h)
    cdef const uint8_t* available = self.dynamics.available
    cdef double* buffer = means + self.sweep.room
    cdef Workspace space = fresh(means + _own_scratch(self))
    cdef double value, q, weight
    cdef const double* reward
    cdef const double* policy = NULL
    for i in range(first, stop):
        state = self.states[i] if self.states else i
        reward = rewards_at(<RewardSequence>step.rewards, step.summed, step.h, state, buffer)
        if step.policy:
            policy = (<Policy>step.policy).at(step.h, state, &space)
        value = 0 if policy else -INFINITY
        for a in range(n_actions):
            if policy:
                weight = policy[a * (<Policy>step.policy).stride]
            else:
                weight = not available or available[state * n_actions + a]
            if weight:
                q = reward[a] + self.discount * (
                    means[a * strides.action + (i - first) * strides.state] if strides.state
                    else expect(outcomes(moves, state * n_actions + a), step.ahead)
                )
                value = value + weight * q if policy else max(q, value)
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
