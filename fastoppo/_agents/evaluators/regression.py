"""What Algorithm 1's evaluators share: the frame of the regression, and its recursive step."""

import math
from typing import NamedTuple

import numpy as np

from ..._support.stored import stored
from ..._support.types import Floats
from ...kernels._bridge import pointer, rank_one_update
from ...kernels._jit import compiled
from ...kernels._lanes import LANES
from ...kernels._vectors import summary
from ..table import ENDED, Table, in_use

# With beta=None. The targets then span 1, so this is in units of the span of V.
DEFAULT_BETA = 0.5
# Less spread than this is rounding, which must not be scaled up into data.
_LEAST_SPREAD = 1e-6


@stored("frame")
class Frame(NamedTuple):
    """The regression runs on (V − centre)/scale. The paper's has centre 0 and scale 1.

    P·V = centre + scale·P((V − centre)/scale), so any frame is unbiased. Our default, a heuristic,
    centres V on its mean and scales by its span: the estimate then shrinks toward the mean and not
    toward zero, and the bonus follows how much there is to gain.
    """

    beta: float
    standardise: bool
    centres: Floats  # (H,)
    scales: Floats  # (H,)

    @classmethod
    def of(cls, horizon: int, beta: float | None) -> "Frame":
        chosen = DEFAULT_BETA if beta is None else beta
        return cls(chosen, beta is None, np.zeros(horizon), np.ones(horizon))


@compiled
def set_frame(frame: Frame, table: Table, h: int) -> None:
    """Under `observe` the centre is the value of having ended. No feature describes that
    outcome, and only if its target is zero does the linear model stay true."""
    centre, scale = 0.0, 1.0
    if frame.standardise:
        least, centre, greatest = summary(table.values[h + 1, in_use(table, h + 1)])
        scale = max(greatest - least, _LEAST_SPREAD)
    if len(table.tallies):
        centre = table.values[h + 1, LANES + ENDED]
        if frame.standardise:
            scale = max(max(greatest, centre) - min(least, centre), _LEAST_SPREAD)
    frame.centres[h], frame.scales[h] = centre, scale


@compiled
def target(frame: Frame, table: Table, h: int, next_slot: int) -> float:
    """V at the next state, in the frame."""
    return (table.values[h + 1, LANES + next_slot] - frame.centres[h]) / frame.scales[h]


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
