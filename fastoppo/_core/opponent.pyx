"""An adversary in the course of one run."""

import numpy as np

from fastoppo._native.arrays cimport doubles, integers, layer

from fastoppo._support import checks, stored


cdef class Opponent:
    def __init__(self, tables, kind="switch", period=1, memory=0.0):
        if kind not in ("switch", "drift", "adapt"):
            raise ValueError(f"kind: {kind!r} is no adversary")
        self.tables, self.data = tables, doubles(tables)
        self.n_tables, self.layers, self.n_states, self.n_actions = tables.shape
        self.kind, self.drifts, self.adapts = kind, kind == "drift", kind == "adapt"
        self.period = checks.integer("period", period, high=2**62)
        self.memory = checks.real("memory", memory, 0, 1)
        self._payoffs = np.zeros(self.n_tables)
        self.payoffs = doubles(self._payoffs)

    cdef Choice choose(self, int64_t episode) noexcept nogil:
        """The episode's reward. Only `witness` changes the answer."""
        cdef Py_ssize_t table, worst = 0
        if self.adapts or self.n_tables == 1:
            for table in range(self.n_tables):
                if self.payoffs[table] < self.payoffs[worst]:
                    worst = table
            return Choice(worst, worst, 0)
        table = episode // self.period % self.n_tables
        cdef double phase = <double>(episode % self.period) / self.period
        if self.drifts and phase:
            return Choice(table, (table + 1) % self.n_tables, phase)
        return Choice(table, table, 0)

    cdef void witness(
        self, const int64_t* states, const int64_t* actions, Py_ssize_t steps
    ) noexcept nogil:
        """Show the adversary an episode that has ended."""
        cdef Py_ssize_t table, h, row
        cdef double payoff
        if not self.adapts:
            return
        for table in range(self.n_tables):
            payoff = 0
            for h in range(steps):
                row = (table * self.layers + layer(self.layers, h)) * self.n_states + states[h]
                payoff += self.data[row * self.n_actions + actions[h]]
            self.payoffs[table] = self.memory * self.payoffs[table] + payoff

    def table(self, int64_t episode):
        """`choose` as a (1 or H, S, A) array."""
        return blend(self.tables, self.choose(episode))

    def watch(self, states, actions):
        """`witness`, for plain int64 arrays."""
        self.witness(integers(states), integers(actions), len(actions))

    def state(self):
        rule = {"kind": self.kind, "period": self.period, "memory": self.memory}
        return {**rule, "tables": self.tables, "payoffs": self._payoffs}

    @staticmethod
    def restore(state, spec):
        tables = stored.reward_tables(state, "tables", spec._depth, spec.n_states, spec.n_actions)
        cdef Opponent opponent = Opponent(tables, state["kind"], state["period"], state["memory"])
        opponent._payoffs[:] = stored.floats(state, "payoffs", len(tables))
        return opponent
