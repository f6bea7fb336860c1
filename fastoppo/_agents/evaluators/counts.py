"""Algorithm 2's evaluator: P̂ = n(x, a, x')/(n + λ) and Γ = β/√(n + λ), on visited states only.

Each observed transition is an *edge*. Edges are kept in the order of their tiles, so a sweep
streams through them. Making room for a new one shifts the rest, which costs less than the sweep
that follows.

Three heuristics of our own, with no theorem behind them, make the defaults learn:

- The optimistic prior. P̂ leaves out the mass λ/(n + λ), which the paper in effect sends to a
  state worth nothing. The prior sends it to top + 0.7ⁿ·(ceiling − top), where top is the best
  value among the next step's visited states. An untried pair gets the ceiling.
- Fading. Early Q are inflated by the prior, and their sum would outweigh later, truer ones for
  long. So an episode that dispels some of the prior's hope scales down the adaptive step's past.
  There is only so much hope to dispel, so the fading dies out whatever the rewards.
- The variance bonus, 0.5·sqrt(variance/(n + λ)), in place of β/√(n + λ).
"""

import math
from typing import NamedTuple

import numpy as np

from ..._models.rewards import layer
from ..._support import memory
from ..._support.stored import stored
from ..._support.types import Floats, Integers
from ...kernels._jit import compiled, vectorised
from ...kernels._lanes import LANES, Lanes, any_above, fma, if_above, load, splat, sqrt, store
from ...kernels._vectors import add_at, peak, shift_up
from ..episode import Episode
from ..index import size
from ..table import ALLOCATIONS, ENDED, Table
from . import Chunk, estimate, fit, prepare

_PRIOR_DECAY = 0.7
_VARIANCE_WEIGHT = 0.5
_STRONGEST_FADE = 0.5
_ROUNDING = 1e-15
# The entries of `Counts.extents`.
_KNOWN_SLOTS, _SEEN_AN_END = range(2)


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
    starts: Integers  # (layers, tiles + 1): each tile's first edge
    pairs: Integers  # (layers, edges) uint32: bundle·8 + lane
    successors: Integers  # (layers, edges) uint32: a column of `Table.values`
    counts: Floats  # (layers, edges): n(x, a, x')
    extents: Integers  # (layers, 2)
    top: Floats  # (1,) for the step being evaluated

    @classmethod
    def empty(cls, layers: int, lam: float, beta: float | None, prior: bool) -> "Counts":
        none = np.zeros((layers, 0, LANES))
        return cls(
            lam,
            _VARIANCE_WEIGHT if beta is None else beta,
            beta is None,
            prior,
            visits=none,
            widths=none,
            trust=none,
            starts=np.zeros((layers, 1), np.int64),
            pairs=np.zeros((layers, 0), np.uint32),
            successors=np.zeros((layers, 0), np.uint32),
            counts=np.zeros((layers, 0)),
            extents=np.zeros((layers, 2), np.int64),
            top=np.zeros(1),
        )

    def lift(self) -> float:
        """Q − r at an untried pair, before clipping."""
        return math.inf if self.prior else self.beta / math.sqrt(self.lam)

    def reserve(self, table: Table) -> tuple["Counts", int]:
        horizon, tiles, n_actions, _ = table.q.shape
        each, used = horizon // len(self.extents), int(self.starts[:, -1].max())
        if tiles * n_actions * LANES > 2**32:
            raise MemoryError("CountOPPO holds at most 2³² visited state-action pairs a step")
        grown = self._enlarged(("visits", "widths", "trust"), tiles * n_actions)
        if more := tiles + 1 - self.starts.shape[1]:
            grown = grown._replace(starts=np.pad(self.starts, ((0, 0), (0, more)), "edge"))
        if used + each > self.pairs.shape[1]:
            grown = grown._enlarged(("pairs", "successors", "counts"), 2 * used + 64 * each)
        return grown, (grown.pairs.shape[1] - used) // each

    def _enlarged(self, names: tuple[str, ...], length: int) -> "Counts":
        if getattr(self, names[0]).shape[1] == length:
            return self
        arrays = {name: memory.enlarged(getattr(self, name), 1, length) for name in names}
        return self._replace(**arrays)  # type: ignore[arg-type]

    def scratch_rows(self) -> int:
        return 0

    def cost(self, table: Table) -> float:
        return 3.0 * self.starts[:, -1].sum() / len(self.starts)


@prepare.register(Counts)
def _(model: Counts, table: Table, h: int) -> None:
    if model.prior:
        ahead = table.values[h + 1]
        known = model.extents[layer(model.extents, h + 1), _KNOWN_SLOTS]
        ended = model.extents[layer(model.extents, h), _SEEN_AN_END]
        model.top[0] = max(peak(ahead[LANES : LANES + known]), ahead[LANES + ENDED] * ended)


