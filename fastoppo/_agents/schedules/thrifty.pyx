"""Sweep only when the data or the rewards have changed enough to matter, or it costs little.

Abbasi-Yadkori, Pál and Szepesvári (2011) show that a linear bandit loses only a constant factor by
planning anew no sooner than det Λ has grown by a constant one.
"""

from fastoppo._agents.engine.backup cimport Backups
from fastoppo._agents.schedules.schedule cimport ROW_COST, Schedule
from fastoppo._agents.tables.episode cimport Episode

from fastoppo._support import checks

cdef enum:
    _UNNOTICED = 5000  # nanoseconds: about what one call from Python costs


cdef class Thrifty(Schedule):
    cdef double pending  # the episodes since the last sweep

    def __init__(self):
        self.plans_ahead = True

    def check(self, evaluator, rule):
        rule.check_batches()

    cdef bint learn(self, Backups backups, Episode episode) noexcept nogil:
        self.pending += 1
        backups.fit(episode)
        if not (_is_cheap(backups) or backups.evaluator.has_news() or backups.rewards.has_news()):
            return False
        backups.settle(self.pending)
        self.pending = 0
        return True

    cdef double cost(self, Backups backups) noexcept nogil:
        cdef double sweeps = 1 if _is_cheap(backups) else 1 / (1 + self.pending)
        return sweeps * backups.cost() + ROW_COST * backups.table.length

    def state(self):
        return {"pending": self.pending}

    def restore(self, state):
        self.pending = checks.real("pending", state["pending"], 0)


cdef inline bint _is_cheap(Backups backups) noexcept nogil:
    return backups.cost() <= _UNNOTICED + ROW_COST * backups.table.depth
