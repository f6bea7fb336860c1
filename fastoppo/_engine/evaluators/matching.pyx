"""Which events would have given a step: its next state, and its reward as a log may round it."""

import numpy as np

from libc.math cimport INFINITY, fabs, rint

from fastoppo._engine.tables.episode cimport UNKNOWN
from fastoppo._core.dynamics cimport Row, moves_of, outcomes
from fastoppo._native.arrays cimport data

from fastoppo._core.rewards import natural_range

cdef double _EXACT = 1e-12  # relatively
cdef double _SIX_DIGITS = 5e-6  # relatively: what "%g" and float32 keep at least
cdef double _COARSEST = 0.02  # rounding, as a share of the reward range

cdef enum:
    _MOST_DECIMALS = 12
    _MOST_LISTED = 8  # outcomes in an error


cdef class Matching:
    def __init__(self, features):
        self.features, self.moves = features, moves_of(features._patterns)
        low, high = natural_range(features._patterns.rewards)
        self.n_actions, self.slack = features.n_actions, _COARSEST * (high - low)
        self.n_events, self._fits = self.moves.n_events, np.zeros(self.moves.n_events, np.int32)
        self.fits = <int32_t*>data(self._fits)

    cdef Py_ssize_t match(self, Episode episode, Py_ssize_t t, bint paid) noexcept nogil:
        """A reward is taken to be rounded only if no event gives it exactly."""
        cdef Row row = outcomes(self.moves, episode.states[t] * self.n_actions + episode.actions[t])
        cdef Py_ssize_t event, count = 0
        cdef double reward = episode.rewards[t], nearest = INFINITY, within = INFINITY
        for event in range(row.n):
            self.fits[event] = row.base + row.successors[event] == episode.states[t + 1] and (
                episode.events[t] == UNKNOWN or episode.events[t] == event
            )
            if self.fits[event]:
                nearest = min(nearest, fabs(row.rewards[event] - reward))
        if paid:
            within = _EXACT * (fabs(reward) + self.slack)
            if nearest > within:
                within += min(_half_a_digit(reward), self.slack) + _SIX_DIGITS * fabs(reward)
        for event in range(row.n):
            self.fits[event] &= not paid or fabs(row.rewards[event] - reward) <= within
            count += self.fits[event]
        return count

    cdef Py_ssize_t unexplained(self, Episode episode, bint paid) noexcept nogil:
        cdef Py_ssize_t t
        for t in range(episode.length):
            if not self.match(episode, t, paid):
                return t
        return EXPLAINED

    def complaint(self, Episode episode, Py_ssize_t t, bint paid):
        features, event = self.features, episode.events[t]
        states = features.state_labels or range(features.n_states)
        actions = features.action_labels or range(features.n_actions)
        cdef Row row = outcomes(self.moves, episode.states[t] * self.n_actions + episode.actions[t])

        def words(state, reward):
            return f"{states[state]!r}" + (f" with the reward {reward:.10g}" if paid else "")

        reached = episode.states[t + 1]
        possible = [(row.base + row.successors[e], row.rewards[e]) for e in range(row.n)]
        possible = possible if event == UNKNOWN else [possible[event]]
        possible = sorted(possible, key=lambda outcome: outcome[0] != reached)
        listed = list(dict.fromkeys([words(*outcome) for outcome in possible]))
        cause = "no event" if event == UNKNOWN else f"the event {features.events[event]!r} never"
        return (
            f"step {t}: in state {states[episode.states[t]]!r}, with action "
            f"{actions[episode.actions[t]]!r}, {cause} leads to "
            f"{words(reached, episode.rewards[t])}; "
            f"possible is {', or '.join(listed[:_MOST_LISTED])}"
            + f", or {len(listed) - _MOST_LISTED} more" * (len(listed) > _MOST_LISTED)
        )


cdef double _half_a_digit(double number) noexcept nogil:
    """Half a unit of the last decimal that the number has."""
    cdef double scale = 1
    cdef Py_ssize_t _
    for _ in range(_MOST_DECIMALS):
        if fabs(number * scale - rint(number * scale)) <= 2e-7 * fabs(number * scale):  # float32
            break
        scale *= 10
    return 0.5 / scale
