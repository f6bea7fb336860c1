# cython: boundscheck=False, wraparound=False, cdivision=True
"""Checked doors from Python into the ridge algebra, and its addresses for Numba.

The checks are here because NumPy takes longer to make them than a small kernel takes to run.
A door returns False, with nothing changed, unless its arrays are plain float64 and valid.
"""

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer,
)
from libc.math cimport fabs, isfinite
from libc.stdlib cimport free, malloc
from libc.string cimport strcmp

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


PANEL = _ridge.PANEL

ADDRESSES = {
    "leverage": <size_t>_ridge.leverage,
    "rank_one_update": <size_t>_ridge.rank_one_update,
    "panel_widths": <size_t>_ridge.panel_widths,
    "bonus": <size_t>_ridge.bonus,
    "give_way": <size_t>give_way,
}


cdef class _Doubles:
    """A hold on the memory of a C-contiguous float64 array; `ndim` is -1 for anything else."""

    cdef Py_buffer view
    cdef bint held
    cdef int ndim

    def __dealloc__(self):
        if self.held:
            PyBuffer_Release(&self.view)


cdef _Doubles _hold(array, int flags=0):
    cdef _Doubles hold = _Doubles.__new__(_Doubles)
    hold.ndim = -1
    try:
        PyObject_GetBuffer(array, &hold.view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | flags)
    except (TypeError, ValueError, BufferError):
        return hold
    hold.held = True
    if strcmp(hold.view.format, b"d") == 0:
        hold.ndim = hold.view.ndim
    return hold


cdef inline bint _is_square(_Doubles matrix, Py_ssize_t d) noexcept:
    return d > 0 and matrix.ndim == 2 and matrix.view.shape[0] == matrix.view.shape[1] == d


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
    cdef _Doubles matrix = _hold(inverse, PyBUF_WRITABLE), vector = _hold(x)
    if vector.ndim != 1 or not _is_square(matrix, vector.view.shape[0]):
        return False
    cdef Py_ssize_t d = vector.view.shape[0]
    cdef double* work = _allocate(d)
    cdef double square = _ridge.rank_one_update(
        <double*>matrix.view.buf, <double*>vector.view.buf, _on_cache_line(work), d
    )
    free(work)
    return bool(isfinite(square))


def try_bonus(inverse, phi, double beta, double[::1] out):
    """`out` is fresh, and has an entry for each row of `phi`."""
    cdef _Doubles matrix = _hold(inverse), rows = _hold(phi)
    if rows.ndim != 2 or not _is_square(matrix, rows.view.shape[1]):
        return False
    cdef Py_ssize_t n = rows.view.shape[0], d = rows.view.shape[1]
    cdef double* work = _allocate(_ridge.PANEL * d)
    cdef bint valid
    with nogil:
        valid = _is_symmetric(<double*>matrix.view.buf, d)
        if valid:
            _ridge.bonus(
                <double*>matrix.view.buf, <double*>rows.view.buf, &out[0], _on_cache_line(work),
                n, d, beta,
            )
            valid = _are_finite(&out[0], n)
    free(work)
    return valid
