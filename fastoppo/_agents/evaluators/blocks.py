"""Algorithm 1's evaluator for canonical features, whose Λ has one S×S block for each pair.

A pair's feature is V itself, in the pair's own block. A block is held in one of two forms:

- Dual, while it has fewer than S samples. Each sample left a Sherman-Morrison vector u and a
  coefficient c, with Λ⁻¹ = I/λ − Σ uuᵀ and w = Σ c·u. This is the kernel form with its Cholesky
  factor folded into the samples. An untried block has no vectors and takes no memory.
- Primal, from then on: Λ⁻¹ and w themselves.

Vectors are padded with zeros to a multiple of eight.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._models.integrals import standardise
from ..._models.rewards import layer
from ..._models.spec import Spec
from ..._support import memory
from ..._support.stored import stored
from ..._support.types import Floats, Integers
from ...kernels._bridge import leverage, pointer
from ...kernels._jit import compiled, outlined
from ...kernels._lanes import LANES, fma, load, sqrt, store
from ...kernels._tiles import tiles_for
from ...kernels._vectors import dot
from ..episode import Episode
from ..table import ALLOCATIONS, Table, in_use
from . import UNLIMITED, Chunk, estimate, fit, prepare
from .regression import CENTRE, SCALE, Frame, conclude, regress, set_frame, target

# The entries of `Blocks.extents`: vectors handed out, those in use, the first of the chain of
# free ones, and primal blocks.
_VECTORS, _LIVE, _FREE, _PRIMALS = range(4)


@stored("blocks")
class Blocks(NamedTuple):
    lam: float
    n_states: int
    frame: Frame
    probes: Floats  # (H, padded S)
    samples: Integers  # (1 or H, bundles, 8), counted up to S
    heads: Integers  # (1 or H, bundles, 8): the latest vector (0 means none), or the primal block
    links: Integers  # (vectors,) the vector before
    vectors: Floats  # (vectors, padded S): u
    coefficients: Floats  # (vectors,): c
    primals: Floats  # (blocks, padded S + 1, padded S): Λ⁻¹, then w
    extents: Integers
    work: Floats  # (padded S,)

    @classmethod
    def empty(cls, spec: Spec, layers: int, lam: float, frame: Frame) -> "Blocks":
        tiles = tiles_for(spec.n_states)
        padded, pairs = tiles * LANES, (layers, tiles * spec.n_actions, LANES)
        return cls(
            lam,
            spec.n_states,
            frame,
            probes=memory.zeros((spec.horizon, padded)),
            samples=np.zeros(pairs, np.int64),
            heads=np.zeros(pairs, np.int64),
            links=np.zeros(0, np.int64),
            vectors=np.zeros((0, padded)),
            coefficients=np.zeros(0),
            primals=np.zeros((0, padded + 1, padded)),
            extents=np.zeros(4, np.int64),
            work=memory.zeros((padded,)),
        )

    def reserve(self, table: Table) -> tuple["Blocks", int]:
        horizon, grown = len(table.q), self
        _, live, _, primals = map(int, self.extents)
        if 1 + live + horizon > len(self.links):
            count = 2 * live + 8 * horizon
            _require(count * len(self.work))
            grown = grown._replace(
                links=memory.enlarged(self.links, 0, count),
                vectors=memory.enlarged(self.vectors, 0, count),
                coefficients=memory.enlarged(self.coefficients, 0, count),
            )
        # Each new primal block uses up S vectors, which bounds how many an episode can make.
        due = min((live + horizon) // self.n_states, horizon)
        if min(primals + due, self.samples.size) > len(self.primals):
            count = min(2 * primals + due, self.samples.size)
            _require(count * len(self.work) ** 2)
            grown = grown._replace(primals=memory.enlarged(self.primals, 0, count))
        free = len(grown.primals) - primals
        primal_room = max(free, (free + 1) * self.n_states - 1 - live) // horizon
        if len(grown.primals) == self.samples.size:
            primal_room = UNLIMITED
        return grown, min((len(grown.links) - 1 - live) // horizon, primal_room)

    def scratch_rows(self) -> int:
        return len(self.work) // LANES

    def cost(self, table: Table) -> float:
        rows = self.extents[_LIVE] + self.extents[_PRIMALS] * len(self.work)
        return rows * len(self.work) / len(self.samples) / 2


def _require(n_floats: int) -> None:
    memory.require(n_floats, "The blocks of Λ", "CountOPPO learns a tabular model without them.")


@prepare.register(Blocks)
def _(model: Blocks, table: Table, h: int) -> None:
    set_frame(model.frame, table, h)
    values, levels = table.values[h + 1, in_use(table, h + 1)], model.frame.levels[h]
    standardise(values, levels[CENTRE], levels[SCALE], model.probes[h])


@estimate.register(Blocks)
def _(model: Blocks, table: Table, chunk: Chunk) -> None:
    frame, h, probe = model.frame, chunk.h, model.probes[chunk.h]
    at, untried = layer(model.samples, h), dot(probe, probe) / model.lam
    for bundle in range(chunk.first, chunk.stop):
        row = bundle - chunk.first
        for lane in range(LANES):
            head, mean, square = model.heads[at, bundle, lane], 0.0, untried
            if model.samples[at, bundle, lane] == model.n_states:
                block = model.primals[head]
                mean = dot(block[len(probe)], probe)
                square = leverage(
                    pointer(block), pointer(probe), pointer(chunk.scratch), len(probe)
                )
            else:
                while head:
                    overlap = dot(model.vectors[head], probe)
                    mean += model.coefficients[head] * overlap
                    square -= overlap * overlap
                    head = model.links[head]
            chunk.mean[row, lane], chunk.bonus[row, lane] = mean, max(square, 0.0)
    for row in range(chunk.stop - chunk.first):
        fitted, width = load(chunk.mean, row), sqrt(load(chunk.bonus, row))
        conclude(frame, frame.levels[h], fitted, width, chunk, row)


@fit.register(Blocks)
def _(model: Blocks, table: Table, episode: Episode, h: int, scratch: Floats) -> float:
    state, probe = episode.states[h], model.probes[h]
    bundle = state // LANES * table.q.shape[2] + episode.actions[h]
    spot = layer(model.samples, h), bundle, state % LANES
    y = target(model.frame, table, h, episode.slots[h + 1])
    if model.samples[spot] == model.n_states:
        block = model.primals[model.heads[spot]]
        return regress(block, block[len(probe)], probe, y, model.work)
    table.clock[ALLOCATIONS] += 1
    model.heads[spot], square = _add_vector(model, model.heads[spot], probe, y)
    model.samples[spot] += 1
    if model.samples[spot] == model.n_states:
        model.heads[spot] = _make_primal(model, model.heads[spot])
    return square


@compiled
def _add_multiple(vector: Floats, factor: float, other: Floats) -> None:
    for row in range(len(vector) // LANES):
        store(vector, row, fma(factor, load(other, row), load(vector, row)))


@outlined
def _add_vector(model: Blocks, head: int, phi: Floats, y: float) -> tuple[int, float]:
    """`regress` in the dual form. Returns the new head, and φᵀΛ⁻¹φ from before the sample."""
    extents = model.extents
    new = extents[_FREE]
    if new:
        extents[_FREE] = model.links[new]
    else:
        new = extents[_VECTORS] = extents[_VECTORS] + 1
    extents[_LIVE] += 1
    image, model.links[new] = model.vectors[new], head
    for row in range(len(phi) // LANES):
        store(image, row, load(phi, row) / model.lam)
    while head:
        overlap = dot(model.vectors[head], phi)
        y -= model.coefficients[head] * overlap
        _add_multiple(image, -overlap, model.vectors[head])
        head = model.links[head]
    square = max(dot(image, phi), 0.0)
    scale = 1 / math.sqrt(1 + square)
    for row in range(len(phi) // LANES):
        store(image, row, scale * load(image, row))
    model.coefficients[new] = scale * y
    return new, square


@outlined
def _make_primal(model: Blocks, head: int) -> int:
    """Sum a chain of vectors into a new primal block, and free them."""
    extents, padded = model.extents, len(model.work)
    number = extents[_PRIMALS]
    block, extents[_PRIMALS] = model.primals[number], number + 1
    for i in range(padded):
        block[i, i] = 1 / model.lam
    while head:
        vector, earlier = model.vectors[head], model.links[head]
        for i in range(padded):
            _add_multiple(block[i], -vector[i], vector)
        _add_multiple(block[padded], model.coefficients[head], vector)
        model.links[head], extents[_FREE] = extents[_FREE], head
        extents[_LIVE] -= 1
        head = earlier
    return number
