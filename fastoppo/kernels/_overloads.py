"""The three public kernels as a user's `numba.njit` function sees them."""

import functools
import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload as strict_overload
from numba.extending import register_jitable

from . import _api, _bridge, _hedge
from ._bridge import pointer
from ._glue import PANEL
from ._lanes import LANES

# A strict overload would have each body repeat its annotations, which a lambda cannot.
overload = functools.partial(strict_overload, strict=False)


def _plain(array: Any) -> Any:
    """The array itself if it is C-contiguous float64, else such a copy. Compiled code only."""


@overload(_plain)
def _compile_plain(array: Any) -> Any:
    if array.layout == "C" and array.dtype == types.float64:
        return lambda array: array
    return lambda array: np.ascontiguousarray(array.astype(np.float64))


def _deliver(result: Any, out: Any) -> Any:
    """`result`, copied into `out` unless that is None or the same memory. Compiled code only."""


@overload(_deliver)
def _compile_deliver(result: Any, out: Any) -> Any:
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


def _is_writable(array: Any) -> bool:
    return isinstance(array, types.Array) and isinstance(array.dtype, types.Float) and array.mutable


@overload(_api.rank_one_update)
def _compile_rank_one_update(inverse: Any, x: Any) -> Any:
    def body(inverse: Any, x: Any) -> Any:
        d = len(x)
        if x.ndim != 1 or inverse.shape != (d, d):
            raise ValueError("rank_one_update: expected inverse of shape (d, d) and x of (d,)")
        matrix, vector, work = _plain(inverse), _plain(x), np.empty(d)
        square = _bridge.rank_one_update(pointer(matrix), pointer(vector), pointer(work), d)
        _keep((vector, work))
        if not math.isfinite(square):
            raise ValueError("rank_one_update: inverse or x is not finite")
        _deliver(matrix, inverse)

    return body if _is_writable(inverse) else None


@overload(_api.bonus)
def _compile_bonus(inverse: Any, phi: Any, beta: Any = 1.0, out: Any = None) -> Any:
    def body(inverse: Any, phi: Any, beta: Any = 1.0, out: Any = None) -> Any:
        d = phi.shape[-1]
        if d == 0 or inverse.shape != (d, d):
            raise ValueError("bonus: expected inverse of shape (d, d) and phi of (..., d)")
        _check_out(out, phi.shape[:-1])
        matrix, rows = _plain(inverse), _plain(phi)
        widths, work = np.empty(phi.shape[:-1]), np.empty(PANEL * d)
        _bridge.bonus(
            pointer(matrix), pointer(rows), pointer(widths), pointer(work), widths.size, d, beta
        )
        _keep((matrix, rows, work))
        if beta < 0 or not math.isfinite(widths.sum()):
            raise ValueError("bonus: inverse, phi and beta must be finite, and beta at least 0")
        return _deliver(widths, out)

    return body


@overload(_api.exp_weights)
def _compile_exp_weights(logits: Any, q: Any, alpha: Any, out: Any = None) -> Any:
    def body(logits: Any, q: Any, alpha: Any, out: Any = None) -> Any:
        n_actions = logits.shape[-1]
        if n_actions == 0 or q.shape != logits.shape:
            raise ValueError("exp_weights: logits and q must have one shape, (..., A)")
        _check_out(out, logits.shape)
        plain, policy = _plain(logits), np.empty(logits.shape)
        rows, values = plain.reshape(-1, n_actions), _plain(q).reshape(-1, n_actions)
        if not _hedge.stays_finite(rows.ravel(), values.ravel(), float(alpha)):
            _check_infinities(rows, values, alpha)
        tiles = np.zeros((2, n_actions, LANES))
        _hedge.step_rows(rows, values, float(alpha), policy.reshape(rows.shape), tiles)
        _deliver(plain, logits)
        return _deliver(policy, out)

    return body if _is_writable(logits) else None


@register_jitable
def _check_infinities(logits: Any, q: Any, alpha: float) -> None:
    for row in range(len(logits)):
        excluded = logits[row] == -np.inf
        stepped = np.where(excluded, 0.0, logits[row]) + alpha * q[row]
        if excluded.all() or not np.isfinite(stepped).all():
            raise ValueError("exp_weights: logits + alpha*q is not finite")


@register_jitable
def _keep(arrays: Any) -> None:
    """Use the arrays once more: Numba frees one after its last use, even if a pointer remains."""
