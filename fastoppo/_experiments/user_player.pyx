"""A user's own agent in the compiled episode loop, at two calls of Python an episode."""

import numpy as np

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from fastoppo._core.opponent cimport Choice, Opponent, blend
from fastoppo._engine.player cimport FULL, Feedback, Player, pick
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._native.arrays cimport FLOAT64, doubles, integers, is_plain
from fastoppo._native.random cimport Stream, stream_of, uniform
from fastoppo._solvers.induction cimport ArrayPolicy, Policy, Workspace

from fastoppo._solvers.forward import is_plain_policy
from fastoppo._support import checks, memory

cdef object _empty = np.empty, _ndarray = np.ndarray, _int64 = np.dtype(np.int64)


cdef class UserPlayer(Player):
    """`read` checks any form of policy, and returns a `Checked`. `act` is None unless the agent
    draws its own actions."""

    cdef readonly object spec, rng
    cdef readonly int64_t episodes
    cdef object agent, read, act, learn, error, shapes, array, tables, table
    cdef Feedback feedback
    cdef Policy current
    cdef Stream* stream
    cdef Choice shown
    cdef Py_ssize_t n_actions, depth
    cdef bint calls_act

    def __init__(self, agent, spec, read, act, rng):
        self.agent, self.spec, self.read, self.act = agent, spec, read, act
        self.episode, self.calls_act = Episode(spec), act is not None
        self.n_actions, self.depth = spec.n_actions, spec._depth
        self.stride, self.scratch_size = 1, spec.n_actions
        self.shapes = (self.depth, spec.n_states, spec.n_actions), (spec.n_states, spec.n_actions)
        self.adopt_generator(rng)

    def adopt_generator(self, rng):
        self.rng, self.stream = rng, stream_of(rng)

    def at_every_step(self, what):
        found = self.read(self.agent.policy()).probabilities()
        return np.broadcast_to(found, self.shapes[0]).copy()

    def begin_turn(self, Feedback feedback):
        self.feedback = feedback
        self.learn = self.agent.update if feedback == FULL else self.agent.observe

    def end_turn(self):
        error, self.error = self.error, None
        if error is not None:
            raise error

    cdef bint begin_episode(self, Py_ssize_t steps) except -1 nogil:
        with gil:
            self.episode.reserve(steps)
            given = self.agent.policy()
            is_table = type(given) is _ndarray and is_plain(given, FLOAT64)
            is_table = is_table and given.shape in self.shapes
            if is_table and is_plain_policy(given, self.spec.available):
                self.current = ArrayPolicy(given if given.ndim == 3 else given[None])
            else:
                self.current = self.read(given).compiled()
        self.revision += 1
        return True

    cdef const double* at(self, Py_ssize_t h, Py_ssize_t state, Workspace* space) noexcept nogil:
        return self.current.at(h, state, space)

    cdef Py_ssize_t sample(self, Py_ssize_t t, Py_ssize_t state) noexcept nogil:
        cdef Py_ssize_t h = min(t, self.depth - 1)
        cdef const int32_t* actions = self.current.listed(h)
        if self.calls_act:
            return _ask(self, t, state)
        if actions:
            return actions[state]
        return pick(self.current.at(h, state, NULL), 1, self.n_actions, uniform(self.stream))

    cdef bint end_episode(self, Opponent opponent, Choice choice, int64_t number) except -1 nogil:
        cdef Py_ssize_t n = self.episode.length
        with gil:
            if self.error is not None:
                return False
            states, actions = _empty(n + 1, _int64), _empty(n, _int64)
            memcpy(integers(states), self.episode.states, (n + 1) * sizeof(int64_t))
            memcpy(integers(actions), self.episode.actions, n * sizeof(int64_t))
            if self.feedback == FULL:
                rewards = _table(self, opponent.tables, choice)
            else:
                rewards = _empty(n)
                memcpy(doubles(rewards), self.episode.rewards, n * sizeof(double))
            self.learn(states, actions, rewards)
        self.episodes += 1
        return True


cdef Py_ssize_t _ask(UserPlayer self, Py_ssize_t t, Py_ssize_t state) noexcept with gil:
    """After an error, the episode goes on with any available action, and is dropped."""
    available = self.spec.available
    try:
        if self.error is None:
            action = checks.integer("act", self.act(t, state), 0, self.n_actions - 1)
            if available is None or available[state, action]:
                return action
            raise ValueError(f"act: the action {action} is unavailable at state {state}")
    except BaseException as error:
        self.error = error
    return 0 if available is None else available[state].argmax()


cdef _table(UserPlayer self, tables, Choice choice):
    """The episode's reward, read-only."""
    cdef bint is_same = choice.first == self.shown.first and choice.second == self.shown.second
    if not (is_same and choice.weight == self.shown.weight and tables is self.tables):
        table = blend(tables, choice)
        self.table = memory.read_only(table[0] if len(table) == 1 else table)
        self.tables, self.shown = tables, choice
    return self.table
