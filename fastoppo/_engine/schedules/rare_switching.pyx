"""Sweep only when the data or the rewards have changed enough to matter, or it costs little.

Abbasi-Yadkori, Pál and Szepesvári (2011) show that a linear bandit loses only a constant factor by
planning anew no sooner than det Λ has grown by a constant one.
"""

from fastoppo._engine.backups cimport Backups
from fastoppo._engine.schedules.schedule cimport Schedule
from fastoppo._engine.tables.episode cimport Episode

from fastoppo._engine import defaults
from fastoppo._engine.tables.part import Number

cdef double _CALL_COST = defaults.CALL_COST, _ROW_COST = defaults.ROW_COST
cdef double _LONGEST_DELAY = defaults.LONGEST_DELAY


cdef class RareSwitching(Schedule):
    cdef public double pending  # the episodes since the last sweep

    stored_fields = {"pending": Number()}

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


cdef class ProvedSwitching(RareSwitching):
    """The schedule of `confidence=`, which docs/guarantees.md analyses.

    Under a fixed reward, a sweep is due once the counts, or det Λ, have grown e-fold. On a large
    model it then waits until the episodes have cost as much as it will, which is a bounded delay.
    Once the reward has changed, the schedule is the paper's.
    """

    def __init__(self):
        self.plans_ahead = False

    cdef bint learn(self, Backups backups, Episode episode) noexcept nogil:
        if backups.table.varied:
            return Schedule.learn(self, backups, episode)
        self.pending += 1
        backups.fit(episode)
        if not (backups.evaluator.needs_sweep() or backups.rewards.needs_sweep()):
            return False
        if self.pending < min(_LONGEST_DELAY * backups.table.episodes, _relative_cost(backups)):
            return False
        backups.sweep(1)
        self.pending = 0
        return True


cdef inline double _relative_cost(Backups backups) noexcept nogil:
    """Of a sweep, in episodes."""
    return backups.cost() / (_CALL_COST + _ROW_COST * backups.table.depth)


cdef inline bint _is_cheap(Backups backups) noexcept nogil:
    return _relative_cost(backups) <= 1
