"""The kernels as a user's `numba.njit` function sees them.

These bodies take on the caller's flags, fast-math too, so they leave all numbers to `_checked`.
"""

import functools
from typing import Any

import numpy as np
from numba import TypingError, types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable
from numba.extending import overload as strict_overload

from .._native.numba_bridge import external
from . import _api
from ._arrays import overlaps_itself
from ._checked import ADDRESSES, COMPLAINTS, MESSAGES, Precision

# A strict overload would have each body repeat its annotations, which a lambda cannot.
overload = functools.partial(strict_overload, strict=False)

_MESSAGES = ("", *(MESSAGES[number] for number in range(1, len(MESSAGES) + 1)))
_update = external("checked_update", ADDRESSES["update"], "i", "pppppnnni", _MESSAGES)
_bonus = external("checked_bonus", ADDRESSES["bonus"], "i", "pppnnnndii", _MESSAGES)
_weights = external("checked_weights", ADDRESSES["exp_weights"], "i", "ppdpnnii", _MESSAGES)
_integral = external(
    "checked_integral", ADDRESSES["feature_integral"], "i", "pppppnnnni", _MESSAGES
)
_report = external("checked_report", ADDRESSES["report"], "i", "i", _MESSAGES)
_NO_MEMORY, _WRONG_SHAPE, _BAD_INDEX = (COMPLAINTS[key] for key in ("memory", "shape", "index"))
_SHARED_ENTRIES, _OVERLAP = COMPLAINTS["shared"], COMPLAINTS["overlap"]

register_jitable(overlaps_itself)


def _plain(array: Any, dtype: Any) -> Any:
    """The array itself if it is C-contiguous `dtype`, else such a copy. Compiled code only."""


@overload(_plain)
def _compile_plain(array: Any, dtype: Any) -> Any:
    if array.layout == "C" and array.dtype == dtype.instance_type:
        return lambda array, dtype: array
    return lambda array, dtype: np.ascontiguousarray(array.astype(dtype))


def _native(array: Any) -> Any:
    """The type that the kernels compute in, for this array."""
    return np.float32 if array.dtype == types.float32 else np.float64


def _matrices(inverse: Any) -> Any:
    """Like `_plain`. A symmetric matrix in Fortran order is its own transpose. Compiled code
    only."""


@overload(_matrices)
def _compile_matrices(inverse: Any) -> Any:
    dtype = _native(inverse)
    if inverse.layout == "F" and inverse.ndim == 2:
        return lambda inverse: _plain(inverse.T, dtype)
    return lambda inverse: _plain(inverse, dtype)


def _spread(values: Any, shape: Any) -> Any:
    """A number or an array, broadcast to plain float64; 1 for None. Compiled code only."""


@overload(_spread)
def _compile_spread(values: Any, shape: Any) -> Any:
    if isinstance(values, types.Array):
        return lambda values, shape: _plain(np.broadcast_to(values, shape).flatten(), np.float64)
    if isinstance(values, types.NoneType):
        return lambda values, shape: np.ones(shape).ravel()
    return lambda values, shape: np.full(shape, np.float64(values)).ravel()


def _result(out: Any, shape: Any, dtype: Any, one: Any, other: Any) -> Any:
    """`out` if the kernel can write to it while it reads two arrays, and else a new array. Compiled
    code only."""


@overload(_result)
def _compile_result(out: Any, shape: Any, dtype: Any, one: Any, other: Any) -> Any:
    if not isinstance(out, types.Array):
        return lambda out, shape, dtype, one, other: np.empty(shape, dtype)

    def checked(out: Any, shape: Any, dtype: Any, one: Any, other: Any) -> Any:
        _require(out.shape == shape, _WRONG_SHAPE, "out: its shape differs from the result's")
        _check_written(out)
        return np.empty(shape, dtype)

    def direct(out: Any, shape: Any, dtype: Any, one: Any, other: Any) -> Any:
        _require(out.shape == shape, _WRONG_SHAPE, "out: its shape differs from the result's")
        return np.empty(shape, dtype) if _may_share(out, one) or _may_share(out, other) else out

    is_plain = _is_writable(out) and out.layout == "C" and out.dtype == dtype.instance_type
    return direct if is_plain else checked


