"""The kernels as Python sees them: check, convert, then call the compiled code."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support import checks
from .._support.types import Floats
from . import _checked
from ._checked import Complaint

_MATRIX_AXES = "row", "column"


def rank_one_update(inverse: NDArray[Any], x: ArrayLike) -> None:
    """Λ⁻¹ ← (Λ + xxᵀ)⁻¹ in place, in O(d²).

    `inverse` is the symmetric (d, d) array Λ⁻¹, and `x` has d entries.

    Examples:
        >>> inverse = np.eye(2)
        >>> rank_one_update(inverse, [1, 0])
        >>> inverse.diagonal().round(6).tolist()
        [0.5, 1.0]
    """
    if _checked.rank_one_update(inverse, x) == 0:
        return
    _check_in_place("inverse", inverse)
    matrix, vector = _square(inverse).copy(), checks.floats("x", x)
    checks.shape("x", vector, (len(matrix),))
    if complaint := _checked.rank_one_update(matrix, vector):
        checks.finite("inverse", matrix, _MATRIX_AXES)
        checks.finite("x", vector, ["entry"])
        _refuse(complaint, "x: xᵀΛ⁻¹x overflows the precision of Λ⁻¹")
    inverse[...] = matrix


def bonus(
    inverse: ArrayLike, phi: ArrayLike, beta: float = 1.0, out: NDArray[Any] | None = None
) -> Floats:
    """β·sqrt(φᵀΛ⁻¹φ) for each row φ of `phi`.

    `inverse` is the symmetric (d, d) array Λ⁻¹. `phi` has shape (..., d), and the result, which
    is written to `out` if that is given, has shape (...).

    Examples:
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
    matrix, rows = _square(inverse), vectors.reshape(-1, vectors.shape[-1])
    checks.shape("phi", vectors, (*vectors.shape[:-1], len(matrix)))
    widths = np.empty(vectors.shape[:-1])
    if complaint := _checked.bonus(matrix, rows, beta, widths):
        checks.finite("inverse", matrix, _MATRIX_AXES)
        checks.finite("phi", rows, _MATRIX_AXES)
        if complaint == Complaint.NOT_SYMMETRIC:
            raise ValueError("inverse: expected a symmetric matrix")
        _refuse(complaint, "phi: φᵀΛ⁻¹φ overflows")
    return _deliver(widths, out)


def exp_weights(
    logits: NDArray[Any], q: ArrayLike, alpha: float, out: NDArray[Any] | None = None
) -> Floats:
    """logits += α·q in place; returns the policy, the softmax over the last axis.

    `logits`, `q` and `out` have one shape, (..., A). A logit of −inf rules its action out.

    Examples:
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
    if complaint := _checked.exp_weights(rows[0], rows[1], alpha, rows[2]):
        _check_infinities(rows[0], rows[1], alpha)
        _refuse(complaint, "logits + alpha·q overflows")
    if plain_logits is not logits:
        logits[...] = plain_logits
    return _deliver(policy, out)


def feature_integral(
    indptr: ArrayLike,
    indices: ArrayLike,
    psi: ArrayLike,
    v: ArrayLike,
    out: NDArray[Any] | None = None,
) -> Floats:
    """φ = Σ ψ(x, a, x')·v(x') for each row of a sparse ψ.

    `indptr` and `indices` are those of a SciPy CSR matrix with n rows, and `psi` is (nnz, d). Row i
    of the (n, d) result, which is written to `out` if that is given, is the sum of
    `psi[j] * v[indices[j]]` for j in `indptr[i]:indptr[i + 1]`.

    Examples:
        >>> feature_integral([0, 2], [0, 1], [[1, 0], [1, 2]], [10, 1]).tolist()
        [[11.0, 2.0]]
    """
    weights, values = checks.floats("psi", psi), checks.floats("v", v)
    if weights.ndim != 2 or not weights.shape[1]:
        raise ValueError(f"psi: expected shape (nnz, d), got {weights.shape}")
    checks.shape("v", values, (values.size,))
    starts = _index_array("indptr", indptr, np.int64, len(weights) + 1)
    successors = _index_array("indices", indices, np.int32, len(values))
    checks.shape("indices", successors, (len(weights),))
    if not len(starts):
        raise ValueError("indptr: expected one entry more than there are rows, got none")
    phi = np.empty((len(starts) - 1, weights.shape[1]))
    if out is not None:
        _check_in_place("out", out)
        checks.shape("out", out, phi.shape)
    if complaint := _checked.feature_integral(starts, successors, weights, values, phi):
        checks.indices("indptr", starts, len(weights) + 1)
        checks.indices("indices", successors, len(values))
        if (np.diff(starts) < 0).any():
            raise ValueError(
                f"indptr must be non-decreasing, but decreases after entry "
                f"{np.argmax(np.diff(starts) < 0)}"
            )
        checks.finite("v", values, ["state"])
        checks.finite("psi", weights, _MATRIX_AXES)
        _refuse(complaint, "psi: the integral overflows")
    return _deliver(phi, out)


def _index_array(name: str, value: ArrayLike, dtype: type, count: int) -> NDArray[Any]:
    """Only what must be narrowed is checked here. The kernel checks the rest, and faster."""
    array = checks.numeric(name, value)
    if array.ndim != 1 or array.dtype.kind != "i" or not np.can_cast(array.dtype, dtype):
        array = checks.indices(name, array, min(count, np.iinfo(dtype).max))
    return np.require(array, dtype, ["C", "A"])


def _deliver(result: Floats, out: NDArray[Any] | None) -> Floats:
    if out is None or out is result:
        return result
    out[...] = result
    return out


def _refuse(complaint: int, cause: str) -> None:
    if complaint == Complaint.NO_MEMORY:
        raise MemoryError
    raise ValueError(f"{cause}; scale the features down, to a size of about 1")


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
    matrix = checks.floats("inverse", inverse)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"inverse: expected shape (d, d), got {matrix.shape}")
    return matrix
