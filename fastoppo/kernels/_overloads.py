"""The kernels as a user's `numba.njit` function sees them.

These bodies take on the caller's flags, fast-math too, so they leave all numbers to `_checked`.
Numba imports this module before it first compiles, through its `numba_extensions` entry point.
"""

import functools
from typing import Any

import numpy as np
from numba import TypingError, types
from numba.extending import overload as strict_overload
from numba.extending import register_jitable

from .._native.numba_bridge import external
from . import _api
from ._checked import ADDRESSES, Complaint

# A strict overload would have each body repeat its annotations, which a lambda cannot.
overload = functools.partial(strict_overload, strict=False)

_update = external("checked_update", ADDRESSES["rank_one_update"], "i", "ppn")
_bonus = external("checked_bonus", ADDRESSES["bonus"], "i", "pppnndi")
_weights = external("checked_weights", ADDRESSES["exp_weights"], "i", "ppdpnni")
_integral = external("checked_integral", ADDRESSES["feature_integral"], "i", "pppppnnnni")

_, _NOT_FINITE, _TOO_LARGE, _NOT_SYMMETRIC, _BAD_INDEX, _NO_MEMORY = map(int, Complaint)


def register() -> None:
    """The entry point. Importing this module has done the work."""


def _plain(array: Any, dtype: Any) -> Any:
    """The array itself if it is C-contiguous `dtype`, else such a copy. Compiled code only."""


@overload(_plain)
def _compile_plain(array: Any, dtype: Any) -> Any:
    if array.layout == "C" and array.dtype == dtype.instance_type:
        return lambda array, dtype: array
    return lambda array, dtype: np.ascontiguousarray(array.astype(dtype))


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
    if complaint == _NOT_FINITE:
        raise ValueError("fastoppo.kernels: a number is not finite, or beta is negative")
    if complaint == _TOO_LARGE:
        raise ValueError("fastoppo.kernels: the features are too large; scale them down")
    if complaint == _NOT_SYMMETRIC:
        raise ValueError("inverse: expected a symmetric matrix")
    if complaint == _BAD_INDEX:
        raise ValueError("feature_integral: indptr falls, or an index is out of range")
    if complaint == _NO_MEMORY:
        raise MemoryError


@register_jitable
def _at(array: Any) -> int:
    return np.intp(array.ctypes.data)  # type: ignore[return-value]


def _is_writable(array: Any) -> bool:
    return isinstance(array, types.Array) and isinstance(array.dtype, types.Float) and array.mutable


@overload(_api.rank_one_update)
def _compile_rank_one_update(inverse: Any, x: Any) -> Any:
    def body(inverse: Any, x: Any) -> Any:
        d = len(x)
        if x.ndim != 1 or inverse.shape != (d, d):
            raise ValueError("rank_one_update: expected inverse of shape (d, d) and x of (d,)")
        matrix, vector = _plain(inverse, np.float64), _plain(x, np.float64)
        _heed(_update(_at(matrix), _at(vector), d), (matrix, vector))
        _deliver(matrix, inverse)

    return body if _is_writable(inverse) else None


@overload(_api.bonus)
def _compile_bonus(inverse: Any, phi: Any, beta: Any = 1.0, out: Any = None) -> Any:
    def body(inverse: Any, phi: Any, beta: Any = 1.0, out: Any = None) -> Any:
        d = phi.shape[-1]
        if d == 0 or inverse.shape != (d, d):
            raise ValueError("bonus: expected inverse of shape (d, d) and phi of (..., d)")
        _check_out(out, phi.shape[:-1])
        _check_apart(out, inverse)
        _check_apart(out, phi)
        matrix, rows = _plain(inverse, np.float64), _plain(phi, np.float64)
        widths = np.empty(phi.shape[:-1])
        complaint = _bonus(_at(matrix), _at(rows), _at(widths), widths.size, d, beta, 1)
        _heed(complaint, (matrix, rows))
        return _deliver(widths, out)

    return body


@overload(_api.exp_weights)
def _compile_exp_weights(logits: Any, q: Any, alpha: Any, out: Any = None) -> Any:
    def body(logits: Any, q: Any, alpha: Any, out: Any = None) -> Any:
        width = logits.shape[-1]
        if width == 0 or q.shape != logits.shape:
            raise ValueError("exp_weights: logits and q must have one shape, (..., A)")
        _check_out(out, logits.shape)
        _check_apart(out, logits)
        plain, values = _plain(logits, np.float64), _plain(q, np.float64)
        policy, rows = np.empty(logits.shape), logits.size // width
        _heed(_weights(_at(plain), _at(values), alpha, _at(policy), rows, width, 1), (values,))
        _deliver(plain, logits)
        return _deliver(policy, out)

    return body if _is_writable(logits) else None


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
            _heed(_BAD_INDEX, ())
        starts, successors = _plain(indptr, np.int64), _plain(indices, np.int32)
        weights, values, phi = _plain(psi, np.float64), _plain(v, np.float64), np.empty((n, d))
        complaint = _integral(
            _at(starts), _at(successors), _at(weights), _at(values), _at(phi),
            n, d, entries, len(v), 1,
        )  # fmt: skip
        _heed(complaint, (starts, successors, weights, values))
        return _deliver(phi, out)

    return body if all(isinstance(a.dtype, types.Integer) for a in (indptr, indices)) else None
