"""The reward functions of a run of episodes: the latest, and if wanted the sum of all.

The sum is kept as counts of the tables in hand plus one dense remainder, so an episode adds to it
in O(1), and an edit of one entry too.
"""

import numpy as np

from fastoppo._native.arrays cimport doubles, integers, length

from fastoppo._support import checks, memory, stored

cdef enum:
    _FEW_TABLES = 8  # with more, reading the sum costs more than folding it now and then


cdef class RewardSequence:
    def __init__(self, spec, bint summed):
        self.spec, self.summed = spec, summed
        self.n_actions, self.size = spec.n_actions, spec.n_states * spec.n_actions
        self._total = np.zeros((0, spec.n_states, spec.n_actions))

    cpdef prepare(self, tables):
        """Make the room that `replace(tables)` needs. Nothing else changes."""
        cdef Py_ssize_t layers = self.layers if self.episodes else 0
        if self.summed and len(tables) > _FEW_TABLES:
            layers = max(layers, tables.shape[1])
        self.widen(layers)
        self._spare = np.zeros(len(tables)), np.zeros(len(tables), np.int64)

    def widen(self, Py_ssize_t layers):
        if layers > self.total_layers:
            memory.require(layers * self.size, "The sum of the rewards")
            total = np.zeros((layers, self.spec.n_states, self.n_actions))
            if self.total_layers:
                total[...] = self._total
            self._total, self.total, self.total_layers = total, doubles(total), layers

    cpdef replace(self, tables):
        """Go on with other tables, which nobody else may change. It cannot fail."""
        self._fold()
        (self._counts, self._counted), self._spare = self._spare, None
        self.counts, self.counted = doubles(self._counts), integers(self._counted)
        self.first = self.second = 0
        self.weight = 0
        self._point(tables)

    cdef void _point(self, tables) noexcept:
        self.tables, self.data = tables, doubles(tables)
        self.n_tables, self.layers = length(tables, 0), length(tables, 1)

    def show(self, tables):
        if not self.holds(tables):
            self.prepare(tables)
            self.replace(tables)

    def holds(self, tables):
        """Whether these are the tables in hand. Frozen ones take their place, so that they are
        compared only once."""
        if self.tables is None or tables.shape != self.tables.shape:
            return False
        if doubles(tables) != self.data and not np.array_equal(tables, self.tables):
            return False
        if memory.is_frozen(tables):
            self._point(tables)
        return True

    def latest(self):
        """The (1 or H, S, A) table of the latest reward."""
        first = self.tables[self.first]
        return first + self.weight * (self.tables[self.second] - first) if self.weight else first

    def mean(self):
        """Likewise, of the mean reward in the sum, or of the latest if that is empty."""
        if not self.episodes:
            return self.latest()
        used = np.flatnonzero(self._counts)
        total = np.einsum("t,t...", self._counts[used], self.tables[used])
        return (total + self._total if self.total_layers else total) / self.episodes

    def before_edit(self, index, double value):
        """Keep the sum, though entries of the one table in hand will be set. `widen` comes
        first."""
        if self.counts[0]:
            self._total[index] += self.counts[0] * (self.tables[0][index] - value)

    cdef void choose(self, Py_ssize_t first, Py_ssize_t second, double weight) noexcept nogil:
        """Make a blend of the tables the latest reward."""
        self.first, self.second, self.weight = first, second, weight

    cdef void count(self) noexcept nogil:
        """Add the latest reward to the sum."""
        if self.summed:
            _add(self, self.first, 1 - self.weight)
            _add(self, self.second, self.weight)
            self.episodes += 1

    cdef void clear(self) noexcept nogil:
        """Start the sum afresh."""
        cdef Py_ssize_t i
        for i in range(self.n_counted):
            self.counts[self.counted[i]] = 0
        for i in range(self.total_layers * self.size):
            self.total[i] = 0
        self.n_counted, self.episodes = 0, 0

    cdef void tidy(self) noexcept nogil:
        """Call this before reading the sum at many states."""
        if self.n_counted > _FEW_TABLES and self.total_layers >= self.layers:
            self._fold()

    cdef void _fold(self) noexcept nogil:
        cdef Py_ssize_t number, table, h, i
        cdef const double* source
        for number in range(self.n_counted):
            table = self.counted[number]
            for h in range(self.total_layers):
                source = row_of(self, table, h, 0)
                for i in range(self.size):
                    self.total[h * self.size + i] += self.counts[table] * source[i]
            self.counts[table] = 0
        self.n_counted = 0

    cdef void read_sum(
        self, Py_ssize_t h, Py_ssize_t state, double factor, double* out, Py_ssize_t stride
    ) noexcept nogil:
        """Write `factor` times the sum at a state's actions, `stride` numbers apart."""
        cdef Py_ssize_t i, a, at = layer(self.total_layers, h) * self.size
        cdef const double* row
        for a in range(self.n_actions):
            out[a * stride] = (
                self.total[at + state * self.n_actions + a] if self.total_layers else 0
            )
        for i in range(self.n_counted):
            row = row_of(self, self.counted[i], h, state)
            for a in range(self.n_actions):
                out[a * stride] += self.counts[self.counted[i]] * row[a]
        for a in range(self.n_actions):
            out[a * stride] *= factor

    def state(self):
        if self.tables is None:
            return None
        return {
            "tables": self.tables,
            "latest": (self.first, self.second, self.weight),
            "episodes": self.episodes,
            "counts": self._counts,
            "total": self._total,
        }

    def restore(self, state):
        if state is None:
            return
        spec = self.spec
        tables = stored.reward_tables(state, "tables", spec._depth, spec.n_states, spec.n_actions)
        total = stored.floats(state, "total", None, spec.n_states, spec.n_actions)
        if len(total) not in (0, 1, spec._depth):
            raise ValueError(f"total: it has {len(total)} layers")
        self.widen(len(total))
        self._total[...] = total
        self.show(tables)
        for table, count in enumerate(stored.floats(state, "counts", len(tables), low=0)):
            _add(self, table, count)
        first, second, weight = state["latest"]
        self.first = checks.integer("latest", first, 0, len(tables) - 1)
        self.second = checks.integer("latest", second, 0, len(tables) - 1)
        self.weight = checks.real("latest", weight, 0, 1)
        self.episodes = checks.real("episodes", state["episodes"], 0)


cdef void _add(RewardSequence self, Py_ssize_t table, double count) noexcept nogil:
    cdef Py_ssize_t at = self.n_counted
    if count and not self.counts[table] and at < self.n_tables:
        while at and self.counted[at - 1] > table:
            self.counted[at] = self.counted[at - 1]
            at -= 1
        self.counted[at] = table
        self.n_counted += 1
    self.counts[table] += count