@estimate.register(Counts)
def _(model: Counts, table: Table, chunk: Chunk) -> None:
    """Line 12. The chunk's two arrays first collect Σ n·V and Σ n·V²."""
    at, ahead = layer(model.extents, chunk.h), table.values[chunk.h + 1]
    sums, squares = chunk.mean, chunk.bonus
    for row in range(chunk.stop - chunk.first):
        store(sums, row, 0.0)
        store(squares, row, 0.0)
    edges = slice(model.starts[at, chunk.tiles[0]], model.starts[at, chunk.tiles[1]])
    pairs, successors, counts = (
        model.pairs[at, edges],
        model.successors[at, edges],
        model.counts[at, edges],
    )
    offset = chunk.first * LANES
    if model.by_variance:
        for edge in range(len(pairs)):
            pair, count, value = pairs[edge] - offset, counts[edge], ahead[successors[edge]]
            add_at(sums, pair, count * value)
            add_at(squares, pair, count * value * value)
    else:
        for edge in range(len(pairs)):
            add_at(sums, pairs[edge] - offset, counts[edge] * ahead[successors[edge]])

    ceiling, top, untried = len(table.q) - chunk.h - 1.0, model.top[0], 1 / math.sqrt(model.lam)
    for bundle in range(chunk.first, chunk.stop):
        row, tried = bundle - chunk.first, load(model.widths[at], bundle)
        total, width = load(sums, row), if_above(tried, 0.0, tried, untried)
        share, bonus = width * width, model.beta * width
        if model.by_variance:
            bonus *= _deviation(load(model.visits[at], bundle), total, load(squares, row))
        if model.prior:
            hope = fma(load(model.trust[at], bundle), top - ceiling, ceiling)
            bonus = if_above(tried, 0.0, fma(model.lam * share, hope, bonus), ceiling + 1)
        store(chunk.mean, row, total * share)
        store(chunk.bonus, row, bonus)


@compiled
def _deviation(n: Lanes, total: Lanes, squares: Lanes) -> Lanes:
    """The standard deviation of n values. Most often each pair has had one successor, and the
    slow root and quotient can be skipped."""
    moment = n * squares
    spread, noise = moment - total * total, _ROUNDING * moment
    if not any_above(spread, noise):
        return splat(0.0)
    return if_above(spread, noise, sqrt(spread) / n, 0.0)


@fit.register(Counts)
def _(model: Counts, table: Table, episode: Episode, h: int, scratch: Floats) -> float:
    at, slot, next_slot = layer(model.extents, h), episode.slots[h], episode.slots[h + 1]
    bundle, lane = slot // LANES * table.q.shape[2] + episode.actions[h], slot % LANES
    if _count(model, at, slot // LANES, bundle * LANES + lane, LANES + next_slot):
        table.clock[ALLOCATIONS] += 1
    spot = at, bundle, lane
    leverage, doubt = 1 / (model.visits[spot] + model.lam), 1 - model.trust[spot]
    model.visits[spot] += 1
    model.widths[spot] = 1 / math.sqrt(model.visits[spot] + model.lam)
    if model.prior:
        model.trust[spot] = 1 - _PRIOR_DECAY * doubt
        dispelled = (len(table.q) - h - 1) * doubt * model.lam * leverage
        table.fade[0] = min(table.fade[0], max(1 - dispelled, _STRONGEST_FADE))
        model.extents[at, _KNOWN_SLOTS] = size(table.row_index, h)
        model.extents[at, _SEEN_AN_END] |= next_slot == ENDED
    return leverage


@compiled
def _count(model: Counts, at: int, tile: int, pair: int, successor: int) -> bool:
    """n(x, a, x') += 1. Returns whether the edge is new.

    A tile's edges are sorted by successor, so neighbours seldom add to the same sum and need not
    wait for each other.
    """
    pairs, successors, counts, starts = (
        model.pairs[at],
        model.successors[at],
        model.counts[at],
        model.starts[at],
    )
    edge, end = starts[tile], starts[tile + 1]
    high, key = end, successor << 32 | pair
    while edge < high:
        middle = (edge + high) >> 1
        before = np.int64(successors[middle]) << 32 | pairs[middle] < key
        edge, high = middle + 1 if before else edge, high if before else middle
    new = edge == end or pairs[edge] != pair or successors[edge] != successor
    if new:
        shift_up(pairs, edge, starts[-1])
        shift_up(successors, edge, starts[-1])
        shift_up(counts, edge, starts[-1])
        pairs[edge], successors[edge], counts[edge] = pair, successor, 0
        _increment(starts[tile + 1 :])
    counts[edge] += 1
    return new


@vectorised
def _increment(numbers: Integers) -> None:
    for i in range(len(numbers)):
        numbers[i] += 1
