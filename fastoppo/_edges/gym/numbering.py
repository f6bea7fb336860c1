"""Between the elements of a finite Gymnasium space and the numbers 0, 1, 2, …"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._support import checks
from . import layers


class Numbering:
    """The state numbers that `run_gymnasium` gives to observations, or its numbers for actions.

    The space is Discrete, MultiDiscrete, MultiBinary, a bounded Box of integers, or a Tuple or Dict
    of those. Its parts are the digits of the number, and the last part varies fastest.

    Args:
        space: a Gymnasium space, such as `env.observation_space`.

    Attributes:
        size: how many elements the space has.
    """

    def __init__(self, space: Any) -> None:
        self._space, self._shape = space, getattr(space, "shape", None)
        self._keys: list[Any] | None = None
        self._parts: list[Numbering] = []
        self._digits: list[tuple[int, int]] = []  # the first value of each, and how many it has
        if layers.is_a(space, "Tuple", "Dict"):
            named = isinstance(space.spaces, Mapping)
            self._keys = list(space.spaces) if named else list(range(len(space.spaces)))
            self._parts = [Numbering(space.spaces[key]) for key in self._keys]
        else:
            first, counts = np.broadcast_arrays(*_ranges(space))
            self._digits = list(zip(first.ravel().tolist(), counts.ravel().tolist(), strict=True))
        self.size: int = math.prod([*(p.size for p in self._parts), *(n for _, n in self._digits)])

    def number(self, observation: Any) -> int:
        """From 0 to `size` − 1."""
        if self._shape == () and type(observation) is int:
            number = observation - self._digits[0][0]
            if 0 <= number < self.size:
                return number
        try:
            return self._number(observation)
        except (TypeError, ValueError, LookupError, OverflowError):
            raise ValueError(f"observation: {observation!r} is not in {self._space}") from None

    def _number(self, element: Any) -> int:
        number = 0
        if self._keys is not None:
            if len(element) != len(self._keys):
                raise ValueError
            for key, part in zip(self._keys, self._parts, strict=True):
                number = number * part.size + part.number(element[key])
            return number
        for value, (first, count) in zip(np.ravel(element).tolist(), self._digits, strict=True):
            if value != int(value) or not first <= value < first + count:
                raise ValueError
            number = number * count + int(value) - first
        return number

    def observation(self, number: int) -> Any:
        """The element that has this number."""
        if type(number) is not int or not 0 <= number < self.size:
            number = checks.integer("number", number, 0, self.size - 1)
        if self._shape == ():
            return number + self._digits[0][0]
        values = []
        for part in reversed(self._parts):
            number, digit = divmod(number, part.size)
            values.append(part.observation(digit))
        for first, count in reversed(self._digits):
            number, digit = divmod(number, count)
            values.append(first + digit)
        if self._keys is None:
            return np.array(values[::-1], self._space.dtype).reshape(self._space.shape)
        if isinstance(self._space.spaces, Mapping):
            return dict(zip(self._keys, reversed(values), strict=True))
        return tuple(reversed(values))


def _ranges(space: Any) -> tuple[Any, Any]:
    if layers.is_a(space, "Discrete"):
        return getattr(space, "start", 0), space.n
    if layers.is_a(space, "MultiDiscrete"):
        return getattr(space, "start", 0), space.nvec
    if layers.is_a(space, "MultiBinary"):
        return 0, np.full(space.shape, 2)
    if layers.is_a(space, "Box") and space.dtype.kind in "iub" and space.is_bounded():
        return space.low.astype(object), space.high.astype(object) - space.low.astype(object) + 1
    raise ValueError(
        f"the space {space} is not finite; only Discrete, MultiDiscrete, MultiBinary and bounded "
        "integer Box spaces are supported, and Tuples and Dicts of them"
    )
