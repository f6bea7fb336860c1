from fastoppo._engine.rewards.rewards cimport Listener, Rewards
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._core.opponent cimport Choice
from fastoppo._core.sequence cimport RewardSequence


cdef class FullInformation(Rewards):
    cdef readonly RewardSequence sequence  # the only record of which reward the agent holds
    cdef Listener listener
    cdef bint varied  # whether the reward has ever changed
    cdef bint stale  # whether the table's rewards lag behind the sequence
    cdef bint unread  # whether states without a row have yet to go by it

    # Take (T, 1 or H, S, A) clean tables. If they are new, the first is the latest reward.
    cpdef show(self, tables)
    # Make a blend of the tables in hand the latest reward.
    cdef void choose(self, Choice choice) noexcept nogil
    cpdef bint has(self, reward) except -1
    # Count the latest reward, after the past has been multiplied by `kept`.
    cdef void enter(self, double kept) noexcept nogil
    # The weight of the latest reward beside the mean.
    cdef double hint(self) noexcept nogil
    # The share of the past rewards that goes on counting, in the light of this episode's.
    cdef double weigh_past(self, Episode episode) noexcept nogil
