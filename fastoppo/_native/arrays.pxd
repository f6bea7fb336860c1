# A look inside NumPy arrays that costs no more than reading a struct. NumPy's table of C functions
# is not imported, which rules out PyArray_ISCARRAY_RO: since NumPy 2.5 it needs the other headers.

from libc.stdint cimport int64_t, uint8_t

cdef extern from *:
    """
    #include <numpy/ndarraytypes.h>
    #define FO_ARRAY(object) ((PyArrayObject*)(object))
    #define fo_data(a) PyArray_DATA(FO_ARRAY(a))
    #define fo_axes(a) PyArray_NDIM(FO_ARRAY(a))
    #define fo_length(a, axis) PyArray_DIM(FO_ARRAY(a), axis)
    #define fo_is_writable(a) PyArray_ISWRITEABLE(FO_ARRAY(a))
    #define fo_is_plain(a, kind) \
        (PyArray_TYPE(FO_ARRAY(a)) == kind && PyArray_CHKFLAGS(FO_ARRAY(a), NPY_ARRAY_CARRAY_RO) \
         && PyArray_ISNBO(PyArray_DESCR(FO_ARRAY(a))->byteorder))
    """
    enum:
        FLOAT64 "NPY_FLOAT64"
        INT64 "NPY_INT64"

    # Each takes an object that is known to be an ndarray.
    void* data "fo_data"(object array) noexcept
    int axes "fo_axes"(object array) noexcept
    Py_ssize_t length "fo_length"(object array, int axis) noexcept
    bint is_writable "fo_is_writable"(object array) noexcept
    bint is_plain "fo_is_plain"(object array, int kind) noexcept  # C-contiguous, aligned, native


cdef inline double* doubles(object array) noexcept:
    return <double*>data(array)


cdef inline int64_t* integers(object array) noexcept:
    return <int64_t*>data(array)


cdef inline uint8_t* flags(object array) noexcept:
    """The data of a boolean array, or NULL for None."""
    if array is None:
        return NULL
    return <uint8_t*>data(array)


cdef inline Py_ssize_t layer(Py_ssize_t layers, Py_ssize_t h) noexcept nogil:
    """Where a step is in an array that has one layer for each step, or one for all."""
    return min(h, layers - 1)


cdef inline double dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += x[i] * y[i]
    return total
