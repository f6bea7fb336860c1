"""Back up the rows of each trajectory, and sweep all rows on a budget: O(H) an episode, amortised.

Efroni et al. (2019) show that backups along the trajectory keep UCBVI's order of regret. Sweeps
carry what is learned to the other steps and states. A small model sweeps after every episode.

The episodes between two sweeps are a batch, as in OPPO+ (Zhong and Zhang, 2023). A rule with scores
adds one Q for the batch, that of its mean reward, so each row answers to every reward.
"""

from libc.math cimport sqrt

from fastoppo._engine.backups cimport Backups
from fastoppo._engine.schedules.schedule cimport Schedule
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport hedges, row_at, step_at
from fastoppo._native.lanes cimport LANES, prefetch, prefetch_all

from fastoppo._engine import defaults
from fastoppo._engine.tables.part import Number

cdef double _FEW_ACTIONS = defaults.FEW_ACTIONS


cdef class TrajectoryBackups(Schedule):
    stored_fields = {"pending": Number()}

    def __init__(self):
        self.plans_ahead, self.budget = True, defaults.BUDGET
        self.call_cost, self.hedged_sweep = defaults.CALL_COST, defaults.HEDGED_SWEEP
        self.hedged_batch = defaults.HEDGED_BATCH

    def check(self, evaluator, rule):
        rule.check_batches()
        if evaluator.needs_all_states:
            raise ValueError(
                "backups: this bonus looks at all states, so it needs whole backups; for counts, "
                "leave beta out, or pass optimistic_prior=False"
            )
        evaluator.table.keep_policy()  # since V alone no longer settles it

    cdef bint learn(self, Backups backups, Episode episode) noexcept nogil:
        cdef Py_ssize_t t
        # With a horizon a sweep is exact. Without one it is a single pass, which the rows help; but
        # the default step must learn from its own batch's Q, and so V has to settle first.
        cdef bint one_pass = backups.table.infinite_horizon and not hedges(backups.table)
        self.pending += 1
        cdef bint due = _is_due(self, backups, 1 if one_pass else backups.table.length)
        if not due:
            _anticipate(backups, episode)
        backups.fit(episode)
        if not due or one_pass:
            for t in range(episode.length - 1, -1, -1):
                backups.one_row(step_at(backups.table, t), episode.slots[t], self.pending)
        if due:
            if one_pass or not backups.table.infinite_horizon:
                backups.sweep_in_place(self.pending)
            else:
                backups.settle(self.pending)
            self.pending = 0
        return True

    cdef double cost(self, Backups backups) noexcept nogil:
        return _budget(self, backups) + self.row_cost * backups.table.length


cdef inline bint _is_due(TrajectoryBackups self, Backups backups, double steps) noexcept nogil:
    """Whether to sweep, if that backs up each state so many times."""
    cdef double passes = steps / backups.table.depth, cheap = self.row_cost * steps
    if hedges(backups.table):  # forecasts of a short memory need short batches
        cheap += self.hedged_sweep if self.pending >= self.hedged_batch else self.call_cost
    return backups.cost() * passes <= max(
        self.pending * _budget(self, backups) * sqrt(passes), cheap
    )


cdef inline double _budget(TrajectoryBackups self, Backups backups) noexcept nogil:
    """The nanoseconds of sweeping that an episode earns. Values travel further at a longer H. A
    step among many actions costs more, and sweeps keep their share of the time."""
    cdef double width = max(backups.table.n_actions / _FEW_ACTIONS, 1)
    return self.budget * backups.table.length * sqrt(backups.table.depth) * width


cdef inline void _anticipate(Backups backups, Episode episode) noexcept nogil:
    # From a row's first number to the end of its last.
    cdef Py_ssize_t t, h, reach = ((backups.table.n_actions - 1) * LANES + 1) * sizeof(double)
    if backups.table.infinite_horizon:  # the episode is too long for the cache to hold it
        return
    for t in range(episode.length):
        h = step_at(backups.table, t)
        prefetch_all(row_at(backups.table.q, h, episode.slots[t]), reach)
        prefetch_all(row_at(backups.table.rewards, h, episode.slots[t]), reach)
        prefetch(row_at(backups.table.values, h, episode.slots[t]))
    backups.evaluator.anticipate(episode)
