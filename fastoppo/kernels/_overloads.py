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
from ._checked import ADDRESSES, MESSAGES, OUT_OF_MEMORY

# A strict overload would have each body repeat its annotations, which a lambda cannot.
overload = functools.partial(strict_overload, strict=False)

_update = external("checked_update", ADDRESSES["update"], "i", "pppppnnni")
_bonus = external("checked_bonus", ADDRESSES["bonus"], "i", "pppnnnndii")
_weights = external("checked_weights", ADDRESSES["exp_weights"], "i", "ppdpnnii")
_integral = external("checked_integral", ADDRESSES["feature_integral"], "i", "pppppnnnni")
_MESSAGES = ("", *(MESSAGES[number] for number in range(1, len(MESSAGES) + 1)))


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


def _result(out: Any, shape: Any, dtype: Any) -> Any:
    """`out` if the kernel can write to it, and else a new array. Compiled code only."""


@overload(_result)
def _compile_result(out: Any, shape: Any, dtype: Any) -> Any:
    if _is_writable(out) and out.layout == "C" and out.dtype == dtype.instance_type:
        return lambda out, shape, dtype: out
    return lambda out, shape, dtype: np.empty(shape, dtype)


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
def _check_out(out: Any, shape: Any) -> None:
    if out is not None:  # noqa: SIM102 - Numba prunes only a plain test for None
        if out.shape != shape:
            raise ValueError("out: its shape differs from the result's")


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
        (first, last), (start, end) = _extent(out), _extent(array)
        if first <= end and start <= last:  # they may yet be different columns of one table
            taken = set(_addresses(array))
            for address in _addresses(out):
                if address in taken:
                    raise ValueError("out: it overlaps an input, which must keep its own values")

    return body if isinstance(out, types.Array) and out.ndim else lambda out, array: None


@register_jitable
def _heed(complaint: int, arrays: Any) -> None:
    """It takes the arrays to keep them alive: Numba frees one after its last use."""
    if complaint == OUT_OF_MEMORY:
        raise MemoryError
    if complaint:
        raise ValueError(_MESSAGES[complaint])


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
        if x.ndim != 1 or inverse.shape != (d, d) or d == 0:
            raise ValueError("rank_one_update: expected inverse of shape (d, d) and x of (d,)")
        matrix, vector, gain = _matrices(inverse), _plain(x, dtype), _address_of(0.0)
        factors = _address_of(weight), _address_of(decay)
        _heed(_update(_at(matrix), _at(vector), *factors, gain, 1, 1, d, single), (matrix, vector))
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
        if inverse.shape[-2:] != (d, d) or d == 0:
            raise ValueError(
                "rank_k_update: expected inverse of shape (..., d, d), rows of (..., k, d)"
            )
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
        _heed(complaint, (matrices, samples, factors, decays))
        _deliver(matrices, inverse)
        return gains[()]

    return body


