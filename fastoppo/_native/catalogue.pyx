"""Rows of numbers, each kept once and numbered in the order of its arrival."""

import numpy as np

from libc.string cimport memcmp, memcpy

from fastoppo._native.arrays cimport data

from fastoppo._support import memory


cdef class Catalogue:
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
        cdef Py_ssize_t i, capacity = 1 << int(self.size + more).bit_length()
        memory.require(capacity * (self.words / 2.0 + 1), f"A list of {capacity:,} different rows")
        rows, buckets = memory.enlarged(self.rows, 0, capacity), np.zeros(2 * capacity, np.int32)
        self._rows, self.data, self.capacity = rows, <uint32_t*>data(rows), capacity
        self._buckets, self.buckets, self.mask = buckets, <int32_t*>data(buckets), 2 * capacity - 1
        for i in range(self.size):
            _bucket(self, self.data + i * self.words)[0] = <int32_t>(i + 1)

    cdef Py_ssize_t find(self, const void* row) noexcept nogil:
        return _bucket(self, <const uint32_t*>row)[0] - 1

    cdef Py_ssize_t enter(self, const void* row) noexcept nogil:
        cdef int32_t* bucket = _bucket(self, <const uint32_t*>row)
        if not bucket[0]:
            memcpy(self.data + self.size * self.words, row, self.words * sizeof(uint32_t))
            self.size += 1
            bucket[0] = <int32_t>self.size
        return bucket[0] - 1

    def numbers(self, rows, bint adding=True):
        """The number of each row of an (n, width) array. Without `adding`, a new row gets −1."""
        rows = np.ascontiguousarray(rows, self._rows.dtype)
        if rows.ndim != 2 or rows.shape[1] != self._rows.shape[1]:
            raise ValueError(f"rows: expected {self._rows.shape[1]} columns, got {rows.shape}")
        cdef Py_ssize_t i, n = len(rows), size = self.words * sizeof(uint32_t)
        cdef const char* row = <const char*>data(rows)
        numbers = np.empty(n, np.int32)
        cdef int32_t* out = <int32_t*>data(numbers)
        self.reserve(n if adding else 0)
        with nogil:
            for i in range(n):
                if i and not memcmp(row, row - size, size):
                    out[i] = out[i - 1]
                else:
                    out[i] = <int32_t>(self.enter(row) if adding else self.find(row))
                row += size
        return numbers


cdef inline int32_t* _bucket(Catalogue self, const uint32_t* row) noexcept nogil:
    """Where the row is, or would go: multiplicative hashing, then linear probing."""
    cdef uint64_t at = 0, word
    cdef Py_ssize_t i, words = self.words
    for i in range(0, words, 2):
        word = row[i] | <uint64_t>(row[i + 1] if i + 1 < words else 0) << 32
        at = (at ^ word) * 0x1E3779B97F4A7C15ULL
        at ^= at >> 32
    at = (at * 0x1E3779B97F4A7C15ULL >> 29) & self.mask
    while self.buckets[at] and memcmp(
        self.data + (self.buckets[at] - 1) * words, row, words * sizeof(uint32_t)
    ):
        at = (at + 1) & self.mask
    return self.buckets + at
