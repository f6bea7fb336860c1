"""Single paths through the stages: drawing them, and finding all that explain a record."""

import numpy as np

from libc.math cimport INFINITY, fabs, isnan, llrint
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

from fastoppo._native.arrays cimport data, doubles, flags, integers

from fastoppo._support import memory

cpdef enum Verdict:  # on a record
    SEPARATE  # its paths are all combinations of one cell for each stage, each under one law
    JOINT  # they are not, so its likelihood does not split by stage
    UNAVAILABLE
    NO_PATH
    WRONG_PAYOFF

cdef enum:
    _UNKNOWN = -1
    _NO_ROOM = -1

cdef double _SIX_DIGITS = 5e-6, _EXACT = 1e-9  # relatively, and absolutely


cdef struct Stage:
    Py_ssize_t n_events, n_reads, n_writes, law_size, law_steps
    bint is_random
    const int64_t* reads  # (n_reads, 3): a variable, and its strides in the row and in the law
    const int64_t* writes
    const int32_t* successors
    const int64_t* laws
    const uint8_t* is_live  # (variables,) after it


cdef struct Edge:
    int32_t source, target, stage, law, event
    int64_t row


cdef struct Node:  # its values and its sums lie beside it
    int32_t bucket, n_edges
    bint is_kept


cdef class Paths:
    """It has work space, so it serves one thread at a time."""

    cdef Stage* stages
    cdef const int64_t* sizes
    cdef const int64_t* results
    cdef const double** payoffs  # (stages, payoffs), or NULL: the reward, and then each metric
    cdef Py_ssize_t n_stages, n_variables, n_state, n_given, n_payoffs, n_actions
    cdef Py_ssize_t room, n_nodes, n_edges, first_end
    cdef Edge* edges
    cdef Node* nodes
    cdef int32_t* values  # (room + 1, variables); the last row has those of the next state
    cdef double* sums  # (room, payoffs)
    cdef int32_t* buckets  # (2·room,): a node's number + 1, or 0
    cdef object _tables, _work, _events

    def __init__(self, step, laws):
        cdef Py_ssize_t i, m
        names, live = ["reward", *step.metrics], step.live_variables()[1:]
        self.n_stages, self.n_variables, self.n_payoffs = len(laws), len(step.sizes), len(names)
        self.n_state, self.n_given = len(step.state_variables), step.action_variables.stop
        self.n_actions, self._events = len(step.actions), [
            x.n_events for x in step.stages if x.events
        ]
        structs = np.zeros((self.n_stages, sizeof(Stage)), np.uint8)
        pointers = np.zeros((self.n_stages, self.n_payoffs), np.uintp)
        numbers = np.array(step.sizes, np.int64), np.array(step.results, np.int64)
        self._tables = [step, laws, structs, pointers, numbers]
        self.stages, self.payoffs = <Stage*>data(structs), <const double**>data(pointers)
        self.sizes, self.results = integers(numbers[0]), integers(numbers[1])
        cdef Stage* own
        for i, stage in enumerate(step.stages):
            rows, keys = step.strides(stage.reads), step.strides(stage.law_reads)
            arrays = (
                np.array([(x, rows[x], keys.get(x, 0)) for x in stage.reads], np.int64),
                np.array(stage.writes, np.int64),
                np.isin(np.arange(self.n_variables), list(live[i])),
            )
            self._tables.append(arrays)
            own = self.stages + i
            own.n_events, own.is_random = stage.n_events, bool(stage.events)
            own.n_reads, own.n_writes = len(stage.reads), len(stage.writes)
            own.reads, own.writes, own.is_live = (
                integers(arrays[0]), integers(arrays[1]), flags(arrays[2])
            )
            own.successors, own.laws = <int32_t*>data(stage.successors), integers(laws[i].numbers)
            own.law_steps, own.law_size = laws[i].numbers.shape
            for m, name in enumerate(names):
                if name in stage.payoffs:
                    self.payoffs[i * self.n_payoffs + m] = doubles(stage.payoffs[name])
        self._reserve(256)

    def _reserve(self, Py_ssize_t room):
        size = room * (8 + self.n_variables / 2 + self.n_payoffs)
        memory.require(size, "The paths that may explain a record", "Record more of its events.")
        self._work = (
            np.zeros((room, sizeof(Edge)), np.uint8), np.zeros((room, sizeof(Node)), np.uint8),
            np.zeros((room + 1, self.n_variables), np.int32), np.zeros((room, self.n_payoffs)),
            np.zeros(2 * room, np.int32),
        )
        self.edges, self.nodes = <Edge*>data(self._work[0]), <Node*>data(self._work[1])
        self.values, self.sums = <int32_t*>data(self._work[2]), doubles(self._work[3])
        self.buckets, self.room, self.n_nodes = <int32_t*>data(self._work[4]), room, 0

    def draw(self, list thetas, Py_ssize_t first_step, states, actions, draws, policy, choices):
        """Play from `states[0]`, and fill the other states. A `policy` fills the actions too: it
        has (H or 1, S) int32 actions, or probabilities, at which `choices` are quantiles.

        `draws` has a quantile for each step and stage with events. Returns the (steps, stages, 3)
        rows, laws and events, and the rewards.
        """
        cdef Py_ssize_t t, i, h, row, law, event, n = len(actions), at = 0
        trace, rewards = np.zeros((n, self.n_stages, 3), np.int64), np.zeros(n)
        cdef int64_t* out = integers(trace)
        cdef int64_t* visited = integers(states)
        cdef int64_t* played = integers(actions)
        cdef const double* quantiles = doubles(draws)
        cdef const Stage* stage
        cdef Py_ssize_t layers = 0 if policy is None else len(policy)
        cdef Py_ssize_t n_states = policy.shape[1] if layers else 0
        cdef bint is_random = layers and policy.ndim == 3
        for t in range(n):
            h = first_step + t
            row = min(h, layers - 1) * n_states + visited[t]
            if is_random:
                played[t] = _quantile(
                    doubles(policy) + row * self.n_actions, self.n_actions, doubles(choices)[t]
                )
            elif layers:
                played[t] = (<int32_t*>data(policy))[row]
            _begin(self, self.values, visited[t], played[t])
            for i in range(self.n_stages):
                stage, event = self.stages + i, 0
                row = _locate(stage, self.values, h, &law)
                if stage.is_random:
                    event = _quantile(
                        doubles(thetas[i]) + law * stage.n_events, stage.n_events, quantiles[at]
                    )
                    at += 1
                out[0], out[1], out[2] = row, law, event
                out += 3
                doubles(rewards)[t] += self.payoffs[i * self.n_payoffs][
                    row * stage.n_events + event
                ]
                _write(self, stage, self.values, stage.successors[row * stage.n_events + event])
            visited[t + 1] = 0
            for i in range(self.n_state):
                visited[t + 1] = visited[t + 1] * self.sizes[i] + self.values[self.results[i]]
        return trace, rewards

    def explain(self, records, slacks, bint lists_edges=False):
        """`slacks` says by how much each payoff may have been rounded, which counts if no path
        gives it exactly.

        Returns each record's verdict; its (stages with events, 2) row and law; and its cells, with
        the events of those stages side by side. With `lists_edges` it returns each record's edges,
        as rows of a source, a target, a stage, a law and an event.
        """
        cdef Py_ssize_t r, n = len(records.states), n_random = len(self._events)
        cdef Py_ssize_t width = sum(self._events)
        verdicts, places = np.zeros(n, np.int64), np.zeros((n, n_random, 2), np.int64)
        cells, listed = np.zeros((n, width), bool), []
        seen = np.column_stack([records.rewards, records.metrics])
        cdef const int64_t* steps = integers(records.steps)
        cdef const int64_t* states = integers(records.states)
        cdef const int64_t* actions = integers(records.actions)
        cdef const int64_t* following = integers(records.next_states)
        cdef const int64_t* events = integers(records.events)
        cdef const double* payoffs = doubles(seen)
        cdef int verdict
        for r in range(n):
            while True:
                verdict = _expand(
                    self, steps[r], states[r], actions[r], following[r], events + r * n_random,
                    payoffs + r * self.n_payoffs
                )
                if verdict != _NO_ROOM:
                    break
                self._reserve(2 * self.room)
            if verdict == SEPARATE:
                verdict = _prune(self, payoffs + r * self.n_payoffs, doubles(slacks))
            if verdict == SEPARATE:
                verdict = _summarise(
                    self, integers(places) + 2 * r * n_random, flags(cells) + r * width
                )
            integers(verdicts)[r] = verdict
            if lists_edges:
                listed.append(self._work[0][: self.n_edges].view(np.int32)[:, :5].copy())
        return listed if lists_edges else (verdicts, places, cells)

    def totals(self):
        """The (ends, payoffs) sums of the paths to the last record's next state."""
        return self._work[3][self.first_end : self.n_nodes].copy()


