"""Gaussian elimination without subtraction (Grassmann, Taksar and Heyman, 1985), on sparse rows.

It factorises I − M for a substochastic M whose exit probabilities are given. A pivot is the sum of
its row's other entries and its exit, and never 1 less a sum. So every entry of the factors has a
small relative error, however slowly the chain mixes.
"""
import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t, int64_t, uint8_t

from fastoppo._native.arrays cimport data, doubles, flags, integers

from fastoppo._support import memory

# Every state gets this much more exit probability, so that visits stay finite where it underflows.
LEAK = 1e-280


cdef class Elimination:
    """I − M = (I − L)·(D − U), in which L, D and U are not negative."""

    cdef object pivots  # (n,) D
    cdef object _starts, _columns, _values
    cdef Py_ssize_t n
    cdef int64_t* starts  # (2n + 1,) where each row's part of L starts, and then its part of U
    cdef int32_t* columns
    cdef double* values

    def __init__(self, moves, exits):
        """The states are eliminated in their order. The diagonal of the CSR `moves` is ignored."""
        cdef Py_ssize_t i, j, k, size, n_upper, used = 0, n = len(exits)
        given = moves.indptr.astype(np.int64), moves.indices.astype(np.int32), moves.data
        work = np.array(exits, float), np.zeros(n), np.zeros(n, bool), np.empty((2, n), np.int32)
        self.n, self.pivots, self._starts = n, np.empty(n), np.zeros(2 * n + 1, np.int64)
        self._columns, self._values = np.empty(0, np.int32), np.empty(0)
        self.starts = integers(self._starts)
        cdef const int32_t* successors = <int32_t*>data(given[1])
        cdef double* leaving = doubles(work[0])
        cdef double* row = doubles(work[1])
        cdef uint8_t* listed = flags(work[2])
        cdef int32_t* earlier = <int32_t*>data(work[3])  # a heap of the row's columns below i
        cdef int32_t* later = earlier + n
        cdef double* pivots = doubles(self.pivots)
        cdef double factor, leak = LEAK
        for i in range(n):
            if used + n > len(self._values):
                self._reserve(2 * (used + n))
            size = n_upper = 0
            listed[i] = True
            for j in range(integers(given[0])[i], integers(given[0])[i + 1]):
                _enter(successors[j], i, listed, earlier, &size, later, &n_upper)
                row[successors[j]] += doubles(given[2])[j]
            while size:
                k = _pop(earlier, &size)
                factor, row[k], listed[k] = row[k] / pivots[k], 0, False
                self.columns[used], self.values[used], used = <int32_t>k, factor, used + 1
                leaving[i] += factor * leaving[k]
                for j in range(self.starts[2 * k + 1], self.starts[2 * k + 2]):
                    _enter(self.columns[j], i, listed, earlier, &size, later, &n_upper)
                    row[self.columns[j]] += factor * self.values[j]
            self.starts[2 * i + 1], leaving[i] = used, leaving[i] + leak
            pivots[i], row[i], listed[i] = leaving[i], 0, False
            for j in range(n_upper):
                k = later[j]
                self.columns[used], self.values[used], used = <int32_t>k, row[k], used + 1
                pivots[i], row[k], listed[k] = pivots[i] + row[k], 0, False
            self.starts[2 * i + 2] = used
            PyErr_CheckSignals()

    def _reserve(self, Py_ssize_t entries):
        memory.require(1.5 * entries, "The factors of a policy's chain")
        self._columns = memory.enlarged(self._columns, 0, entries)
        self._values = memory.enlarged(self._values, 0, entries)
        self.columns, self.values = <int32_t*>data(self._columns), doubles(self._values)

    def solve(self, right):
        """The x with x = right + M·x."""
        result = np.array(right, float)
        cdef double* x = doubles(result)
        cdef Py_ssize_t i, j
        for i in range(self.n):
            for j in range(self.starts[2 * i], self.starts[2 * i + 1]):
                x[i] += self.values[j] * x[self.columns[j]]
        for i in range(self.n - 1, -1, -1):
            for j in range(self.starts[2 * i + 1], self.starts[2 * i + 2]):
                x[i] += self.values[j] * x[self.columns[j]]
            x[i] /= doubles(self.pivots)[i]
        return result

    def solve_transposed(self, right):
        """The x with x = right + x·M."""
        result = np.array(right, float)
        cdef double* x = doubles(result)
        cdef Py_ssize_t i, j
        for i in range(self.n):
            x[i] /= doubles(self.pivots)[i]
            for j in range(self.starts[2 * i + 1], self.starts[2 * i + 2]):
                x[self.columns[j]] += self.values[j] * x[i]
        for i in range(self.n - 1, -1, -1):
            for j in range(self.starts[2 * i], self.starts[2 * i + 1]):
                x[self.columns[j]] += self.values[j] * x[i]
        return result


cdef inline void _enter(
    int32_t column, Py_ssize_t i, uint8_t* listed, int32_t* heap, Py_ssize_t* size,
    int32_t* later, Py_ssize_t* n_later,
) noexcept:
    """Note that row i has an entry in this column."""
    cdef Py_ssize_t at = size[0]
    if listed[column]:
        return
    listed[column] = True
    if column > i:
        later[n_later[0]] = column
        n_later[0] += 1
        return
    while at and heap[(at - 1) // 2] > column:
        heap[at], at = heap[(at - 1) // 2], (at - 1) // 2
    heap[at], size[0] = column, size[0] + 1


cdef inline int32_t _pop(int32_t* heap, Py_ssize_t* size) noexcept:
    """Remove the least column."""
    cdef Py_ssize_t at = 0, child = 1, n = size[0] - 1
    cdef int32_t least = heap[0], last = heap[n]
    while child < n:
        child += child + 1 < n and heap[child + 1] < heap[child]
        if heap[child] >= last:
            break
        heap[at], at, child = heap[child], child, 2 * child + 1
    heap[at], size[0] = last, n
    return least
