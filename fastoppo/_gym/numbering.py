"""Between the elements of a finite Gymnasium space and the numbers 0, 1, 2, …"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._core.spec import MAX_STATES
from .._readers.gym import layers
from .._support import checks

MASK = "action_mask"
_EDGE = 1e-9  # of a bin's width
# The most states with a mask. It follows from the state, so it is left out if it makes more.
_MOST_WITH_MASK = 2**24
_UNBOUNDED = 1e30  # older tasks state the largest float32 for no bound


class Numbering:
    """The state numbers that `run_gymnasium` gives to observations, or its numbers for actions.

    The space is Discrete, MultiDiscrete, MultiBinary, a bounded Box of integers, or a Tuple or Dict
    of those. Its parts are the digits of the number, and the last part varies fastest.

    Args:
        space: a Gymnasium space, such as `env.observation_space`.
        bins: cuts each axis of a bounded, continuous Box into so many equal parts: one number, or
            one for each axis. `observation` then gives the middle of a bin.

    Attributes:
        size: how many elements the space has.
    """

    def __init__(self, space: Any, bins: int | Sequence[int] | None = None) -> None:
        self._read(space, bins, _MOST_WITH_MASK)

    @classmethod
    def _for_size(cls, space: Any, bins: Any, size: int) -> "Numbering":
        """A saved agent may have counted a larger mask among its states, and keeps its numbers."""
        wider = cls.__new__(cls)
        wider._read(space, bins, MAX_STATES)
        return wider if wider.size == size else cls(space, bins)

    def _read(self, space: Any, bins: Any, most_with_mask: int) -> None:
        self._space, self._shape = space, getattr(space, "shape", None)
        self._keys: list[Any] | None = None
        self._parts: list[Numbering] = []
        self._digits: list[tuple[int, int]] = []  # the first value of each, and how many it has
        self._bins: Any = None  # the low end, the width and the count of each axis
        if layers.is_a(space, "Tuple", "Dict"):
            named = isinstance(space.spaces, Mapping)
            self._keys = list(space.spaces) if named else list(range(len(space.spaces)))
            parts = {key: Numbering(space.spaces[key], bins) for key in self._keys if key != MASK}
            if MASK in self._keys and _is_integral(space.spaces[MASK]):
                with_mask = {**parts, MASK: Numbering(space.spaces[MASK])}
                if math.prod(part.size for part in with_mask.values()) <= most_with_mask:
                    parts = with_mask
            self._keys = [key for key in self._keys if key in parts]
            self._parts = [parts[key] for key in self._keys]
        elif bins is not None and not _is_integral(space):
            self._bins = _bins(space, bins)
            self._digits = [(0, count) for count in self._bins[2].tolist()]
        else:
            first, counts = np.broadcast_arrays(*_ranges(space))
            self._digits = list(zip(first.ravel().tolist(), counts.ravel().tolist(), strict=True))
        self.size: int = math.prod([*(p.size for p in self._parts), *(n for _, n in self._digits)])

    def number(self, observation: Any) -> int:
        """From 0 to `size` − 1."""
        if self._shape == () and self._bins is None and type(observation) is int:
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
            if len(element) != len(self._space.spaces):
                raise ValueError
            for key, part in zip(self._keys, self._parts, strict=True):
                number = number * part.size + part.number(element[key])
            return number
        if self._bins is not None:  # what lies beyond a bound goes to the last bin
            low, width, counts = self._bins
            # A bin holds its lower edge, wherever rounding has put that.
            element = np.floor((np.ravel(element) - low) / width + _EDGE).clip(0, counts - 1)
        for value, (first, count) in zip(np.ravel(element).tolist(), self._digits, strict=True):
            if value != int(value) or not first <= value < first + count:
                raise ValueError
            number = number * count + int(value) - first
        return number

    def observation(self, number: int) -> Any:
        """The element that has this number."""
        if type(number) is not int or not 0 <= number < self.size:
            number = checks.integer("number", number, 0, self.size - 1)
        if self._shape == () and self._bins is None:
            return number + self._digits[0][0]
        values = []
        for part in reversed(self._parts):
            number, digit = divmod(number, part.size)
            values.append(part.observation(digit))
        for first, count in reversed(self._digits):
            number, digit = divmod(number, count)
            values.append(first + digit)
        if self._bins is not None:
            middles = self._bins[0] + self._bins[1] * (np.array(values[::-1]) + 0.5)
            return middles.astype(self._space.dtype).reshape(self._shape)
        if self._keys is None:
            return np.array(values[::-1], self._space.dtype).reshape(self._space.shape)
        if isinstance(self._space.spaces, Mapping):
            return dict(zip(self._keys, reversed(values), strict=True))
        return tuple(reversed(values))

    def _counts(self) -> list[int]:
        return [n for part in self._parts for n in part._counts()] + [n for _, n in self._digits]

    def _allowed(self, mask: Any, joined: bool) -> Any:
        """A boolean for each element, from a mask of all or one for each part.

        The latter come as a dict, as a tuple, or end to end. Where that has the same length as a
        mask of all, `joined` says whether it is meant.
        """
        if isinstance(mask, Mapping) and self._keys is not None:
            mask = [mask.get(key) for key in self._keys]
        if isinstance(mask, tuple | list | Mapping) and any(map(_is_nested, _members(mask))):
            if len(mask) == len(self._parts):
                parts = [
                    np.ones(part.size, bool) if own is None else part._allowed(own, False)
                    for part, own in zip(self._parts, _members(mask), strict=True)
                ]
                return functools.reduce(np.multiply.outer, parts).ravel()
            mask, joined = np.concatenate([np.ravel(part) for part in _leaves(mask)]), True
        if layers.is_a(self._space, "MultiBinary") and np.size(mask) == len(self._digits):
            switches = np.ravel(mask)  # as in Gymnasium, 0 and 1 fix a switch, and 2 leaves it free
            mask, joined = np.column_stack([switches != 1, switches != 0]), True
        flat = np.ravel(mask) != 0
        if len(flat) == self.size and not joined:
            return flat
        counts = self._counts()
        if len(flat) == sum(counts):
            parts = np.split(flat, np.cumsum(counts)[:-1])
            return functools.reduce(np.multiply.outer, parts).ravel()
        checks.shape(MASK, flat, (self.size,))
        return flat


def _members(mask: Any) -> Any:
    return mask.values() if isinstance(mask, Mapping) else mask


def _is_nested(part: Any) -> bool:
    return isinstance(part, tuple | list | Mapping) or np.ndim(part) > 0


def _leaves(mask: Any) -> list[Any]:
    if isinstance(mask, np.ndarray) or not any(map(_is_nested, _members(mask))):
        return [mask]
    return [leaf for part in _members(mask) for leaf in _leaves(part)]


def _is_integral(space: Any) -> bool:
    return not layers.is_a(space, "Box") or space.dtype.kind in "iub"


def _bins(space: Any, bins: Any) -> tuple[Any, Any, Any]:
    low, high = (np.ravel(bound).astype(float) for bound in (space.low, space.high))
    if (wide := np.maximum(-low, high) > _UNBOUNDED).any():
        raise ValueError(
            f"bins: axis {wide.argmax()} of the observations has no bound; give it one, as with "
            "gymnasium.wrappers.TransformObservation"
        )
    counts = np.array([checks.integer("bins", count) for count in np.ravel(bins)])
    checks.shape("bins", counts, (1,), low.shape)
    return low, np.maximum(high - low, 1e-300) / counts, np.broadcast_to(counts, low.shape)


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
        "integer Box spaces are supported, and Tuples and Dicts of them. For continuous "
        "observations, pass bins= to gymnasium_spec"
    )
