from fastoppo._engine.bonuses.regression cimport Frame
from fastoppo._engine.evaluators.evaluator cimport BaseEvaluator
from fastoppo._engine.tables.episode cimport Episode
from fastoppo._engine.user_function cimport UserFunction


cdef class Regression(BaseEvaluator):
    cdef double beta  # of the step in hand
    cdef UserFunction beta_function  # or None
    cdef object _betas
    cdef double* betas  # (H,)
    cdef double radius  # the β of the step in hand, in its frame, that the confidence level needs
    cdef double theta_norm  # a bound on ‖θ‖
    cdef readonly object log_dets  # (layers,) ln det(Λ/λ)
    cdef double* log_det
    cdef double width_weight, variance_weight, growth
    cdef public double gain  # the growth of ln det Λ since the last sweep
    cdef public double swept  # the episodes at that sweep
    cdef readonly object noise  # (H,) a view of the frames
    cdef readonly object frames  # (H, 6)
    cdef readonly object _summaries  # (H, ...): what a step keeps of V: all that its features need
    cdef Frame* frame
    cdef double* summaries
    cdef Py_ssize_t summary_size

    cdef double target_span(self) noexcept nogil
    cdef double complexity(self, Py_ssize_t h) noexcept nogil
    cdef double noise_radius(self, Py_ssize_t h, double level) noexcept nogil
    cdef void summarise(self, Py_ssize_t h) noexcept nogil
    cdef double target(self, Episode episode, Py_ssize_t h) noexcept nogil
    cdef void note(self, Py_ssize_t h, double residual, double leverage) noexcept nogil
    cdef void conclude(
        self, const Frame* frame, double* fitted, double* widths, Py_ssize_t n
    ) noexcept nogil
