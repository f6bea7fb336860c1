"""Read a table's rows into arrays: labels as numbers, and figures as floats."""

import itertools
import re
import warnings
from array import array
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ..._core.names import canonical, spelling
from ..._core.titles import plain
from ..._support.types import Booleans, Floats, Integers
from .frames import TypedTable
from .header import METRIC, CsvError, Header, Layout, Titles, choose, clean_titles
from .numbers import Numbers, check_typed
from .text import (
    MARKS_OF_MISSING,
    MAYBE_MISSING,
    MISSING,
    Source,
    frame_blocks,
    is_yes,
    read_blocks,
)

ABSENT = -1  # the number of a label that a log lacks
_MOST_LISTED = 5  # lines in a warning
_NUMERIC = re.compile(r"[-+(\[]*(\d|np\.|(nan|NA|<NA>)[, ]).*")
_MISSING_PART = re.compile(r"[(\[ ](nan|NA|<NA>)[,)\] ]")  # of a tuple
_TRAILING_ZEROS = re.compile(r"-?\d+\.(\d?|\d{3,})0")  # but "1.250" may group thousands
_NOISY = re.compile(r".*(\d{12}|\de-1[5-9]|np\.).*")  # a spelling that rounding or NumPy has left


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
    rewards: Floats  # or costs; NaN where a log lacks one
    metrics: dict[str, Floats]

    @property
    def costs(self) -> bool:
        return "cost" in self.header.positions

    def error(self, row: Any, cause: str) -> CsvError:
        return CsvError(self.source, self.lines[row], cause)

    def warn_of_skipped(self, causes: dict[int, str], stacklevel: int) -> None:
        """`causes` says, by row, why each was left out."""
        if not causes:
            return
        rows = sorted(causes, key=self.lines.__getitem__)
        listed = ", ".join(str(self.lines[row]) for row in rows[:_MOST_LISTED])
        warnings.warn(
            f"{self.source}: skipped {len(rows):,} of {len(self.lines):,} rows, on lines "
            f"{listed}{', …' * (len(rows) > _MOST_LISTED)}. The first: {causes[rows[0]]}",
            stacklevel=stacklevel + 1,
        )

    def select(self, chosen: Any) -> "Rows":
        labels = {key: Coded(x.numbers[chosen], x.names) for key, x in self.labels.items()}
        metrics = {name: values[chosen] for name, values in self.metrics.items()}
        return self._replace(
            lines=self.lines[chosen], labels=labels, rewards=self.rewards[chosen], metrics=metrics
        )

    def flags(self, column: str) -> Booleans:
        """A column of yes and no. One that is absent is all no."""
        if column not in self.labels:
            return np.zeros(len(self.lines), bool)
        numbers, names = self.labels[column]
        for number, name in enumerate(names):
            if is_yes(name) is None:
                cause = f"{self.title(column)} is {name!r}, not true or false"
                raise self.error(np.argmax(numbers == number), f"{cause}; {self.aside(column)}")
        return np.array([*map(is_yes, names), False])[numbers]

    def steps(self) -> Integers | None:
        """The step of each row, where the least is 0."""
        if "step" not in self.labels:
            return None
        numbers, names = self.labels["step"]
        for number, name in enumerate(names):
            if not _is_whole(spelling(name)):
                cause = f"{self.title('step')} is {name!r}, not the number of a step"
                raise self.error(np.argmax(numbers == number), f"{cause}; {self.aside('step')}")
        steps = np.array([int(spelling(name)) for name in names])
        return (steps - steps.min())[numbers]

    def title(self, column: str) -> str:
        return repr(self.header.titles[self.header.positions[column][0]])

    def aside(self, column: str) -> str:
        return f'if it means nothing here, pass columns={{"ignore": {self.title(column)}}}'


