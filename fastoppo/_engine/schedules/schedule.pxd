from fastoppo._engine.backups cimport Backups
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.part cimport Part


cdef class Schedule(Part):
    # Whether the Q that an episode leaves is for the next episode, or as in the paper, for itself.
    cdef readonly bint plans_ahead
    cdef double row_cost

    # Learn from an episode whose states have rows. Returns whether the policy may have changed.
    cdef bint learn(self, Backups backups, Episode episode) noexcept nogil
    # Roughly the nanoseconds that the schedule allows an episode.
    cdef double cost(self, Backups backups) noexcept nogil
