from fastoppo._core.opponent cimport Choice
from fastoppo._core.sequence cimport RewardSequence
from fastoppo._engine.rewards.prices cimport Prices
from fastoppo._engine.rewards.rewards cimport Listener, Rewards


cdef class FullInformation(Rewards):
    # Both hold the same tables. The first sums the episodes since the last sweep, the second all.
    cdef readonly RewardSequence sequence, history
    cdef readonly Prices prices  # of any limits. They apply once the reward has changed.
    cdef Listener listener
    cdef object _peaks
    cdef double* peaks  # (T + 1, 1 or H): each step's greatest reward, by table and in their blend
    cdef bint stale  # whether the table's rewards lag behind the sequence
    cdef bint unread  # whether states without a row have yet to go by it

    # Take (T, 1 or H, S, A) clean tables. If they are new, the first is the latest reward.
    cpdef show(self, tables)
    # Make a blend of the tables in hand the latest reward.
    cdef void choose(self, Choice choice) noexcept nogil
    cpdef bint has(self, reward) except -1
    # Count the latest reward as that of one more episode.
    cdef void enter(self) noexcept nogil
