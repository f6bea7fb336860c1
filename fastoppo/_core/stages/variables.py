"""Named variables, their values, and the labels of their joint values."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..._support import checks
from ..._support.types import Booleans, Integers
from ..names import spelling

Domain: TypeAlias = int | tuple[Any, ...]  # a size, for the values from 0; or the values

_MOST_JOINT = 2**31 - 1
_ROUNDING = 1e-9  # by which a computed value may miss one of a grid, relative to the grid's size


class Variables(Sequence[Any]):
    """A label has a value for each variable: a tuple, or the value of the only one. Labels are
    numbered as by `numpy.ravel_multi_index`, on the positions of their values."""

    def __init__(self, domains: Mapping[str, Domain]) -> None:
        self.domains = dict(domains)
        self.sizes = {name: x if isinstance(x, int) else len(x) for name, x in domains.items()}

    @classmethod
    def read(cls, kind: str, given: Any) -> "Variables":
        checks.instance(kind, given, Mapping, 'a dict such as {"stock": 41, "price": [0.5, 1.25]}')
        sizes = {}
        for name, own in given.items():
            checks.instance(f"{kind}: a name", name, str, "text")
            is_listed = isinstance(own, Sequence) or np.ndim(own) > 0
            sizes[name] = checks.integer(f"{kind}: {name}", len(own) if is_listed else own)
        if not sizes or math.prod(sizes.values()) > _MOST_JOINT:
            raise ValueError(f"{kind}: expected a variable, and fewer than 2³¹ joint values")
        return cls({x: _domain(f"{kind}: {x}", given[x], size) for x, size in sizes.items()})

    def values(self, name: str) -> Any:
        domain = self.domains[name]
        return np.arange(domain) if isinstance(domain, int) else np.array(domain)

    def __len__(self) -> int:
        return math.prod(self.sizes.values())

    def __getitem__(self, number: Any) -> Any:
        if not 0 <= number < len(self):
            raise IndexError(number)
        label = []
        for name, domain in reversed(self.domains.items()):
            number, position = divmod(int(number), self.sizes[name])
            label.append(position if isinstance(domain, int) else domain[position])
        return tuple(label[::-1]) if len(label) > 1 else label[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Variables) and list(self.domains.items()) == list(
            other.domains.items()
        )

    def describe(self, number: int) -> str:
        label = self[number] if len(self.sizes) > 1 else [self[number]]
        return ", ".join(f"{name}={value}" for name, value in zip(self.sizes, label, strict=True))

    @cached_property
    def _positions(self) -> dict[str, dict[Any, int]]:
        """By value, and for floats also by spelling, which allows for rounding."""
        listed = {name: x for name, x in self.domains.items() if not isinstance(x, int)}
        return {
            name: {key: i for i, value in enumerate(own) for key in (spelling(value), value)}
            for name, own in listed.items()
        }

    def index(self, value: Any, *bounds: Any) -> int:
        """The number of a label, which may also be a dict by name."""
        names = ", ".join(self.sizes)
        if isinstance(value, Mapping):
            for key in value.keys() ^ self.sizes.keys():
                raise ValueError(f"expected the variables {names}; see {key!r}")
            value = [value[name] for name in self.sizes]
        parts = value if isinstance(value, list | tuple | np.ndarray) else [value]
        if len(parts) != len(self.sizes):
            raise ValueError(f"expected a value for each of {names}, got {value!r}")
        number = 0
        for (name, size), part in zip(self.sizes.items(), parts, strict=True):
            if (known := self._positions.get(name)) is not None:
                position = known.get(part, known.get(spelling(part)))
            else:
                is_number = isinstance(part, int | float | np.number | np.bool_)
                position = int(part) if is_number and 0 <= part < size and part % 1 == 0 else None
            if position is None:
                raise ValueError(f"{name} is {part!r}, and not {described(self.values(name))}")
            number = number * size + position
        return number


def _domain(name: str, given: Any, size: int) -> Domain:
    if not (isinstance(given, Sequence) or np.ndim(given)) or (
        isinstance(given, range) and given == range(size)
    ):
        return size
    values = checks.numeric(name, given)
    if values.ndim != 1 or not np.isfinite(values).all() or len(np.unique(values)) < size:
        raise ValueError(f"{name}: expected a size, or different finite numbers or booleans")
    return tuple(values.tolist())


def positions(found: Any, values: Any) -> tuple[Integers, Booleans]:
    """Where each number is among a variable's values, or 0; and whether it is among them."""
    if values.dtype.kind != "f" and (np.diff(values.astype(np.int64)) == 1).all():
        places = found - int(values[0]) if values[0] else found
        fits = (places >= 0) & (places < len(values))
        if found.dtype.kind == "f":
            fits &= np.floor(places) == places
        return (places if fits.all() else np.where(fits, places, 0)).astype(np.int32), fits
    order = np.argsort(values)
    grid = values[order].astype(np.float64)
    nearest = np.searchsorted((grid[1:] + grid[:-1]) / 2, found)
    fits = np.abs(grid[nearest] - found) <= _ROUNDING * np.abs(grid).max() * (
        values.dtype.kind == "f"
    )
    return np.where(fits, order[nearest], 0).astype(np.int32), fits


def described(values: Any) -> str:
    if values.dtype.kind == "i" and (np.diff(values) == 1).all():
        return f"an integer from {values[0]} to {values[-1]}"
    return f"one of {np.array2string(values, separator=', ', threshold=8)}"
