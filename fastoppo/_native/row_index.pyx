"""Rows of numbers, each kept once and numbered in the order of its arrival."""

import numpy as np

from libc.string cimport memcpy

from fastoppo._native.arrays cimport data
from fastoppo._native.lanes cimport prefetch, prefetch_all

from fastoppo._support import memory

cdef enum:
    _GROUP = 64


cdef class RowIndex:
    def __init__(self, Py_ssize_t width, dtype):
        self._rows = np.zeros((0, width), dtype)
        self.words = width * self._rows.itemsize // sizeof(uint32_t)
        self.reserve(1)

    @property
    def rows(self):
        return self._rows[: self.size]

    cpdef reserve(self, Py_ssize_t more):
        """Make room for so many new rows. If that fails, nothing has changed."""
        if self.size + more <= self.capacity:
            return
        cdef const uint32_t* row
        cdef Py_ssize_t i, capacity = 1 << int(self.size + more).bit_length()
        memory.require(capacity * (self.words / 2.0 + 1), f"A list of {capacity:,} different rows")
        rows, buckets = memory.enlarged(self.rows, 0, capacity), np.zeros(2 * capacity, np.int32)
        self._rows, self.data, self.capacity = rows, <uint32_t*>data(rows), capacity
        self._buckets, self.buckets, self.mask = buckets, <int32_t*>data(buckets), 2 * capacity - 1
        for i in range(self.size):
            row = self.data + i * self.words
            _bucket(self, row, _home(self, row))[0] = <int32_t>(i + 1)

    cdef Py_ssize_t enter(self, const void* row) noexcept nogil:
        cdef int32_t number
        _number(self, <const uint32_t*>row, 1, True, &number)
        return number

    def numbers(self, rows, bint adding=True):
        """The number of each row of an (n, width) array. Without `adding`, a new row gets −1."""
        rows = np.ascontiguousarray(rows, self._rows.dtype)
        if rows.ndim != 2 or rows.shape[1] != self._rows.shape[1]:
            raise ValueError(f"rows: expected {self._rows.shape[1]} columns, got {rows.shape}")
        cdef Py_ssize_t first = 0, n = len(rows)
        cdef const uint32_t* given = <const uint32_t*>data(rows)
        numbers = np.empty(n, np.int32)
        cdef int32_t* out = <int32_t*>data(numbers)
        self.reserve(n if adding else 0)
        with nogil:
            while first < n:
                _number(self, given + first * self.words, n - first, adding, out + first)
                first += _GROUP
        return numbers


cdef void _number(
    RowIndex self, const uint32_t* rows, Py_ssize_t n, bint adding, int32_t* out
) noexcept nogil:
    """The first _GROUP of n rows. Their buckets, and then what those hold, are fetched together."""
    cdef uint64_t homes[_GROUP]
    cdef Py_ssize_t fresh[_GROUP]  # the rows that differ from the one before
    cdef Py_ssize_t i, j, count = 0, words = self.words, size = words * sizeof(uint32_t)
    cdef int32_t* bucket
    n = min(n, <Py_ssize_t>_GROUP)
    for i in range(n):
        if not (i and _same(rows + i * words, rows + (i - 1) * words, words)):
            fresh[count], homes[count] = i, _home(self, rows + i * words)
            prefetch(self.buckets + homes[count])
            count += 1
    for j in range(count):
        if self.buckets[homes[j]]:
            prefetch_all(self.data + (self.buckets[homes[j]] - 1) * words, size)
    for j in range(count):
        bucket = _bucket(self, rows + fresh[j] * words, homes[j])
        if adding:
            _fill(self, bucket, rows + fresh[j] * words)
        for i in range(fresh[j], fresh[j + 1] if j + 1 < count else n):
            out[i] = bucket[0] - 1


cdef inline bint _same(const uint32_t* one, const uint32_t* other, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if one[i] != other[i]:
            return False
    return True


cdef inline uint64_t _home(RowIndex self, const uint32_t* row) noexcept nogil:
    """A multiplicative hash."""
    cdef uint64_t at = 0, word
    cdef Py_ssize_t i, words = self.words
    for i in range(0, words, 2):
        word = row[i] | <uint64_t>(row[i + 1] if i + 1 < words else 0) << 32
        at = (at ^ word) * 0x1E3779B97F4A7C15ULL
        at ^= at >> 32
    return (at * 0x1E3779B97F4A7C15ULL >> 29) & self.mask


cdef inline int32_t* _bucket(RowIndex self, const uint32_t* row, uint64_t at) noexcept nogil:
    """Where the row is, or would go, by linear probing from its home."""
    while self.buckets[at] and not _same(
        self.data + (self.buckets[at] - 1) * self.words, row, self.words
    ):
        at = (at + 1) & self.mask
    return self.buckets + at


cdef inline void _fill(RowIndex self, int32_t* bucket, const uint32_t* row) noexcept nogil:
    if not bucket[0]:
        memcpy(self.data + self.size * self.words, row, self.words * sizeof(uint32_t))
        self.size += 1
        bucket[0] = <int32_t>self.size
