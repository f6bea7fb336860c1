"""The integral φ(x, a) = Σ ψ(x, a, x')·V(x') of line 14, for eight states at a time.

A *bundle* is one action at the eight states of a tile; its number is tile·A + action. Integrals
are written to a *panel*, the (d, 32) matrix that the bonus kernel takes: four bundles side by
side. The *probe* is what a step keeps of V: all that its integrals need.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._support import memory
from .._support.stored import stored
from .._support.types import Floats, Integers
from ..kernels._glue import PANEL
from ..kernels._jit import compiled, generic, vectorised
from ..kernels._lanes import LANES, fma, gather, load, store
from ..kernels._vectors import copy, prefetch
from . import matrices
from .rewards import layer

BUNDLES_PER_PANEL = PANEL // LANES
# Rows of weights to fetch early. The CPU's own prefetching stops at the end of each page.
_LOOK_AHEAD = 32


@stored("slices")
class Slices(NamedTuple):
    """Sparse ψ. A slice holds one successor for each of a bundle's eight pairs.

    Neighbouring features with the same sparsity form a group, whose slices are shared, so V is
    gathered once for all of them. Weights lie in the order in which they are read.
    """

    groups: Integers  # (G + 1,) the first feature of each group
    starts: Integers  # (1 or H, bundles·G + 1) the first slice of each bundle and group
    offsets: Integers  # (1 or H, bundles) the first row of weights of each bundle
    successors: Integers  # (slices, 8) uint32
    weights: Floats  # (rows, 8), zero where a pair has run out of successors


@stored("factors")
class Factors(NamedTuple):
    """ψ = f ⊗ g, so φ = f ⊗ m with m = Σ g(x')·V(x'). The probe is m, and the panel holds f."""

    f: Floats  # (bundles, d₁, 8)
    g: Floats  # (S, d₂)


def tiles_for(n_states: int) -> int:
    return -(-n_states // LANES)


def to_tiles(rows: Any) -> Floats:
    """(S, ...) as (tiles, ..., 8), padded with zeros."""
    padded = memory.enlarged(rows, 0, LANES * tiles_for(len(rows)))
    return memory.aligned(np.moveaxis(padded.reshape(-1, LANES, *rows.shape[1:]), 1, -1))


def from_tiles(tiles: Floats, n_states: int) -> Floats:
    return np.moveaxis(tiles, -1, 1).reshape(-1, *tiles.shape[1:-1])[:n_states]


def slice_up(kernels: list[list[sp.csr_array]]) -> Slices:
    """`kernels[i][h]` is feature i at step h."""
    n_states, n_actions = matrices.sizes(kernels[0][0])
    changes = (i for i in range(1, len(kernels)) if not _same_pattern(kernels[i - 1], kernels[i]))
    groups = np.array([0, *changes, len(kernels)])
    lengths = np.array([[np.diff(m.indptr) for m in kernels[i]] for i in groups[:-1]])
    by_pair = lengths.T.reshape(n_states, n_actions, len(kernels[0]), -1)
    depths = np.moveaxis(to_tiles(by_pair).max(axis=-1), 2, 0).astype(np.int64)
    depths = depths.reshape(len(depths), -1, len(groups) - 1)  # (layers, bundles, groups)
    rows = depths * np.diff(groups)
    first_slice = (depths.cumsum() - depths.ravel()).reshape(depths.shape)
    first_row = (rows.cumsum() - rows.ravel()).reshape(depths.shape)

    memory.require(LANES * rows.sum(), "The features")
    successors = memory.zeros((depths.sum(), LANES), np.uint32)
    weights = memory.zeros((rows.sum(), LANES))
    for h, (g, (first, stop)) in itertools.product(
        range(len(depths)), enumerate(itertools.pairwise(groups))
    ):
        pattern = kernels[first][h]
        pair = np.repeat(np.arange(pattern.shape[0]), lengths[g, h])
        rank = np.arange(len(pair)) - pattern.indptr[pair]
        tile, lane = np.divmod(pair // n_actions, LANES)
        bundle = tile * n_actions + pair % n_actions
        successors[first_slice[h, bundle, g] + rank, lane] = pattern.indices
        spots = (first_row[h, bundle, g] + rank * (stop - first)) * LANES + lane
        for i in range(first, stop):
            weights.reshape(-1)[spots + (i - first) * LANES] = kernels[i][h].data
    ends = first_slice[:, -1, -1] + depths[:, -1, -1]
    starts = np.column_stack([first_slice.reshape(len(depths), -1), ends])
    return Slices(groups, starts, first_row[..., 0].copy(), successors, weights)


def _same_pattern(one: list[sp.csr_array], other: list[sp.csr_array]) -> bool:
    return all(
        np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)
        for a, b in zip(one, other, strict=True)
    )


@generic
def make_probe(psi: Any, values: Floats, centre: float, scale: float, probe: Floats) -> None:
    """Keep what the integrals of (V − centre)/scale need."""


@generic
def fill_panel(psi: Any, h: int, bundle: int, probe: Floats, panel: Floats, column: int) -> None:
    """Write a bundle's features to one of the panel's four columns of eight."""


@generic
def reduce_model(
    psi: Any, probe: Floats, inverse: Floats, weights: Floats, reduced: Floats
) -> None:
    """Write Λ⁻¹, and w as one more row, in the coordinates that `fill_panel` uses."""


@generic
def full_feature(psi: Any, probe: Floats, panel: Floats, lane: int, phi: Floats) -> None:
    """φ of one pair in the panel's first column."""


