# The innermost loop of the bonus. See panel.h.

cdef extern from "panel.h" nogil:
    void half_forms "fo_half_forms"(
        bint wide, bint single, const void* matrix, const void* columns, void* out, Py_ssize_t d,
        size_t upcoming, Py_ssize_t early,
    ) noexcept
