from fastoppo._agents.table cimport Table

cdef enum:  # `Table.tallies` holds A of each: n, the mean, and Σ (r − mean)²
    TRIES, MEAN, SCATTER


cdef class Tally:
    cdef Table table
    cdef bint hopeful
    cdef double lam
    cdef double pairs, best  # how many have been tried, and the best reward received

    cdef void add(
        self, Py_ssize_t h, Py_ssize_t slot, Py_ssize_t action, double reward
    ) noexcept nogil
