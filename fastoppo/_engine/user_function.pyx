"""Calls of a user's `alpha`, `beta` or `bonus`, without the GIL."""

from libc.math cimport INFINITY

from fastoppo._native.lanes cimport widest

from fastoppo._engine import functions


cdef class UserFunction:
    def __init__(self, name, function):
        self.name, self.function = name, function
        self.compiled = functions.compiled(name, function)
        self.loop = <Loop><size_t>self.compiled.address

    cdef double scalar(
        self, BaseEvaluator evaluator, double first, int64_t steps_left, int64_t k
    ) noexcept nogil:
        cdef double result
        self.loop(&first, &first, steps_left, k, &result, 1)
        if 0 <= result < INFINITY:
            return result
        _fail(self, evaluator, first, 0, steps_left, k, result)
        return 0

    cdef void each(
        self, BaseEvaluator evaluator, const double* first, const double* second,
        int64_t steps_left, double* out, Py_ssize_t n,
    ) noexcept nogil:
        cdef int64_t i, n_invalid, k = evaluator.table.episodes + 1
        self.loop(first, second, steps_left, k, out, n)
        _count_nan(out, n, &n_invalid)
        for i in range(n if n_invalid else 0):
            self.loop(first + i, second + i, steps_left, k, out + i, 1)
            if out[i] != out[i]:
                _fail(self, evaluator, first[i], second[i], steps_left, k, out[i])
                return


cdef widest _count_nan(const double* numbers, Py_ssize_t n, int64_t* count) noexcept nogil:
    cdef int64_t i, found = 0
    for i in range(n):
        found += numbers[i] != numbers[i]
    count[0] = found


cdef void _fail(
    UserFunction self, BaseEvaluator evaluator, double first, double second, int64_t steps_left,
    int64_t k, double result,
) noexcept with gil:
    if not evaluator.failed:
        evaluator.failed, given = True, (first, second, steps_left, k)
        evaluator.error = functions.failure(self.name, self.function, given, result)
