"""The kernels with the checks on their numbers, shared among threads. Python and Numba call these.

The checks are here because NumPy takes longer to make them than a small kernel takes to run, and
because a caller's fast-math would optimise them away. Each returns 0, or the number of a complaint.
"""

import numpy as np

cimport numpy as cnp
from cython cimport floating
from libc.float cimport DBL_EPSILON, DBL_MAX, FLT_EPSILON, FLT_MAX
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from fastoppo._native.arrays cimport axes, data, length
from fastoppo._native.lanes cimport widest
from fastoppo._native.lost_errors cimport is_foreign_thread, raise_in_main_thread
from fastoppo._native.pool cimport WORTH_SHARING, parallel, workers_for
from fastoppo.kernels cimport _integral, _ridge, _weights
from fastoppo.kernels._forms cimport differ, is_asymmetric, quadratic_form, rounding_scale
from fastoppo.kernels._status cimport (
    BAD_BETA,
    BAD_DECAY,
    BAD_INDEX,
    DONE,
    IMPRECISE,
    NO_MEMORY,
    NOT_FINITE,
    NOT_POSITIVE,
    NOT_REMOVABLE,
    NOT_SYMMETRIC,
    OVERLAP,
    SHARED_ENTRIES,
    TOO_LARGE,
    WRONG_SHAPE,
)
from fastoppo.kernels._update cimport Update, apply, prepare

cnp.import_array()

_ADVICE = (
    "scale the features down to a size of about 1, and use float64 and not float32. With "
    "forgetting, Λ⁻¹ has grown in directions that no row has, so drop collinear features"
)
MESSAGES = {
    NOT_FINITE: "fastoppo.kernels: a number is not finite, or overflows",
    TOO_LARGE: f"the quadratic form of the features overflows the precision of Λ⁻¹; {_ADVICE}",
    NOT_SYMMETRIC: "inverse: expected a symmetric matrix",
    BAD_INDEX: "feature_integral: indptr decreases, or an index is out of range",
    NO_MEMORY: "fastoppo.kernels: there is no memory to work in",
    NOT_POSITIVE: "inverse: a quadratic form is negative, so it is not positive definite. If "
    "rounding has caused that, compute it afresh from Λ, in float64",
    NOT_REMOVABLE: "weight: removing this sample would leave Λ singular or indefinite; remove "
    "only what was added, with the weight that it has now",
    BAD_DECAY: "decay: expected a finite number above 0",
    IMPRECISE: "inverse: it is so ill-conditioned that the widths would lose their precision, by "
    f"over 1%; {_ADVICE}",
    BAD_BETA: "beta: expected a finite number that is not negative",
    WRONG_SHAPE: "fastoppo.kernels: the shapes of the arguments do not fit together",
    SHARED_ENTRIES: "an array is written in place, but its entries share memory; pass a copy",
    OVERLAP: "out: it overlaps logits, which must keep its own values",
}
COMPLAINTS = {
    "memory": NO_MEMORY, "shape": WRONG_SHAPE, "index": BAD_INDEX, "shared": SHARED_ENTRIES,
    "overlap": OVERLAP,
}

cpdef enum Precision:  # of the arrays of `exp_weights`
    DOUBLE
    SINGLE
    SINGLE_LOGITS  # while q and the policy are double

cdef enum:
    _CHUNK = 1 << 15  # numbers read
    _STRIP = 8  # rows that go together, so that each cache line of the other triangle is read once
    _STACK = 2048  # numbers to work in that need no allocation
    _BLOCK = 32  # samples of an update that are taken at once
    _UNUSUAL = -1  # in the place of a precision
    _MOST_CONVERTED = 1 << 20  # numbers. A larger copy is first checked against the free memory.

cdef tuple _SCALARS = (np.integer, np.float32)


cdef struct Job:
    Py_ssize_t n, d, rows  # `rows` of the n go in a chunk
    double factor  # α or β
    void* first
    const void* second
    double* out
    double* work
    int single  # whether the arrays hold floats; for `exp_weights`, a Precision
    # Of a stack: each matrix's rows, or −1 for the rows of one matrix; and the numbers between
    # them.
    Py_ssize_t per_matrix, stride
    const int64_t* indptr
    const int32_t* indices
    Py_ssize_t entries, n_states
    int complaint


