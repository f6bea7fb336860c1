from libc.stdint cimport int64_t

from fastoppo._engine.algorithm cimport Backups
from fastoppo._engine.unvisited cimport Unvisited
from fastoppo._engine.evaluators.evaluator cimport BaseEvaluator
from fastoppo._engine.rewards.rewards cimport Rewards
from fastoppo._engine.rules.rule cimport Rule
from fastoppo._engine.schedules.schedule cimport Schedule
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport Table
from fastoppo._solvers.induction cimport Policy
from fastoppo._native.random cimport Stream

cpdef enum Feedback:
    UNDECIDED  # the agent has not learned yet
    FULL  # it is shown each episode's whole reward function
    OBSERVED  # it sees only the rewards received, which are the model's own
    NOISY  # likewise, but noise has moved them
    IMPOSED  # likewise, but an adversary has chosen them


cdef class Learner(Policy):
    cdef readonly Table table
    cdef readonly BaseEvaluator evaluator
    cdef readonly Rule rule
    cdef readonly Schedule schedule
    cdef readonly Rewards rewards
    cdef readonly Episode episode
    cdef readonly Feedback feedback
    cdef readonly Backups backups
    cdef int64_t revision  # rises whenever the policy may have changed
    # (H or 1, S, A): the policy to play until the rewards change, or None.
    cdef readonly object plan
    cdef const double* planned
    cdef Unvisited unvisited
    cdef readonly object rng
    cdef object _scratch
    cdef Stream* stream
    cdef double* scratch
    cdef bint awaits_seed

    cdef Py_ssize_t sample(self, Py_ssize_t t, Py_ssize_t state) noexcept nogil
    cdef void expect_state(self, Py_ssize_t t, Py_ssize_t state) noexcept nogil
    cdef bint is_short(self, Py_ssize_t steps) noexcept nogil
    cdef int reserve(self, Py_ssize_t steps) except -1 nogil
    cpdef int check_episode(self, Feedback feedback, int64_t number) except -1 nogil
    cdef void learn(self) noexcept nogil
    # For a log: add the episode to the data alone; and after the last, plan on them all.
    cdef void count(self) noexcept nogil
    cdef void catch_up(self) noexcept nogil


cdef inline Py_ssize_t pick(
    const double* policy, Py_ssize_t stride, Py_ssize_t n_actions, double uniform
) noexcept nogil:
    """The action at a quantile, without branches. It never has probability zero."""
    cdef Py_ssize_t a, action = 0
    cdef double below = 0
    for a in range(n_actions):
        action += (a - action) * ((below <= uniform) & (policy[a * stride] > 0))
        below += policy[a * stride]
    return action
