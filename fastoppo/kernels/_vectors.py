"""Reductions of flat arrays. Numba leaves these scalar unless fast-math may reorder them."""

import math

from .._support.types import Floats
from ._jit import compiled
from ._lanes import LANES, fma, largest, load, maximum, minimum, splat, total


@compiled
def peak(values: Floats) -> float:
    """The largest of values that are not negative, or 0 if there are none."""
    top, whole = splat(0.0), len(values) // LANES
    for row in range(whole):
        top = maximum(load(values, row), top)
    best = largest(top)
    for i in range(whole * LANES, len(values)):
        best = max(best, values[i])
    return best


@compiled
def summary(values: Floats) -> tuple[float, float, float]:
    """The least, the mean and the greatest of values that are not negative."""
    bottom, sums, whole = splat(math.inf), splat(0.0), len(values) // LANES
    for row in range(whole):
        bottom, sums = minimum(load(values, row), bottom), sums + load(values, row)
    least, summed = -largest(0.0 - bottom), total(sums)
    for i in range(whole * LANES, len(values)):
        least, summed = min(least, values[i]), summed + values[i]
    return least, summed / len(values), peak(values)


@compiled
def dot(x: Floats, y: Floats) -> float:
    """Σ x·y over the length of `y`, which is a multiple of eight."""
    sums = splat(0.0)
    for row in range(len(y) // LANES):
        sums = fma(load(x, row), load(y, row), sums)
    return total(sums)
