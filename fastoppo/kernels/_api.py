"""The kernels as Python sees them.

Each first offers its arguments to the compiled code, which takes plain arrays at once. All other
input is checked and converted here, and so is whatever the compiled code refuses, to name the
place.
"""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support import checks
from .._support.types import Floats
from . import _checked
from ._arrays import readable, writable
from ._batch import update_in_one_step

_MATRIX_AXES = "matrix", "row", "column"
_ndarray = np.ndarray


def rank_one_update(
    inverse: Any, x: ArrayLike, weight: ArrayLike = 1.0, decay: ArrayLike = 1.0
) -> Any:
    """Λ ← decay·Λ + weight·xxᵀ, in place on Λ⁻¹, in O(d²). Returns the rise of ln det Λ.

    `inverse` is the symmetric (d, d) array Λ⁻¹, or a stack (..., d, d) of them. `x`, of shape
    (..., d), `weight` and `decay` are broadcast over the stack; one matrix also takes a (1, d) row.
    A negative weight removes a sample.

    Examples:
        >>> inverse = np.eye(2)
        >>> round(rank_one_update(inverse, [1, 0]), 6)
        0.693147
        >>> inverse.diagonal().round(6).tolist()
        [0.5, 1.0]
    """
    if type(gain := _checked.rank_one_update(inverse, x, weight, decay)) is float:
        return gain
    matrices = _matrices(writable("inverse", inverse))
    vectors = readable("x", x, _precision(matrices))
    if matrices.ndim == vectors.ndim == 2 and len(vectors) == 1:
        vectors = vectors.ravel()
    rows = _broadcast("x", vectors, matrices.shape[:-1], 1)[..., None, :]
    weights = _broadcast("weight", readable("weight", weight), matrices.shape[:-2], 0)[..., None]
    return _update(matrices, "x", rows, weights, decay)


def rank_k_update(
    inverse: Any, rows: ArrayLike, weights: ArrayLike | None = None, decay: ArrayLike = 1.0
) -> Any:
    """Λ ← decay·Λ + Σ weights[i]·xᵢxᵢᵀ over the (k, d) rows, in place on Λ⁻¹. Returns the rise of
    ln det Λ.

    A stack (..., d, d) takes rows (..., k, d), and is broadcast as in `rank_one_update`.

    Examples:
        >>> inverse = np.eye(2)
        >>> round(rank_k_update(inverse, [[1, 0], [1, 0], [0, 1]]), 6)
        1.791759
    """
    matrices = _matrices(writable("inverse", inverse))
    samples, stack, d = readable("rows", rows), matrices.shape[:-2], matrices.shape[-1]
    if samples.ndim < 2 or samples.shape[-1] != d:
        raise ValueError(f"rows: expected shape (k, {d}), got {samples.shape}")
    k = samples.shape[-2]
    factors = (
        None
        if weights is None
        else _broadcast("weights", readable("weights", weights), (*stack, k), 0)
    )
    if k >= 2 * d and not stack and samples.ndim == 2 and (factors is None or factors.min() >= 0):
        forgetting = _broadcast("decay", readable("decay", decay), (), 0)
        gain = update_in_one_step(matrices, samples, factors, float(forgetting))
        if gain is not None:
            return gain
    samples = _broadcast("rows", samples, (*stack, k, d), 2)
    return _update(
        matrices, "rows", samples, np.ones((*stack, k)) if factors is None else factors, decay
    )


def _update(matrices: NDArray[Any], name: str, rows: Any, weights: Any, decay: Any) -> Any:
    decays = _broadcast("decay", readable("decay", decay), matrices.shape[:-2], 0)
    dtype = _precision(matrices)
    given = (
        np.array(rows, dtype, order="C"),
        np.asarray(weights, order="C"),
        np.asarray(decays, order="C"),
    )
    gains: Any = _checked.update(matrices, *given) if matrices.dtype == dtype else None
    if gains is None:
        gains = _checked.update(own := np.array(matrices, dtype, order="C"), *given)
        if type(gains) is _ndarray:
            matrices[...] = own
    if type(gains) is not _ndarray:
        _check_finite("inverse", matrices)
        checks.finite(name, rows.ravel(), ["entry"])
        checks.finite("weight", weights.ravel(), ["entry"])
        _refuse(gains, name)
    return gains if gains.ndim else float(gains)


