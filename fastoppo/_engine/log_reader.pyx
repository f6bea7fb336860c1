"""A flat learner takes `Records`: it checks all of them, counts them, and then plans once."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t

from fastoppo._engine.evaluators.evaluator cimport EXPLAINED
from fastoppo._engine.learner cimport Learner
from fastoppo._engine.player cimport OBSERVED
from fastoppo._engine.tables.episode cimport UNKNOWN
from fastoppo._native.arrays cimport doubles, flags, integers

from fastoppo._core import units

cdef double _ROUNDING = 1e-6  # by which a reward may lie outside its range, relatively


cdef class LogReader:
    """It tells `LogRecords` what the learner can use, checks the records, and hands them over."""

    cdef Learner learner
    cdef readonly object spec
    cdef readonly list metric_names
    cdef readonly bint needs_steps, takes_partial_records
    cdef object records, _rewards
    cdef const int64_t* states
    cdef const int64_t* actions
    cdef const int64_t* next_states
    cdef const int64_t* events  # or NULL, like the metrics
    cdef const double* rewards
    cdef const double* metrics
    cdef const uint8_t* done
    cdef const uint8_t* starts
    cdef Py_ssize_t n_metrics
    cdef bint paid  # whether the rewards are evidence about the events

    def __init__(self, Learner learner):
        self.learner, self.spec = learner, learner.table.spec
        self.paid = not learner.bounds_rewards()
        self.takes_partial_records = learner.takes_partial_records()
        self.needs_steps = not self.spec.stationary or self.spec.step_rewards
        self.metric_names = []
        if self.takes_partial_records:
            self.metric_names = list(learner.evaluator.matching.features._metrics)

    def locate_ends(self, records):
        """On `Events`, give a row that is done the end that its pair can lead to. Returns whether
        none could lead to several."""
        if not self.takes_partial_records or self.spec.horizon == 1:
            return True
        matching = self.learner.evaluator.matching
        patterns = matching.features._patterns
        rows = np.flatnonzero(records.done & (records.next_states == UNKNOWN))
        pairs = records.states[rows] * self.spec.n_actions + records.actions[rows]
        successors = patterns.next_states(patterns.pairs[pairs])
        distinct = np.unique(successors)
        is_end = np.isin(successors, distinct[[matching.is_end(x) for x in distinct.tolist()]])
        ends = successors.max(axis=1, where=is_end, initial=UNKNOWN)
        is_single = ~(is_end & (successors != ends[:, None])).any(axis=1)
        records.next_states[rows[is_single]] = ends[is_single]
        return is_single.all()

    def _take(self, records):
        learner = self.learner
        self.records, self._rewards = records, records.rewards
        if self.spec.prediscounted and not learner.pools(OBSERVED):
            self._rewards = self._rewards * units.weight(self.spec.discount, records.positions())
        self.states, self.actions = integers(records.states), integers(records.actions)
        self.next_states, self.rewards = integers(records.next_states), doubles(self._rewards)
        self.done, self.starts = flags(records.done), flags(records.starts)
        self.events = integers(records.events) if records.events.size else NULL
        self.metrics = doubles(records.metrics) if records.metrics.size else NULL
        self.n_metrics = records.metrics.shape[1]
        if learner.evaluator.matching is not None:
            learner.evaluator.matching.adopt_columns(records.payoffs(), records.events)

    def _faults(self):
        """By each cause that the spec gives, the rows that it rules out."""
        spec, records, found = self.spec, self.records, {}
        low, high = spec.reward_range
        if spec.available is not None:
            is_available = spec.available[records.states, records.actions]
            found["the action is unavailable in its state"] = ~is_available
        if not self.paid:
            slack = _ROUNDING * max(-low, high)
            span = f"the reward_range ({low:g}, {high:g})"
            is_within = (self._rewards >= low - slack) & (self._rewards <= high + slack)
            found[f"the reward is outside {span}; state a wider one"] = ~is_within
            if not low <= 0 <= high:
                found[f"a task earns 0 once it is done, so {span} must include 0"] = records.done
        if self.needs_steps:
            cause = "this model differs between steps, so it needs whole episodes"
            found[cause] = records.steps != records.positions()
        return found

    def unexplained(self, records):
        """The rows that the model rules out."""
        self._take(records)
        cdef Py_ssize_t row, step, n = len(self._rewards)
        found = np.logical_or.reduce([np.zeros(n, bool), *self._faults().values()])
        cdef uint8_t* marks = flags(found)
        if self.learner.evaluator.matching is not None:
            with nogil:
                for row in range(n):
                    if not marks[row]:
                        _load(self, row, 1)
                        step = self.learner.evaluator.unexplained(self.learner.episode, self.paid)
                        marks[row] = step != EXPLAINED
        return found

    def complaint(self, Py_ssize_t row):
        """Why a row of the records last checked is ruled out."""
        for cause, marked in self._faults().items():
            if marked[row]:
                return cause
        _load(self, row, 1)
        words = self.learner.evaluator.matching.complaint(self.learner.episode, 0, self.paid)
        return words.removeprefix("step 0: ")

    def absorb(self, records):
        """No row is ruled out. An agent that regresses on its own V learns each sequence in
        turn."""
        cdef Learner learner = self.learner
        self._take(records)
        firsts = np.append(np.flatnonzero(self.records.opens), len(self._rewards)).astype(np.int64)
        cdef const int64_t* bounds = integers(firsts)
        cdef Py_ssize_t i, steps, n = len(firsts) - 1
        cdef bint at_once = learner.evaluator.has_kernel and learner.schedule.plans_ahead
        cdef bint takes_open_ends = self.takes_partial_records or learner.evaluator.takes_open_ends
        if not self.paid:
            self._rewards = self._rewards.clip(*self.spec.reward_range)
            self.rewards = doubles(self._rewards)
        if self.events and learner.evaluator.matching is not None:
            events = records.events[:, 0]
            learner.evaluator.matching.note_sales(records.states, records.actions, events)
        learner.episode.reserve(np.diff(firsts).max())
        learner.backups.use_threads(True)
        learner.begin(OBSERVED)
        with nogil:
            for i in range(n):
                steps = bounds[i + 1] - bounds[i]
                if not takes_open_ends and _is_open(self, bounds[i + 1] - 1):
                    steps -= 1
                if not steps:
                    continue
                if learner.backups.unfinished:
                    with gil:
                        learner.backups.finish()
                learner.reserve(steps)
                _load(self, bounds[i], steps)
                if at_once:
                    learner.count()
                else:
                    learner.learn()
                if learner.evaluator.failed:
                    break
            if at_once:
                learner.catch_up()
        learner.evaluator.raise_error()


cdef inline bint _is_open(LogReader self, Py_ssize_t row) noexcept nogil:
    """On counts, an end needs no next state."""
    return self.next_states[row] == UNKNOWN and (self.paid or not self.done[row])


cdef void _load(LogReader self, Py_ssize_t first, Py_ssize_t n) noexcept nogil:
    """Make n rows the episode in hand. The last state stands in for an unknown next one."""
    cdef Py_ssize_t t, last = first + n - 1
    self.learner.episode.forget_evidence()
    for t in range(n):
        self.learner.episode.states[t] = self.states[first + t]
        self.learner.episode.actions[t] = self.actions[first + t]
        self.learner.episode.rewards[t] = self.rewards[first + t]
        self.learner.episode.events[t] = self.events[first + t] if self.events else UNKNOWN
    self.learner.episode.states[n] = self.next_states[last]
    if self.next_states[last] == UNKNOWN:
        self.learner.episode.states[n] = self.states[last]
    self.learner.episode.length, self.learner.episode.terminated = n, self.done[last]
    self.learner.episode.open_end = _is_open(self, last)
    self.learner.episode.is_start = self.starts[first]
    if self.metrics:
        self.learner.episode.metrics = self.metrics + first * self.n_metrics