def read(
    source: Any, layout: Layout, encoding: str | None, decimal: str | None, own: Titles | None
) -> Rows:
    """`source` is a path, an open file, a DataFrame or a dict of columns."""
    own, typed = clean_titles(own, layout), {}
    if (frame := TypedTable.of(source)) is None:
        source = Source.of(source)
        name = source.name
        blocks = read_blocks(source, own, layout, encoding)
    else:
        name, header = frame.name, choose(frame.name, [(1, ",", [*frame.titles])], own, layout)
        found = {column: frame.numbers(header.positions[column][0]) for column in header.figures}
        typed = {column: values for column, values in found.items() if values is not None}
        blocks = frame_blocks(frame, header, typed)
    spellings: dict[str, dict[str, int]] = defaultdict(
        lambda: defaultdict(itertools.count().__next__)
    )
    spellings["next_state"] = spellings["state"]
    codes: dict[str, Any] = defaultdict(lambda: array("i"))
    lines, numbers = array("i"), Numbers(name, decimal, layout.is_log)
    for block in blocks:
        lines.fromlist(list(block.lines))
        header = block.header
        figured = [column for column in header.figures if column not in typed]
        for column, cells in block.columns.items():
            if column not in header.figures:
                codes[column].fromlist(list(map(spellings[column].__getitem__, cells)))
        if figured:
            numbers.extend(block.lines, {column: block.columns[column] for column in figured})
            numbers.notice([block.cells[place] for place in header.unread(own).values()])
    if not lines:
        raise CsvError(name, None, "it has no transitions below its header")
    columns = {column: np.frombuffer(code, np.intc) for column, code in codes.items()}
    labels: dict[str, Coded] = {}
    for column, coded in columns.items():
        if column != "next_state":
            missing = _missing(column, spellings[column], layout)
            names, places = _number(list(spellings[column]), coded, missing, layout.is_log)
            sharing = [column, "next_state"] if column == "state" else [column]
            labels |= {c: Coded(places[columns[c]], names) for c in sharing if c in columns}
    rows, texts = np.frombuffer(lines, np.intc), [x.names for x in labels.values()]
    table = numbers.finish(header.delimiter, texts).reshape(len(lines), len(figured))
    figures = dict(zip(figured, table.T, strict=True))
    for column, values in typed.items():
        figures[column] = check_typed(name, column, values[rows - 2], rows)
    paid = figures.get("reward", figures.get("cost", np.full(len(lines), np.nan)))
    metrics = {c.removeprefix(METRIC): x for c, x in figures.items() if c.startswith(METRIC)}
    return Rows(name, header, rows, labels, figures.get("probability"), paid, metrics)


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


def _missing(column: str, spellings: dict[str, int], layout: Layout) -> set[str]:
    """The texts that stand for no label. Among words, "NA" or "None" may well be one."""
    if not layout.is_log:
        return set()
    texts = {text.strip() for text in spellings} - MISSING
    # An action "None" or "-" is to do nothing.
    marks = MAYBE_MISSING - {"None"} if column == "action" else MARKS_OF_MISSING
    if all(map(_NUMERIC.fullmatch, texts - marks)):
        return {*marks, *MISSING, *filter(_MISSING_PART.search, texts)}
    for text in texts & marks if column == "state" else ():
        warnings.warn(
            f"log: {text!r} is read as a state. If it marks a missing value, leave its cells blank",
            stacklevel=5,
        )
    return set(MISSING)


def _number(
    spellings: list[str], column: Integers, missing: set[str], is_log: bool
) -> tuple[list[str], Integers]:
    """The names in order, and the place of each spelling among them.

    Whole numbers go in their own order, so that 0 to S − 1 are their own indices. Other names go
    in the order of their first row.
    """
    first_rows = np.full(len(spellings), len(column))
    np.minimum.at(first_rows, column, np.arange(len(column)))
    texts = [spelling(x) if _NOISY.fullmatch(x) else canonical(x) for x in spellings]
    # Tuples have many spellings, and pandas writes 3.0 for 3 in a column that has a gap.
    keys = [
        spelling(x)
        if x[:1] in ("(", "[") or (is_log and _TRAILING_ZEROS.fullmatch(x))
        else re.sub(r"^(-?\d+)\.0$", r"\1", x)
        for x in texts
    ]
    names: dict[str, str] = {}
    for i in np.argsort(first_rows, kind="stable").tolist():
        if texts[i] not in missing and spellings[i].strip() not in missing:
            names[keys[i]] = min(names.get(keys[i], texts[i]), texts[i], key=len)
    order = sorted(names, key=int) if all(map(_is_whole, names.values())) else list(names)
    places = {key: place for place, key in enumerate(order)}
    return [names[key] for key in order], np.array(
        [places.get(key, ABSENT) for key in keys], np.int32
    )
