"""The base class of schedules, and the two that evaluate everything after each episode."""

from fastoppo._engine import defaults


cdef class Schedule(Part):
    """The paper's: an episode is evaluated with the data from before it, and then joins them."""

    def __cinit__(self):
        self.row_cost = defaults.ROW_COST

    def check(self, evaluator, rule):
        """Refuse parts that it cannot drive."""

    def expect_feedback(self, bint fixed_means):
        """The learner knows how rewards arrive. Shown ones count as fixed until they change."""

    cdef bint learn(self, Backups backups, Episode episode) noexcept nogil:
        backups.learn(episode)
        return True

    cdef double cost(self, Backups backups) noexcept nogil:
        return backups.cost() + self.row_cost * backups.table.length


cdef class Planning(Schedule):
    """The data come first, and the next episode is planned with them."""

    def __init__(self):
        self.plans_ahead = True

    cdef bint learn(self, Backups backups, Episode episode) noexcept nogil:
        backups.fit(episode)
        backups.begin_update()  # the data stay, even if a user's function then fails
        backups.sweep(1)
        return True