cdef inline Py_ssize_t _quantile(const double* probabilities, Py_ssize_t n, double level) noexcept:
    """It never has probability zero."""
    cdef Py_ssize_t i, last = 0
    for i in range(n):
        if probabilities[i] > 0:
            last, level = i, level - probabilities[i]
            if level < 0:
                break
    return last


cdef inline void _begin(Paths self, int32_t* values, int64_t state, int64_t action) noexcept:
    cdef Py_ssize_t x
    memset(values, 0, self.n_variables * sizeof(int32_t))
    for x in range(self.n_state - 1, -1, -1):
        values[x], state = state % self.sizes[x], state // self.sizes[x]
    for x in range(self.n_given - 1, self.n_state - 1, -1):
        values[x], action = action % self.sizes[x], action // self.sizes[x]


cdef inline Py_ssize_t _locate(
    const Stage* stage, const int32_t* values, Py_ssize_t h, Py_ssize_t* law
) noexcept:
    """Returns the row, and writes the law."""
    cdef Py_ssize_t k, row = 0, key = min(h, stage.law_steps - 1) * stage.law_size
    for k in range(stage.n_reads):
        row += values[stage.reads[3 * k]] * stage.reads[3 * k + 1]
        key += values[stage.reads[3 * k]] * stage.reads[3 * k + 2]
    law[0] = stage.laws[key]
    return row


