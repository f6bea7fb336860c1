"""Which events would have given a step: its next state, and its reward and metrics as recorded."""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, isnan, rint
from libc.stdint cimport uint64_t

from fastoppo._engine.evaluators.evaluator cimport EXPLAINED
from fastoppo._engine.tables.episode cimport UNKNOWN
from fastoppo._core.dynamics cimport Row, moves_of, outcomes
from fastoppo._native.arrays cimport data, doubles

from fastoppo._core.patterns import OFFSETS, PAYOFFS
from fastoppo._core.rewards import natural_range

SIX_DIGITS = 5e-6  # relatively: what "%g" and float32 keep at least
COARSEST = 0.02  # rounding, as a share of a column's range

_CENSORED_STEPS = 30  # that look censored, from which the events are taken for sales
_RECORDING_ERRORS = 0.02  # the share of them that may go beyond the stock nevertheless

cdef double _SIX_DIGITS = SIX_DIGITS
cdef double _EXACT = 1e-12  # relatively

cdef enum:
    _MOST_DECIMALS = 12
    _MOST_LISTED = 8  # outcomes in an error


def rounding(numbers):
    """Half a unit of a column's last decimal: 0.10 is as precise as the 0.07 beside it."""
    cdef double number, least = INFINITY
    cdef const double[::1] column = np.ascontiguousarray(numbers, float)
    for number in column:
        if not isnan(number):
            least = min(least, _half_a_digit(number))
    return least


cdef class Matching:
    def __init__(self, features):
        self.features, self.moves = features, moves_of(features._patterns)
        self.sell_outs = 0, 0
        columns = [features._patterns.rewards, *features._metrics.values()]
        self.n_actions, self.n_events = features.n_actions, self.moves.n_events
        self.n_metrics, self.column_size = len(columns) - 1, columns[0].size
        slacks = [COARSEST * np.ptp(natural_range(column)) for column in columns]
        self._arrays = (
            np.array(columns[1:]), np.array([slacks] * 2), np.zeros(self.n_events, np.int32)
        )
        self.metrics, self.slacks = doubles(self._arrays[0]), doubles(self._arrays[1])
        self.half_digits, self.fits = self.slacks + len(columns), <int32_t*>data(self._arrays[2])

    def adopt_columns(self, columns, events=()):
        """Note the precision and the blanks of the rewards and each metric in one call."""
        self.blanks = np.any(np.equal(events, UNKNOWN)) if len(events) else 0
        for column, numbers in enumerate(columns):
            numbers = np.asarray(numbers, float)
            self.half_digits[column] = min(self.slacks[column], rounding(numbers))
            if 0 < np.count_nonzero(numbers != numbers) < len(numbers):
                self.blanks |= _bit(column)

    def is_end(self, Py_ssize_t state):
        return _is_end(self, state)

    def note_sales(self, states, actions, events):
        """Refuse sales that are passed as demand. They stop at the first of the events that sell
        the stock out. Those lead where the last event does, and pay the same, or less by a penalty
        for each unit."""
        patterns, last = self.features._patterns, self.n_events - 1
        rows = patterns.pairs[(states * self.n_actions + actions)[events != UNKNOWN]]
        offsets, payoffs, events = rows[:, OFFSETS], rows[:, PAYOFFS], events[events != UNKNOWN]
        penalty = patterns.rewards[payoffs, last - 1] - patterns.rewards[payoffs, last]

        def sells_out(event):
            line = patterns.rewards[payoffs, last] + (last - event) * penalty
            there = patterns.successors[offsets, event] == patterns.successors[offsets, last]
            return there & np.isclose(patterns.rewards[payoffs, event], line)

        # Any two events lie on a line. So a penalty shows only in three, and after a kink.
        shows_kink = (penalty == 0) | ((events < last) & ~sells_out(0))
        is_sold_out = sells_out(events) & (events > 0) & shows_kink
        is_beyond = is_sold_out & sells_out(np.maximum(events - 1, 0))
        stops = is_sold_out & ~is_beyond & (events < last - (penalty != 0))
        n_stops = self.sell_outs[0] + int(stops.sum())
        n_beyond = self.sell_outs[1] + int(is_beyond.sum())
        if n_stops >= _CENSORED_STEPS and n_beyond <= _RECORDING_ERRORS * n_stops:
            raise ValueError(
                f"events: in {n_stops:,} steps the event just sold the stock out, yet hardly any "
                "went beyond it, so these seem to be sales, and demand was censored. Leave the "
                "events out "
                '(in a log, columns={"ignore": "event"}), and such steps are read as "at least"'
            )
        self.sell_outs = n_stops, n_beyond

    cdef Py_ssize_t match(self, Episode episode, Py_ssize_t t, bint paid) noexcept nogil:
        cdef Row row = outcomes(self.moves, episode.states[t] * self.n_actions + episode.actions[t])
        cdef Py_ssize_t event, column, count = 0
        cdef bint ends = False
        self.sees_successor = not (episode.open_end and t == episode.length - 1)
        if episode.terminated and not self.sees_successor:
            for event in range(row.n):
                ends |= _is_end(self, row.base + row.successors[event])
        for event in range(row.n):
            self.fits[event] = not _has_event(self, episode, t) or episode.events[t] == event
            if self.sees_successor:
                self.fits[event] &= row.base + row.successors[event] == episode.states[t + 1]
            elif ends:
                self.fits[event] &= _is_end(self, row.base + row.successors[event])
        for column in range(1 + self.n_metrics):
            if not isnan(_recorded(self, episode, t, paid, column)):
                _narrow(
                    self, _column(self, row, column), _recorded(self, episode, t, paid, column),
                    column
                )
        for event in range(row.n):
            count += self.fits[event]
        return count

    cdef Py_ssize_t divide(
        self, Episode episode, Py_ssize_t t, bint paid, int32_t* cells, int32_t* firsts
    ) noexcept nogil:
        cdef Row row = outcomes(self.moves, episode.states[t] * self.n_actions + episode.actions[t])
        cdef Py_ssize_t event, cell = 0, n = 0
        for event in range(row.n):
            # Most events that share a cell share that of the one before.
            if not (n and _look_alike(self, episode, t, paid, row, firsts[cell], event)):
                cell = 0
                while cell < n:
                    if _look_alike(self, episode, t, paid, row, firsts[cell], event):
                        break
                    cell += 1
            if cell == n:
                firsts[n], n = <int32_t>event, n + 1
            cells[event] = <int32_t>cell
        return n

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

        names = ["reward", *features._metrics]
        seen = [_recorded(self, episode, t, paid, i) for i in range(len(names))]

        def words(state, numbers):
            told = [f"the {n} {x:.10g}" for n, x, s in zip(names, numbers, seen) if s == s]
            place = repr(states[state]) if self.sees_successor else "a state"
            return place + (f" with {' and '.join(told)}" if told else "")

        reached, possible = episode.states[t + 1], []
        for e in range(row.n) if event == UNKNOWN else [event]:
            numbers = [_column(self, row, i)[<Py_ssize_t>e] for i in range(len(names))]
            possible.append((row.base + row.successors[<Py_ssize_t>e], numbers))
        possible = sorted(possible, key=lambda outcome: outcome[0] != reached)
        listed = list(dict.fromkeys([words(*outcome) for outcome in possible]))
        cause = "no event" if event == UNKNOWN else f"the event {features.events[event]!r} never"
        return (
            f"step {t}: in state {states[episode.states[t]]!r}, with action "
            f"{actions[episode.actions[t]]!r}, {cause} leads to {words(reached, seen)}; "
            f"expected {', or '.join(listed[:_MOST_LISTED])}"
            + f", or {len(listed) - _MOST_LISTED} more" * (len(listed) > _MOST_LISTED)
        )


