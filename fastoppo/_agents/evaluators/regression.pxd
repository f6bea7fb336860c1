from fastoppo._agents.episode cimport Episode
from fastoppo._agents.evaluators.evaluator cimport Evaluator


cdef struct Frame:  # the regression of a step runs on (V − centre)/scale
    double centre, scale
    double least, top  # of V
    double even_share  # of the episodes so far, for one action
    double noise  # the mean squared residual, in the frame, with more weight on recent ones


cdef class Regression(Evaluator):
    cdef double beta
    cdef readonly object frames  # (H, 6)
    cdef readonly object probes  # (H, ...): what a step keeps of V: all that its features need
    cdef Frame* frame
    cdef double* probe
    cdef Py_ssize_t probe_size

    cdef void make_probe(self, Py_ssize_t h) noexcept nogil
    cdef double target(self, Episode episode, Py_ssize_t h) noexcept nogil
    cdef void note_residual(self, Py_ssize_t h, double residual) noexcept nogil
    cdef void conclude(
        self, const Frame* frame, double* fitted, double* widths, Py_ssize_t n
    ) noexcept nogil
