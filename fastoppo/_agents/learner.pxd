from libc.stdint cimport int64_t

from fastoppo._agents.backup cimport Backups
from fastoppo._agents.episode cimport Episode
from fastoppo._agents.evaluators.evaluator cimport Evaluator
from fastoppo._agents.observed cimport Tally
from fastoppo._agents.rules.rule cimport Rule
from fastoppo._agents.schedules.schedule cimport Schedule
from fastoppo._agents.table cimport Table
from fastoppo._agents.unvisited cimport Unvisited
from fastoppo._models.induction cimport Policy
from fastoppo._models.sequence cimport RewardSequence
from fastoppo._native.random cimport Stream

cpdef enum Feedback:
    UNDECIDED  # the agent has not learned yet
    FULL  # it is shown each episode's whole reward function
    OBSERVED  # it sees only the rewards received


cdef class Learner(Policy):
    cdef readonly Table table
    cdef readonly Evaluator evaluator
    cdef readonly Rule rule
    cdef readonly Schedule schedule
    cdef readonly RewardSequence rewards  # the only record of which reward the agent holds
    cdef readonly Episode episode
    cdef readonly Feedback feedback
    cdef Backups backups
    cdef Unvisited unvisited
    cdef Tally tally
    cdef object rng, _scratch
    cdef Stream* stream
    cdef double* scratch
    cdef bint awaits_seed
    cdef object _first_pairs
    cdef int64_t* first_pairs  # (H,) x·A + a along the first trajectory, or −1 before it

    cdef Py_ssize_t sample(self, Py_ssize_t h, Py_ssize_t state) noexcept nogil
    cdef void expect_state(self, Py_ssize_t h, Py_ssize_t state) noexcept nogil
    cdef int reserve(self) except -1 nogil
    cpdef show(self, tables)
    cdef void choose(self, Py_ssize_t first, Py_ssize_t second, double weight) noexcept nogil
    cdef void learn(self) noexcept nogil


cdef inline Py_ssize_t pick(
    const double* policy, Py_ssize_t stride, Py_ssize_t n_actions, double uniform
) noexcept nogil:
    """The action at a quantile, with no branch to guess. It never has probability zero."""
    cdef Py_ssize_t a, action = 0
    cdef double below = 0
    for a in range(n_actions):
        action += (a - action) * ((below <= uniform) & (policy[a * stride] > 0))
        below += policy[a * stride]
    return action
