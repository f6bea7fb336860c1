"""How a sweep goes through the stages: its segments, their blocks, and the order of their axes.

Before each stage, the values are a tensor with an axis for each variable that is still needed. A
*pass* computes that tensor from the next one. These things make it fast and small:

- An action's variable is maximised out at the first stage that reads it, or else at the first that
  has events. So the joint action is not enumerated, and Q is never stored.
- Neighbouring stages form a *segment*. Only the tensors between segments exist in full. Within one,
  some variables are fixed for a *block*, until its tensors fit in the cache.
- Variables that no costly stage of the segment touches come last, as contiguous vector lanes. If
  there are none, the lanes are the stage's own last variables, and it goes by runs of rows.
"""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from .tables import StagedStep, StageTable

VECTOR = 8  # numbers
_CACHED = 1 << 16  # numbers of a tensor that stay in the second-level cache
_FEWEST_LANES, _MOST_LANES = 64, 1024
_CHEAP = 0.05  # the share of a segment's work below which a stage has no say in the order of axes
_BLOCK_WORK = 1e6  # products, above which a block is split further so that threads share it
_ENOUGH_BLOCKS = 64
_LARGEST_STORED = 4  # a tensor that exists in full has at most so many numbers for each state,
_ALWAYS_STORED = 1 << 22  # unless it has no more than these
# Estimates in nanoseconds: of a product, of a row besides, and of a number that is copied or is
# not in the cache.
PRODUCT_COST, ROW_COST, _MOVE_COST = 0.1, 6.0, 0.8

_REREAD_COST = 0.4  # of a product whose number is read from beyond the cache again

Strides = dict[int, int]


class Tensors:
    """The axes of the tensors. Unless it `maximises`, the action's variables stay among them."""

    def __init__(self, step: StagedStep, maximises: bool) -> None:
        self.step, self.maximised = step, [set[int]() for _ in step.stages]
        live = step.live_variables()
        first_random = next((i for i, x in enumerate(step.stages) if x.events), len(live) - 2)
        for x in step.action_variables if maximises else ():
            readers = (i for i, stage in enumerate(step.stages) if x in stage.reads)
            place = min(next(readers, first_random), first_random)
            self.maximised[place] |= {x} & live[place]
            live[:place] = [own - {x} for own in live[:place]]
        live[0] |= set(step.state_variables) if maximises else set()
        self.looped = live[:-1]  # by each pass
        self.axes = [x - y for x, y in zip(live, [*self.maximised, set()], strict=True)]
        self.row_lengths = [_row_length(stage) for stage in step.stages]
        self.is_maximising = maximises

    @cached_property
    def ranks(self) -> list[int]:
        """The place of each variable in the order of the state. One that a stage writes takes that
        of a variable which it replaces."""
        step = self.step
        ranks = [x if x < step.action_variables.stop else -1 for x in range(len(step.sizes))]
        for stage, after in zip(step.stages, self.axes[1:], strict=True):
            replaced = [x for x in stage.reads if x not in after and x not in step.action_variables]
            for x in reversed(stage.writes):
                alike = [y for y in replaced if step.sizes[y] == step.sizes[x]]
                if x in step.results:
                    ranks[x] = step.results.index(x)
                elif alike:
                    ranks[x] = ranks[alike[-1]]
        return ranks

    def strides(self, i: int) -> Strides:
        """Of a tensor that exists in full."""
        if i == len(self.step.stages):
            return self.step.result_strides()
        return self.step.strides(sorted(self.axes[i], key=lambda x: (self.ranks[x], x)))

    def size(self, i: int) -> int:
        return self.step.joint_size(self.axes[i])

    def can_store(self, i: int) -> bool:
        most = max(_LARGEST_STORED * len(self.step.states), _ALWAYS_STORED)
        return self.size(i) <= min(most, 2**31 - 1)


class PassAxes(NamedTuple):
    stage: int | None  # None for the pass that copies a block out of the next full tensor
    looped: list[int]  # within a block
    lanes: list[int]
    by_runs: bool
    target: Strides
    source: Strides


class Segment(NamedTuple):
    first: int  # stage
    fixed: list[int]
    passes: list[PassAxes]
    cost: float  # nanoseconds


def segments(tensors: Tensors, first: int = 0) -> list[Segment]:
    """The cheapest way to divide the stages from `first` on."""
    n = len(tensors.step.stages)

    @cache
    def best(start: int) -> tuple[float, list[Segment]]:
        if start == n:
            return 0.0, []
        whole = _segment(tensors, start, n)
        options = [(whole.cost, [whole])]
        for stop in range(start + 1, n) if whole.cost > _BLOCK_WORK * PRODUCT_COST else ():
            if tensors.can_store(stop):
                part, (cost, rest) = _segment(tensors, start, stop), best(stop)
                options.append((part.cost + cost, [part, *rest]))
        return min(options, key=lambda option: option[0])

    return best(first)[1]


