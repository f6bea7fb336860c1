from fastoppo._agents.episode cimport Episode
from fastoppo._agents.evaluators.evaluator cimport Evaluator


cdef struct Frame:  # the regression of a step runs on (V − centre)/scale
    double centre, scale
    double least, top  # of V
    double even_share  # of the episodes so far, for one action


cdef class Regression(Evaluator):
    cdef readonly Py_ssize_t layers
    cdef double beta
    cdef readonly object frames  # (H, 5)
    cdef readonly object probes  # (H, ...): what a step keeps of V: all that its features need
    cdef Frame* frame
    cdef double* probe
    cdef Py_ssize_t probe_size

    cdef void make_probe(self, Py_ssize_t h) noexcept nogil
    cdef double target(self, Episode episode, Py_ssize_t h) noexcept nogil
    cdef void conclude(
        self, const Frame* frame, double* fitted, double* widths, Py_ssize_t n
    ) noexcept nogil
