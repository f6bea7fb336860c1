"""What a schedule is, and the paper's own: a whole evaluation after each episode."""


cdef class Schedule:
    cdef void learn(self, Backups backups, Episode episode) noexcept nogil:
        """In the paper an episode is evaluated with the data from before it, and only then joins
        that data. A rule that plans the next episode takes the data first."""
        if backups.rule.plans_ahead:
            backups.fit(episode)
        backups.sweep(1)
        if not backups.rule.plans_ahead:
            backups.fit(episode)

    cdef double cost(self, Backups backups) noexcept nogil:
        return backups.cost() + 200 * backups.table.horizon

    def state(self):
        return {}

    def restore(self, state):
        pass