@vectorised
def standardise(values: Floats, centre: float, scale: float, probe: Floats) -> None:
    factor = 1 / scale
    for state in range(len(values)):
        probe[state] = (values[state] - centre) * factor


@make_probe.register(Slices)
def _(psi: Slices, values: Floats, centre: float, scale: float, probe: Floats) -> None:
    standardise(values, centre, scale, probe)


@fill_panel.register(Slices)
def _(psi: Slices, h: int, bundle: int, probe: Floats, panel: Floats, column: int) -> None:
    n_groups, index = len(psi.groups) - 1, layer(psi.starts, h)
    row = psi.offsets[index, bundle]
    for group in range(n_groups):
        features = range(psi.groups[group], psi.groups[group + 1])
        for i in features:
            store(panel, i * BUNDLES_PER_PANEL + column, 0.0)
        spot = bundle * n_groups + group
        for part in range(psi.starts[index, spot], psi.starts[index, spot + 1]):
            ahead = gather(probe, psi.successors, part)
            for i in features:
                cell = i * BUNDLES_PER_PANEL + column
                prefetch(psi.weights, (row + _LOOK_AHEAD) * LANES)
                store(panel, cell, fma(load(psi.weights, row), ahead, load(panel, cell)))
                row += 1


@reduce_model.register(Slices)
def _(psi: Slices, probe: Floats, inverse: Floats, weights: Floats, reduced: Floats) -> None:
    copy(inverse, reduced)
    copy(weights, reduced[len(weights)])


@full_feature.register(Slices)
def _(psi: Slices, probe: Floats, panel: Floats, lane: int, phi: Floats) -> None:
    for i in range(len(phi)):
        phi[i] = panel[i * BUNDLES_PER_PANEL, lane]


@make_probe.register(Factors)
def _(psi: Factors, values: Floats, centre: float, scale: float, probe: Floats) -> None:
    for j in range(len(probe)):
        probe[j] = 0
    for state in range(len(values)):
        value = (values[state] - centre) / scale
        for j in range(len(probe)):
            probe[j] += psi.g[state, j] * value


@fill_panel.register(Factors)
def _(psi: Factors, h: int, bundle: int, probe: Floats, panel: Floats, column: int) -> None:
    width = psi.f.shape[1]
    for i in range(width):
        store(panel, i * BUNDLES_PER_PANEL + column, load(psi.f, bundle * width + i))


@reduce_model.register(Factors)
def _(psi: Factors, probe: Floats, inverse: Floats, weights: Floats, reduced: Floats) -> None:
    """With E = I ⊗ m, φ = E·f. So φᵀΛ⁻¹φ = fᵀ(EᵀΛ⁻¹E)f and φᵀw = fᵀ(Eᵀw): d₁², not d², a pair."""
    width, depth = psi.f.shape[1], len(probe)
    for i in range(width):
        reduced[width, i] = _contract(weights, i * depth, probe)
        for k in range(i + 1):
            form = 0.0
            for j in range(depth):
                form += probe[j] * _contract(inverse[i * depth + j], k * depth, probe)
            reduced[i, k] = reduced[k, i] = form


@compiled
def _contract(vector: Floats, first: int, probe: Floats) -> float:
    total = 0.0
    for j in range(len(probe)):
        total += vector[first + j] * probe[j]
    return total


@full_feature.register(Factors)
def _(psi: Factors, probe: Floats, panel: Floats, lane: int, phi: Floats) -> None:
    for i in range(psi.f.shape[1]):
        for j in range(len(probe)):
            phi[i * len(probe) + j] = panel[i * BUNDLES_PER_PANEL, lane] * probe[j]


@compiled
def integrate_slices(psi: Slices, h: int, values: Floats, panel: Floats, out: Floats) -> None:
    """Fill `out`, of shape (bundles, d, 8)."""
    n_bundles, d, _ = out.shape
    for bundle in range(n_bundles):
        fill_panel(psi, h, bundle, values, panel, 0)
        for i in range(d):
            store(out, bundle * d + i, load(panel, i * BUNDLES_PER_PANEL))