cdef inline void _write(Paths self, const Stage* stage, int32_t* values, int32_t joint) noexcept:
    cdef Py_ssize_t k
    cdef int32_t size
    for k in range(stage.n_writes - 1, -1, -1):
        size = <int32_t>self.sizes[stage.writes[k]]
        values[stage.writes[k]], joint = joint % size, joint // size


cdef int _expand(
    Paths self, Py_ssize_t h, int64_t state, int64_t action, int64_t following,
    const int64_t* events, const double* seen,
) noexcept:
    """Follow all events from the pair, as far as they agree with the events and the next state that
    were recorded. Paths with the same values and the same sums so far share a node."""
    cdef Py_ssize_t i, x, m, node, event, row, law, at, first = 0, stop = 1
    cdef Py_ssize_t width = self.n_variables
    cdef double total
    cdef int32_t* wanted = self.values + self.room * width
    cdef int32_t* values
    cdef const double* table
    cdef const Stage* stage
    cdef int64_t recorded
    cdef bint agrees
    for node in range(1, self.n_nodes):
        self.buckets[self.nodes[node].bucket] = 0
    self.n_nodes, self.n_edges, self.first_end = 1, 0, 1
    _begin(self, self.values, state, action)
    _begin(self, wanted, max(following, 0), 0)
    memset(self.sums, 0, self.n_payoffs * sizeof(double))
    for x in range(self.n_state if following != _UNKNOWN else 0):
        if self.results[x] < self.n_given and self.values[self.results[x]] != wanted[x]:
            return NO_PATH
    for i in range(self.n_stages):
        stage, recorded = self.stages + i, events[0] if self.stages[i].is_random else _UNKNOWN
        events += stage.is_random
        for node in range(first, stop):
            row = _locate(stage, self.values + node * width, h, &law)
            for event in range(
                max(recorded, 0), stage.n_events if recorded == _UNKNOWN else recorded + 1
            ):
                at = row * stage.n_events + event
                if self.payoffs[i * self.n_payoffs][at] == -INFINITY:
                    return UNAVAILABLE
                if max(self.n_nodes, self.n_edges) == self.room:
                    return _NO_ROOM
                values = self.values + self.n_nodes * width
                memcpy(values, self.values + node * width, width * sizeof(int32_t))
                _write(self, stage, values, stage.successors[at])
                agrees = True
                for x in range(self.n_state if following != _UNKNOWN and stage.n_writes else 0):
                    if stage.writes[0] <= self.results[x] <= stage.writes[stage.n_writes - 1]:
                        agrees &= values[self.results[x]] == wanted[x]
                if not agrees:
                    continue
                for x in range(width):
                    values[x] *= stage.is_live[x]
                for m in range(self.n_payoffs):
                    table = self.payoffs[i * self.n_payoffs + m]
                    total = self.sums[node * self.n_payoffs + m]
                    if table and not isnan(seen[m]):
                        total += table[at]
                    self.sums[self.n_nodes * self.n_payoffs + m] = total
                self.edges[self.n_edges] = Edge(node, _enter(self, stop), i, law, event, row)
                self.n_edges += 1
        first, stop = stop, self.n_nodes
    self.first_end = first
    return SEPARATE if first < stop else NO_PATH


