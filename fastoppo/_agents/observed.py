"""Optimistic estimates of mean rewards, for when only the rewards received are seen.

This is outside the paper, which assumes that the whole reward function is shown.
"""

import math

from .._models.rewards import layer
from ..kernels._jit import compiled
from ..kernels._lanes import LANES
from .table import Table, scaled

# What a pair is taken to pay until it has been tried.
UNTRIED_REWARD = 1.0
_COUNT, _SUM, _SQUARES = range(3)


@compiled
def tally(table: Table, h: int, slot: int, action: int, received: float) -> None:
    """Record a reward, and renew the upper confidence bounds at its state.

    The bound has Bernstein's form. Its confidence level grows as an action falls behind the
    others in visits, so bad luck cannot rule an action out for good.
    """
    tile, lane, reward = slot // LANES, slot % LANES, scaled(table, received)
    moments = table.tallies[layer(table.tallies, h), tile]
    moments[_COUNT, action, lane] += 1
    moments[_SUM, action, lane] += reward
    moments[_SQUARES, action, lane] += reward * reward
    n_actions, visits = moments.shape[1], 0.0
    for a in range(n_actions):
        visits += moments[_COUNT, a, lane]
    for a in range(n_actions):
        count = moments[_COUNT, a, lane]
        if count:
            mean = moments[_SUM, a, lane] / count
            variance = max(moments[_SQUARES, a, lane] / count - mean * mean, 0.0)
            level = (1 + math.log(visits / count)) / (2 * count)
            bound = mean + math.sqrt(2 * variance * level) + level
            table.rewards[layer(table.rewards, h), tile, a, lane] = min(bound, UNTRIED_REWARD)
