cdef enum:
    WATCHED = 32  # states, at most
    MEMORIES = 4  # of 2, 8, 32 and 128 episodes


cdef struct Record:  # of the errors: the rewards less their means so far
    double episodes  # in the mean, which may have forgotten some
    double seen  # episodes that have been noticed
    double squares, largest  # the sum of the squared errors, less the largest; and that one
    double harm  # what the errors have cost the trajectories played
    double lagged, spread  # the sums for their autocorrelation
    double temperature, hint


cdef class Forecast:
    cdef Record record
    cdef double recent, harm, leeway, boldness
    cdef Py_ssize_t size  # of the arrays below, of which the owner uses the first part
    cdef readonly object sample, _history, _losses
    cdef double* latest  # the latest reward of the watched pairs, which the owner writes
    cdef double* means  # likewise, the mean before it
    cdef double* history  # (1 + MEMORIES, size): their last errors, and means of each memory
    cdef double* losses  # (1 + MEMORIES,) recent squared errors: of the mean, and of each memory

    cdef bint is_due(self) noexcept nogil
    cdef double notice(
        self, Py_ssize_t n, double played, double square, double episodes
    ) noexcept nogil
