"""The integral φ(x, a) = Σ ψ(x, a, x')·V(x') of line 14, for eight states at a time.

A *bundle* is one action at the eight states of a tile; its number is tile·A + action. Integrals
are written to a *panel*, the (d, 32) matrix that the bonus kernel takes: four bundles side by
side. The *probe* is what a step keeps of V: all that its integrals need.
"""

from typing import Any, NamedTuple

from .._support.stored import stored
from .._support.types import Floats, Integers
from ..kernels._glue import PANEL
from ..kernels._jit import compiled, generic, vectorised
from ..kernels._lanes import LANES, fma, gather, load, store
from ..kernels._transpose import to_rows
from ..kernels._vectors import copy, prefetch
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
def integrate_slices(psi: Slices, h: int, values: Floats, work: Floats, out: Floats) -> None:
    """Fill `out`, of shape (S, A·d). `work` has room for a tile of it, and a panel."""
    d, width = psi.groups[-1], out.shape[1]
    tile, panel, bundle = work[:width], work[width:], 0
    for first in range(0, len(out), LANES):
        for row in range(0, width, d):
            fill_panel(psi, h, bundle, values, panel, 0)
            bundle += 1
            for i in range(d):
                store(tile, row + i, load(panel, i * BUNDLES_PER_PANEL))
        to_rows(out[first : first + LANES], tile)
