# logits += α·q, and out ← their softmax, for n rows of `n_actions` numbers. Nothing is checked.
# `work` holds 32·n_actions numbers.
cdef void exp_weights(
    double* logits, const double* q, double alpha, double* out, double* work,
    Py_ssize_t n, Py_ssize_t n_actions,
) noexcept nogil
