"""Backward induction on any backup."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .._core.stages.backup import padded
from .._support import memory
from .._support.types import Floats

# It reads the values ahead of step h, and writes that step's, and its actions unless they are None.
BackUp: TypeAlias = Callable[[int, Floats, Floats, Any], object]

_ADVICE = "Pass keep_steps=1, or use fewer states or a shorter horizon."


def induct(
    back_up: BackUp, horizon: int, n_states: int, last: Any, kept_values: int, kept_actions: int
) -> tuple[Floats, Any]:
    """V and the actions, each of so many first steps. The last row of V follows the end."""
    n_rows = min(kept_values + 2, horizon) + 1
    memory.require(n_states * (n_rows + kept_actions / 2), "The values and actions", _ADVICE)
    v, actions = padded(n_rows, n_states), np.empty((kept_actions, n_states), np.int32)
    if last is not None:
        v[-1] = last
    ahead = v[-1]
    for h in reversed(range(horizon)):
        values = v[min(h, kept_values + (h - kept_values) % 2)]
        back_up(h, ahead, values, actions[h] if h < kept_actions else None)
        ahead = values
    return v, actions
