"""What users call their states and actions: any hashable objects, and those as text."""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._native.catalogue import Catalogue
from .._support import checks, stored
from .._support.stored import State
from .._support.types import Integers


@stored.stored("Tuples")
class Tuples(Sequence[Any]):
    """Labels that are tuples of integers, or their text. A million take no million objects."""

    def __init__(self, rows: Integers, as_text: bool = False) -> None:
        self.rows, self.as_text = rows, as_text

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(Tuples(self.rows[index], self.as_text))
        label = tuple(self.rows[index].tolist())
        return str(label) if self.as_text else label

    def __iter__(self) -> Iterator[Any]:
        labels = (tuple(row.tolist()) for row in self.rows)
        return map(str, labels) if self.as_text else labels

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tuples | tuple) and tuple(self) == tuple(other)

    def __repr__(self) -> str:
        return f"<{len(self):,} labels, from {self[0]}>"

    @cached_property
    def _catalogue(self) -> Any:
        catalogue = Catalogue(self.rows.shape[1], np.int64)
        catalogue.numbers(self.rows)
        return catalogue

    def index(self, value: Any, *bounds: Any) -> int:
        if self.as_text or bounds:
            return super().index(value, *bounds)
        if isinstance(value, tuple) and len(value) == self.rows.shape[1]:
            number = self._catalogue.numbers([value], False)[0]
            if number >= 0 and self[number] == value:
                return int(number)
        raise ValueError(f"{value!r} is not among the labels")

    def __getstate__(self) -> State:
        return {"rows": self.rows, "as_text": self.as_text}

    def __setstate__(self, state: State) -> None:
        self.rows = stored.integers(state, "rows", None, None, low=-(2**63), high=2**63)
        self.as_text = checks.flag("as_text", state["as_text"])


def as_text(name: str, labels: Sequence[Any] | None, count: int) -> Any:
    """Different text for each of `count` labels."""
    if labels is None:
        return None
    if isinstance(labels, Tuples) and len(labels) == count:
        return Tuples(labels.rows, as_text=True)
    clean = tuple(map(str, labels))
    if len(set(clean)) < len(clean):  # such as 1 and "1"
        clean = tuple(map(repr, labels))
    if len(clean) != count or len(set(clean)) != count:
        raise ValueError(f"{name}: expected {count} different names, got {len(set(clean))}")
    return clean


def kept(labels: Sequence[Hashable] | None) -> Any:
    """In a form that cannot change."""
    return labels if labels is None or isinstance(labels, Tuples) else tuple(labels)


def storable(labels: Any) -> Any:
    """Labels that are other objects than numbers, text and tuples of those are saved as text."""

    def is_plain(label: Any) -> bool:
        if type(label) is tuple:
            return all(map(is_plain, label))
        return label is None or isinstance(label, Tuples | np.number) or type(label) in _PLAIN

    return labels if is_plain(labels) else as_text("labels", labels, len(labels))


_PLAIN = bool, int, float, str
