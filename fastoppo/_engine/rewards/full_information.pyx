"""Rewards that are shown in full after each episode, as in the paper (line 8)."""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcmp

from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport Table, hedges, row_at, size, state_in, step_at
from fastoppo._core.sequence cimport reward_at
from fastoppo._native.arrays cimport FLOAT64, axes, doubles, is_plain, is_writable, length
from fastoppo._native.lanes cimport LANES

from fastoppo._support import checks, memory

cdef enum:
    _QUICK_TO_READ = 4096  # bytes

cdef object _ndarray = np.ndarray


cdef class FullInformation(Rewards):
    """Q is that of the latest reward; or if `summed`, of the mean one since the last sweep."""

    def __init__(self, Table table, Listener listener, bint summed):
        Rewards.__init__(self, table)
        self.sequence, self.listener = RewardSequence(table.spec, summed), listener
        self.history = RewardSequence(table.spec, True)
        table.deepen(table.rewards, table.layers)

    cpdef show(self, tables):
        cdef RewardSequence sequence = self.sequence
        if sequence.holds(tables):
            return
        cdef bint first = sequence.tables is None
        cdef bint changed = not first and not np.array_equal(sequence.latest(), tables[0])
        tables = tables if memory.is_frozen(tables) else tables.copy()
        self._expect(tables.shape[1] > 1, changed or len(tables) > 1)
        peaks = self._prepare(tables)
        if first:
            self.listener.expect_first(tables[0])
        self.listener.settle(0, self.table.n_states)
        self._replace(tables, peaks)
        self.table.varied, self.stale = self.table.varied or changed, True

    def _prepare(self, tables):
        self.sequence.prepare(tables)
        self.history.prepare(tables)
        return _peaks_of(tables)

    def _replace(self, tables, peaks):
        self.sequence.replace(tables)
        self.history.replace(tables)
        self._peaks, self.peaks = peaks, doubles(peaks)

    def _expect(self, bint stepwise, bint changing):
        self.listener.expect(stepwise, changing)
        self.table.deepen(self.table.rewards, self.table.depth if stepwise else 1)

    def set_prices(self, Prices prices):
        if prices.layers > 1:
            self.table.deepen(self.table.rewards, self.table.depth)
        self.prices = prices

    def edit(self, changes):
        """Change some entries of the latest reward."""
        cdef RewardSequence sequence = self.sequence
        layers = self.table.depth if changes.stepwise() else sequence.layers
        self._expect(layers > 1, True)
        if sequence.episodes:
            sequence.widen(layers)
        self.history.widen(layers)
        if layers > sequence.layers or sequence.n_tables > 1 or not is_writable(sequence.tables):
            memory.require(float(layers) * sequence.size, "A reward table of the agent's own")
            shape = 1, layers, *sequence.tables.shape[2:]
            own = np.broadcast_to(sequence.latest(), shape).copy()
            self._replace(own, self._prepare(own))
        entries = changes.entries()
        for (_, state, _), _ in entries:
            self.listener.settle(state, state + 1)
        table, peaks = sequence.tables[0], self._peaks[0]
        before = _greatest(table, entries)
        for index, value in entries:
            sequence.before_edit(index, value)
            self.history.before_edit(index, value)
            table[index] = value
        after = _greatest(table, entries)
        if ((before == peaks) & (after < peaks)).any():  # only then need all entries be read
            peaks[:] = table.max(axis=(1, 2))
        np.maximum(peaks, after, out=peaks)
        self.table.varied, self.stale = self.table.varied or len(entries) > 0, True

    cdef void choose(self, Choice choice) noexcept nogil:
        if (
            choice.first != self.sequence.first
            or choice.second != self.sequence.second
            or choice.weight != self.sequence.weight
        ):
            self.listener.settle(0, self.table.n_states)
            self.sequence.choose(choice.first, choice.second, choice.weight)
            self.history.choose(choice.first, choice.second, choice.weight)
            self.table.varied, self.stale = self.table.varied or self.table.episodes > 0, True

    cpdef bint has(self, reward) except -1:
        """Whether a user's `reward` is the latest, by a quick test. False may be wrong."""
        cdef RewardSequence sequence = self.sequence
        if reward is None or sequence.n_tables != 1:
            return reward is None and sequence.n_tables > 0
        if type(reward) is not _ndarray or not is_plain(reward, FLOAT64):
            return False
        cdef int n = axes(reward)
        if not (
            (n == 2 and sequence.layers == 1)
            or (n == 3 and length(reward, 0) == sequence.layers == self.table.depth)
        ):
            return False
        if (
            length(reward, n - 2) != self.table.n_states
            or length(reward, n - 1) != self.table.n_actions
        ):
            return False
        cdef size_t n_bytes = sequence.layers * sequence.size * sizeof(double)
        if doubles(reward) == sequence.data:
            return True
        # A large read-only table may be frozen, and `show` then spares all later comparisons.
        return (n_bytes < _QUICK_TO_READ or is_writable(reward)) and not memcmp(
            doubles(reward), sequence.data, n_bytes
        )

    cdef void take(self, Episode episode) noexcept nogil:
        cdef Py_ssize_t t
        for t in range(episode.length):
            episode.rewards[t] = reward_at(self.sequence, t, episode.states[t], episode.actions[t])
        if self.table.varied and self.prices is not None:
            self.prices.learn(episode)
            for t in range(episode.length):
                episode.rewards[t] -= self.prices.charge(
                    step_at(self.table, t), episode.states[t], episode.actions[t]
                )
        self.enter()

    cdef void enter(self) noexcept nogil:
        self.sequence.count()
        self.unread = False
        if self.table.varied:
            self.stale = True
            if self.table.tight and self.sequence.episodes <= 1:  # a past spike promises nothing
                self.table.peak = min(self.table.peak, 0)
            self.table.raise_ceilings(
                _latest_peaks(self.sequence, self.peaks), self.sequence.layers
            )

    cdef void confirm(self) noexcept nogil:
        self.history.count()

    cdef bint read(self, Py_ssize_t h, Py_ssize_t state, double* out) noexcept nogil:
        cdef Py_ssize_t a
        if self.unread or not self.sequence.n_tables:
            return False
        if self.table.varied and self.sequence.episodes > 1:
            self.sequence.read_sum(h, state, 1 / self.sequence.episodes, out, LANES)
        else:
            for a in range(self.table.n_actions):
                out[a * LANES] = reward_at(self.sequence, h, state, a)
        if self.table.varied and self.prices is not None:
            for a in range(self.table.n_actions):
                out[a * LANES] -= self.prices.charge(h, state, a)
        return True

    cdef void start_row(self, Py_ssize_t h, Py_ssize_t slot) noexcept nogil:
        self.read(h, state_in(self.table, h, slot), row_at(self.table.rewards, h, slot))

    cdef void refresh_row(self, Py_ssize_t h, Py_ssize_t slot) noexcept nogil:
        """A forecast that followed part of a batch would not be charged for what it lost there."""
        if self.stale and not hedges(self.table):
            self.start_row(h, slot)

    cdef void begin_sweep(self) noexcept nogil:
        if self.stale:
            self.sequence.tidy()
            _read_all(self)
            self.stale = False

    cdef bint needs_sweep(self) noexcept nogil:
        return self.stale

    cdef void end_sweep(self) noexcept nogil:
        self.stale = self.table.varied and self.sequence.episodes > 1
        self.sequence.clear()

    def estimates(self, states):
        if self.sequence.tables is None:
            return Rewards.estimates(self, states)
        return self.mean()[:, states]

    def mean(self):
        return self.history.mean() if self.table.varied else self.sequence.latest()

    def state(self):
        flags = {"varied": self.table.varied, "stale": self.stale, "unread": self.unread}
        sequences = {"sequence": self.sequence.state(), "history": self.history.state()}
        sequences["prices"] = self.prices and self.prices.state()
        lag = self.stale and hedges(self.table)  # the rows then keep the last batch's reward
        return sequences | flags | {"rows": self.table.dump(self.table.rewards) if lag else None}

    def restore(self, state):
        self.table.varied = checks.flag("varied", state["varied"])
        self.stale = checks.flag("stale", state["stale"])
        self.sequence.restore(state["sequence"])
        if (tables := self.sequence.tables) is not None:
            self.history.restore({**state["history"], "tables": tables})
            self._peaks = _peaks_of(tables)
            self.peaks = doubles(self._peaks)
        elif self.table.episodes:
            raise ValueError("rewards: they are missing")
        stepwise = (<object>self.listener).stepwise or self.sequence.layers > 1
        self._expect(stepwise, self.table.varied or self.sequence.n_tables > 1)
        if state["prices"] is not None:
            self.set_prices(Prices.restore(state["prices"], self.table))
        _read_all(self)
        if state["rows"] is not None:
            self.table.fill(self.table.rewards, state, "rows")
        self.unread = checks.flag("unread", state["unread"])