def bonus(inverse: ArrayLike, phi: ArrayLike, beta: float = 1.0, out: Any = None) -> Floats:
    """β·sqrt(φᵀΛ⁻¹φ) for each row φ of `phi`.

    `inverse` is the symmetric (d, d) array Λ⁻¹, or a stack (..., d, d) of them, and `phi` has shape
    (..., d). Their other axes are broadcast as in NumPy, and give the shape of the result. That is
    written to `out` if it is given.

    Examples:
        >>> bonus(np.eye(2), [[3, 4], [0, 1]], beta=2).tolist()
        [10.0, 2.0]
        >>> bonus([np.eye(2), 4 * np.eye(2)], [3, 4]).tolist()
        [5.0, 10.0]
    """
    if type(widths := _checked.bonus(inverse, phi, beta, out)) is _ndarray:
        return widths
    beta, dtype = checks.real("beta", beta, 0), _precision(inverse)
    transposed = type(inverse) is _ndarray and inverse.ndim == 2 and inverse.flags.f_contiguous
    matrices = _matrices(readable("inverse", inverse.T if transposed else inverse, dtype))  # type: ignore[union-attr]
    vectors, d = readable("phi", phi, dtype), matrices.shape[-1]
    checks.shape("phi", vectors, (*vectors.shape[:-1], d))
    try:
        shape = np.broadcast_shapes(matrices.shape[:-2], vectors.shape[:-1])
    except ValueError:
        raise ValueError(
            f"phi: its shape {vectors.shape} does not broadcast with the stack {matrices.shape}; "
            "for each row on each matrix, pass phi[:, None]"
        ) from None
    target = _target(out, shape)
    # The axes along which the matrix changes go first, and all others make its rows.
    stack = (1,) * (len(shape) + 2 - matrices.ndim) + matrices.shape[:-2]
    order = sorted(range(len(shape)), key=lambda axis: stack[axis] == 1)
    rows = vectors.reshape((1,) * (len(shape) + 1 - vectors.ndim) + vectors.shape)
    own = [axis for axis in order if stack[axis] != 1]
    if any(rows.shape[axis] != 1 for axis in own):
        rows = np.broadcast_to(rows, (*shape, d))
    sizes = (
        math.prod(rows.shape[axis] for axis in own),
        math.prod(shape[axis] for axis in order[len(own) :]),
    )
    rows = np.ascontiguousarray(rows.transpose(*order, -1).reshape(*sizes, d))
    widths = _checked.bonus(matrices.reshape(-1, d, d), rows, beta, None, True)
    if type(widths) is not _ndarray:
        _check_finite("inverse", matrices)
        checks.finite("phi", vectors.reshape(-1, d), _MATRIX_AXES)
        _refuse(widths, "phi")
    widths = widths.reshape([shape[axis] for axis in order]).transpose(np.argsort(order).tolist())
    return _deliver(widths, target, out)


def exp_weights(logits: Any, q: ArrayLike, alpha: float, out: Any = None) -> Floats:
    """logits += α·q in place; returns the policy, the softmax over the last axis.

    `logits`, `q` and `out` have one shape, (..., A). An entry of `logits` or `q` that is −inf or
    masked rules its action out. One of `q` does so for good, since its logit becomes −inf. Logits
    of float32 are then shifted so that each row's greatest is 0, which keeps their precision.

    Examples:
        >>> exp_weights(np.zeros(2), [0, np.log(3)], 1.0).round(6).tolist()
        [0.25, 0.75]
    """
    if type(policy := _checked.exp_weights(logits, q, alpha, out)) is _ndarray:
        return policy
    given, alpha = writable("logits", logits), checks.real("alpha", alpha)
    if given.ndim == 0 or given.shape[-1] == 0:
        raise ValueError(f"logits: expected shape (..., A), got {given.shape}")
    values = readable("q", np.ma.filled(q * 1.0, -np.inf) if np.ma.isMaskedArray(q) else q)
    checks.shape("q", values, given.shape)
    target, own = _target(out, given.shape), np.ma.getdata(given)
    if target is not None and np.shares_memory(target, own):
        raise ValueError("out: it overlaps logits, which must keep its own values")
    sums, masked = np.array(own, _precision(own), order="C"), np.ma.getmaskarray(given)
    sums[masked] = -np.inf
    if type(policy := _checked.exp_weights(sums, values, alpha, None)) is not _ndarray:
        _check_infinities(sums.reshape(-1, n := given.shape[-1]), values.reshape(-1, n), alpha)
        raise ValueError(f"logits + alpha·q overflows {own.dtype}; keep the logits in float64")
    np.copyto(own, sums, where=~masked)
    return _deliver(policy, target, out)


