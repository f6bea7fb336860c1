from libc.stdint cimport int64_t

from fastoppo._engine.evaluators.evaluator cimport BaseEvaluator

ctypedef void (*Loop)(
    const double* first, const double* second, int64_t steps_left, int64_t k, double* out, int64_t n
) noexcept nogil


cdef class UserFunction:
    cdef object name, function, compiled
    cdef Loop loop

    # These leave an invalid result as an error with the evaluator, which has then `failed`.
    cdef double scalar(
        self, BaseEvaluator evaluator, double first, int64_t steps_left, int64_t k
    ) noexcept nogil
    cdef void each(
        self, BaseEvaluator evaluator, const double* first, const double* second,
        int64_t steps_left, double* out, Py_ssize_t n,
    ) noexcept nogil
