cdef enum:
    WATCHED = 32  # states, at most


cdef struct Record:  # of the errors: the rewards less their means so far
    double episodes  # in the mean, which may have forgotten some
    double seen  # episodes that have been noticed
    double squares, largest  # the sum of the squared errors, less the largest; and that one
    double harm  # what the errors have cost the trajectories played
    double lagged, spread  # the sums for their autocorrelation
    double edge, edge_squares  # faded sums of how much less the recent mean has erred
    double temperature, hint


cdef class Forecast:
    cdef Record record
    cdef double recent, leeway, boldness
    cdef Py_ssize_t size  # of the arrays below, of which the owner uses the first part
    cdef readonly object sample, _history
    cdef double* latest  # the latest reward of the watched pairs, which the owner writes
    cdef double* means  # likewise, the mean before it; `notice` then adds the latest
    cdef double* errors  # their errors in the episode before
    cdef double* recents  # their means over recent episodes
    cdef double* leads  # those less the means, at the last sweep: what a policy could have gone by

    cdef void hold(self) noexcept nogil
    cdef bint is_due(self) noexcept nogil
    cdef double notice(
        self, Py_ssize_t n, double played, double square, double episodes
    ) noexcept nogil
