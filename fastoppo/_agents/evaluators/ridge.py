"""Algorithm 1's evaluator: ridge regression of V(x') on φ(x, a), with one dense Λ⁻¹."""

from typing import Any, NamedTuple

import numpy as np

from ..._models import integrals
from ..._models.features import Features
from ..._models.integrals import BUNDLES_PER_PANEL, fill_panel, full_feature
from ..._models.rewards import layer
from ..._support import memory
from ..._support.stored import stored
from ..._support.types import Floats
from ...kernels._bridge import panel_widths, pointer
from ...kernels._jit import compiled
from ...kernels._lanes import LANES, fma, load, splat
from ..episode import Episode
from ..table import Table, in_use
from . import UNLIMITED, Chunk, estimate, fit, prepare
from .regression import CENTRE, SCALE, Frame, conclude, regress, set_frame, target


@stored("ridge")
class Ridge(NamedTuple):
    psi: Any  # Slices or Factors
    frame: Frame
    inverse: Floats  # (1 or H, d, d): Λ⁻¹
    weights: Floats  # (1 or H, d): w
    probes: Floats  # (H, ...)
    reduced: Floats  # (width + 1, width): Λ⁻¹ and w of the step in hand, as the panels need them
    work: Floats  # (2, d)

    @classmethod
    def empty(cls, features: Features, layers: int, lam: float, frame: Frame) -> "Ridge":
        psi, d = features._psi, features.dimension
        memory.require(
            (layers + 1) * d * d,
            f"A dense Λ at d = {d:,}",
            "features.Canonical holds a tabular model in blocks, and CountOPPO needs no Λ.",
        )
        factored = isinstance(psi, integrals.Factors)
        width, probe = (psi.f.shape[1], psi.g.shape[1]) if factored else (d, features.n_states)
        inverse = memory.zeros((layers, d, d))
        inverse[:, range(d), range(d)] = 1 / lam
        probes, reduced = np.zeros((len(frame.levels), probe)), memory.zeros((width + 1, width))
        return cls(
            psi, frame, inverse, np.zeros((layers, d)), probes, reduced, memory.zeros((2, d))
        )

    def reserve(self, table: Table) -> tuple["Ridge", int]:
        return self, UNLIMITED

    def scratch_rows(self) -> int:
        """A panel and its widths."""
        return len(self.reduced) * BUNDLES_PER_PANEL

    def cost(self, table: Table) -> float:
        factored = isinstance(self.psi, integrals.Factors)
        read = self.psi.f.size if factored else self.psi.weights.size / len(self.psi.starts)
        return read / 2 + table.q[0].size * self.reduced.size / 30


@prepare.register(Ridge)
def _(model: Ridge, table: Table, h: int) -> None:
    frame, probe, at = model.frame, model.probes[h], layer(model.inverse, h)
    set_frame(frame, table, h)
    values, levels = table.values[h + 1, in_use(table, h + 1)], frame.levels[h]
    integrals.make_probe(model.psi, values, levels[CENTRE], levels[SCALE], probe)
    integrals.reduce_model(model.psi, probe, model.inverse[at], model.weights[at], model.reduced)


@estimate.register(Ridge)
def _(model: Ridge, table: Table, chunk: Chunk) -> None:
    frame, h = model.frame, chunk.h
    for first in range(chunk.first, chunk.stop, BUNDLES_PER_PANEL):
        columns = min(BUNDLES_PER_PANEL, chunk.stop - first)
        for column in range(columns):
            fill_panel(model.psi, h, first + column, model.probes[h], chunk.scratch, column)
        predict(model.reduced, frame, frame.levels[h], chunk, first)


@compiled
def predict(reduced: Floats, frame: Frame, levels: Floats, chunk: Chunk, first: int) -> None:
    """The mean and the bonus of the panel that starts at bundle `first`."""
    panel, width = chunk.scratch, reduced.shape[1]
    widths = panel[width * BUNDLES_PER_PANEL :]
    panel_widths(pointer(reduced), pointer(panel), pointer(widths), width)
    for column in range(min(BUNDLES_PER_PANEL, chunk.stop - first)):
        mean = splat(0.0)
        for i in range(width):
            mean = fma(reduced[width, i], load(panel, i * BUNDLES_PER_PANEL + column), mean)
        conclude(frame, levels, mean, load(widths, column), chunk, first + column - chunk.first)


@fit.register(Ridge)
def _(model: Ridge, table: Table, episode: Episode, h: int, scratch: Floats) -> float:
    state, probe, phi = episode.states[h], model.probes[h], model.work[0]
    bundle = state // LANES * table.q.shape[2] + episode.actions[h]
    fill_panel(model.psi, h, bundle, probe, scratch, 0)
    full_feature(model.psi, probe, scratch, state % LANES, phi)
    at, y = layer(model.inverse, h), target(model.frame, table, h, episode.slots[h + 1])
    return regress(model.inverse[at], model.weights[at], phi, y, model.work[1])
