"""The offsets that compiled code follows: those of a sweep, and those of single pairs."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._support import memory
from ..._support.types import Booleans, Integers
from . import schedule
from .schedule import PassAxes, Segment, Strides, Tensors
from .tables import StagedStep


class Addresses(NamedTuple):
    """Where a stage's matrix finds its values."""

    stage: int
    columns: Integers  # the offset of each joint value that the stage writes
    rows: Integers | None = None  # to go by runs: the stage's rows in the matrix's order,
    shifts: Integers | None = None  # and what each lane adds to its offsets


class Pass(NamedTuple):
    """Each array of offsets has four columns: in the target, in the source, among the matrix's
    rows, and among the actions. Those of `blocks`, `outer`, `entries` and `choices` add up."""

    addresses: Addresses | None  # None if it copies
    size: int  # of the target
    shared: bool  # whether the target serves all blocks
    reads_actions: bool  # whether the best actions of later stages lie beside the source's values
    writes_actions: bool
    kept_lanes: int  # the lanes are actions by these
    lanes: Integers
    blocks: Integers  # here the last column tells whether two blocks have the same target
    outer: Integers
    entries: Integers
    choices: Integers


class SweepLayout(NamedTuple):
    segments: list[list[Pass]]
    costs: list[float]  # the nanoseconds of each segment


class PairLayout(NamedTuple):
    """A pair is followed through the first stages, and a sweep of the others gives its values
    there.

    On its way it has a *register* for each of those stages' rows, and one for the offset in the
    sweep's result. Each table says what a joint value of some variables adds to the registers.
    """

    given: list[Integers]  # the state's first and last variables, and likewise the action's
    written: list[Integers]  # by each stage but the last
    addresses: list[Addresses]
    rest: SweepLayout
    cost: float  # nanoseconds of one pair


class Layouts:
    """Those of one step, each worked out when it is first needed."""

    def __init__(self, step: StagedStep) -> None:
        self._step = step

    @cached_property
    def sweep(self) -> SweepLayout:
        return _sweep(Tensors(self._step, True), 0)

    @cached_property
    def pairs(self) -> PairLayout:
        step, tensors = self._step, Tensors(self._step, False)

        def pair_cost(depth: int) -> float:
            paths = np.cumprod([1, *tensors.row_lengths[:depth]])
            return float(2 * schedule.ROW_COST * paths[:-1].sum() + paths[-1])

        def cost(depth: int) -> float:
            rest = sum(x.cost for x in schedule.segments(tensors, depth))
            return len(step.states) * pair_cost(depth) + rest

        depth = min(filter(tensors.can_store, range(1, len(step.stages) + 1)), key=cost)
        registers = [*(step.strides(x.reads) for x in step.stages[:depth]), tensors.strides(depth)]
        halves = [
            part
            for own in (step.state_variables, step.action_variables)
            for part in _halves(step, own)
        ]
        written = [_offsets(step, x.writes, registers) for x in step.stages[:depth]]
        addresses = [Addresses(i, np.arange(len(x))) for i, x in enumerate(written[:-1])]
        addresses.append(Addresses(depth - 1, written[-1][:, -1]))
        given = [_offsets(step, part, registers) for part in halves]
        return PairLayout(given, written[:-1], addresses, _sweep(tensors, depth), pair_cost(depth))


def _halves(step: StagedStep, variables: range) -> tuple[range, range]:
    root = math.isqrt(step.joint_size(variables))
    middle = next(i for i in range(len(variables) + 1) if step.joint_size(variables[:i]) >= root)
    return variables[:middle], variables[middle:]


def _sweep(tensors: Tensors, first: int) -> SweepLayout:
    segments = schedule.segments(tensors, first)
    masks = [_written(tensors.step, i) for i in range(len(tensors.step.stages))]
    passes = [
        [_pass(tensors, segment, axes, masks) for axes in segment.passes] for segment in segments
    ]
    return SweepLayout(passes, [segment.cost for segment in segments])


def _pass(tensors: Tensors, segment: Segment, axes: PassAxes, masks: list[Booleans]) -> Pass:
    step, is_copy = tensors.step, axes.stage is None
    i = segment.first + len(segment.passes) - 1 if axes.stage is None else axes.stage
    maximised, reads = (set(), ()) if is_copy else (tensors.maximised[i], step.stages[i].reads)
    source, addresses = axes.source, None
    by_rows = [x for x in reads if x not in axes.lanes] + [x for x in axes.lanes if x in reads]
    if not is_copy:
        addresses = Addresses(i, _offsets(step, step.stages[i].writes, [source])[:, 0])
    if addresses and axes.by_runs:
        rows = _offsets(step, by_rows, [step.strides(reads)])[:, 0]
        addresses = addresses._replace(rows=rows, shifts=_offsets(step, axes.lanes, [source])[:, 0])
    actions = step.strides(step.action_variables)
    strides = [axes.target, source, step.strides(by_rows), {x: actions[x] for x in maximised}]

    # Joint values that an earlier stage never writes are skipped.
    others = [x for x in axes.looped if x not in axes.lanes and x not in maximised]
    reached = [
        _projected(x.writes, mask, others) for x, mask in zip(step.stages[:i], masks, strict=False)
    ]
    reached = [(variables, mask) for variables, mask in reached if not mask.all()]
    inner = [x for x in others if x in reads or any(x in own for own, _ in reached)]
    is_reached = np.ones(step.joint_size(inner), bool)
    for variables, mask in reached:
        is_reached &= mask.ravel()[_offsets(step, inner, [step.strides(variables)])[:, 0]]

    is_first = i == segment.first
    identity = step.strides([x for x in segment.fixed if x in tensors.axes[i]])
    size = max((step.sizes[x] * stride for x, stride in axes.target.items()), default=1)
    if size >= 2**31:
        raise MemoryError(
            f"stage {step.stages[i - 1].name!r}: the values after it have {size:.3g} entries; "
            "split it, or keep fewer variables for later stages"
        )
    return Pass(
        addresses,
        size,
        not (is_first or identity),
        any(tensors.maximised[i + (not is_copy) :]),
        any(tensors.maximised[i:]),
        step.joint_size(set(axes.lanes) - maximised),
        _offsets(step, axes.lanes, strides),
        _offsets(step, segment.fixed, [*strides[:3], identity]),
        _offsets(step, [x for x in others if x not in inner], strides),
        _offsets(step, inner, strides)[is_reached],
        _offsets(step, sorted(maximised - set(axes.lanes)), strides),
    )


def _written(step: StagedStep, i: int) -> Booleans:
    """Which joint values a stage writes."""
    stage = step.stages[i]
    mask = np.zeros(step.joint_size(stage.writes), bool)
    mask[stage.successors] = True
    return mask.reshape([step.sizes[x] for x in stage.writes])


def _projected(
    variables: tuple[int, ...], mask: Booleans, kept: list[int]
) -> tuple[list[int], Booleans]:
    dropped = tuple(i for i, x in enumerate(variables) if x not in kept)
    return [x for x in variables if x in kept], np.asarray(mask.any(axis=dropped))


def _offsets(step: StagedStep, variables: Sequence[int], strides: list[Strides]) -> Integers:
    """A row for each joint value of the variables, and a column for each of `strides`."""
    size = 2 * step.joint_size(variables) * len(strides)
    memory.require(size, "The offsets of a stage", "Split it.")
    offsets = np.zeros((1, len(strides)), np.int64)
    for x in variables:
        own = np.outer(np.arange(step.sizes[x]), [each.get(x, 0) for each in strides])
        offsets = (offsets[:, None] + own).reshape(-1, len(strides))
    return offsets
