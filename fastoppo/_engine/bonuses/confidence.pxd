from libc.stdint cimport int32_t, int64_t


cdef class PartitionSets:
    cdef readonly object tallies  # (partitions, E): the observations that the sets were built from
    cdef object _arrays
    cdef Py_ssize_t n_events
    cdef const int64_t* starts  # (laws + 1,) where each law's partitions start
    cdef const int32_t* events  # (partitions, E): cell after cell
    cdef const double* weights  # likewise: a cell's share of the samples at its last event, else −1
    cdef const double* radii  # (partitions,)

    # For each column of an (E, PANEL) matrix of outcomes, an estimate of its mean and a bonus whose
    # sum is an upper bound. It overwrites the matrix.
    cdef void bound(
        self, Py_ssize_t law, double* panel, double* means, double* bonuses
    ) noexcept nogil