cdef int _share(
    void (*task)(void*, Py_ssize_t, int) noexcept nogil, Job* job, double reads, int workers,
    Py_ssize_t room,
) noexcept nogil:
    """Run a job that reads so many numbers in all. Each worker gets `room` numbers to work in."""
    cdef double small[_STACK + 8]
    cdef void* memory = small
    if workers * room > _STACK:
        memory = malloc(workers * room * sizeof(double) + 64)
        if memory == NULL:
            return NO_MEMORY
    job.work, job.complaint = <double*>((<size_t>memory + 63) & ~<size_t>63), DONE
    if reads < _CHUNK:
        job.rows = job.n
        task(job, 0, 0)
    else:
        job.rows = 1 + <Py_ssize_t>(_CHUNK * job.n / reads)
        if job.rows > 16 or job.per_matrix < 0:  # whole panels and tiles
            job.rows = (job.rows + 47) // 48 * 48
        parallel(task, job, (job.n + job.rows - 1) // job.rows, workers, reads / 2)
    if memory != <void*>small:
        free(memory)
    return job.complaint


cdef int _update(
    char* inverse, const char* rows, const double* weights, const double* decays, double* gains,
    Py_ssize_t count, Py_ssize_t k, Py_ssize_t d, bint single,
) noexcept nogil:
    """Each of `count` matrices takes k rows of its own. Either all change, or none."""
    cdef Update whole = Update(inverse, rows, weights, 1, NULL, k, d, single, 0, 0, False)
    cdef int status = _update_in_blocks(&whole, decays, gains, count, _BLOCK)
    if status == IMPRECISE and k > 1:  # a block has the rounding of the Λ⁻¹ before its first row
        return _update_in_blocks(&whole, decays, gains, count, 1)
    return status


cdef int _update_in_blocks(
    const Update* whole, const double* decays, double* gains, Py_ssize_t count, Py_ssize_t block
) noexcept nogil:
    """With several blocks, a first pass adds samples and a second removes them."""
    cdef Py_ssize_t i, at, turn, first, k = whole.k, d = whole.d
    cdef Py_ssize_t blocks = (k - 1) // block + 1 if k > block else 1, passes = 1
    cdef size_t size = sizeof(float) if whole.single else sizeof(double)
    cdef size_t room = (min(k, block) * (d + 1) * size + 63) // 64 * 64
    cdef size_t copy = count * d * d * size if blocks > 1 else 0  # to go back to
    cdef double small[_STACK]
    cdef size_t needed = 64 + count * (room + sizeof(Update)) + copy
    cdef char* memory = <char*>malloc(needed) if needed > sizeof(small) else <char*>small
    if memory == NULL:
        return NO_MEMORY
    cdef char* work = <char*>((<size_t>memory + 63) & ~<size_t>63)
    cdef Update* updates = <Update*>(work + count * room)
    cdef int status = DONE
    memcpy(updates + count, whole.inverse, copy)
    for i in range(count * k if blocks > 1 and whole.weights else 0):
        passes = 2 if whole.weights[i] < 0 else passes
    for turn in range(passes * blocks):
        first = (turn if turn < blocks else turn - blocks) * block
        for i in range(count):
            at = i * k + first
            updates[i] = whole[0]
            updates[i].inverse = <char*>whole.inverse + i * d * d * size
            updates[i].rows = <char*>whole.rows + at * d * size
            updates[i].weights = whole.weights + at if whole.weights else NULL
            updates[i].decay, updates[i].work = 1 if turn else decays[i], work + i * room
            updates[i].k = min(k - first, block)
            if passes == 2:
                updates[i].only = 1 if turn < blocks else -1
            status = status or prepare(updates + i)
        if status != DONE:
            memcpy(whole.inverse, updates + count, copy)
            break
        for i in range(count):
            apply(updates + i)
            gains[i] = updates[i].gain + (gains[i] if turn else 0)
    if memory != <char*>small:
        free(memory)
    return status


cdef int _bonus(
    void* inverse, const void* phi, double* out, Py_ssize_t count, Py_ssize_t n, Py_ssize_t d,
    Py_ssize_t stride, double beta, bint single, int workers,
) noexcept nogil:
    """Each of `count` matrices has n rows, which lie `stride` numbers after those of the last."""
    cdef Job job
    cdef double reads = count * n * d * (1 + d / 16.0)
    job.first, job.second, job.out, job.d, job.factor = inverse, phi, out, d, beta
    job.single, job.n, job.per_matrix, job.stride = single, count, n, stride
    if not 0 <= beta < INFINITY:
        return BAD_BETA
    if count != 1 or n < _ridge.FEW_ROWS:
        return _share(_stack_chunk, &job, reads, workers, 32 * d * (n >= _ridge.FEW_ROWS))
    cdef int complaint = _symmetric(&job.first, d, single)
    if complaint:
        return complaint
    job.n, job.per_matrix = n, -1
    complaint = _share(_rows_chunk, &job, reads, workers, 32 * d)
    if job.first != inverse:
        free(job.first)
    return complaint


cdef void _rows_chunk(void* context, Py_ssize_t chunk, int worker) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef Py_ssize_t row = chunk * job.rows
    _widths(job, job.first, row * job.d, job.out + row, min(job.rows, job.n - row), worker)


cdef void _stack_chunk(void* context, Py_ssize_t chunk, int worker) noexcept nogil:
    """A few rows read the whole matrix, so its symmetry only gets a look at two entries."""
    cdef Job* job = <Job*>context
    cdef Py_ssize_t i, n = job.per_matrix, d = job.d
    cdef int complaint
    cdef void* own
    cdef void* matrix
    for i in range(chunk * job.rows, min((chunk + 1) * job.rows, job.n)):
        own = matrix = <char*>job.first + i * d * d * (
            sizeof(float) if job.single else sizeof(double)
        )
        if n >= _ridge.FEW_ROWS:
            complaint = _symmetric(&matrix, d, job.single)
        elif job.single:
            complaint = NOT_SYMMETRIC if _looks_asymmetric(<float*>own, d) else DONE
        else:
            complaint = NOT_SYMMETRIC if _looks_asymmetric(<double*>own, d) else DONE
        if complaint:
            job.complaint = complaint
        else:
            _widths(job, matrix, i * job.stride, job.out + i * n, n, worker)
        if matrix != own:
            free(matrix)


cdef inline bint _looks_asymmetric(floating* matrix, Py_ssize_t d) noexcept nogil:
    return d > 1 and (differ(matrix, 0, 1, d) or differ(matrix, 0, d - 1, d))


cdef inline void _widths(
    Job* job, void* matrix, Py_ssize_t offset, double* out, Py_ssize_t n, int worker
) noexcept nogil:
    cdef double* work = job.work + worker * 32 * job.d
    if job.single:
        _ridge.float_bonus(
            <float*>matrix, <float*>job.second + offset, out, work, n, job.d, job.factor
        )
        _check_widths(job, <float*>matrix, <float*>job.second + offset, out, n)
    else:
        _ridge.bonus(<double*>matrix, <double*>job.second + offset, out, work, n, job.d, job.factor)
        _check_widths(job, <double*>matrix, <double*>job.second + offset, out, n)


cdef inline void _check_widths(
    Job* job, floating* matrix, floating* phi, const double* widths, Py_ssize_t n
) noexcept nogil:
    """A width of 0 may stand for a negative form, which must be no more than rounding."""
    cdef double scale, epsilon = FLT_EPSILON if floating is float else DBL_EPSILON
    cdef Py_ssize_t i, d = job.d
    for i in range(n):
        if 0 < widths[i] < INFINITY:
            continue
        scale = rounding_scale(matrix, phi + i * d, d)
        if widths[i] != 0:
            job.complaint = TOO_LARGE if scale == scale else NOT_FINITE
        elif scale and job.factor:
            if quadratic_form(matrix, phi + i * d, d) < -16 * d * epsilon * scale:
                job.complaint = NOT_POSITIVE


cdef int _symmetric(void** matrix, Py_ssize_t d, bint single) noexcept nogil:
    """Many rows read only a triangle. If rounding has left the matrix too asymmetric for that, it
    is replaced by its symmetric part, which the caller frees."""
    cdef int complaint
    if single:
        _symmetrise(<float*>matrix[0], d, matrix, &complaint)
    else:
        _symmetrise(<double*>matrix[0], d, matrix, &complaint)
    return complaint


cdef widest _symmetrise(
    floating* matrix, Py_ssize_t d, void** result, int* complaint
) noexcept nogil:
    cdef double epsilon = FLT_EPSILON if floating is float else DBL_EPSILON
    cdef double asymmetry = _asymmetry(matrix, d)
    cdef Py_ssize_t strip, stop, i, j
    complaint[0] = DONE if asymmetry < INFINITY else NOT_FINITE
    if complaint[0] or asymmetry <= _STRIP * d * epsilon:  # which the form's own rounding hides
        return
    if asymmetry > 0.01 and is_asymmetric(matrix, d):
        complaint[0] = NOT_SYMMETRIC
        return
    cdef floating* part = <floating*>malloc(d * d * sizeof(floating))
    if part == NULL:
        complaint[0] = NO_MEMORY
        return
    for strip in range((d + _STRIP - 1) // _STRIP):
        stop = min((strip + 1) * _STRIP, d)
        for j in range(stop):
            for i in range(strip * _STRIP, stop):
                part[i * d + j] = part[j * d + i] = (matrix[i * d + j] + matrix[j * d + i]) / 2
    result[0] = part


cdef int _exp_weights(
    void* logits, const void* q, double alpha, void* out, Py_ssize_t n, Py_ssize_t d,
    int precision, int workers,
) noexcept nogil:
    cdef Job job
    job.first, job.second, job.out, job.n, job.d = logits, q, <double*>out, n, d
    job.factor, job.single, job.per_matrix = alpha, precision, 0
    return _share(_check_chunk, &job, 2.0 * n * d, workers, 0) or _share(
        _weights_chunk, &job, 4.0 * n * d, workers, _weights_room(&job)
    )


ctypedef fused other_floating:
    float
    double


cdef inline bint _needs_copies(const Job* job) noexcept nogil:
    """The kernel takes doubles, and rules an action out only if α·q is −inf."""
    return job.single != DOUBLE or job.factor <= 0


cdef inline Py_ssize_t _weights_room(const Job* job) noexcept nogil:
    """For the kernel's tiles, and for the copies."""
    return 32 * min(job.d, 32) + 3 * max(job.d, <Py_ssize_t>_STACK // 8) * _needs_copies(job)


cdef void _check_chunk(void* context, Py_ssize_t chunk, int worker) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef Py_ssize_t row = chunk * job.rows, n = min(job.rows, job.n - row), at = row * job.d
    if job.single == SINGLE:
        _check_logits(job, <float*>job.first + at, <float*>job.second + at, n)
    elif job.single == SINGLE_LOGITS:
        _check_logits(job, <float*>job.first + at, <double*>job.second + at, n)
    else:
        _check_logits(job, <double*>job.first + at, <double*>job.second + at, n)


cdef widest _check_logits(
    Job* job, floating* logits, other_floating* q, Py_ssize_t n
) noexcept nogil:
    """logits + α·q must fit the logits' type, also once it is recentred. That is but where either
    is −inf, which a whole row must not be."""
    cdef double alpha = job.factor, most = FLT_MAX / 2 if floating is float else DBL_MAX
    cdef Py_ssize_t i, a, left, unusual = 0
    for a in range(n * job.d):
        unusual |= not fabs(logits[a] + alpha * q[a]) <= most
    if not unusual:
        return
    for i in range(n):
        left = job.d
        for a in range(i * job.d, (i + 1) * job.d):
            if logits[a] + q[a] == -INFINITY and min(logits[a], q[a]) == -INFINITY:
                left -= 1
            elif not fabs(logits[a] + alpha * q[a]) <= most:
                job.complaint = NOT_FINITE
        if not left:
            job.complaint = NOT_FINITE


cdef void _weights_chunk(void* context, Py_ssize_t chunk, int worker) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef Py_ssize_t row = chunk * job.rows, n = min(job.rows, job.n - row), at = row * job.d
    cdef double* work = job.work + worker * _weights_room(job)
    cdef float* single = <float*>job.first + at
    if job.single == SINGLE:
        _on_copies(job, single, <float*>job.second + at, <float*>job.out + at, work, n)
    elif job.single == SINGLE_LOGITS:
        _on_copies(job, single, <double*>job.second + at, job.out + at, work, n)
    elif _needs_copies(job):
        _on_copies(job, <double*>job.first + at, <double*>job.second + at, job.out + at, work, n)
    else:
        _weights.exp_weights(
            <double*>job.first + at, <double*>job.second + at, job.factor, job.out + at, work, n,
            job.d,
        )


cdef widest _on_copies(
    Job* job, floating* logits, other_floating* q, other_floating* out, double* work, Py_ssize_t n
) noexcept nogil:
    """A few rows at a time, in the first-level cache. float32 logits are recentred on their row's
    greatest, since a large sum would round small steps away."""
    cdef Py_ssize_t d = job.d, size = max(d, <Py_ssize_t>_STACK // 8), rows, row, i
    cdef double* sums = work + 32 * min(d, 32)
    cdef double top = 0
    while n:
        rows = min(size // d, n)
        for i in range(rows * d):
            sums[i] = logits[i] if q[i] > -INFINITY else -INFINITY
            sums[size + i] = q[i] if q[i] > -INFINITY else 0
        _weights.exp_weights(sums, sums + size, job.factor, sums + 2 * size, work, rows, d)
        for row in range(rows):
            if floating is float:
                top = -INFINITY
                for i in range(row * d, (row + 1) * d):
                    top = max(sums[i], top)
            for i in range(row * d, (row + 1) * d):
                logits[i] = <floating>(sums[i] - top)
        for i in range(rows * d):
            out[i] = <other_floating>sums[2 * size + i]
        logits, q, out, n = logits + rows * d, q + rows * d, out + rows * d, n - rows


cdef int _feature_integral(
    const int64_t* indptr, const int32_t* indices, double* psi, const double* v, double* out,
    Py_ssize_t n, Py_ssize_t d, Py_ssize_t entries, Py_ssize_t n_states, int workers,
) noexcept nogil:
    cdef Job job
    if not _are_finite(v, n_states):
        return NOT_FINITE
    # A pass of its own is nearly free while ψ fits in the cache, and would double the time after.
    if entries * d < _CHUNK and not _are_finite(psi, entries * d):
        return NOT_FINITE
    job.indptr, job.indices, job.first, job.second, job.out = indptr, indices, psi, v, out
    job.n, job.d, job.entries, job.n_states = n, d, entries, n_states
    job.per_matrix = 0
    return _share(_integral_chunk, &job, <double>(entries + n) * d, workers, 0)


cdef void _integral_chunk(void* context, Py_ssize_t chunk, int worker) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef Py_ssize_t row = chunk * job.rows, n = min(job.rows, job.n - row), d = job.d
    cdef double* out = job.out + row * d
    _check_indices(job, job.indptr + row, n)
    if job.complaint == BAD_INDEX:
        return
    _integral.feature_integral(
        job.indptr + row, job.indices, <double*>job.first, <double*>job.second, out, n, d, d
    )
    if not _are_finite(out, n * d):
        job.complaint = NOT_FINITE


cdef widest _check_indices(Job* job, const int64_t* starts, Py_ssize_t n) noexcept nogil:
    cdef bint wrong = starts[0] < 0 or starts[n] > job.entries
    cdef uint32_t count = <uint32_t>min(job.n_states, <Py_ssize_t>0x7FFFFFFF)
    cdef const int32_t* indices = job.indices
    cdef Py_ssize_t i
    for i in range(n):
        wrong |= starts[i] > starts[i + 1]
    if not wrong:
        for i in range(starts[0], starts[n]):
            wrong |= <uint32_t>indices[i] >= count
    if wrong:
        job.complaint = BAD_INDEX


cdef inline double _asymmetry(floating* matrix, Py_ssize_t d) noexcept nogil:
    """Roughly the largest |Mᵢⱼ − Mⱼᵢ| / √|MᵢᵢMⱼⱼ|, or inf if an entry is not finite."""
    cdef double scales[_STRIP]
    cdef double largest = 0, poison = 0, gap
    cdef Py_ssize_t strip, first, rows, i, j
    for strip in range((d + _STRIP - 1) // _STRIP):
        first = strip * _STRIP
        rows = min(<Py_ssize_t>_STRIP, d - first)
        for i in range(rows):
            scales[i] = 1 / (sqrt(fabs(matrix[(first + i) * (d + 1)])) + 1e-150)
        for j in range(first + rows):
            gap = 0
            for i in range(first, first + rows):
                gap += fabs(matrix[i * d + j] - matrix[j * d + i]) * scales[i - first]
            if gap != 0:
                poison += 0 * gap
                largest = max(gap / (sqrt(fabs(matrix[j * (d + 1)])) + 1e-150), largest)
    return largest if poison == 0 else INFINITY


cdef bint _are_finite(const double* numbers, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t unusual = 0
    _find_unusual(numbers, n, &unusual)
    return not unusual


cdef widest _find_unusual(const double* numbers, Py_ssize_t n, Py_ssize_t* found) noexcept nogil:
    cdef Py_ssize_t i, unusual = 0
    for i in range(n):
        unusual |= numbers[i] - numbers[i] != 0
    found[0] = unusual


cdef int _report(int complaint) noexcept nogil:
    """For Numba, before it raises. Returns whether that error would be lost, and is passed on."""
    if not is_foreign_thread():
        return False
    with gil:
        raise_in_main_thread(ValueError(MESSAGES[complaint]))
    return True


ADDRESSES = {
    "report": <size_t>_report,
    "update": <size_t>_update,
    "bonus": <size_t>_bonus,
    "exp_weights": <size_t>_exp_weights,
    "feature_integral": <size_t>_feature_integral,
}

# The functions below take any objects. Unless those are plain arrays that fit together, they return
# None, and `_api` converts them. Otherwise they return the result, or the number of a complaint.


cdef inline int _precision(array, bint written=False, bint transposable=False) noexcept:
    """1 for a contiguous array of floats, and 0 for one of doubles."""
    if not cnp.PyArray_CheckExact(array):
        return _UNUSUAL
    cdef cnp.ndarray plain = <cnp.ndarray>array
    cdef int kind = cnp.PyArray_TYPE(plain), n = axes(array)
    cdef bint contiguous = cnp.PyArray_IS_C_CONTIGUOUS(plain)
    if transposable and not contiguous and n >= 2:  # symmetric matrices, each in Fortran order
        if n == 2:
            contiguous = cnp.PyArray_IS_F_CONTIGUOUS(plain)
        else:
            contiguous = array.swapaxes(-1, -2).flags.c_contiguous
    if not (contiguous and cnp.PyArray_ISBEHAVED_RO(plain)):
        return _UNUSUAL
    if written and not cnp.PyArray_ISWRITEABLE(plain):
        return _UNUSUAL
    return 0 if kind == cnp.NPY_FLOAT64 else 1 if kind == cnp.NPY_FLOAT32 else _UNUSUAL


cdef inline bint _overlap(one, other) noexcept:
    cdef char* first = <char*>data(one)
    cdef char* second = <char*>data(other)
    return first < second + cnp.PyArray_NBYTES(<cnp.ndarray>other) and (
        second < first + cnp.PyArray_NBYTES(<cnp.ndarray>one)
    )


cdef inline bint _starts_with(array, const cnp.npy_intp* shape, int n) noexcept:
    cdef int i
    for i in range(n):
        if length(array, i) != shape[i]:
            return False
    return True


cdef inline _result(out, cnp.npy_intp* shape, int n, int precision):
    """A new array, or `out` if the kernel can write to it; or else None."""
    if out is None:
        return cnp.PyArray_EMPTY(n, shape, cnp.NPY_FLOAT32 if precision else cnp.NPY_FLOAT64, 0)
    if _precision(out, True) == precision and axes(out) == n and _starts_with(out, shape, n):
        return out


cdef inline cnp.npy_intp* _shape(array) noexcept:
    return cnp.PyArray_DIMS(<cnp.ndarray>array)


cdef inline Py_ssize_t _size(array) noexcept:
    return cnp.PyArray_SIZE(<cnp.ndarray>array)


cdef inline Py_ssize_t _dimension(inverse) noexcept:
    """The d of an array of shape (..., d, d), or else 0."""
    cdef int n = axes(inverse)
    if n >= 2 and length(inverse, n - 1) == length(inverse, n - 2):
        return length(inverse, n - 1)
    return 0


cdef inline bint _is_number(value) except -1:
    if isinstance(value, float):
        return True
    return isinstance(value, _SCALARS) or type(value) is int and abs(value) < 1e300


cdef inline _converted(array, int precision):
    """A plain array of that precision, if that takes only a copy which cannot overflow."""
    if not cnp.PyArray_CheckExact(array) or _precision(array) == precision:
        return array
    cdef cnp.ndarray given = <cnp.ndarray>array
    cdef int kind = cnp.PyArray_TYPE(given)
    cdef int wanted = cnp.NPY_FLOAT32 if precision else cnp.NPY_FLOAT64
    if not (cnp.PyArray_ISINTEGER(given) or kind == cnp.NPY_FLOAT32 or kind == wanted):
        return array
    if cnp.PyArray_SIZE(given) > _MOST_CONVERTED:
        return array
    return cnp.PyArray_FROM_OTF(array, wanted, cnp.NPY_ARRAY_CARRAY_RO | cnp.NPY_ARRAY_FORCECAST)


def rank_one_update(inverse, x, weight, decay):
    cdef int single = _precision(inverse, True, True)
    x = _converted(x, single)
    if single == _UNUSUAL or _precision(x) != single or axes(inverse) != 2 or not 0 < axes(x) < 3:
        return None
    if not (_is_number(weight) and _is_number(decay)) or _overlap(inverse, x):
        return None
    if not 0 < _size(x) == length(x, axes(x) - 1) == _dimension(inverse):
        return None
    cdef double gain
    cdef double numbers[2]
    numbers[0], numbers[1] = weight, decay
    cdef int complaint = _update(
        <char*>data(inverse), <char*>data(x), numbers, numbers + 1, &gain, 1, 1, _size(x),
        single
    )
    return complaint if complaint else <object>gain


def update(inverse, rows, weights, decays):
    """Of (..., d, d) matrices with (..., k, d) rows, (..., k) weights and (...) decays, all plain
    but for the first."""
    cdef int complaint, single = _precision(inverse, True, True)
    if single == _UNUSUAL:
        return None
    gains = np.zeros(decays.shape)
    cdef Py_ssize_t count = gains.size, k = length(rows, axes(rows) - 2), d = _dimension(inverse)
    cdef void* arrays[5]
    arrays[:] = [data(inverse), data(rows), data(weights), data(decays), data(gains)]
    with nogil:
        complaint = _update(
            <char*>arrays[0], <char*>arrays[1], <double*>arrays[2], <double*>arrays[3],
            <double*>arrays[4], count, k, d, single,
        )
    return complaint or gains


def bonus(inverse, phi, beta, out, bint stacked=False):
    """One matrix takes any rows. A stack takes one row for all or one for each; or if `stacked`, it
    has the shape (count, d, d) and the rows (count or 1, n, d)."""
    cdef int complaint, single = _precision(inverse, False, True)
    phi = _converted(phi, single)
    if single == _UNUSUAL or _precision(phi) != single or not _is_number(beta):
        return None
    cdef Py_ssize_t d = _dimension(inverse)
    cdef int outer = axes(inverse) - 2, inner = axes(phi) - 1
    if not d or inner < 0 or length(phi, inner) != d:
        return None
    cdef Py_ssize_t count = _size(inverse) // (d * d), n = 1, stride = d if inner else 0
    cdef cnp.npy_intp shape[2]
    if stacked:
        shape[0], shape[1] = count, length(phi, 1)
        n, stride = shape[1], shape[1] * d if length(phi, 0) > 1 else 0
        out = _result(out, shape, 2, 0)
    elif not outer:
        n, out = _size(phi) // d, _result(out, _shape(phi), inner, 0)
    elif inner <= outer and _size(phi) == d:
        stride, out = 0, _result(out, _shape(inverse), outer, 0)
    elif inner == outer and _starts_with(phi, _shape(inverse), outer):
        out = _result(out, _shape(inverse), outer, 0)
    else:
        return None
    if out is None or _overlap(out, inverse) or _overlap(out, phi):
        return None
    cdef double cost = count * n * d * (1 + d / 16.0) / 2, factor = beta
    cdef void* arrays[3]
    arrays[:] = [data(inverse), data(phi), data(out)]
    if cost < WORTH_SHARING:
        complaint = _bonus(
            arrays[0], arrays[1], <double*>arrays[2], count, n, d, stride, factor, single, 1
        )
        return complaint or out
    cdef int workers = workers_for(cost)
    with nogil:
        complaint = _bonus(
            arrays[0], arrays[1], <double*>arrays[2], count, n, d, stride, factor, single, workers
        )
    return complaint or out


def exp_weights(logits, q, alpha, out):
    cdef int complaint, single = _precision(logits, True), of_q = _precision(q)
    if of_q == _UNUSUAL or of_q > single:
        q = _converted(q, 0)
        of_q = _precision(q)
    if of_q == _UNUSUAL or of_q > single or not _is_number(alpha):
        return None
    single = single if of_q == single else SINGLE_LOGITS
    cdef int n_axes = axes(logits)
    if not n_axes or axes(q) != n_axes or not _starts_with(q, _shape(logits), n_axes):
        return None
    cdef Py_ssize_t d = length(q, n_axes - 1), n = _size(q) // max(d, 1)
    out = _result(out, _shape(logits), n_axes, of_q)
    if out is None or not d or _overlap(out, logits) or _overlap(out, q) or _overlap(logits, q):
        return None
    cdef double factor = alpha
    cdef void* arrays[3]
    arrays[:] = [data(logits), data(q), data(out)]
    if n * d < WORTH_SHARING:
        return _exp_weights(arrays[0], arrays[1], factor, arrays[2], n, d, single, 1) or out
    cdef int workers = workers_for(n * d)
    with nogil:
        complaint = _exp_weights(arrays[0], arrays[1], factor, arrays[2], n, d, single, workers)
    return complaint or out


cdef inline bint _are_indices(array, int size) noexcept:
    if not cnp.PyArray_CheckExact(array) or axes(array) != 1:
        return False
    cdef cnp.ndarray plain = <cnp.ndarray>array
    if not cnp.PyArray_ISSIGNED(plain) or cnp.PyArray_ITEMSIZE(plain) != size:
        return False
    return cnp.PyArray_ISCARRAY_RO(plain)


def feature_integral(indptr, indices, psi, v, out):
    if not (_are_indices(indptr, 8) and _are_indices(indices, 4)):
        return None
    if _precision(psi) or _precision(v):
        return None
    if axes(psi) != 2 or axes(v) != 1 or length(psi, 0) != length(indices, 0):
        return None
    cdef Py_ssize_t n = length(indptr, 0) - 1, d = length(psi, 1), entries = length(psi, 0)
    cdef Py_ssize_t n_states = length(v, 0)
    cdef cnp.npy_intp shape[2]
    shape[0], shape[1] = n, d
    out = _result(out, shape, 2, 0) if n >= 0 and d else None
    if out is None or _overlap(out, psi) or _overlap(out, v):
        return None
    cdef void* arrays[5]
    arrays[:] = [data(indptr), data(indices), data(psi), data(v), data(out)]
    cdef int complaint, workers = workers_for(entries * d)
    with nogil:
        complaint = _feature_integral(
            <int64_t*>arrays[0], <int32_t*>arrays[1], <double*>arrays[2], <double*>arrays[3],
            <double*>arrays[4], n, d, entries, n_states, workers,
        )
    return complaint or out
