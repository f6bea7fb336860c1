from libc.stdint cimport int64_t

from fastoppo._core.opponent cimport Choice, Opponent
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._solvers.induction cimport Policy

cpdef enum Feedback:
    UNDECIDED  # the agent has not learned yet
    FULL  # it is shown each episode's whole reward function
    OBSERVED  # it sees only the rewards received, which are the model's own
    NOISY  # likewise, but noise has moved them
    IMPOSED  # likewise, but an adversary has chosen them


cdef class Player(Policy):
    cdef readonly Episode episode
    cdef int64_t revision  # rises whenever the policy may have changed

    # Make ready for an episode of so many steps. Returns False if the turn must end first.
    cdef bint begin_episode(self, Py_ssize_t steps) except -1 nogil
    # Start to fetch what `sample` will read.
    cdef void expect_state(self, Py_ssize_t t, Py_ssize_t state) noexcept nogil
    cdef Py_ssize_t sample(self, Py_ssize_t t, Py_ssize_t state) noexcept nogil
    # Learn from `episode`. Returns False if it has not, and `end_turn` then raises the cause.
    cdef bint end_episode(self, Opponent opponent, Choice choice, int64_t number) except -1 nogil
    # Roughly the nanoseconds of learning from an episode.
    cdef double cost(self) noexcept nogil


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
