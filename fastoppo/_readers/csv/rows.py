"""Read a table's rows into arrays: labels as numbers, and figures as floats."""

import itertools
import warnings
from array import array
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ..._core.names import canonical
from ..._support.types import Booleans, Floats, Integers
from .header import CsvError, Header, Layout, Titles, clean_titles, plain
from .numbers import Numbers
from .text import Source, is_yes, read_blocks

_FIGURES = "probability", "reward", "cost"


class Coded(NamedTuple):
    """A column of labels."""

    numbers: Integers  # of each row
    names: list[str]


class Rows(NamedTuple):
    source: str  # its name, for errors
    header: Header
    lines: Integers
    labels: dict[str, Coded]  # `state` and `next_state` share their names
    probabilities: Floats | None
    rewards: Floats  # or costs

    @property
    def costs(self) -> bool:
        return "cost" in self.header.positions

    def error(self, row: Any, cause: str) -> CsvError:
        return CsvError(self.source, self.lines[row], cause)

    def flags(self, column: str) -> Booleans:
        """A column of yes and no. One that is absent is all no."""
        if column not in self.labels:
            return np.zeros(len(self.lines), bool)
        numbers, names = self.labels[column]
        for number, name in enumerate(names):
            if is_yes(name) is None:
                cause = f"{self._title(column)} is {name!r}, not true or false"
                raise self.error(np.argmax(numbers == number), f"{cause}; {self._aside(column)}")
        return np.array(list(map(is_yes, names)))[numbers]

    def steps(self) -> Integers | None:
        """The step of each row, where the least is 0."""
        if "step" not in self.labels:
            return None
        numbers, names = self.labels["step"]
        for number, name in enumerate(names):
            if not _is_whole(name):
                cause = f"{self._title('step')} is {name!r}, not the number of a step"
                raise self.error(np.argmax(numbers == number), f"{cause}; {self._aside('step')}")
        steps = np.array(list(map(int, names)))
        return (steps - steps.min())[numbers]

    def _title(self, column: str) -> str:
        return repr(self.header.titles[self.header.positions[column][0]])

    def _aside(self, column: str) -> str:
        return f'if it means nothing here, pass columns={{"ignore": {self._title(column)}}}'


def read(
    source: Any, layout: Layout, encoding: str | None, decimal: str | None, own: Titles | None
) -> Rows:
    """`source` is a path, an open file or a DataFrame."""
    own, source = clean_titles(own, layout), Source.of(source)
    spellings: dict[str, dict[str, int]] = defaultdict(
        lambda: defaultdict(itertools.count().__next__)
    )
    spellings["next_state"] = spellings["state"]
    codes: dict[str, Any] = defaultdict(lambda: array("i"))
    lines, numbers = array("i"), Numbers(source.name, decimal)
    for block in read_blocks(source, own, layout, encoding):
        lines.fromlist(list(block.lines))
        for column, cells in block.columns.items():
            if column not in _FIGURES:
                codes[column].fromlist(list(map(spellings[column].__getitem__, cells)))
        numbers.extend(block.lines, {c: block.columns[c] for c in _FIGURES if c in block.columns})
    if not lines:
        raise CsvError(source.name, None, "it has no transitions below its header")
    columns = {column: np.frombuffer(code, np.intc) for column, code in codes.items()}
    labels: dict[str, Coded] = {}
    for column, found in columns.items():
        if column != "next_state":
            names, places = _number(list(spellings[column]), found)
            sharing = [column, "next_state"] if column == "state" else [column]
            labels |= {c: Coded(places[columns[c]], names) for c in sharing if c in columns}
    figures = numbers.finish().reshape(len(lines), -1).T
    probabilities = figures[0] if len(figures) > 1 else None
    return Rows(
        source.name, block.header, np.frombuffer(lines, np.intc), labels, probabilities, figures[-1]
    )


def warn_of_unread(rows: Rows, own: Titles | None) -> None:
    """For a column that may hold a part of the state, a weight or a second objective."""
    if unread := list(rows.header.unread(own or {})):
        warnings.warn(
            f"{rows.source}: {', '.join(map(repr, unread))} went unread. If it matters, say what "
            'it is with columns=, such as {"state": ["stock", "season"]}; if not, pass '
            f'columns={{"ignore": {unread!r}}}',
            stacklevel=4,
        )


def is_robust(rows: Rows) -> bool:
    """Whether it has CRAAM's column idoutcome."""
    return "idoutcome" in map(plain, rows.header.titles)


def _is_whole(name: str) -> bool:
    return name.removeprefix("-").isdecimal()


def _number(spellings: list[str], column: Integers) -> tuple[list[str], Integers]:
    """The names in order, and the place of each spelling among them.

    Whole numbers go in their own order, so that 0 to S − 1 are their own indices. Other names go
    in the order of their first row.
    """
    first_rows = np.full(len(spellings), len(column))
    np.minimum.at(first_rows, column, np.arange(len(column)))
    texts = [canonical(spelling) for spelling in spellings]
    whole = set(filter(_is_whole, texts))  # pandas writes 3.0 for 3 in a column that has a gap
    texts = [text[:-2] if text.endswith(".0") and text[:-2] in whole else text for text in texts]
    names = list(dict.fromkeys(texts[i] for i in np.argsort(first_rows, kind="stable").tolist()))
    if all(map(_is_whole, names)):
        names.sort(key=int)
    places = {name: place for place, name in enumerate(names)}
    return names, np.array([places[text] for text in texts], np.int32)
