from libc.stdint cimport int32_t, int64_t

from fastoppo._core.sequence cimport RewardSequence, reward_at, row_of
from fastoppo._core.dynamics cimport Dynamics
from fastoppo._solvers.sweep cimport Sweep

cdef enum:
    NO_TILE = -1


cdef struct Workspace:  # where one thread has a policy work out rows of one step
    double* numbers  # `scratch_size` of them
    Py_ssize_t tile  # whose rows they hold already, or NO_TILE


cdef struct Step:  # a backup of some states
    void* induction
    void* policy  # or NULL, to act greedily
    void* rewards
    bint summed
    Py_ssize_t h, first, stop
    const double* ahead
    double* values


cdef class Policy:
    cdef Py_ssize_t stride  # between the probabilities of a state's actions
    cdef Py_ssize_t scratch_size

    # Threads may call this together. A new step, or a change in the policy, needs a fresh space.
    cdef const double* at(self, Py_ssize_t h, Py_ssize_t state, Workspace* space) noexcept nogil
    # Each state's one action, if the policy is kept so, or else NULL.
    cdef const int32_t* listed(self, Py_ssize_t h) noexcept nogil


cdef class ArrayPolicy(Policy):
    cdef object array
    cdef const double* numbers
    cdef Py_ssize_t layers, n_states, n_actions


cdef class Induction:
    cdef Dynamics dynamics
    cdef Sweep sweep
    cdef double unchecked  # nanoseconds of work since the last look at Ctrl-C
    cdef readonly double cost  # roughly the nanoseconds of one pass
    cdef readonly object values, actions
    cdef object _states, _spans, _scratch
    cdef const int32_t* states  # or NULL for all
    cdef const int64_t* spans  # (H, 2): the part of `states` that each step has
    cdef double* scratch
    cdef double* rows  # of `values`
    cdef int32_t* choices  # or NULL
    cdef Py_ssize_t kept  # the first steps, whose V and actions have rows of their own
    cdef Py_ssize_t n_rows, scratch_size
    cdef int workers
    cdef double discount

    cpdef prepare(self, Policy policy)
    cdef double value(self, Policy policy, RewardSequence rewards, bint summed) except? -1 nogil
    # Count some work, and now and then let Python raise a Ctrl-C.
    cdef int check_signals(self, double nanoseconds) except -1 nogil


# The task of a `Step`.
cdef void back_up(void* job, Py_ssize_t chunk, int worker) noexcept nogil


cdef inline Workspace fresh(double* numbers) noexcept nogil:
    return Workspace(numbers, NO_TILE)


cdef inline const double* rewards_at(
    RewardSequence rewards, bint summed, Py_ssize_t h, Py_ssize_t state, double* buffer
) noexcept nogil:
    """A state's latest rewards, or their sum. They are in `buffer` unless they lie elsewhere."""
    cdef Py_ssize_t a
    if summed:
        rewards.read_sum(h, state, 1, buffer, 1)
    elif rewards.weight:
        for a in range(rewards.n_actions):
            buffer[a] = reward_at(rewards, h, state, a)
    else:
        return row_of(rewards, rewards.first, h, state)
    return buffer
