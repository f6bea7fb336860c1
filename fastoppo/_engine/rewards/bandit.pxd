from fastoppo._engine.rewards.rewards cimport Rewards
from fastoppo._engine.tables.table cimport Column

cdef enum:  # a row of tallies holds A of each: n, the mean, and Σ (r − mean)²
    TRIES, MEAN, SCATTER


cdef class BanditFeedback(Rewards):
    cdef readonly Column tallies
    cdef public double gain  # Σ 1/n over the rewards since the last sweep

    # Renew the bounds of a row, after a try of one action.
    cdef void bound(self, Py_ssize_t h, Py_ssize_t slot, Py_ssize_t action) noexcept nogil
    cdef void note(self, double n, double error, double reward) noexcept nogil
