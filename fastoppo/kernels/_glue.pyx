# cython: boundscheck=False, wraparound=False, cdivision=True
"""Checked doors from Python into the ridge algebra, and its addresses for Numba.

The checks are here because NumPy takes longer to make them than a small kernel takes to run.
A door returns False, with nothing changed, unless its arrays are plain float64 and valid.
"""

cimport numpy as np
from libc.math cimport fabs, isfinite
from libc.stdlib cimport free, malloc

from fastoppo.kernels cimport _ridge

cdef extern from *:
    """
    #ifdef _WIN32
    #include <windows.h>
    static void fastoppo_give_way(Py_ssize_t nap) { if (nap) Sleep(0); else SwitchToThread(); }
    #else
    #include <sched.h>
    #include <unistd.h>
    static void fastoppo_give_way(Py_ssize_t nap) { if (nap) usleep(50); else sched_yield(); }
    #endif
    """
    void give_way "fastoppo_give_way"(Py_ssize_t nap) noexcept nogil


np.import_array()

PANEL = _ridge.PANEL

ADDRESSES = {
    "leverage": <size_t>_ridge.leverage,
    "rank_one_update": <size_t>_ridge.rank_one_update,
    "panel_widths": <size_t>_ridge.panel_widths,
    "bonus": <size_t>_ridge.bonus,
    "give_way": <size_t>give_way,
}


cdef bint _is_plain(array, int ndim) noexcept:
    """Whether it is a float64 array with `ndim` axes: C-contiguous, aligned and native."""
    return (
        np.PyArray_Check(array)
        and np.PyArray_NDIM(<np.ndarray>array) == ndim
        and np.PyArray_TYPE(<np.ndarray>array) == np.NPY_DOUBLE
        and np.PyArray_ISCARRAY_RO(<np.ndarray>array)
    )


cdef inline Py_ssize_t _length(array, int axis) noexcept:
    return np.PyArray_DIM(<np.ndarray>array, axis)


cdef inline double* _data(array) noexcept:
    return <double*>np.PyArray_DATA(<np.ndarray>array)


cdef bint _is_square(matrix, Py_ssize_t d) noexcept:
    return d > 0 and _is_plain(matrix, 2) and _length(matrix, 0) == _length(matrix, 1) == d


cdef bint _is_symmetric(const double* matrix, Py_ssize_t d) noexcept nogil:
    """Up to the rounding of a computed inverse. False if an entry is not finite."""
    cdef double slack
    cdef Py_ssize_t i, j
    for i in range(d):
        for j in range(i + 1):
            slack = 1e-5 * (fabs(matrix[i * d + i]) + fabs(matrix[j * d + j]))
            if not fabs(matrix[i * d + j] - matrix[j * d + i]) <= slack:
                return False
    return True


cdef bint _are_finite(const double* numbers, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if not isfinite(numbers[i]):
            return False
    return True


cdef double* _allocate(Py_ssize_t n) except NULL:
    cdef double* work = <double*>malloc(n * sizeof(double) + 64)
    if work == NULL:
        raise MemoryError
    return work


cdef inline double* _on_cache_line(double* work) noexcept nogil:
    return <double*>((<size_t>work + 63) & ~<size_t>63)


def try_rank_one_update(inverse, x):
    if not (_is_plain(x, 1) and _is_square(inverse, _length(x, 0))):
        return False
    if not np.PyArray_ISWRITEABLE(<np.ndarray>inverse):
        return False
    cdef Py_ssize_t d = _length(x, 0)
    cdef double* work = _allocate(d)
    cdef double square = _ridge.rank_one_update(_data(inverse), _data(x), _on_cache_line(work), d)
    free(work)
    return bool(isfinite(square))


def is_symmetric(inverse, Py_ssize_t d):
    return bool(_is_square(inverse, d) and _is_symmetric(_data(inverse), d))


def try_bonus(inverse, phi, double beta, np.ndarray out):
    """`inverse` has passed `is_symmetric`. `out` is fresh, with an entry for each row of `phi`."""
    if not (_is_plain(phi, 2) and _is_square(inverse, _length(phi, 1))):
        return False
    cdef Py_ssize_t n = _length(phi, 0), d = _length(phi, 1)
    cdef const double* matrix = _data(inverse)
    cdef const double* rows = _data(phi)
    cdef double* widths = _data(out)
    cdef double* work = _allocate(_ridge.PANEL * d)
    cdef bint valid
    with nogil:
        _ridge.bonus(matrix, rows, widths, _on_cache_line(work), n, d, beta)
        valid = _are_finite(widths, n)
    free(work)
    return valid
