from libc.stdint cimport int32_t, int64_t


cdef class PartitionSets:
    cdef readonly object tallies  # (partitions, E): the observations that the sets were built from
    cdef object _arrays
    cdef Py_ssize_t n_events
    cdef const int64_t* starts  # (laws + 1,) where each law's partitions start
    cdef const int32_t* cells  # (partitions, E): the first event of each event's cell
    cdef const double* weights  # (partitions, E): each cell's share of the samples, at that event
    cdef const double* radii  # (partitions,)

    # For each column of an (E, PANEL) matrix of outcomes, an estimate of its mean and a bonus whose
    # sum is an upper bound. `work` holds E·PANEL numbers.
    cdef void bound(
        self, Py_ssize_t law, const double* panel, double* means, double* bonuses, double* work
    ) noexcept nogil
