from fastoppo._agents.backup cimport Backups
from fastoppo._agents.episode cimport Episode


cdef class Schedule:
    cdef readonly bint batches  # whether a Q can stand for several episodes, and their mean reward

    # Learn from an episode whose states have rows, and whose reward is the latest.
    cdef void learn(self, Backups backups, Episode episode) noexcept nogil
    # Roughly the nanoseconds that the schedule allows an episode.
    cdef double cost(self, Backups backups) noexcept nogil
