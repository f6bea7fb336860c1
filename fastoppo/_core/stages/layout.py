"""How a sweep goes through the stages: the order of the axes, the blocks, and each pass's offsets.

Before each stage, the values are a tensor with an axis for each variable that is still needed. A
pass computes that tensor from the next one. Three things make it fast and small:

- Variables that no costly stage touches come last, where they are contiguous vector lanes.
- Some of the state's variables are fixed for a block, until the tensors fit in the cache. The first
  tensor is Q, which is never stored.
- Joint values that an earlier stage never writes are skipped.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._support import memory
from ..._support.types import Booleans, Integers
from .tables import StagedStep, StageTable

_CACHED = 1 << 16  # numbers of a tensor that stay in the second-level cache
_FEWEST_LANES, _MOST_LANES = 64, 1024
_VECTOR = 8  # numbers
_CHEAP = 0.05  # the share of a sweep's work below which a stage has no say in the order of axes
_BLOCK_WORK = 1e6  # products, above which a block is split further so that threads share it
_ENOUGH_BLOCKS = 64

Strides = dict[int, int]


class Pass(NamedTuple):
    """Each array of offsets has four columns: in the target, in the source, among the stage's rows,
    and among the actions. Those of `blocks`, `outer` and `entries` add up."""

    size: int  # of the target
    shared: bool  # whether the target serves all blocks
    lanes: Integers
    blocks: Integers  # here the last column tells whether two blocks have the same target
    outer: Integers
    entries: Integers
    columns: Integers  # the offset in the source of each joint value that the stage writes


class Layout(NamedTuple):
    passes: list[Pass]  # one for each stage, and a last one that copies from V
    states_in_lanes: int  # the first pass's lanes are actions by these states
    work: float  # products in a sweep


def lay_out(step: StagedStep) -> Layout:
    axes = _live_variables(step)
    costs = [
        step.joint_size(x) * _row_length(stage) for x, stage in zip(axes, step.stages, strict=False)
    ]
    touched = [0.0] * len(step.sizes)
    for part, cost in zip(step.stages, costs, strict=True):
        for x in (*part.reads, *part.writes) if cost > _CHEAP * min(sum(costs), costs[0]) else ():
            touched[x] += cost
    n, given = len(step.states), step.n_given
    order = sorted(range(len(touched)), key=lambda x: (-touched[x], not n <= x < given))
    fixed = _fixed_variables(step, axes, order, touched, sum(costs))
    axes_in_block = [[x for x in order if x in own and x not in fixed] for own in axes]
    masks = [_written(step, stage) for stage in step.stages]

    target, actions = _strides(step, range(n)), _strides(step, range(n, given))
    passes, size, states_in_lanes = [], 0, 1
    for i, own in enumerate(axes_in_block):
        stage = step.stages[i] if i < len(step.stages) else None
        reached = [mask for mask in (_projected(*x, own) for x in masks[:i]) if not mask[1].all()]
        masked = {x for variables, _ in reached for x in variables}
        if stage is None:
            lanes = _lanes(step, own, own, target, masked)
            source = dict.fromkeys(step.results, 0)
            for x, stride in zip(step.results, _strides(step, range(n)).values(), strict=False):
                source[x] += stride
        else:
            passive = [None if x in stage.reads else x for x in axes_in_block[i + 1]]
            lanes = _lanes(step, own, passive, target if i else None, masked)
            source = _strides(step, axes_in_block[i + 1], len(lanes))
        if not i:
            states_in_lanes = step.joint_size([x for x in lanes if x < n])
        rows = _strides(step, stage.reads) if stage else {}
        strides = [target, source, rows, actions]
        inner = [x for x in own if x not in lanes and (x in rows or x in masked)]
        entries = _offsets(step, inner, strides)
        for variables, mask in reached:
            if set(variables) <= set(inner):
                places = _offsets(step, inner, [_strides(step, variables)])[:, 0]
                entries[~mask.ravel()[places], 0] = -1
        identity = _strides(step, [x for x in fixed if x in axes[i]])
        passes.append(
            Pass(
                size,
                bool(i) and not identity,
                _offsets(step, lanes, strides),
                _offsets(step, fixed, [*strides[:3], identity]),
                _offsets(step, [x for x in own if x not in (*lanes, *inner)], strides),
                entries[entries[:, 0] >= 0],
                _offsets(step, stage.writes if stage else (), [source])[:, 0].astype(np.int32),
            )
        )
        target, size = source, max((step.sizes[x] * y for x, y in source.items()), default=1)
        if stage and size >= 2**31:
            raise MemoryError(
                f"stage {stage.name!r}: the values after it have {size:.3g} entries; split it, or "
                "keep fewer variables for later stages"
            )
    return Layout(passes, states_in_lanes, _work(step, passes))


def _live_variables(step: StagedStep) -> list[set[int]]:
    """Before each stage, and after the last."""
    axes = [set(step.results)]
    for stage in reversed(step.stages):
        axes.insert(0, axes[0] - set(stage.writes) | set(stage.reads))
    return [set(range(step.n_given)), *axes[1:]]


def _row_length(stage: StageTable) -> float:
    """Roughly how many different successors a row has."""
    sample = np.sort(stage.successors[:: len(stage.successors) // 1000 | 1])
    return 1 + np.count_nonzero(np.diff(sample)) / len(sample)


def _work(step: StagedStep, passes: list[Pass]) -> float:
    lengths = [*map(_row_length, step.stages), 1]
    sizes = (len(x.outer) * len(x.entries) * (len(x.lanes) + _VECTOR) for x in passes)
    repeats = (len(np.unique(x.blocks[:, 3])) for x in passes)
    return float(sum(a * b * c for a, b, c in zip(lengths, sizes, repeats, strict=True)))


def _fixed_variables(
    step: StagedStep, axes: list[set[int]], order: list[int], touched: list[float], work: float
) -> list[int]:
    """Those that the later tensors have come first, so that neighbouring blocks share those."""
    fixed: list[int] = []
    n_states = step.joint_size(range(len(step.states)))

    def candidates(among: set[int], spares_lanes: bool) -> list[int]:
        free = [x for x in order if x not in fixed]
        lanes = step.joint_size([x for x in free if not touched[x]])
        return [
            x
            for x in free
            if x < len(step.states) and x in among
            if touched[x] or not spares_lanes or lanes >= _FEWEST_LANES * step.sizes[x]
        ]

    for own in (x for x in axes[1:] if step.joint_size(x) > 2 * n_states):
        while (size := step.joint_size([x for x in own if x not in fixed])) > _CACHED:
            if not (found := candidates(own, size < max(n_states, 16 * _CACHED))):
                break
            fixed.append(found[0])
    while step.joint_size(fixed) < min(_ENOUGH_BLOCKS, work / _BLOCK_WORK):
        if not (found := candidates(axes[0], True)):
            break
        fixed.append(found[0])
    return sorted(fixed, key=lambda x: -sum(x in own for own in axes))


def _written(step: StagedStep, stage: StageTable) -> tuple[tuple[int, ...], Booleans]:
    """The variables that a stage writes, and which of their joint values occur."""
    mask = np.zeros(step.joint_size(stage.writes), bool)
    mask[stage.successors] = True
    return stage.writes, mask.reshape([step.sizes[x] for x in stage.writes])


def _projected(
    variables: tuple[int, ...], mask: Booleans, kept: list[int]
) -> tuple[list[int], Booleans]:
    dropped = tuple(i for i, x in enumerate(variables) if x not in kept)
    return [x for x in variables if x in kept], np.asarray(mask.any(axis=dropped))


def _lanes(
    step: StagedStep,
    own: list[int],
    passive: Sequence[int | None],
    target: Strides | None,
    masked: set[int],
) -> list[int]:
    """The last axes of both tensors, while they are contiguous. Without a target they are Q's, and
    those of the action must come before those of the state."""
    lanes: list[int] = []
    for x, other in zip(reversed(own), reversed(passive), strict=False):
        count, is_state = step.joint_size(lanes), x < len(step.states)
        if x != other or (
            count >= _VECTOR and (x in masked or count * step.sizes[x] > _MOST_LANES)
        ):
            break
        if target[x] != count if target else is_state and max(lanes, default=0) >= len(step.states):
            break
        lanes.insert(0, x)
    return lanes


def _strides(step: StagedStep, variables: Sequence[int], n_lanes: int = 0) -> Strides:
    """Of a C-ordered array. A run of lanes is padded to an odd number of vectors, which aligns it
    and spreads the runs over the cache's sets."""
    strides, stride = {}, 1
    for i, x in enumerate(reversed(variables)):
        if i == n_lanes and stride >= 2 * _VECTOR:
            stride = (-(-stride // _VECTOR) | 1) * _VECTOR
        strides[x], stride = stride, stride * step.sizes[x]
    return dict(reversed(strides.items()))


def _offsets(step: StagedStep, variables: Sequence[int], strides: list[Strides]) -> Integers:
    """A row for each joint value of the variables, and a column for each of `strides`."""
    memory.require(
        2 * step.joint_size(variables) * len(strides), "The offsets of a stage", "Split it."
    )
    offsets = np.zeros((1, len(strides)), np.int64)
    for x in variables:
        own = np.outer(np.arange(step.sizes[x]), [each.get(x, 0) for each in strides])
        offsets = (offsets[:, None] + own).reshape(-1, len(strides))
    return offsets
