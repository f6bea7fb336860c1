"""Lay out a sparse ψ as the `Slices` that the integral reads."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.lib.stride_tricks import sliding_window_view

from .._support import memory
from .._support.types import Floats, Integers
from ..kernels._lanes import LANES
from ..kernels._tiles import to_tiles
from . import matrices
from .integrals import Slices


class _Group(NamedTuple):
    """Features with the same sparsity, at one step."""

    pattern: sp.csr_array
    blocks: Sequence[Floats]  # each (nonzeros, some features)


def from_array(psi: Floats) -> Slices:
    """(S, A, S, d) as one group, on the successors at which any feature is not zero."""
    rows = psi.reshape(-1, *psi.shape[2:])
    used = np.asarray(rows.any(axis=2))
    return _lay_out([[_Group(sp.csr_array(used), [rows[used]])]], np.array([0, psi.shape[3]]))


def from_kernels(kernels: list[list[sp.csr_array]]) -> Slices:
    """`kernels[i][h]` is feature i at step h."""
    changes = (i for i in range(1, len(kernels)) if not _same_pattern(kernels[i - 1], kernels[i]))
    bounds = np.array([0, *changes, len(kernels)])
    steps = [
        [
            _Group(kernels[first][h], [kernel[h].data[:, None] for kernel in kernels[first:stop]])
            for first, stop in itertools.pairwise(bounds)
        ]
        for h in range(len(kernels[0]))
    ]
    return _lay_out(steps, bounds)


def _same_pattern(one: list[sp.csr_array], other: list[sp.csr_array]) -> bool:
    return one is other or all(
        np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)
        for a, b in zip(one, other, strict=True)
    )


def _lay_out(steps: list[list[_Group]], bounds: Integers) -> Slices:
    depths = np.array([np.column_stack([_depths(g.pattern) for g in groups]) for groups in steps])
    rows = depths * np.diff(bounds)  # both are (steps, bundles, groups)
    first_slice, first_row = (n.cumsum().reshape(n.shape) - n for n in (depths, rows))
    memory.require(LANES * rows.sum(), "The features")
    successors = memory.zeros((depths.sum(), LANES), np.uint32)
    weights = memory.zeros((rows.sum(), LANES))
    for h, groups in enumerate(steps):
        for g, (pattern, blocks) in enumerate(groups):
            bundle, lane, rank = _places(pattern)
            successors[first_slice[h, bundle, g] + rank, lane] = pattern.indices
            row = first_row[h, bundle, g] + rank * (bounds[g + 1] - bounds[g])
            if pattern.nnz:
                runs = sliding_window_view(weights, blocks[0].shape[1], axis=0, writeable=True)
                for i, block in enumerate(blocks):
                    runs[row + i * block.shape[1], lane] = block
    ends = first_slice[:, -1, -1] + depths[:, -1, -1]
    starts = np.column_stack([first_slice.reshape(len(steps), -1), ends])
    return Slices(bounds, starts, first_row[..., 0].copy(), successors, weights)


def _depths(pattern: sp.csr_array) -> Integers:
    """The slices that each bundle needs: as many as its longest row has entries."""
    lengths = np.diff(pattern.indptr).reshape(matrices.sizes(pattern))
    return to_tiles(lengths).max(axis=-1).ravel().astype(np.int64)


def _places(pattern: sp.csr_array) -> tuple[Integers, Integers, Integers]:
    """Each nonzero's bundle, lane, and rank within its row."""
    n_actions = matrices.sizes(pattern)[1]
    pair = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
    tile, lane = np.divmod(pair // n_actions, LANES)
    return tile * n_actions + pair % n_actions, lane, np.arange(len(pair)) - pattern.indptr[pair]
