"""Sweep only when the data or the rewards have changed enough to matter, or it costs little.

Abbasi-Yadkori, Pál and Szepesvári (2011) show that a linear bandit loses only a constant factor by
planning anew no sooner than det Λ has grown by a constant one.
"""

from fastoppo._engine.backup cimport Backups
from fastoppo._engine.schedules.schedule cimport Schedule
from fastoppo._engine.tables.episode cimport Episode

from fastoppo._engine import defaults
from fastoppo._support import checks

cdef double _CALL_COST = defaults.CALL_COST, _ROW_COST = defaults.ROW_COST


cdef class RareSwitching(Schedule):
    cdef double pending  # the episodes since the last sweep

    def __init__(self):
        self.plans_ahead = True

    def check(self, evaluator, rule):
        rule.check_batches()

    cdef bint learn(self, Backups backups, Episode episode) noexcept nogil:
        self.pending += 1
        backups.fit(episode)
        if not (
            _is_cheap(backups) or backups.evaluator.needs_sweep() or backups.rewards.needs_sweep()
        ):
            return False
        backups.settle(self.pending)
        self.pending = 0
        return True

    cdef double cost(self, Backups backups) noexcept nogil:
        cdef double sweeps = 1 if _is_cheap(backups) else 1 / (1 + self.pending)
        return sweeps * backups.cost() + self.row_cost * backups.table.length

    def state(self):
        return {"pending": self.pending}

    def restore(self, state):
        self.pending = checks.real("pending", state["pending"], 0)


cdef inline bint _is_cheap(Backups backups) noexcept nogil:
    return backups.cost() <= _CALL_COST + _ROW_COST * backups.table.depth
