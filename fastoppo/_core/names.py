"""What users call their states and actions: any hashable objects, and those as text."""

import collections
import operator
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import numpy as np

from .._native.row_index import RowIndex
from .._support import checks, stored
from .._support.stored import State
from .._support.types import Integers

_PLAIN = bool, int, float, str
_DIGITS = 12  # in which two floats must differ to be two labels
_INTEGER = re.compile(r"-?(0|[1-9]\d{0,30})")
_DECIMAL = re.compile(r"-?((0|[1-9]\d*)[.,]\d+|\d(\.\d+)?e[+-]\d+)")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_BOOLEANS = {"True": True, "False": False}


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
    def _row_index(self) -> Any:
        index = RowIndex(self.rows.shape[1], np.int64)
        index.numbers(self.rows)
        return index

    def index(self, value: Any, *bounds: Any) -> int:
        if self.as_text or bounds:
            return super().index(value, *bounds)
        if isinstance(value, tuple) and len(value) == self.rows.shape[1]:
            number = self._row_index.numbers([value], False)[0]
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
    clean = tuple(labels)
    if set(map(type, clean)) != {str}:
        clean = tuple([str(plain(x) if isinstance(x, tuple) else x) for x in labels])
    if len(clean) == len(set(clean)) == count:
        return clean
    if len(clean) == count:  # such as 1 and "1"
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
        if isinstance(label, tuple):
            return all(map(is_plain, label))
        return label is None or isinstance(label, Tuples) or type(label) in _PLAIN

    return plain(labels) if is_plain(plain(labels)) else as_text("labels", labels, len(labels))


class Index:
    """From labels to their numbers. A label is found by its value, or else by its text."""

    def __init__(self, kind: str, labels: Sequence[Any]) -> None:
        self.kind, self.labels = kind, labels

    @classmethod
    def of(cls, model: Any, kind: str) -> "Index":
        """The "state" or "action" labels of an MDP or of `Events`."""
        sizes = model if hasattr(model, "n_states") else model.spec
        return cls(kind, getattr(model, f"{kind}_labels") or range(getattr(sizes, f"n_{kind}s")))

    def number(self, label: Any) -> int:
        if (number := self.find(label)) is None:
            hint = case_hint(label, self.labels) if isinstance(label, str) else ""
            raise ValueError(f"{self.kind}: the model has no {self.kind} {label!r}{hint}")
        return number

    def numbers(self, given: Iterable[Any]) -> list[int]:
        checks.instance(f"{self.kind}s", given, Iterable, "a list")
        given = list(given)
        is_plain = isinstance(self.labels, range) and set(map(type, given)) == {int}
        if (
            is_plain
            and self.labels == range(len(self.labels))
            and 0 <= min(given) <= max(given) < len(self.labels)
        ):
            return given
        return list(map(self.number, given))

    def find(self, label: Any) -> int | None:
        if isinstance(label, list | np.ndarray):
            label = tuple(np.asarray(label, object).tolist()) if np.ndim(label) else label.item()  # type: ignore[union-attr]
        if not self._is_listed and isinstance(label, str):
            label = _parsed(canonical(label))
        try:
            return self._by_value(label)
        except (LookupError, TypeError, ValueError):
            pass
        if self._is_listed:
            number = self._by_text.get(canonical(label))
            return self._by_text.get(spelling(label)) if number is None else number
        with suppress(LookupError, TypeError, ValueError):
            return self._by_value(_parsed(spelling(label)))
        return None

    @cached_property
    def _is_listed(self) -> bool:
        """Whether each label is an object of its own. Other sequences work out a label's number."""
        return isinstance(self.labels, list | tuple) or getattr(self.labels, "as_text", False)

    @cached_property
    def _by_value(self) -> Callable[[Any], int]:
        if isinstance(self.labels, range):  # whose `index` would search for all but an int
            return lambda label: self.labels.index(operator.index(label))
        if not self._is_listed:
            return self.labels.index
        return dict(zip(self.labels, range(len(self.labels)), strict=True)).__getitem__

    @cached_property
    def _by_text(self) -> dict[str, int | None]:
        """Each label as it is written and in its one spelling. None for what several share."""
        found: dict[str, int | None] = {}
        for number, label in enumerate(self.labels):
            for text in {canonical(label), spelling(label)}:
                found[text] = None if text in found else number
        return found


def plain(label: Any) -> Any:
    """The same label in Python's own types, not NumPy's or an enum. A named tuple stays one."""
    if isinstance(label, tuple):
        return getattr(label, "_make", tuple)(map(plain, label))
    if isinstance(label, np.floating) and label.itemsize < 8:
        return float(str(label))
    if isinstance(label, np.number | np.bool_ | np.str_):
        return label.item()
    kind = next((kind for kind in _PLAIN if isinstance(label, kind)), None)
    return (
        label
        if kind is None or type(label) is kind
        else str.__str__(label)
        if kind is str
        else kind(label)
    )


@cache
def named_tuple(name: str, fields: tuple[str, ...]) -> Any:
    """A class to stand for a user's own, which a checkpoint does not hold. It can be pickled."""
    members = {"__slots__": (), "__reduce__": lambda x: (_unpickled, (name, fields, tuple(x)))}
    return type(name, (collections.namedtuple(name, fields, rename=True),), members)


def _unpickled(name: str, fields: tuple[str, ...], items: tuple[Any, ...]) -> Any:
    return named_tuple(name, fields)(*items)


def spelling(label: Any) -> str:
    """One text for a label, however a program or a file spells it: 3, "3.0" and np.int64(3) are
    all "3". Floats that differ only by rounding have the same."""
    if type(label) is str and label.isascii() and label.isalnum():
        return label
    label = plain(label)
    label = _parsed(canonical(label)) if isinstance(label, str) else label
    if isinstance(label, tuple):
        return f"({', '.join(map(spelling, label))})"
    if isinstance(label, float):
        if abs(label) < 1e30 and float(np.float32(label)) == label and len(repr(label)) > 15:
            label = plain(np.float32(label))
        return str(int(label)) if label.is_integer() else f"{round(label, 14) + 0:.{_DIGITS}g}"
    return canonical(label)


def canonical(name: object) -> str:
    """One form for text that looks the same."""
    text = (name if type(name) is str else str(plain(name))).strip()
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.replace("\xa0", " "))
        narrow = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
        text = narrow if text.lstrip("-\u2212\uff0d").isdecimal() else text
    return text


def case_hint(label: Any, others: Iterable[Any]) -> str:
    """A hint for an error message, if another label is the same but for its letter case."""
    text = str(label).casefold()
    twin = next((x for x in others if x != label and str(x).casefold() == text), None)
    return f" ({label!r} and {twin!r} differ only in letter case)" if isinstance(twin, str) else ""


def _parsed(text: str) -> Any:
    """The number or the tuple that the text spells, or else the text."""
    text = _NUMPY_SCALAR.sub(r"\1", text) if "np." in text else text
    if _INTEGER.fullmatch(text):
        return int(text)
    if _DECIMAL.fullmatch(text):
        return float(text.replace(",", "."))
    is_bracketed, inner = text[:1] + text[-1:] in ("()", "[]"), text[1:-1]
    if is_bracketed and "," in inner and "(" not in inner:
        parts = inner.removesuffix(",").split(",")
        return tuple(_parsed(part.strip().strip("'\"")) for part in parts)
    return _BOOLEANS.get(text, text)