def feature_integral(
    indptr: ArrayLike,
    indices: ArrayLike,
    psi: ArrayLike,
    v: ArrayLike,
    out: Any = None,
) -> Floats:
    """φ = Σ ψ(x, a, x')·v(x') for each row of a sparse ψ.

    `indptr` and `indices` are those of a SciPy CSR matrix with n rows, and `psi` is (nnz, d). Row i
    of the (n, d) result, which is written to `out` if that is given, is the sum of
    `psi[j] * v[indices[j]]` for j in `indptr[i]:indptr[i + 1]`.

    Examples:
        >>> feature_integral([0, 2], [0, 1], [[1, 0], [1, 2]], [10, 1]).tolist()
        [[11.0, 2.0]]
    """
    if type(phi := _checked.feature_integral(indptr, indices, psi, v, out)) is _ndarray:
        return phi
    weights, values = readable("psi", psi), readable("v", v)
    if weights.ndim != 2 or not weights.shape[1]:
        raise ValueError(f"psi: expected shape (nnz, d), got {weights.shape}")
    checks.shape("v", values, (values.size,))
    starts = _index_array("indptr", indptr, np.int64, len(weights) + 1)
    successors = _index_array("indices", indices, np.int32, len(values))
    checks.shape("indices", successors, (len(weights),))
    if not len(starts):
        raise ValueError("indptr: expected one entry more than there are rows, got none")
    target = _target(out, (len(starts) - 1, weights.shape[1]))
    if (phi := _checked.feature_integral(starts, successors, weights, values, target)) is None:
        phi = _checked.feature_integral(starts, successors, weights, values, None)
    if type(phi) is not _ndarray:
        checks.indices("indptr", starts, len(weights) + 1)
        checks.indices("indices", successors, len(values))
        if (np.diff(starts) < 0).any():
            raise ValueError(
                f"indptr must be non-decreasing, but decreases after entry "
                f"{np.argmax(np.diff(starts) < 0)}"
            )
        checks.finite("v", values, ["state"])
        checks.finite("psi", weights, _MATRIX_AXES)
        raise ValueError(
            "psi: the integral overflows; scale the features down, to a size of about 1"
        )
    return _deliver(phi, target, out)


def _index_array(name: str, value: ArrayLike, dtype: type, count: int) -> NDArray[Any]:
    """Only what must be narrowed is checked here. The kernel checks the rest, and faster."""
    array = checks.numeric(name, value)
    if array.ndim != 1 or array.dtype.kind != "i" or not np.can_cast(array.dtype, dtype):
        array = checks.indices(name, array, min(count, np.iinfo(dtype).max))
    return np.require(array, dtype, ["C", "A"])


def _target(out: Any, shape: tuple[int, ...]) -> NDArray[Any] | None:
    if out is None:
        return None
    checks.shape("out", target := writable("out", out), shape)
    return target


def _deliver(result: Floats, target: NDArray[Any] | None, out: Any) -> Any:
    """`target` is the memory of the caller's `out`."""
    if target is None:
        return result
    if target is not result:
        target[...] = result
    return out


def _refuse(complaint: Any, name: str) -> None:
    message = _checked.MESSAGES[complaint]
    if complaint == _checked.COMPLAINTS["memory"]:
        raise MemoryError(message)
    raise ValueError(message if ":" in message else f"{name}: {message}")


def _check_infinities(logits: Floats, q: Floats, alpha: float) -> None:
    """Allow only −inf, and not in a whole row."""
    axes = "row", "action"
    excluded = (logits == -np.inf) | (q == -np.inf)
    logits, q = (np.where(x == -np.inf, 0, x) for x in (logits, q))
    checks.finite("q", q, axes)
    checks.finite("logits", logits, axes)
    with np.errstate(over="ignore"):
        checks.finite("logits + alpha·q", logits + alpha * q, axes)
    if excluded.all(axis=1).any():
        _, words = checks.place(excluded.all(axis=1), ["row"])
        raise ValueError(f"logits: {words} is all -inf, so it has no action left")


def _precision(inverse: Any) -> Any:
    """A matrix of float32 is worked on in float32, and any other in float64."""
    return np.float32 if getattr(inverse, "dtype", None) == np.float32 else np.float64


def _matrices(array: NDArray[Any]) -> NDArray[Any]:
    if array.ndim < 2 or array.shape[-1] != array.shape[-2] or not array.shape[-1]:
        raise ValueError(f"inverse: expected shape (d, d) or (..., d, d), got {array.shape}")
    return array


def _check_finite(name: str, matrices: NDArray[Any]) -> None:
    stack = matrices.reshape(-1, *matrices.shape[-2:]) if matrices.ndim > 2 else matrices
    checks.finite(name, stack, _MATRIX_AXES)


def _broadcast(name: str, array: NDArray[Any], shape: tuple[int, ...], fixed: int) -> Any:
    """The last `fixed` axes must have their lengths already."""
    if array.shape == shape:
        return array
    with suppress(ValueError):
        if array.ndim >= fixed and array.shape[array.ndim - fixed :] == shape[len(shape) - fixed :]:
            return np.broadcast_to(array, shape)
    hint = "; rank_k_update takes several rows for one matrix" * (
        name == "x" and array.ndim > len(shape)
    )
    raise ValueError(f"{name}: expected shape {shape}, got {array.shape}{hint}")
