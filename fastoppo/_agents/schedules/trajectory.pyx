"""Back up the rows of each trajectory, and sweep all rows on a budget: O(H) an episode, amortised.

Efroni et al. (2019) show that backups along the trajectory keep UCBVI's order of regret. Sweeps
carry what is learned to the other steps and states. A small model sweeps after every episode.

The episodes between two sweeps are a batch, as in OPPO+ (Zhong and Zhang, 2023). A rule with scores
adds one Q for the batch, that of its mean reward, so each row answers to every reward.
"""

from libc.math cimport sqrt

from fastoppo._agents.backup cimport Backups
from fastoppo._agents.episode cimport Episode
from fastoppo._agents.schedules.schedule cimport Schedule
from fastoppo._agents.table cimport row_at
from fastoppo._native.lanes cimport LANES, prefetch, prefetch_all

from fastoppo._support import checks

# Each step earns this many nanoseconds of sweeping, times √H: values travel further at a longer H.
cdef double _BUDGET = 24
# A sweep of at most this many nanoseconds a step costs no more than the trajectory's own backups.
cdef double _SMALL = 250


cdef class Trajectory(Schedule):
    cdef double pending  # the episodes since the last sweep

    def __init__(self):
        self.batches = True

    cdef void learn(self, Backups backups, Episode episode) noexcept nogil:
        cdef Py_ssize_t h, row_size = backups.table.n_actions * LANES * sizeof(double)
        self.pending += 1
        if backups.cost() <= max(self.pending * _budget(backups), _SMALL * backups.table.horizon):
            backups.fit(episode)
            backups.sweep(self.pending)
            self.pending = 0
            if not backups.rule.averages:
                backups.rewards.forget()
            return
        for h in range(episode.length):
            prefetch_all(row_at(backups.table.q, h, episode.slots[h]), row_size - 24)
            prefetch_all(row_at(backups.table.rewards, h, episode.slots[h]), row_size - 24)
            prefetch(row_at(backups.table.values, h, episode.slots[h]))
        backups.evaluator.anticipate(episode)
        backups.fit(episode)
        for h in range(episode.length - 1, -1, -1):
            backups.one_row(h, episode.slots[h], self.pending)

    cdef double cost(self, Backups backups) noexcept nogil:
        return _budget(backups) + 300 * backups.table.horizon

    def state(self):
        return {"pending": self.pending}

    def restore(self, state):
        self.pending = checks.real("pending", state["pending"], 0)


cdef inline double _budget(Backups backups) noexcept nogil:
    return _BUDGET * backups.table.horizon * sqrt(backups.table.horizon)