def _peaks_of(tables):
    return np.vstack([tables.max(axis=(2, 3)), np.zeros(tables.shape[1])])


cdef const double* _latest_peaks(RewardSequence rewards, double* peaks) noexcept nogil:
    """For a blend of large tables this is a bound, which needs no pass over the states."""
    cdef Py_ssize_t h, pair, layers = rewards.layers, n = rewards.n_actions
    cdef double* latest = peaks + rewards.n_tables * layers
    for h in range(layers):
        latest[h] = peaks[rewards.first * layers + h]
        latest[h] += rewards.weight * (peaks[rewards.second * layers + h] - latest[h])
        if rewards.weight and layers * rewards.size * sizeof(double) < _QUICK_TO_READ:
            latest[h] = -INFINITY
            for pair in range(rewards.size):
                latest[h] = max(latest[h], reward_at(rewards, h, pair // n, pair % n))
    return latest


def _greatest(table, entries):
    """At each step of the table, among the places that the entries name."""
    most = np.full(len(table), -np.inf)
    for index, _ in entries:
        most[index[0]] = np.maximum(most[index[0]], table[index])
    return most


cdef void _read_all(FullInformation self) noexcept nogil:
    cdef Py_ssize_t h, slot
    for h in range(self.table.rewards.layers):
        for slot in range(size(self.table, h)):
            self.start_row(h, slot)
