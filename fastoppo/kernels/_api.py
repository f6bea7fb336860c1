"""The three public kernels as Python sees them: check, convert, then call the compiled code."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support import checks, memory, threads
from .._support.types import Floats
from . import _glue, _hedge
from ._lanes import LANES

_MATRIX_AXES = "row", "column"


def rank_one_update(inverse: NDArray[Any], x: ArrayLike) -> None:
    """Λ⁻¹ ← (Λ + xxᵀ)⁻¹ in place, in O(d²).

    `inverse` is the symmetric (d, d) array Λ⁻¹, and `x` has d entries.

    >>> inverse = np.eye(2)
    >>> rank_one_update(inverse, [1, 0])
    >>> inverse.diagonal().round(6).tolist()
    [0.5, 1.0]
    """
    if _glue.try_rank_one_update(inverse, x):
        return
    _check_in_place("inverse", inverse)
    matrix, vector = _square(inverse), checks.floats("x", x)
    checks.shape("x", vector, (len(matrix),))
    checks.finite("x", vector, ["entry"])
    if not _glue.try_rank_one_update(matrix, vector.copy()):
        raise ValueError("x: xᵀΛ⁻¹x overflows; scale the features down")
    inverse[...] = matrix


def bonus(
    inverse: ArrayLike, phi: ArrayLike, beta: float = 1.0, out: NDArray[Any] | None = None
) -> Floats:
    """β·sqrt(φᵀΛ⁻¹φ) for each row φ of `phi`.

    `inverse` is the symmetric (d, d) array Λ⁻¹. `phi` has shape (..., d), and the result, which
    is written to `out` if that is given, has shape (...).

    >>> bonus(np.eye(2), [[3, 4], [0, 1]], beta=2).tolist()
    [10.0, 2.0]
    """
    if type(beta) is not float or not 0 <= beta < math.inf:
        beta = checks.real("beta", beta, 0)
    vectors = checks.floats("phi", phi)
    if vectors.ndim == 0 or vectors.shape[-1] == 0:
        raise ValueError(f"phi: expected shape (..., d), got {vectors.shape}")
    if out is not None:
        _check_in_place("out", out)
        checks.shape("out", out, vectors.shape[:-1])
    rows = vectors.reshape(-1, vectors.shape[-1])
    widths = np.empty(len(rows))
    if not _try_bonus(inverse, rows, beta, widths):
        matrix = _square(inverse)
        checks.shape("phi", vectors, (*vectors.shape[:-1], len(matrix)))
        checks.finite("phi", rows, _MATRIX_AXES)
        if not _glue.is_symmetric(matrix, len(matrix)):
            raise ValueError("inverse: expected a symmetric matrix")
        if not _try_bonus(matrix, rows.copy(), beta, widths):
            raise ValueError("phi: φᵀΛ⁻¹φ overflows; scale the features down")
    if out is None:
        return widths.reshape(vectors.shape[:-1])
    out[...] = widths.reshape(out.shape)
    return out


def exp_weights(
    logits: NDArray[Any], q: ArrayLike, alpha: float, out: NDArray[Any] | None = None
) -> Floats:
    """logits += α·q in place; returns the policy, the softmax over the last axis.

    `logits`, `q` and `out` have one shape, (..., A). A logit of −inf rules its action out.

    >>> exp_weights(np.zeros(2), [0, np.log(3)], 1.0).round(6).tolist()
    [0.25, 0.75]
    """
    _check_in_place("logits", logits)
    if logits.ndim == 0 or logits.shape[-1] == 0:
        raise ValueError(f"logits: expected shape (..., A), got {logits.shape}")
    values, alpha = checks.floats("q", q), checks.real("alpha", alpha)
    checks.shape("q", values, logits.shape)
    if out is not None:
        _check_in_place("out", out)
        checks.shape("out", out, logits.shape)
        if np.shares_memory(out, logits):
            raise ValueError("out: it overlaps logits, which must keep its own values")
    if np.may_share_memory(values, logits) or (
        out is not None and np.may_share_memory(values, out)
    ):
        values = values.copy()
    plain_logits = logits if _is_plain(logits) else np.array(logits, np.float64, order="C")
    policy = out if out is not None and _is_plain(out) else np.empty(logits.shape)
    rows = [array.reshape(-1, logits.shape[-1]) for array in (plain_logits, values, policy)]
    _step(rows[0], memory.read_only(rows[1]), alpha, rows[2])
    if plain_logits is not logits:
        logits[...] = plain_logits
    if out is None or out is policy:
        return policy
    out[...] = policy
    return out


def _try_bonus(inverse: object, rows: Floats, beta: float, widths: Floats) -> bool:
    n, d = rows.shape

    def part(i: int, j: int) -> bool:
        return _glue.try_bonus(inverse, rows[i:j], beta, widths[i:j])

    return _glue.is_symmetric(inverse, d) and all(threads.split(part, n, n * d * (1 + d / 32)))


def _step(logits: Floats, q: Floats, alpha: float, out: Floats) -> None:
    def check(i: int, j: int) -> bool:
        return _hedge.stays_finite(logits[i:j].ravel(), q[i:j].ravel(), alpha)

    def step(i: int, j: int) -> None:
        tiles = memory.zeros((2, logits.shape[1], LANES))
        _hedge.step_rows(logits[i:j], q[i:j], alpha, out[i:j], tiles)

    if not all(threads.split(check, len(logits), logits.size)):
        _check_infinities(logits, q, alpha)
    threads.split(step, len(logits), 3 * logits.size)


def _check_infinities(logits: Floats, q: Floats, alpha: float) -> None:
    """Allow only logits that are −inf already, and not a whole row of them."""
    axes = "row", "action"
    excluded = logits == -np.inf
    checks.finite("q", q, axes)
    checks.finite("logits", np.where(excluded, 0, logits), axes)
    with np.errstate(over="ignore"):
        checks.finite("logits + alpha·q", np.where(excluded, 0, logits) + alpha * q, axes)
    if excluded.all(axis=1).any():
        _, words = checks.place(excluded.all(axis=1), ["row"])
        raise ValueError(f"logits: {words} is all -inf, so it has no action left")


def _is_plain(array: NDArray[Any]) -> bool:
    return array.dtype == np.float64 and array.flags.carray


def _check_in_place(name: str, array: Any) -> None:
    if not isinstance(array, np.ndarray) or array.dtype.kind != "f":
        found = getattr(array, "dtype", type(array).__name__)
        raise TypeError(f"{name}: it is written in place, so it must be a float array, not {found}")
    if not array.flags.writeable:
        raise ValueError(f"{name}: it is written in place, but the array is read-only")


def _square(inverse: object) -> Floats:
    """A plain copy of Λ⁻¹."""
    matrix = checks.floats("inverse", inverse).copy()
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"inverse: expected shape (d, d), got {matrix.shape}")
    checks.finite("inverse", matrix, _MATRIX_AXES)
    return matrix
