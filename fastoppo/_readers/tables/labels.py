"""A column of labels, as a number for each row and a name for each number."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.names import canonical, spelling
from ..._support.types import Integers

ABSENT = -1  # the number of a missing label
# As programs write a missing value, and as people do. Among words, the latter may be labels.
MISSING = frozenset({"", "nan", "NaN", "NAN", "<NA>", "NaT", "#N/A", "#VALUE!", "NULL", "\\N"})
MAYBE_MISSING = frozenset({"NA", "N/A", "n/a", "null", ".", "None", "?", "-", "--", "missing"})
_NUMERIC = re.compile(r"[-+(\[]*(\d|np\.|nan[, ]).*")
_MISSING_PART = re.compile(r"[(\[ ](nan|NA|<NA>)[,)\] ]")  # of a tuple
# Other spellings of a number. But "007" and "1.250" are left as they are.
_RESPELT = re.compile(r"-?\d+[.,](\d?|\d{3,})0|.*(\d{12}|\de-1[5-9]|np\.).*")


class Coded(NamedTuple):
    numbers: Integers  # of each row
    names: list[str]


def encode(parts: list[pd.Series], missing: Collection[str], maybe: Collection[str]) -> Coded:
    """A label that takes several columns is named as a tuple.

    The texts in `missing` are no labels. Nor are those in `maybe`, if all others are numbers.
    """
    first, *others = (_encode(part, missing, maybe) for part in parts)
    if not others:
        return first
    numbers, tuples = first.numbers, [[spelling(name)] for name in first.names]
    for part in others:
        is_known = (numbers != ABSENT) & (part.numbers != ABSENT)
        found, keys = pd.factorize((numbers * len(part.names) + part.numbers)[is_known])
        numbers = np.full(len(is_known), ABSENT)
        numbers[is_known] = found
        names = list(map(spelling, part.names))
        tuples = [[*tuples[key // len(names)], names[key % len(names)]] for key in keys.tolist()]
    return Coded(numbers, [f"({', '.join(label)})" for label in tuples])


def factorize(column: pd.Series) -> tuple[Integers, list[Any]]:
    """Each row's code, or −1 if it is blank, and the distinct values. A vector is a tuple."""
    try:
        codes, distinct = column.factorize()
    except TypeError:
        codes, distinct = column.map(_hashable, na_action="ignore").factorize()
    if distinct.dtype.kind in "mM":
        return codes, distinct.astype(str).tolist()
    return codes, list(distinct.to_numpy()) if distinct.dtype == np.float32 else distinct.tolist()


def _hashable(cell: Any) -> Any:
    if not isinstance(cell, list | np.ndarray):
        return cell
    return tuple(np.ravel(cell)) if np.size(cell) > 1 else np.ravel(cell)[0]


def _in_one_spelling(texts: list[str], absent: set[str]) -> list[str]:
    """A number gets its plain spelling, and a tuple the first that it has."""
    tuples: dict[str, str] = {}
    found = []
    for text in texts:
        if text not in absent and text.startswith(("(", "[")):
            text = tuples.setdefault(spelling(text), text)
        elif text not in absent and _RESPELT.fullmatch(text):
            text = spelling(text)
        found.append(text)
    return found


def _encode(column: pd.Series, missing: Collection[str], maybe: Collection[str]) -> Coded:
    """Whole numbers go in their own order, so that 0 to S − 1 are their own indices. Other names go
    in the order of their first row."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        values = column.to_numpy()
        if values.min() >= 0 and values.max() < len(values):  # a table is faster than hashing
            is_used = np.zeros(int(values.max()) + 1, bool)
            is_used[values] = True
            codes = (
                values.astype(np.int64, copy=False)
                if is_used.all()
                else (is_used.cumsum() - 1)[values]
            )
            return Coded(codes, list(map(str, np.flatnonzero(is_used).tolist())))
        codes, distinct = column.factorize(sort=True)
        return Coded(codes, list(map(str, distinct.tolist())))
    codes, cells = factorize(column)
    texts = [canonical(tuple(cell) if isinstance(cell, tuple) else cell) for cell in cells]
    absent = set(missing).intersection(texts)
    if not all(map(str.isdecimal, texts)):
        if maybe and all(map(_NUMERIC.fullmatch, set(texts) - absent - set(maybe))):
            absent |= {*maybe, *filter(_MISSING_PART.search, texts)}
        texts = _in_one_spelling(texts, absent)
    names = [name for name in dict.fromkeys(texts) if name not in absent]
    if all(name.removeprefix("-").isdecimal() for name in names):
        names.sort(key=int)
    places = dict(zip(names, range(len(names)), strict=True))
    return Coded(np.array([*(places.get(text, ABSENT) for text in texts), ABSENT])[codes], names)
