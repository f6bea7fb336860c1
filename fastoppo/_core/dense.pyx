"""From a dense kernel to compressed rows, in two passes and with no list of coordinates."""

import numpy as np
import scipy.sparse as sp

from libc.stdint cimport int32_t, int64_t

from fastoppo._native.arrays cimport data, doubles, integers
from fastoppo._native.lanes cimport widest

from fastoppo._support import memory


def compressed(kernel):
    """An (S, A, S) array of real numbers, as a fresh float64 (S·A, S) matrix."""
    if kernel.strides[2] != 8 or kernel.dtype != np.float64 or not kernel.flags.aligned:
        memory.require(kernel.size, "The transitions in float64")
        kernel = np.array(kernel, np.float64, order="C")
    cdef Py_ssize_t pair, n_states = kernel.shape[0], n_actions = kernel.shape[1]
    cdef Py_ssize_t n_pairs = n_states * n_actions
    places = np.add.outer(*[np.arange(kernel.shape[i]) * kernel.strides[i] for i in range(2)])
    places, indptr = places.astype(np.int64), np.zeros(n_pairs + 1, np.int64)
    cdef const char* first = <char*>data(kernel)
    cdef const int64_t* offsets = integers(places)
    cdef int64_t* starts = integers(indptr)
    with nogil:
        for pair in range(n_pairs):
            _count(<double*>(first + offsets[pair]), n_states, starts + pair)
    size = starts[n_pairs]
    memory.require(1.5 * size, "The transitions")
    numbers, columns = np.empty(size + 1), np.empty(size + 1, np.int32)
    cdef double* probabilities = doubles(numbers)
    cdef int32_t* successors = <int32_t*>data(columns)
    with nogil:
        for pair in range(n_pairs):
            _fill(
                <double*>(first + offsets[pair]), n_states, starts[pair + 1] - starts[pair],
                probabilities + starts[pair], successors + starts[pair],
            )
    indptr = indptr.astype(np.int32) if size < 2**31 else indptr
    return sp.csr_array((numbers[:size], columns[:size], indptr), shape=(n_pairs, n_states))


cdef widest _count(const double* row, Py_ssize_t n, int64_t* starts) noexcept nogil:
    cdef int64_t i, count = 0
    for i in range(n):
        count += row[i] != 0
    starts[1] = starts[0] + count


cdef widest _fill(
    const double* row, Py_ssize_t n, Py_ssize_t count, double* numbers, int32_t* columns
) noexcept nogil:
    """It may write one entry beyond `count`."""
    cdef Py_ssize_t i, k = 0
    if count == n:
        for i in range(n):
            numbers[i], columns[i] = row[i], <int32_t>i
        return
    for i in range(n):
        numbers[k], columns[k] = row[i], <int32_t>i
        k += (row[i] != 0) & (k < count)
