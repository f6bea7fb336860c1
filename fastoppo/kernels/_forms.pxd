# Small pieces of linear algebra on doubles or floats. `matrix` is a contiguous (d, d) array.
from cython cimport floating
from libc.math cimport fabs


cdef extern from "forms.h" nogil:
    double fo_dot_double(const double* x, const double* y, Py_ssize_t d) noexcept
    float fo_dot_float(const float* x, const float* y, Py_ssize_t d) noexcept
    double fo_form_double(const double* matrix, const double* x, Py_ssize_t d) noexcept
    double fo_form_float(const float* matrix, const float* x, Py_ssize_t d) noexcept
    double fo_scale_double(const double* matrix, const double* x, Py_ssize_t d) noexcept
    double fo_scale_float(const float* matrix, const float* x, Py_ssize_t d) noexcept
    void fo_subtract_double(double*, double, const double*, const double*, Py_ssize_t) noexcept
    void fo_subtract_float(float*, float, const float*, const float*, Py_ssize_t) noexcept


cdef inline floating dot(floating* x, floating* y, Py_ssize_t d) noexcept nogil:
    if floating is float:
        return fo_dot_float(x, y, d)
    else:
        return fo_dot_double(x, y, d)


cdef inline double quadratic_form(floating* matrix, floating* x, Py_ssize_t d) noexcept nogil:
    """xᵀMx, for any M."""
    if floating is float:
        return fo_form_float(matrix, x, d)
    else:
        return fo_form_double(matrix, x, d)


cdef inline double rounding_scale(floating* matrix, floating* x, Py_ssize_t d) noexcept nogil:
    """Σ xᵢ²·|Mᵢᵢ|. Rounding moves xᵀMx by about ε times that."""
    if floating is float:
        return fo_scale_float(matrix, x, d)
    else:
        return fo_scale_double(matrix, x, d)


cdef inline void subtract_four(
    floating* rows, floating sign, floating* factors, floating* u, Py_ssize_t d
) noexcept nogil:
    """Take sign·factors[i]·u from each of four rows."""
    if floating is float:
        fo_subtract_float(rows, sign, factors, u, d)
    else:
        fo_subtract_double(rows, sign, factors, u, d)


cdef inline bint differ(floating* matrix, Py_ssize_t i, Py_ssize_t j, Py_ssize_t d) noexcept nogil:
    """Whether Mᵢⱼ and Mⱼᵢ differ by more than computing an inverse can leave: 5% of √(MᵢᵢMⱼⱼ)."""
    cdef double gap = <double>matrix[i * d + j] - matrix[j * d + i]
    return gap != 0 and 400 * gap * gap > fabs(<double>matrix[i * (d + 1)] * matrix[j * (d + 1)])


cdef inline bint is_asymmetric(floating* matrix, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(d):
        for j in range(i):
            if differ(matrix, i, j, d):
                return True
    return False
