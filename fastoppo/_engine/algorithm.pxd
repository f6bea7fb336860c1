from fastoppo._engine.evaluators.evaluator cimport BaseEvaluator
from fastoppo._engine.rewards.rewards cimport Rewards
from fastoppo._engine.rules.rule cimport Rule, Tiles
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.tables.table cimport Table


cdef class Backups:
    cdef Table table
    cdef BaseEvaluator evaluator
    cdef Rule rule
    cdef Rewards rewards
    cdef bint unfinished  # Ctrl-C has stopped `settle`, and `finish` must come before all else
    cdef int workers
    cdef Py_ssize_t chunk_tiles, chunk_size, scratch_size
    cdef object _scratch, _zeros
    cdef double* scratch  # `scratch_size` numbers for each worker
    cdef const double* zeros  # a chunk's rewards, where the table has none

    cpdef use_threads(self, bint surely)
    cdef double cost(self) noexcept nogil
    cdef void fit(self, Episode episode) noexcept nogil
    # The Q that each of these finds stands for `weight` episodes.
    cdef void sweep(self, double weight) noexcept nogil
    cdef void sweep_in_place(self, double weight) noexcept nogil
    cdef void settle(self, double weight) noexcept nogil
    cpdef void finish(self) noexcept
    cdef void one_row(self, Py_ssize_t h, Py_ssize_t slot, double weight) noexcept nogil
    # A tile's Q, V and next policy, in `scratch_size` numbers. The table stays as it is.
    cdef Tiles work_out(
        self, Py_ssize_t h, Py_ssize_t tile, Py_ssize_t lane, double weight, double* scratch
    ) noexcept nogil
    # What `work_out` has left there.
    cdef Tiles worked_out(self, double* scratch) noexcept nogil


cdef void learn_from_episode(Backups backups, Episode episode) noexcept nogil

cdef void optimistic_q(
    Table table, Py_ssize_t h, const double* rewards, double untried, const double* mean,
    const double* bonus, double* q, Py_ssize_t n,
) noexcept nogil
