"""Algorithm 2's evaluator: P̂ = n(x, a, x')/(n + λ) and Γ = β/√(n + λ), on visited states only.

Each bundle has a chain of slices, and a slice holds one observed successor, with its count, for
each of the bundle's eight pairs.

Two heuristics of our own, with no theorem behind them, make the defaults learn:

- The optimistic prior. P̂ leaves out the mass λ/(n + λ), which the paper in effect sends to a
  state worth nothing. The prior sends it to top + 0.7ⁿ·(ceiling − top), where top is the best
  value among the next step's visited states. An untried pair gets the ceiling.
- The variance bonus, 0.5·sqrt(variance/(n + λ)), in place of β/√(n + λ).
"""

import math
from typing import NamedTuple

import numpy as np

from ..._models.rewards import layer
from ..._support import memory
from ..._support.stored import stored
from ..._support.types import Floats, Integers
from ...kernels._vectors import peak
from ...kernels._lanes import LANES, fma, gather, if_above, load, maximum, splat, sqrt, store
from ..episode import Episode
from ..index import size
from ..table import ALLOCATIONS, ENDED, Table
from . import Chunk, estimate, fit, prepare

_PRIOR_DECAY = 0.7
_VARIANCE_WEIGHT = 0.5
# The entries of `Counts.extents`.
_SLICES, _KNOWN_SLOTS, _SEEN_AN_END = range(3)


@stored("counts")
class Counts(NamedTuple):
    """The first axis of each array but `top` has a layer for each step, or one for all."""

    lam: float
    beta: float
    by_variance: bool
    prior: bool
    visits: Floats  # (layers, bundles, 8): n
    widths: Floats  # (layers, bundles, 8): 1/√(n + λ), or 0 for an untried pair
    trust: Floats  # (layers, bundles, 8): 1 − 0.7ⁿ
    heads: Integers  # (layers, bundles) int32: a bundle's first slice; slice 0 means none
    links: Integers  # (layers, slices) int32: the next slice
    successors: Integers  # (layers, slices, 8) uint32: columns of `Table.values`
    counts: Floats  # (layers, slices, 8): n(x, a, x')
    extents: Integers  # (layers, 3)
    top: Floats  # (1,) for the step being evaluated

    @classmethod
    def empty(cls, layers: int, lam: float, beta: float | None, prior: bool) -> "Counts":
        none, no_links = np.zeros((layers, 0, LANES)), np.zeros((layers, 0), np.int32)
        extents = np.zeros((layers, 3), np.int64)
        by_pair, by_slice = (none, none, none, no_links), (no_links, none.astype(np.uint32), none)
        return cls(lam, beta or 0.0, beta is None, prior, *by_pair, *by_slice, extents, np.zeros(1))

    def lift(self) -> float:
        """Q − r at an untried pair, before clipping."""
        return math.inf if self.prior else self.beta / math.sqrt(self.lam)

    def reserve(self, table: Table) -> tuple["Counts", int]:
        horizon, tiles, n_actions, _ = table.q.shape
        each = horizon // len(self.extents)
        used = 1 + int(self.extents[:, _SLICES].max())
        grown = self._enlarged(("visits", "widths", "trust", "heads"), tiles * n_actions)
        if used + each > self.links.shape[1]:
            grown = grown._enlarged(("links", "successors", "counts"), 2 * used + 32 * each)
        return grown, (grown.links.shape[1] - used) // each

    def _enlarged(self, names: tuple[str, ...], length: int) -> "Counts":
        if getattr(self, names[0]).shape[1] == length:
            return self
        arrays = {name: memory.enlarged(getattr(self, name), 1, length) for name in names}
        return self._replace(**arrays)  # type: ignore[arg-type]

    def scratch_rows(self) -> int:
        return 0

    def cost(self, table: Table) -> float:
        return 8.0 * self.extents[:, _SLICES].sum() / len(self.extents)


@prepare.register(Counts)
def _(model: Counts, table: Table, h: int) -> None:
    if model.prior:
        ahead = table.values[h + 1]
        known = model.extents[layer(model.extents, h + 1), _KNOWN_SLOTS]
        ended = model.extents[layer(model.extents, h), _SEEN_AN_END]
        model.top[0] = max(peak(ahead[LANES : LANES + known]), ahead[LANES + ENDED] * ended)


@estimate.register(Counts)
def _(model: Counts, table: Table, chunk: Chunk) -> None:
    """Line 12."""
    at, ahead = layer(model.heads, chunk.h), table.values[chunk.h + 1]
    heads, links, widths = model.heads[at], model.links[at], model.widths[at]
    successors, counts = model.successors[at], model.counts[at]
    ceiling, top = len(table.q) - chunk.h - 1.0, model.top[0]
    untried_width = 1 / math.sqrt(model.lam)
    for bundle in range(chunk.first, chunk.stop):
        total, squares = splat(0.0), splat(0.0)
        part = heads[bundle]
        while part:
            value = gather(ahead, successors, part)
            weighted = load(counts, part) * value
            total, squares = total + weighted, fma(weighted, value, squares)
            part = links[part]
        tried = load(widths, bundle)
        width = if_above(tried, 0.0, tried, untried_width)
        share = width * width
        mean, bonus = total * share, model.beta * width
        if model.by_variance:
            visits = maximum(load(model.visits[at], bundle), 1.0)
            spread = maximum(fma(squares, visits, 0.0 - total * total), 0.0)
            bonus = _VARIANCE_WEIGHT * width * sqrt(spread) / visits
        if model.prior:
            hope = fma(load(model.trust[at], bundle), top - ceiling, ceiling)
            bonus = if_above(tried, 0.0, fma(model.lam * share, hope, bonus), ceiling + 1)
        store(chunk.mean, bundle - chunk.first, mean)
        store(chunk.bonus, bundle - chunk.first, bonus)


@fit.register(Counts)
def _(model: Counts, table: Table, episode: Episode, h: int, scratch: Floats) -> float:
    at, slot, next_slot = layer(model.heads, h), episode.slots[h], episode.slots[h + 1]
    bundle, lane = slot // LANES * table.q.shape[2] + episode.actions[h], slot % LANES
    extents, successor = model.extents[at], LANES + next_slot

    part, last = model.heads[at, bundle], 0
    while part and model.counts[at, part, lane] and model.successors[at, part, lane] != successor:
        part, last = model.links[at, part], part
    if not part:
        extents[_SLICES] += 1
        table.clock[ALLOCATIONS] += 1
        part = extents[_SLICES]
        if last:
            model.links[at, last] = part
        else:
            model.heads[at, bundle] = part
    model.successors[at, part, lane] = successor
    model.counts[at, part, lane] += 1

    spot = at, bundle, lane
    visits = model.visits[spot]
    model.visits[spot] = visits + 1
    model.widths[spot] = 1 / math.sqrt(visits + 1 + model.lam)
    model.trust[spot] = 1 - _PRIOR_DECAY * (1 - model.trust[spot])
    extents[_KNOWN_SLOTS] = size(table.row_index, h)
    extents[_SEEN_AN_END] |= next_slot == ENDED
    return 1 / (visits + model.lam)