def _row_length(stage: StageTable) -> float:
    """Roughly how many different successors a row has."""
    sample = np.sort(stage.successors[:: len(stage.successors) // 1000 | 1])
    return 1 + np.count_nonzero(np.diff(sample)) / len(sample)


def _segment(tensors: Tensors, first: int, stop: int) -> Segment:
    step, stages = tensors.step, range(first, stop)
    products = {i: step.joint_size(tensors.looped[i]) * tensors.row_lengths[i] for i in stages}
    touched, work = [0.0] * len(step.sizes), sum(products.values())
    for i in stages:
        if products[i] > _CHEAP * min(work, products[first]):
            for x in (tensors.looped[i] ^ tensors.axes[i + 1]) | set(step.stages[i].reads):
                touched[x] += products[i]
    maximised = set[int]().union(*tensors.maximised[first:stop])
    order = sorted(
        range(len(touched)), key=lambda x: (-touched[x], x not in maximised, tensors.ranks[x])
    )
    fixed = _fixed_variables(tensors, first, stop, order, touched, work)
    free = [x for x in order if x not in fixed]

    passes, target, cost = [], tensors.strides(first), _MOVE_COST * tensors.size(first)
    for i in stages:
        looped, after = (
            [x for x in free if x in own] for own in (tensors.looped[i], tensors.axes[i + 1])
        )
        lanes, by_runs = _lanes(tensors, i, looped, after, None if i == first else target)
        source = _padded_strides(step, after, 0 if by_runs else len(lanes))
        is_direct = False
        if i == stop - 1:
            contiguous = lanes if by_runs else _contiguous(step, lanes, tensors.strides(stop))
            is_direct = step.joint_size(contiguous) >= min(step.joint_size(lanes), _FEWEST_LANES)
            if is_direct:
                lanes, source = contiguous, tensors.strides(stop)
        passes.append(PassAxes(i, looped, lanes, by_runs, target, source))
        n_lanes, size = step.joint_size(lanes), step.joint_size(tensors.looped[i])
        cost += size * ROW_COST / n_lanes + products[i] * PRODUCT_COST * (
            1 + by_runs + VECTOR / n_lanes
        )
        is_cached = step.joint_size(after) <= 4 * _CACHED
        cost += _MOVE_COST * tensors.size(i + 1) * (0 if is_cached or is_direct else 2)
        if not is_cached and set(fixed) & set(step.stages[i].reads) - tensors.axes[i + 1]:
            cost += _REREAD_COST * products[i]  # each block reads its successors anew
        target = source
    if not is_direct:
        lanes = _contiguous(step, after, target)
        passes.append(PassAxes(None, after, lanes, False, target, tensors.strides(stop)))
        cost += _MOVE_COST * tensors.size(stop)
    return Segment(first, fixed, passes, cost)


def _fixed_variables(
    tensors: Tensors, first: int, stop: int, order: list[int], touched: list[float], work: float
) -> list[int]:
    """Those that the later tensors have come first, so that neighbouring blocks share those."""
    step, fixed = tensors.step, list[int]()
    inner = tensors.axes[first + 1 : stop + 1]
    in_all = tensors.axes[first].intersection(*inner)

    def candidates(among: set[int], spares_lanes: bool) -> list[int]:
        free = [x for x in order if x not in fixed]
        lanes = step.joint_size([x for x in free if not touched[x] and x in tensors.looped[first]])
        return [
            x
            for x in free
            if x in tensors.axes[first] and x in among
            if touched[x] or not spares_lanes or lanes >= _FEWEST_LANES * step.sizes[x]
        ]

    for own in inner:
        # Fixing a variable that a later tensor lacks may repeat that tensor's pass.
        is_large = step.joint_size(own) > 2 * tensors.size(first)
        while (size := step.joint_size(own.difference(fixed))) > _CACHED:
            spares_lanes = not is_large or size < max(tensors.size(first), 16 * _CACHED)
            if not (found := candidates(own if is_large else in_all, spares_lanes)):
                break
            fixed.append(found[0])
    while step.joint_size(fixed) < min(_ENOUGH_BLOCKS, work / _BLOCK_WORK):
        if not (found := candidates(tensors.axes[first], True)):
            break
        fixed.append(found[0])
    return sorted(fixed, key=lambda x: -sum(x in own for own in inner))


def _lanes(
    tensors: Tensors, i: int, looped: list[int], after: list[int], target: Strides | None
) -> tuple[list[int], bool]:
    """The last axes, and whether the stage reads them. Those that it keeps come after those that it
    maximises, and are contiguous in any `target`."""
    step, reads, maximised = tensors.step, tensors.step.stages[i].reads, tensors.maximised[i]

    def longest(candidates: Sequence[int]) -> list[int]:
        lanes: list[int] = []
        for x in reversed(candidates):
            count = step.joint_size(lanes)
            is_full = count >= VECTOR and count * step.sizes[x] > _MOST_LANES
            is_apart = target is not None and x not in maximised and target[x] != count
            if is_full or is_apart or (x not in maximised and maximised.intersection(lanes)):
                break
            lanes.insert(0, x)
        return lanes

    n_passive = 0
    for x, y in zip(reversed(looped), reversed(after), strict=False):
        if x != y or x in reads:
            break
        n_passive += 1
    lanes = longest(looped[len(looped) - n_passive :])
    if step.joint_size(lanes) >= VECTOR // 2:
        return lanes, False
    kept = [x for x in looped if x not in maximised and step.sizes[x] > 1]
    n_read = next((k for k, x in enumerate(reversed(kept)) if x not in reads), len(kept))
    read = longest(kept[len(kept) - n_read :])
    return (read, True) if step.joint_size(read) >= VECTOR else (lanes, False)


def _contiguous(step: StagedStep, variables: list[int], strides: Strides) -> list[int]:
    """As many of the last variables as lie side by side."""
    found: list[int] = []
    for x in reversed(variables):
        if strides[x] != step.joint_size(found):
            break
        found.insert(0, x)
    return found


def _padded_strides(step: StagedStep, variables: Sequence[int], n_lanes: int) -> Strides:
    """A run of lanes is padded to an odd number of vectors, which aligns it and spreads the runs
    over the cache's sets."""
    strides, stride = {}, 1
    for i, x in enumerate(reversed(variables)):
        if i == n_lanes and stride >= 2 * VECTOR:
            stride = (-(-stride // VECTOR) | 1) * VECTOR
        strides[x], stride = stride, stride * step.sizes[x]
    return strides
