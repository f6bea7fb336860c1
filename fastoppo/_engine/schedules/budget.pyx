"""Explore within a budget, as conservative exploration does (Wu et al., 2016). The rule and its
constants are our own heuristic, and docs/defaults.md explains them.

Episode k earns a credit of order 1/√k. While the credit lasts, episodes play the optimistic policy,
and are charged what they earn less than the plan without optimism. The others play that plan.
It needs a horizon.
"""

import numpy as np

from libc.math cimport sqrt

from fastoppo._engine.backups cimport Backups
from fastoppo._engine.schedules.plan cimport Plan
from fastoppo._engine.schedules.trajectory cimport TrajectoryBackups
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport NO_PLAN, Table, planned_action
from fastoppo._native.arrays cimport doubles

from fastoppo._engine import defaults
from fastoppo._engine.tables.part import Array, Flag, Nested, Number

cdef double _FIRST_EPISODES = defaults.FIRST_EPISODES, _PLAN_GROWTH = defaults.PLAN_GROWTH
cdef double _LONGEST_DEBT = defaults.LONGEST_DEBT


cdef class BudgetedBackups(TrajectoryBackups):
    cdef readonly Table table
    cdef readonly Plan plan
    cdef double range_credit, gain_credit
    cdef bint applies  # whether the rewards have fixed means, as far as is known in advance
    cdef public double credit
    cdef readonly object _first_returns
    cdef double* first_returns
    cdef public double first_episodes  # how many of those are known
    cdef public double plan_return, plan_episodes  # this plan's mean return, and its episodes
    cdef public double planned_at  # the episodes at the last plan
    cdef public double payments  # the most positive rewards that one episode has had

    stored_fields = {
        "plan": Nested(),
        "follows_plan": Flag(),
        "first_returns": Array("_first_returns"),
        "first_episodes": Number(high=_FIRST_EPISODES),
        **dict.fromkeys(["credit", "plan_return"], Number(low=-float("inf"))),
        **dict.fromkeys(["plan_episodes", "planned_at", "payments"], Number()),
    }

    def __init__(self, evaluator):
        TrajectoryBackups.__init__(self)
        self.table, self.plan = evaluator.table, Plan(evaluator)
        self.range_credit, self.gain_credit = defaults.RANGE_CREDIT, defaults.GAIN_CREDIT
        self._first_returns = np.zeros(defaults.FIRST_EPISODES)
        self.first_returns = doubles(self._first_returns)

    @property
    def follows_plan(self):
        return self.table.follows_plan

    @follows_plan.setter
    def follows_plan(self, value):
        self.table.follows_plan = value

    def expect_feedback(self, bint fixed_means):
        self.applies = fixed_means

    cdef bint learn(self, Backups backups, Episode episode) noexcept nogil:
        cdef Py_ssize_t h
        if self.table.varied or not self.applies:
            self.table.follows_plan = False
            return TrajectoryBackups.learn(self, backups, episode)
        cdef bint followed = self.table.follows_plan and _has_followed_plan(self.table, episode)
        cdef bint changed = not followed
        _account(self, episode, followed)
        if followed and self.credit < 0:
            backups.fit(episode)
            for h in range(episode.length - 1, -1, -1):
                if planned_action(self.table, h, episode.slots[h]) == NO_PLAN:
                    backups.one_row(h, episode.slots[h], 1)
                    changed = True
        else:
            changed = TrajectoryBackups.learn(self, backups, episode)
        cdef double episodes = self.table.episodes + 1
        if episodes >= max(_PLAN_GROWTH * self.planned_at, _FIRST_EPISODES):
            self.plan_return, self.plan_episodes = self.plan.renew(backups.rewards), 0
            self.planned_at, changed = episodes, True
        self.table.follows_plan = self.credit < 0
        return changed


cdef inline bint _has_followed_plan(Table table, Episode episode) noexcept nogil:
    """One from a log, or from a batch that began earlier, may have had another policy."""
    cdef Py_ssize_t t, action
    for t in range(episode.length):
        action = planned_action(table, t, episode.slots[t])
        if action != NO_PLAN and action != episode.actions[t]:
            return False
    return True


cdef void _account(BudgetedBackups self, Episode episode, bint followed) noexcept nogil:
    """An episode that was cut short has no return to compare."""
    cdef double earned = 0, payments = 0, k = self.table.episodes + 1
    cdef bint is_whole = episode.terminated or episode.length == self.table.depth
    cdef Py_ssize_t t
    for t in range(episode.length):
        earned += self.table.pay[t] * episode.rewards[t]
        payments += episode.rewards[t] > 0
    self.payments = max(self.payments, payments)
    if is_whole and self.first_episodes < _FIRST_EPISODES:
        self.first_returns[<Py_ssize_t>self.first_episodes] = earned
        self.first_episodes += 1
    if not self.planned_at:
        return
    if is_whole and followed:
        self.plan_episodes += 1
        # Its estimate counts too. If one unlucky return made it look poor, it would not be retried.
        self.plan_return += (earned - self.plan_return) / (self.plan_episodes + _FIRST_EPISODES)
    cdef double top = min(self.table.peak * (self.payments + 1), self.table.ceilings[0])
    if self.table.peak < 0:
        top = self.table.peak
    cdef double gain = _gain(self), room = max(top - self.plan_return + gain, 0)
    cdef double allowance = (self.range_credit * room + self.gain_credit * gain) / sqrt(k)
    self.credit += allowance
    if is_whole and not followed:
        self.credit = max(self.credit - (self.plan_return - earned), -_LONGEST_DEBT * k * allowance)


cdef inline double _gain(BudgetedBackups self) noexcept nogil:
    """The mean shortfall of the first returns from the plan's. Each is weighted by its size, so
    that episodes which took a sure reward at once do not hide what exploring costs."""
    cdef double shortfall, total = 0, squares = 0
    cdef Py_ssize_t k
    for k in range(<Py_ssize_t>self.first_episodes):
        shortfall = max(self.plan_return - self.first_returns[k], 0)
        total += shortfall
        squares += shortfall * shortfall
    return squares / total if total else 0
