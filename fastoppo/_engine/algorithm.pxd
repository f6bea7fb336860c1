from fastoppo._engine.evaluators.evaluator cimport BaseEvaluator, Chunk
from fastoppo._engine.rewards.rewards cimport Rewards
from fastoppo._engine.rules.rule cimport Rule, Tiles
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport Table


cdef class Algorithm:
    cdef Table table
    cdef BaseEvaluator evaluator
    cdef Rule rule
    cdef Rewards rewards
    cdef double* scratch

    cdef bint begin_update(self) noexcept nogil
    cdef void learn(self, Episode episode) noexcept nogil
    # The Q that these find stands for `weight` episodes.
    cdef void sweep(self, double weight) noexcept nogil
    cdef void backward_pass(self, double weight) noexcept nogil
    cdef void fit(self, Episode episode) noexcept nogil
    cdef void begin_sweep(self) noexcept nogil
    cdef void end_sweep(self) noexcept nogil

    # A subclass divides the states of step h into chunks, and calls `back_up` on each.
    cdef void back_up_step(self, Py_ssize_t h, double weight) noexcept nogil
    cdef bint must_stop(self) noexcept nogil


cdef void back_up(Algorithm algorithm, Chunk* chunk, Tiles* rows) noexcept nogil

cdef void optimistic_q(
    Table table, Py_ssize_t h, const double* rewards, double untried, const double* mean,
    const double* bonus, double* q, Py_ssize_t n,
) noexcept nogil
