"""What an evaluator is. One that is left as it stands here holds no data."""

from libc.math cimport INFINITY


cdef class Evaluator:
    def __init__(self, Table table, double lam, Py_ssize_t layers):
        self.table, self.lam, self.layers, self.lift = table, lam, layers, INFINITY

    cdef double cost(self) noexcept nogil:
        return 0

    cdef bint is_short(self) noexcept nogil:
        return False

    def grow(self):
        pass

    def adopt_seed(self, seed):
        """Seed any randomness of its own."""

    cdef double untried(self, Py_ssize_t h) noexcept nogil:
        return self.table.floors[h + 1] + self.lift

    cdef void prepare(self, Py_ssize_t h) noexcept nogil:
        pass

    cdef void estimate(self, Chunk* chunk) noexcept nogil:
        pass

    cdef double fit(self, Episode episode, Py_ssize_t h, double* scratch) noexcept nogil:
        return 0

    cdef void anticipate(self, Episode episode) noexcept nogil:
        pass

    def state(self):
        """What has been learned, for a checkpoint."""
        return {}

    def restore(self, state):
        """The inverse of `state`, with checks, once the table is restored."""