cdef Py_ssize_t _enter(Paths self, Py_ssize_t first) noexcept:
    """The node just beyond the last joins them, unless one from `first` on is equal to it."""
    cdef Py_ssize_t k, other, new = self.n_nodes, width = self.n_variables, n = self.n_payoffs
    cdef uint64_t key = first
    cdef bint is_equal
    for k in range(width):
        key = key * 1000003 + self.values[new * width + k]
    for k in range(n):
        key = key * 1000003 + llrint(self.sums[new * n + k] * 997)
    key = (key * 0x1E3779B97F4A7C15ULL >> 29) & (2 * self.room - 1)
    while self.buckets[key]:
        other = self.buckets[key] - 1
        is_equal = other >= first and not memcmp(
            self.values + other * width, self.values + new * width, width * sizeof(int32_t)
        )
        for k in range(n):
            is_equal &= fabs(self.sums[other * n + k] - self.sums[new * n + k]) <= _EXACT / 100
        if is_equal:
            return other
        key = (key + 1) & (2 * self.room - 1)
    self.buckets[key], self.nodes[new].bucket = <int32_t>(new + 1), <int32_t>key
    self.n_nodes += 1
    return new


cdef int _prune(Paths self, const double* seen, const double* slacks) noexcept:
    """Keep the edges of the paths that pay what was recorded."""
    cdef Py_ssize_t node, m, k, n = 0
    cdef double nearest, within
    for node in range(self.n_nodes):
        self.nodes[node].is_kept, self.nodes[node].n_edges = node >= self.first_end, 0
    for m in range(self.n_payoffs):
        if isnan(seen[m]):
            continue
        nearest, within = INFINITY, _EXACT + _SIX_DIGITS * fabs(seen[m])
        for node in range(self.first_end, self.n_nodes):
            if self.nodes[node].is_kept:
                nearest = min(nearest, fabs(self.sums[node * self.n_payoffs + m] - seen[m]))
        within += slacks[m] if nearest > within else 0
        if nearest > within:
            return WRONG_PAYOFF + m
        for node in range(self.first_end, self.n_nodes):
            self.nodes[node].is_kept &= (
                fabs(self.sums[node * self.n_payoffs + m] - seen[m]) <= within
            )
    for k in range(self.n_edges - 1, -1, -1):
        self.nodes[self.edges[k].source].is_kept |= self.nodes[self.edges[k].target].is_kept
    for k in range(self.n_edges):
        if self.nodes[self.edges[k].target].is_kept:
            self.edges[n], n = self.edges[k], n + 1
            self.nodes[self.edges[k].source].n_edges += 1
    self.n_edges = n
    return SEPARATE


cdef int _summarise(Paths self, int64_t* places, uint8_t* cells) noexcept:
    """Write each random stage's row, law and cell."""
    cdef Py_ssize_t i, k, first, size, stop = 0
    cdef int verdict = SEPARATE
    for i in range(self.n_stages):
        first, size = stop, 0
        while stop < self.n_edges and self.edges[stop].stage == i:
            stop += 1
        if not self.stages[i].is_random:
            continue
        places[0], places[1] = self.edges[first].row, self.edges[first].law
        for k in range(first, stop):
            size += not cells[self.edges[k].event]
            cells[self.edges[k].event] = True
        for k in range(first, stop):
            if self.edges[k].law != places[1] or self.nodes[self.edges[k].source].n_edges != size:
                verdict = JOINT
        places, cells = places + 2, cells + self.stages[i].n_events
    return verdict
