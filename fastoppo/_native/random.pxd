# Draws from a NumPy Generator, without the GIL.

from cpython.pycapsule cimport PyCapsule_GetPointer

cdef extern from "numpy/random/bitgen.h":
    ctypedef struct Stream "bitgen_t":
        void* state
        double (*next_double)(void* state) noexcept nogil


cdef inline Stream* stream_of(object generator) except NULL:
    """It is valid for as long as the Generator lives."""
    return <Stream*>PyCapsule_GetPointer(generator.bit_generator.capsule, "BitGenerator")


cdef inline double uniform(Stream* stream) noexcept nogil:
    """What the Generator's `random()` would return next."""
    return stream.next_double(stream.state)


cdef extern from "numpy/random/distributions.h" nogil:
    double normal "random_standard_normal"(Stream* stream)
    double gamma "random_standard_gamma"(Stream* stream, double shape)