def _deliver(result: Any, out: Any) -> Any:
    """`result`, copied into `out` unless that is None or the same memory. Compiled code only."""


@overload(_deliver)
def _compile_deliver(result: Any, out: Any) -> Any:
    if not (_is_writable(out) or isinstance(out, types.NoneType | types.Omitted)):
        raise TypingError(f"out: it is written in place, so it must be a float array, not {out}")

    def copy(result: Any, out: Any) -> Any:
        if result.ctypes.data != out.ctypes.data:
            for index in np.ndindex(result.shape):
                out[index] = result[index]
        return out

    return copy if isinstance(out, types.Array) else lambda result, out: result


@register_jitable
def _may_share(one: Any, other: Any) -> bool:
    (first, last), (start, end) = _extent(one), _extent(other)
    return first <= end and start <= last


@register_jitable
def _extent(array: Any) -> tuple[int, int]:
    first = last = _at(array)
    for length, stride in zip(array.shape, array.strides):  # noqa: B905 - Numba has no `strict`
        first, last = first + min(stride * (length - 1), 0), last + max(stride * (length - 1), 0)
    return first, last


@register_jitable
def _addresses(array: Any) -> Any:
    found = np.full(1, _at(array))
    for length, stride in zip(array.shape, array.strides):  # noqa: B905
        found = (found.reshape(-1, 1) + stride * np.arange(length)).ravel()
    return found


def _check_apart(out: Any, array: Any) -> None:
    """Refuse an `out` that shares an entry with an input. Compiled code only."""


@overload(_check_apart)
def _compile_check_apart(out: Any, array: Any) -> Any:
    def body(out: Any, array: Any) -> None:
        if _may_share(out, array):  # they may yet be different columns of one table
            shared = set(_addresses(array)) & set(_addresses(out))
            _require(not len(shared), _OVERLAP, _MESSAGES[_OVERLAP])

    return body if isinstance(out, types.Array) and out.ndim else lambda out, array: None


def _check_written(array: Any) -> None:
    """Compiled code only."""


@overload(_check_written)
def _compile_check_written(array: Any) -> Any:
    if array.layout != "A" or not array.ndim:
        return lambda array: None
    return lambda array: _require(
        not overlaps_itself(array), _SHARED_ENTRIES, _MESSAGES[_SHARED_ENTRIES]
    )


@register_jitable
def _require(condition: bool, complaint: int, message: str) -> None:
    if not condition:
        _report(complaint)
        raise ValueError(message)


@register_jitable
def _heed(complaint: int, result: Any, arrays: Any) -> None:
    """It takes the arrays to keep them alive: Numba frees one after its last use."""
    if complaint and _is_reported(complaint):
        for i in range(result.size):
            result.flat[i] = np.nan


@register_jitable
def _is_reported(complaint: int) -> bool:
    """Raise the complaint, but on a worker of `prange`, whose loop goes on with NaN as the
    result."""
    if _report(complaint):
        return True
    if complaint == _NO_MEMORY:
        raise MemoryError
    raise ValueError(_MESSAGES[complaint])


@register_jitable
def _keep(arrays: Any) -> None:
    """Keep arrays alive until here."""


@register_jitable
def _at(array: Any) -> int:
    return np.intp(array.ctypes.data)  # type: ignore[return-value]


def _is_writable(array: Any) -> bool:
    return isinstance(array, types.Array) and isinstance(array.dtype, types.Float) and array.mutable


