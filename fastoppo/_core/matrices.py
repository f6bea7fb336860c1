"""Read a transition kernel, in any form that users give it, as sparse (S·A, S) matrices."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._support import checks
from .._support.types import Booleans, Floats, Integers
from .dense import compressed

_FORMS = "(S, A, S), (H, S, A, S), or SciPy sparse (S*A, S) or a list of H of those"


def read_layers(name: str, value: Any) -> tuple[list[sp.csr_array], bool]:
    """Fresh float64 CSR matrices, and whether the input has one for each step."""
    if sp.issparse(value):
        return [_from_sparse(name, value)], False
    if is_sparse_list(value):
        layers = [_from_sparse(f"{name}: step {h}", matrix) for h, matrix in enumerate(value)]
        for h, matrix in enumerate(layers):
            checks.shape(f"{name}: step {h}", matrix, layers[0].shape)
        return layers, True
    array = checks.numeric(name, value.filled(0) if np.ma.isMaskedArray(value) else value)
    if array.ndim not in (3, 4) or array.shape[-1] != array.shape[-3] or not array.size:
        raise ValueError(f"{name}: expected {_FORMS}; got shape {array.shape}")
    if array.dtype == np.float16:
        raise TypeError(f"{name}: float16 is too coarse for probabilities; use float32 or float64")
    return list(map(compressed, array if array.ndim == 4 else [array])), array.ndim == 4


def is_sparse_list(value: Any) -> bool:
    listed = isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1
    )
    return listed and any(map(sp.issparse, value))


def sizes(matrix: sp.csr_array) -> tuple[int, int]:
    """S and A."""
    return matrix.shape[1], matrix.shape[0] // matrix.shape[1]


def refuse_entries(name: str, matrix: sp.csr_array, wrong: Booleans, complaint: str) -> None:
    """Raise for the first stored entry that `wrong` marks, if there is one."""
    if wrong.any():
        entry = int(np.argmax(wrong))
        pair = int(np.searchsorted(matrix.indptr, entry, side="right")) - 1
        state, action = divmod(pair, sizes(matrix)[1])
        raise ValueError(
            f"{name}: state {state}, action {action}, next state {matrix.indices[entry]} "
            f"is {matrix.data[entry]:g}, {complaint}"
        )


def check_finite(name: str, matrix: sp.csr_array) -> None:
    refuse_entries(name, matrix, ~np.isfinite(matrix.data), "not a finite number")


def check_probabilities(name: str, matrix: sp.csr_array) -> None:
    if not (matrix.data.min(initial=0) >= 0 and matrix.data.max(initial=0) < np.inf):
        check_finite(name, matrix)
        refuse_entries(name, matrix, matrix.data < 0, "a negative probability")


def _from_sparse(name: str, matrix: Any) -> sp.csr_array:
    if not sp.issparse(matrix):
        raise TypeError(f"{name}: expected a sparse matrix like the others in the list")
    if matrix.ndim != 2 or 0 in matrix.shape or matrix.shape[0] % matrix.shape[1]:
        raise ValueError(f"{name}: expected {_FORMS}; got a sparse shape {matrix.shape}")
    if matrix.dtype.kind not in "biuf":
        raise TypeError(f"{name}: expected real numbers, got {matrix.dtype}")
    try:
        return fresh_csr(matrix)
    except ValueError as error:
        raise ValueError(f"{name}: the sparse matrix is malformed: {error}") from None


def fresh_csr(matrix: Any) -> sp.csr_array:
    """A float64 copy with signed indices, in which repeated entries are added up in float64."""
    if matrix.format in ("csr", "csc"):
        kind = sp.csr_array if matrix.format == "csr" else sp.csc_array
        parts = matrix.data.astype(np.float64), _signed(matrix.indices), _signed(matrix.indptr)
        matrix = kind(parts, shape=matrix.shape)
        matrix.check_format(full_check=True)
    else:
        listed = matrix.tocoo()
        entries = listed.data.astype(np.float64), (_signed(listed.row), _signed(listed.col))
        matrix = sp.coo_array(entries, shape=matrix.shape)
    fresh = sp.csr_array(matrix)
    fresh.sum_duplicates()
    return fresh


def _signed(indices: Any) -> Any:
    return indices.astype(indices.dtype if indices.dtype.kind == "i" else np.int64)


def rows_of(matrix: sp.csr_array) -> Integers:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def stable_order(keys: Integers) -> Any:
    """An index that sorts keys that are not negative. Sorting values is several times faster than
    `argsort`, so each key takes its position along in its low bits, where there is room."""
    if (keys[1:] >= keys[:-1]).all():
        return slice(None)
    bits = len(keys).bit_length()
    if int(keys.max()).bit_length() + bits > 63:
        return np.argsort(keys, kind="stable")
    return np.sort(keys << bits | np.arange(len(keys))) & ((1 << bits) - 1)


def look_up(table: Any, matrix: sp.csr_array) -> Floats:
    """A dense or sparse table's numbers at the matrix's entries."""
    found = table[rows_of(matrix), matrix.indices] if matrix.nnz else np.zeros(0)
    return np.asarray(found, np.float64).ravel()
