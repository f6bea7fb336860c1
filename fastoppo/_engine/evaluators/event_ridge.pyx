"""The paper's regression on `Events`: φ(x, a) has V(successor) for each event of the pair's law.

Where the rewards are the model's own, each event's reward joins its V, in φ and in the target.
"""

from libc.string cimport memset

from fastoppo._engine.evaluators.matching cimport Matching
from fastoppo._engine.evaluators.ridge cimport Ridge
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport Table
from fastoppo._core.dynamics cimport Row, outcomes

from fastoppo._engine.rewards.rewards import InModel


cdef class EventRidge(Ridge):
    cdef readonly Matching matching
    cdef readonly bint paid

    def __init__(self, Table table, double lam, beta, layers, features):
        d = features.dimension
        Ridge.__init__(self, table, lam, beta, layers, d, d, table.n_states)
        self.matching, self.reads = Matching(features), features._patterns.size

    def includes_rewards(self, bint as_modelled):
        return as_modelled

    def adopt_rewards(self, rewards):
        self.paid = isinstance(rewards, InModel)

    def theta(self):
        return Ridge.theta(self).reshape(-1, self.matching.moves.n_events)

    cdef Py_ssize_t unexplained(self, Episode episode, bint as_modelled) noexcept nogil:
        return self.matching.unexplained(episode, as_modelled)

    cdef double target(self, Episode episode, Py_ssize_t h) noexcept nogil:
        cdef double value = self.summaries[h * self.summary_size + episode.states[h + 1]]
        return value + _pay(self, h) * episode.rewards[h]

    cdef const double* rows(
        self, Py_ssize_t h, Py_ssize_t pair, Py_ssize_t n, double* buffer
    ) noexcept nogil:
        cdef const double* values = self.summaries + h * self.summary_size
        cdef Py_ssize_t i, event
        cdef double* phi
        cdef Row row
        memset(buffer, 0, n * self.width * sizeof(double))
        for i in range(n):
            row = outcomes(self.matching.moves, pair + i)
            phi = buffer + i * self.width + self.matching.moves.pairs[pair + i].law * row.n
            for event in range(row.n):
                phi[event] = (
                    values[row.base + row.successors[event]] + _pay(self, h) * row.rewards[event]
                )
        return buffer


cdef inline double _pay(EventRidge self, Py_ssize_t h) noexcept nogil:
    """The value of one unit of reward in the regression's frame."""
    return self.table.pay[h] / self.frame[h].scale if self.paid else 0
