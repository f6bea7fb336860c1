"""Sparse changes to a reward table, as `update(changes=...)` takes them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core.rewards import clean_values
from .._core.spec import Spec
from .._support import checks
from .._support.types import Floats, Integers

_EVERY_STEP = -1


class Changes(NamedTuple):
    steps: Integers
    states: Integers
    actions: Integers
    values: Floats

    @classmethod
    def read(cls, spec: Spec, changes: Any) -> "Changes":
        checks.instance("changes", changes, Mapping, "a dict {(state, action): reward}")
        keys = np.full((len(changes), 3), _EVERY_STEP)
        limits = spec._depth, spec.n_states, spec.n_actions
        for row, key in zip(keys, changes, strict=True):
            if not isinstance(key, tuple) or len(key) not in (2, 3):
                raise TypeError(
                    f"changes: a key is (state, action) or (h, state, action), not {key!r}"
                )
            for axis in range(-len(key), 0):
                name = f"changes: the {checks.TABLE_AXES[axis]} of {key}"
                row[axis] = checks.integer(name, key[axis], 0, limits[axis] - 1)
        values = checks.numeric("changes", list(changes.values()))
        checks.shape("changes: the values", values, (len(keys),))
        steps, states, actions = keys.T
        return cls(steps, states, actions, clean_values("changes", values, spec, ["entry"]))

    def stepwise(self) -> bool:
        return bool((self.steps != _EVERY_STEP).any())

    def entries(self) -> list[tuple[tuple[Any, int, int], float]]:
        """An index into a (1 or H, S, A) table and a value for each, in the order given."""
        return [
            ((slice(None) if step == _EVERY_STEP else step, state, action), value)
            for step, state, action, value in zip(*(part.tolist() for part in self), strict=True)
        ]
