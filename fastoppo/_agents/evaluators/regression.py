"""What Algorithm 1's evaluators share: the frame of the regression, and its recursive step."""

import math
from typing import NamedTuple

import numpy as np

from ..._support.stored import stored
from ..._support.types import Floats
from ...kernels._bridge import pointer, rank_one_update
from ...kernels._jit import compiled
from ...kernels._lanes import LANES, Lanes, fma, minimum, store
from ...kernels._vectors import summary
from ..table import ENDED, Table, in_use
from . import Chunk

# With beta=None, in units of the span of V: the weights of the width, which covers the noise, and
# of its square, which covers the ridge's pull toward the centre.
_NOISE_WEIGHT, _BIAS_WEIGHT = 0.1, 0.6
# Less spread than this is rounding, which must not be scaled up into data.
_LEAST_SPREAD = 1e-6
# The entries of a step's levels.
CENTRE, SCALE, TOP = range(3)


@stored("frame")
class Frame(NamedTuple):
    """The regression runs on (V − centre)/scale. The paper's has centre 0, scale 1 and no top.

    P·V = centre + scale·P((V − centre)/scale), so any frame is unbiased. Our default, a heuristic,
    centres V on its mean and scales by its span: the estimate then shrinks toward the mean and not
    toward zero, and the bonus follows how much there is to gain. It also stops optimism at the top
    of V, which P·V cannot exceed; else the span would feed on its own bonus from step to step.
    """

    beta: float
    standardise: bool
    levels: Floats  # (H, 3)

    @classmethod
    def of(cls, horizon: int, beta: float | None) -> "Frame":
        levels = np.tile([0, 1, math.inf], (horizon, 1))
        return cls(_NOISE_WEIGHT if beta is None else beta, beta is None, levels)


@compiled
def set_frame(frame: Frame, table: Table, h: int) -> None:
    """Under `observe` the centre is the value of having ended. No feature describes that
    outcome, and only if its target is zero does the linear model stay true."""
    levels, observed = frame.levels[h], len(table.tallies) > 0
    if observed:
        levels[CENTRE] = table.values[h + 1, LANES + ENDED]
    if frame.standardise:
        least, mean, top = summary(table.values[h + 1, in_use(table, h + 1)])
        centre = levels[CENTRE] if observed else mean
        levels[CENTRE], levels[TOP] = centre, max(top, centre)
        levels[SCALE] = max(levels[TOP] - min(least, centre), _LEAST_SPREAD)


@compiled
def in_frame(levels: Floats, value: float) -> float:
    return (value - levels[CENTRE]) / levels[SCALE]


@compiled
def target(frame: Frame, table: Table, h: int, next_slot: int) -> float:
    """V at the next state, in the frame."""
    return in_frame(frame.levels[h], table.values[h + 1, LANES + next_slot])


@compiled
def conclude(
    frame: Frame, levels: Floats, fitted: Lanes, width: Lanes, chunk: Chunk, row: int
) -> None:
    """From φᵀw and sqrt(φᵀΛ⁻¹φ) to a row of the chunk's mean, and of its Γ (line 15)."""
    bonus = frame.beta * width
    if frame.standardise:
        bonus = fma(_BIAS_WEIGHT * width, minimum(width, 1.0), bonus)
    mean = minimum(fma(levels[SCALE], fitted, levels[CENTRE]), levels[TOP])
    store(chunk.mean, row, mean)
    store(chunk.bonus, row, minimum(levels[SCALE] * bonus, levels[TOP] - mean))


@compiled
def regress(inverse: Floats, weights: Floats, phi: Floats, y: float, work: Floats) -> float:
    """Lines 12 and 13 as recursive least squares: one more sample in Λ⁻¹ and in w = Λ⁻¹Σφy.

    Returns φᵀΛ⁻¹φ from before the sample.
    """
    d, error = len(weights), y
    for i in range(d):
        error -= weights[i] * phi[i]
    leverage = rank_one_update(pointer(inverse), pointer(phi), pointer(work), d)
    step = error / math.sqrt(1 + leverage)
    for i in range(d):
        weights[i] += step * work[i]
    return leverage