cdef inline uint64_t _bit(Py_ssize_t column) noexcept nogil:
    return <uint64_t>2 << min(column, 62)


cdef inline bint _has_event(Matching self, Episode episode, Py_ssize_t t) noexcept nogil:
    return episode.events[t] != UNKNOWN and not self.hidden & 1


cdef inline const double* _column(Matching self, Row row, Py_ssize_t column) noexcept nogil:
    """Each event's reward in column 0, and its metrics in the next ones."""
    if not column:
        return row.rewards
    return self.metrics + (column - 1) * self.column_size + (row.rewards - self.moves.rewards)


cdef inline double _recorded(
    Matching self, Episode episode, Py_ssize_t t, bint paid, Py_ssize_t column
) noexcept nogil:
    if self.hidden & _bit(column):
        return NAN
    if not column:
        return episode.rewards[t] if paid else NAN
    return episode.metrics[t * self.n_metrics + column - 1] if episode.metrics else NAN


cdef inline bint _look_alike(
    Matching self, Episode episode, Py_ssize_t t, bint paid, Row row, Py_ssize_t one,
    Py_ssize_t other,
) noexcept nogil:
    cdef Py_ssize_t column
    if self.fits[one] or self.fits[other]:
        return self.fits[one] and self.fits[other]
    if self.sees_successor and row.successors[one] != row.successors[other]:
        return False
    if _has_event(self, episode, t):
        return False
    for column in range(1 + self.n_metrics):
        if _column(self, row, column)[one] != _column(self, row, column)[other]:
            if not isnan(_recorded(self, episode, t, paid, column)):
                return False
    return True


cdef void _narrow(
    Matching self, const double* values, double seen, Py_ssize_t column
) noexcept nogil:
    """Keep the events that give a number. It is taken to be rounded only if none does exactly."""
    cdef Py_ssize_t event
    cdef double nearest = INFINITY, within = _EXACT * (fabs(seen) + self.slacks[column])
    for event in range(self.n_events):
        if self.fits[event]:
            nearest = min(nearest, fabs(values[event] - seen))
    if nearest > within:
        within += min(_half_a_digit(seen), self.half_digits[column]) + _SIX_DIGITS * fabs(seen)
    for event in range(self.n_events):
        self.fits[event] &= fabs(values[event] - seen) <= within


cdef bint _is_end(Matching self, Py_ssize_t state) noexcept nogil:
    """Whether it stays where it is and pays nothing, whatever happens."""
    cdef Py_ssize_t a, event
    cdef Row row
    for a in range(self.n_actions):
        row = outcomes(self.moves, state * self.n_actions + a)
        for event in range(row.n):
            if row.base + row.successors[event] != state or row.rewards[event]:
                return False
    return True


cdef double _half_a_digit(double number) noexcept nogil:
    """Half a unit of the last decimal that the number has."""
    cdef double scale = 1
    cdef Py_ssize_t _
    for _ in range(_MOST_DECIMALS):
        if fabs(number * scale - rint(number * scale)) <= 2e-7 * fabs(number * scale):  # float32
            break
        scale *= 10
    return 0.5 / scale
