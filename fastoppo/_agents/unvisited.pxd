from libc.stdint cimport int64_t

from fastoppo._agents.evaluators.evaluator cimport Evaluator
from fastoppo._agents.rules.rule cimport Rule, Tiles
from fastoppo._agents.table cimport Table
from fastoppo._models.sequence cimport RewardSequence


cdef class Unvisited:
    cdef Table table
    cdef Evaluator evaluator
    cdef Rule rule
    cdef RewardSequence rewards
    cdef bint blind  # whether the rewards there are taken to be the highest possible
    cdef bint stepwise  # whether any reward so far has had a layer for each step
    cdef Py_ssize_t scratch_size, n_backlogs, n_tiles
    cdef object _backlog_of, _backlogs, _settled
    cdef int64_t* backlog_of  # (H,) which backlog serves each step, or −1 where actions tie
    cdef double* backlogs  # (backlogs, tiles of all states, A + 1, LANES): the scores, then Δ
    cdef int64_t* settled  # (tiles,) the episodes that the backlogs include

    cdef void q(self, Py_ssize_t h, Py_ssize_t state, double* out) noexcept nogil
    cdef Py_ssize_t work_out(
        self, Py_ssize_t h, Py_ssize_t state, Tiles* tile, double* scratch
    ) noexcept nogil
    cdef void settle(self, Py_ssize_t first, Py_ssize_t stop, double* scratch) noexcept nogil


# Write the reward that a state's Q is for, LANES apart: the latest, or the mean of the sum.
cdef void read_reward(
    RewardSequence rewards, Py_ssize_t h, Py_ssize_t state, double* out
) noexcept nogil

# A tile in `scratch`, which has `Unvisited.scratch_size` numbers.
cdef Tiles tile_in(double* scratch, Py_ssize_t n_actions) noexcept nogil
