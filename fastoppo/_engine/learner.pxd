from libc.stdint cimport int64_t

from fastoppo._engine.backups cimport Backups
from fastoppo._engine.unvisited cimport Unvisited
from fastoppo._engine.evaluators.evaluator cimport BaseEvaluator
from fastoppo._engine.rewards.rewards cimport Rewards
from fastoppo._engine.rules.rule cimport Rule
from fastoppo._engine.schedules.schedule cimport Schedule
from fastoppo._engine.tables.table cimport Table
from fastoppo._engine.player cimport Feedback, Player
from fastoppo._native.random cimport Stream


cdef class Learner(Player):
    cdef readonly Table table
    cdef readonly BaseEvaluator evaluator
    cdef readonly Rule rule
    cdef readonly Schedule schedule
    cdef readonly Rewards rewards
    cdef readonly Feedback feedback
    cdef readonly Backups backups
    cdef Feedback offered  # by the run whose turn it is
    cdef bint has_tables  # whether that run's tables have been shown
    # (H or 1, S, A): the policy to play until the rewards change, or None.
    cdef readonly object plan
    cdef const double* planned
    cdef Unvisited unvisited
    cdef readonly object rng
    cdef object _scratch
    cdef Stream* stream
    cdef double* scratch
    cdef bint awaits_seed

    cdef bint is_short(self, Py_ssize_t steps) noexcept nogil
    cdef int reserve(self, Py_ssize_t steps) except -1 nogil
    cpdef int check_episode(self, Feedback feedback, int64_t number) except -1 nogil
    cdef void learn(self) noexcept nogil
    # For a log: add the episode to the data alone; and after the last, plan on them all.
    cdef void count(self) noexcept nogil
    cdef void catch_up(self) noexcept nogil