@intrinsic
def _address_of(context: Any, number: Any) -> Any:
    """Of a copy of a float64 on the caller's stack, which spares an allocation."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = cgutils.alloca_once_value(builder, arguments[0])
        return builder.ptrtoint(place, context.get_value_type(types.intp))

    return types.intp(types.float64), generate


@intrinsic
def _number_at(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = context.get_value_type(types.CPointer(types.float64))
        return builder.load(builder.inttoptr(arguments[0], pointer))

    return types.float64(types.intp), generate


@overload(_api.rank_one_update)
def _compile_rank_one_update(inverse: Any, x: Any, weight: Any = 1.0, decay: Any = 1.0) -> Any:
    if not _is_writable(inverse):
        return None
    dtype, single = _native(inverse), inverse.dtype == types.float32

    def one(inverse: Any, x: Any, weight: Any = 1.0, decay: Any = 1.0) -> Any:
        d = len(x)
        fits = x.ndim == 1 and inverse.shape == (d, d) and d > 0
        _require(fits, _WRONG_SHAPE, "rank_one_update: expected shapes (d, d) and (d,)")
        _check_written(inverse)
        matrix, vector, gain = _matrices(inverse), _plain(x, dtype), _address_of(0.0)
        factors = _address_of(weight), _address_of(decay)
        complaint = _update(_at(matrix), _at(vector), factors[0], factors[1], gain, 1, 1, d, single)
        _keep(vector)
        if complaint and _is_reported(complaint):
            return np.nan
        _deliver(matrix, inverse)
        return _number_at(gain)

    def stack(inverse: Any, x: Any, weight: Any = 1.0, decay: Any = 1.0) -> Any:
        shape = inverse.shape[:-2]
        weights = _spread(weight, shape).reshape(shape + (1,))  # noqa: RUF005 - for Numba
        return _api.rank_k_update(inverse, np.expand_dims(x, -2), weights, decay)

    return one if inverse.ndim == 2 else stack


@overload(_api.rank_k_update)
def _compile_rank_k_update(inverse: Any, rows: Any, weights: Any = None, decay: Any = 1.0) -> Any:
    if not _is_writable(inverse):
        return None
    dtype, single = _native(inverse), inverse.dtype == types.float32

    def body(inverse: Any, rows: Any, weights: Any = None, decay: Any = 1.0) -> Any:
        shape, (k, d) = inverse.shape[:-2], rows.shape[-2:]
        fits = inverse.shape[-2:] == (d, d) and d > 0
        _require(fits, _WRONG_SHAPE, "rank_k_update: expected shapes (..., d, d) and (..., k, d)")
        _check_written(inverse)
        samples = _plain(np.broadcast_to(rows, shape + (k, d)).flatten(), dtype)  # noqa: RUF005
        factors, decays = _spread(weights, shape + (k,)), _spread(decay, shape)  # noqa: RUF005
        matrices, gains = _matrices(inverse), np.zeros(shape)
        complaint = _update(
            _at(matrices),
            _at(samples),
            _at(factors),
            _at(decays),
            _at(gains),
            gains.size,
            k,
            d,
            single,
        )
        _heed(complaint, gains, (matrices, samples, factors, decays))
        _deliver(matrices, inverse)
        return gains[()]

    return body


@overload(_api.bonus)
def _compile_bonus(inverse: Any, phi: Any, beta: Any = 1.0, out: Any = None) -> Any:
    dtype, single = _native(inverse), inverse.dtype == types.float32
    size = np.dtype(dtype).itemsize

    def product(inverse: Any, phi: Any, beta: Any = 1.0, out: Any = None) -> Any:
        """Of one matrix with each row, or of each matrix with one row."""
        d = _check_bonus(inverse, phi)
        stack, rows = _matrices(inverse), _plain(phi, dtype)
        widths = _result(out, inverse.shape[:-2] + phi.shape[:-1], np.float64, stack, rows)
        m, n = stack.size // d // d, rows.size // d
        complaint = _bonus(_at(stack), _at(rows), _at(widths), m, n, d, 0, beta, single, 1)
        _heed(complaint, widths, (stack, rows))
        return _deliver(widths, out)

    def broadcast(inverse: Any, phi: Any, beta: Any = 1.0, out: Any = None) -> Any:
        d = _check_bonus(inverse, phi)
        shape = np.broadcast_shapes(inverse.shape[:-2], phi.shape[:-1])
        stack, rows = _matrices(inverse), _plain(phi, dtype)
        widths = _result(out, shape, np.float64, stack, rows)
        firsts = np.broadcast_to(np.arange(stack.size // d // d).reshape(stack.shape[:-2]), shape)
        seconds = np.broadcast_to(np.arange(rows.size // d).reshape(rows.shape[:-1]), shape)
        for i, index in enumerate(np.ndindex(shape)):
            matrix = _at(stack) + firsts[index] * d * d * size
            row = _at(rows) + seconds[index] * d * size
            complaint = _bonus(matrix, row, _at(widths) + 8 * i, 1, 1, d, 0, beta, single, 1)
            _heed(complaint, widths, (stack, rows))
        return _deliver(widths, out)

    return product if inverse.ndim == 2 or phi.ndim == 1 else broadcast


@register_jitable
def _check_bonus(inverse: Any, phi: Any) -> int:
    d = phi.shape[-1]
    fits = d > 0 and inverse.shape[-2:] == (d, d)
    _require(fits, _WRONG_SHAPE, "bonus: expected inverse of shape (..., d, d) and phi of (..., d)")
    return d


@overload(_api.exp_weights)
def _compile_exp_weights(logits: Any, q: Any, alpha: Any, out: Any = None) -> Any:
    if not _is_writable(logits):
        return None
    own, dtype, precision = _native(logits), np.float64, int(Precision.DOUBLE)
    if own is np.float32:
        dtype = _native(q)
        precision = int(Precision.SINGLE if dtype is own else Precision.SINGLE_LOGITS)

    def body(logits: Any, q: Any, alpha: Any, out: Any = None) -> Any:
        width = logits.shape[-1]
        fits = width > 0 and q.shape == logits.shape
        _require(fits, _WRONG_SHAPE, "exp_weights: logits and q must have one shape, (..., A)")
        _check_written(logits)
        _check_apart(out, logits)
        plain, values = _plain(logits, own), _plain(q, dtype)
        if _may_share(plain, values):
            values = values.copy()
        policy, n = _result(out, logits.shape, dtype, plain, values), logits.size // width
        complaint = _weights(_at(plain), _at(values), alpha, _at(policy), n, width, precision, 1)
        _heed(complaint, policy, (values,))
        _deliver(plain, logits)
        return _deliver(policy, out)

    return body


@overload(_api.feature_integral)
def _compile_feature_integral(indptr: Any, indices: Any, psi: Any, v: Any, out: Any = None) -> Any:
    def body(indptr: Any, indices: Any, psi: Any, v: Any, out: Any = None) -> Any:
        (entries, d), n = psi.shape, len(indptr) - 1
        fits = n >= 0 and d > 0 and indices.shape == (entries,) and indptr.ndim == v.ndim == 1
        _require(
            fits, _WRONG_SHAPE, "feature_integral: expected shapes (n + 1,), (nnz,), (nnz, d), (S,)"
        )
        if indices.itemsize > 4 and entries:
            _require(
                indices.min() >= 0 and indices.max() < 2**31, _BAD_INDEX, _MESSAGES[_BAD_INDEX]
            )
        starts, successors = _plain(indptr, np.int64), _plain(indices, np.int32)
        weights = _plain(psi, np.float64)
        values = _plain(v, np.float64)
        phi = _result(out, (n, d), np.float64, weights, values)
        complaint = _integral(
            _at(starts), _at(successors), _at(weights), _at(values), _at(phi),
            n, d, entries, len(v), 1,
        )  # fmt: skip
        _heed(complaint, phi, (starts, successors, weights, values))
        return _deliver(phi, out)

    return body if all(isinstance(a.dtype, types.Integer) for a in (indptr, indices)) else None
