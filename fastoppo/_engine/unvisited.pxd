from libc.stdint cimport int64_t

from fastoppo._engine.evaluators.evaluator cimport BaseEvaluator
from fastoppo._engine.rewards.rewards cimport Listener, Rewards
from fastoppo._engine.rules.rule cimport Rule
from fastoppo._engine.tables.table cimport Table
from fastoppo._solvers.induction cimport Workspace


cdef class Unvisited(Listener):
    cdef Table table
    cdef BaseEvaluator evaluator
    cdef Rule rule
    cdef Rewards rewards
    cdef readonly bint stepwise  # whether any reward so far has had a layer for each step
    cdef Py_ssize_t n_backlogs, n_tiles
    cdef object _backlog_of, _backlogs, _settled, _scratch
    cdef int64_t* backlog_of  # (H,) which backlog serves each step, or −1 where actions tie
    cdef double* backlogs  # (backlogs, tiles of all states, A + 1, LANES): the scores, then Δ
    cdef int64_t* settled  # (tiles,) the episodes that the backlogs include
    cdef double* scratch

    # Make the space's spare tile hold the state's Q, V and policy, and return the state's lane.
    cdef Py_ssize_t work_out(self, Py_ssize_t h, Py_ssize_t state, Workspace* space) noexcept nogil
