from fastoppo._agents.episode cimport Episode
from fastoppo._agents.evaluators.evaluator cimport Evaluator
from fastoppo._agents.rules.rule cimport Rule
from fastoppo._agents.table cimport Table
from fastoppo._models.sequence cimport RewardSequence


cdef class Backups:
    cdef Table table
    cdef Evaluator evaluator
    cdef Rule rule
    cdef RewardSequence rewards
    cdef bint stale  # whether the table's rewards lag behind `rewards`
    cdef int workers
    cdef Py_ssize_t chunk_tiles, chunk_size, scratch_size
    cdef object _scratch
    cdef double* scratch  # `scratch_size` numbers for each worker

    cpdef use_threads(self, bint surely)
    cdef double cost(self) noexcept nogil
    cdef void fit(self, Episode episode) noexcept nogil
    cdef void sweep(self, double weight) noexcept nogil
    cdef void one_row(self, Py_ssize_t h, Py_ssize_t slot, double weight) noexcept nogil


cdef void optimistic_q(
    const double* rewards, const double* mean, const double* bonus, double floor, double ceiling,
    double* q, Py_ssize_t n,
) noexcept nogil