@overload(_api.bonus)
def _compile_bonus(inverse: Any, phi: Any, beta: Any = 1.0, out: Any = None) -> Any:
    dtype, single = _native(inverse), inverse.dtype == types.float32
    size = np.dtype(dtype).itemsize

    def product(inverse: Any, phi: Any, beta: Any = 1.0, out: Any = None) -> Any:
        """Of one matrix with each row, or of each matrix with one row."""
        d = _check_bonus(inverse, phi, out)
        shape = inverse.shape[:-2] + phi.shape[:-1]
        _check_out(out, shape)
        stack = _matrices(inverse)
        rows = _plain(phi, dtype)
        widths = _result(out, shape, np.float64)
        m, n = stack.size // d // d, rows.size // d
        _heed(
            _bonus(_at(stack), _at(rows), _at(widths), m, n, d, 0, beta, single, 1), (stack, rows)
        )
        return _deliver(widths, out)

    def broadcast(inverse: Any, phi: Any, beta: Any = 1.0, out: Any = None) -> Any:
        d = _check_bonus(inverse, phi, out)
        shape = np.broadcast_shapes(inverse.shape[:-2], phi.shape[:-1])
        _check_out(out, shape)
        stack = _matrices(inverse)
        rows = _plain(phi, dtype)
        widths = _result(out, shape, np.float64)
        firsts = np.broadcast_to(np.arange(stack.size // d // d).reshape(stack.shape[:-2]), shape)
        seconds = np.broadcast_to(np.arange(rows.size // d).reshape(rows.shape[:-1]), shape)
        for i, index in enumerate(np.ndindex(shape)):
            matrix = _at(stack) + firsts[index] * d * d * size
            row = _at(rows) + seconds[index] * d * size
            _heed(
                _bonus(matrix, row, _at(widths) + 8 * i, 1, 1, d, 0, beta, single, 1), (stack, rows)
            )
        return _deliver(widths, out)

    return product if inverse.ndim == 2 or phi.ndim == 1 else broadcast


@register_jitable
def _check_bonus(inverse: Any, phi: Any, out: Any) -> int:
    d = phi.shape[-1]
    if d == 0 or inverse.shape[-2:] != (d, d):
        raise ValueError("bonus: expected inverse of shape (..., d, d) and phi of (..., d)")
    _check_apart(out, inverse)
    _check_apart(out, phi)
    return d


@overload(_api.exp_weights)
def _compile_exp_weights(logits: Any, q: Any, alpha: Any, out: Any = None) -> Any:
    if not _is_writable(logits):
        return None
    single = logits.dtype == q.dtype == types.float32
    dtype = np.float32 if single else np.float64

    def body(logits: Any, q: Any, alpha: Any, out: Any = None) -> Any:
        width = logits.shape[-1]
        if width == 0 or q.shape != logits.shape:
            raise ValueError("exp_weights: logits and q must have one shape, (..., A)")
        _check_out(out, logits.shape)
        _check_apart(out, logits)
        plain, values = _plain(logits, dtype), _plain(q, dtype)
        policy, rows = _result(out, logits.shape, dtype), logits.size // width
        if 0 < abs(_at(policy) - _at(values)) < policy.nbytes:  # it would overwrite q too early
            policy = np.empty(logits.shape, dtype)
        complaint = _weights(_at(plain), _at(values), alpha, _at(policy), rows, width, single, 1)
        _heed(complaint, (values,))
        _deliver(plain, logits)
        return _deliver(policy, out)

    return body


@overload(_api.feature_integral)
def _compile_feature_integral(indptr: Any, indices: Any, psi: Any, v: Any, out: Any = None) -> Any:
    def body(indptr: Any, indices: Any, psi: Any, v: Any, out: Any = None) -> Any:
        (entries, d), n = psi.shape, len(indptr) - 1
        if n < 0 or d == 0 or indices.shape != (entries,) or indptr.ndim != 1 or v.ndim != 1:
            raise ValueError("feature_integral: expected shapes (n + 1,), (nnz,), (nnz, d), (S,)")
        _check_out(out, (n, d))
        _check_apart(out, psi)
        _check_apart(out, v)
        if indices.itemsize > 4 and entries and (indices.min() < 0 or indices.max() >= 2**31):
            raise ValueError("feature_integral: an index is out of range")
        starts, successors = _plain(indptr, np.int64), _plain(indices, np.int32)
        weights = _plain(psi, np.float64)
        values = _plain(v, np.float64)
        phi = _result(out, (n, d), np.float64)
        complaint = _integral(
            _at(starts), _at(successors), _at(weights), _at(values), _at(phi),
            n, d, entries, len(v), 1,
        )  # fmt: skip
        _heed(complaint, (starts, successors, weights, values))
        return _deliver(phi, out)

    return body if all(isinstance(a.dtype, types.Integer) for a in (indptr, indices)) else None
