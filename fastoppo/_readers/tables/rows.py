"""A table's rows as typed columns: labels as numbers, figures as floats and flags as booleans."""

import math
import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.names import canonical
from ..._core.titles import Titles, plain
from ..._support.types import Booleans, Floats, Integers
from . import labels, numbers, source
from .header import METRIC, Layout, check_titles
from .labels import MAYBE_MISSING, MISSING
from .source import Source

_FLAGS = dict.fromkeys(["true", "t", "yes", "y", "1"], True)
_FLAGS |= dict.fromkeys(["false", "f", "no", "n", "0", ""], False)
_WORST = {"reward": -math.inf, "cost": math.inf}  # which make an action unavailable
_DECIMAL_COMMA = re.compile(r"-?\d+,\d\d?")


class Options(NamedTuple):
    """The user's answers to what a table leaves open."""

    columns: Titles | None = None
    encoding: str | None = None
    decimal: str | None = None
    missing: Collection[str] | None = None
    dayfirst: bool | None = None
    terminated: bool | None = None


class Rows:
    """`rows[column]` is an array. A cost is under "reward", and "row" counts the source's rows."""

    def __init__(self, source: Source, arrays: dict[str, Any], names: dict[str, list[str]]) -> None:
        self.source, self.arrays, self.names = source, arrays, names

    def __getitem__(self, column: str) -> Any:
        return self.arrays[column]

    def __len__(self) -> int:
        return len(self["row"])

    def has(self, column: str) -> bool:
        """Whether the source has it. A flag that it lacks is false in all rows."""
        return column in self.source.header.positions

    @property
    def metrics(self) -> dict[str, Floats]:
        return {x.removeprefix(METRIC): self[x] for x in self.arrays if x.startswith(METRIC)}

    def select(self, chosen: Any) -> "Rows":
        return Rows(self.source, {key: x[chosen] for key, x in self.arrays.items()}, self.names)

    def cells(self, position: int) -> pd.Series:
        """A column of the source, at these rows."""
        column = self.source.frame[position]
        is_whole = len(column) == len(self) and (self["row"][1:] > self["row"][:-1]).all()
        return column if is_whole else column.loc[self["row"]]

    def error(self, row: Any, cause: str) -> ValueError:
        return self.source.error(self["row"][row], cause)

    def refuse(self, wrong: Booleans, cause: str) -> None:
        if wrong.any():
            raise self.error(wrong.argmax(), cause)

    def title(self, column: str) -> str:
        header = self.source.header
        return repr(header.titles[header.positions[column][0]])

    def aside(self, column: str) -> str:
        return f'if it means nothing here, pass columns={{"ignore": {self.title(column)}}}'

    def varying(self) -> dict[str, pd.Series]:
        """The columns that are not read and not constant, by title."""
        unread = {self.source.header.titles[i]: self.cells(i) for i in self.source.header.unread}
        return {title: x for title, x in unread.items() if len(labels.factorize(x)[1]) > 1}

    def steps(self) -> Integers:
        """The step of each row, where the least is 0."""
        steps = pd.to_numeric(self.cells(self.source.header.positions["step"][0]), errors="coerce")
        cause = f"{self.title('step')} is not the number of a step; {self.aside('step')}"
        self.refuse((steps % 1 != 0).to_numpy(bool), cause)
        return (steps - steps.min()).to_numpy(np.int64)


def read(given: Any, layout: Layout, options: Options) -> Rows:
    own = {} if options.columns is None else options.columns
    check_titles(own, layout)
    if options.decimal not in (None, ".", ","):
        raise ValueError(f'decimal: expected "." or ",", got {options.decimal!r}')
    table = _without_decoration(source.read(given, layout, own, options.encoding, options.decimal))
    if table.frame.empty:
        raise ValueError(f"{table.name}: it has no transitions below its header")
    rows, positions = Rows(table, {"row": table.frame.index.to_numpy()}, {}), table.header.positions
    for column in "done", "truncated":
        rows.arrays[column] = (
            _flags(rows, column) if rows.has(column) else np.zeros(len(rows), bool)
        )
    for column in positions:
        if column not in (*rows.arrays, *table.header.figures, "step", "id"):
            _read_labels(rows, column, layout.is_log, options.missing)
    rows.arrays["reward"] = np.full(len(rows), np.nan)
    _read_figures(rows, layout.is_log)
    return rows


def _without_decoration(table: Source) -> Source:
    """Leave out comments that start with #, and repeats of the header."""
    frame, titles, positions = table.frame, table.header.titles, table.header.positions
    place = positions[(table.header.figures or ["state"])[0]][0]
    if frame[place].dtype.kind != "O" and not frame[place].hasnans:
        return table
    codes, cells = labels.factorize(frame[place])
    is_title = [
        isinstance(x, str) and x[0:1].isalpha() and plain(x) == plain(titles[place]) for x in cells
    ]
    dropped = np.array([*is_title, False])[codes] & bool(table.header.figures)
    if frame[0].dtype.kind == "O":
        blank = np.flatnonzero(codes < 0)
        dropped[blank] = frame[0].iloc[blank].astype(str).str.startswith("#", na=False)
    return table._replace(frame=frame[~dropped]) if dropped.any() else table


def _flags(rows: Rows, column: str) -> Booleans:
    codes, cells = labels.factorize(rows.cells(rows.source.header.positions[column][0]))
    words = [re.sub(r"[.,]0+(e[+-]0+)?$", "", canonical(cell).casefold()) for cell in cells]
    for code in (code for code, word in enumerate(words) if word not in _FLAGS):
        cause = f"{rows.title(column)} is {cells[code]!r}, not true or false"
        rows.refuse(codes == code, f"{cause}; {rows.aside(column)}")
    return np.array([*map(_FLAGS.get, words), False])[codes]


def _read_labels(rows: Rows, column: str, is_log: bool, missing: Collection[str] | None) -> None:
    """States and next states share their names."""
    sharing = [x for x in ("state", "next_state") if rows.has(x)]
    sharing = sharing if column in sharing else [column]
    if column in rows.arrays:
        return
    positions = [rows.source.header.positions[x] for x in sharing]
    if len(positions[0]) != len(positions[-1]):
        raise ValueError("columns: state and next_state need equally many titles")
    parts = [pd.concat(map(rows.cells, x), ignore_index=True) for x in zip(*positions, strict=True)]
    maybe = MAYBE_MISSING - ({"None", "-"} if "action" in column else set())  # to do nothing
    absent = {*MISSING, *(missing or ())} if is_log else {""}
    found, names = labels.encode(parts, absent, maybe if is_log else ())
    rows.arrays |= zip(sharing, found.reshape(len(sharing), -1), strict=True)
    rows.names |= dict.fromkeys(sharing, names)
    if is_log and missing is None and "state" in sharing:
        for name in maybe.intersection(names):
            raise rows.error(
                np.argmax(found == names.index(name)) % len(rows),
                f"{name!r} may be a state or a missing value; pass missing=[{name!r}] if it is "
                "missing, and missing=[] if it is a state",
            )


def _read_figures(rows: Rows, is_log: bool) -> None:
    texts = {}
    for column in rows.source.header.figures:
        cells = rows.cells(rows.source.header.positions[column][0]).infer_objects()
        if cells.dtype.kind in "biuf":
            rows.arrays[column] = cells.to_numpy(np.float64, na_value=np.nan)
        else:
            texts[column] = labels.factorize(cells)
    written = (x for _, cells in texts.values() for x in cells if isinstance(x, str))
    mark = rows.source.decimal or numbers.find_mark(written)
    for column, (codes, cells) in texts.items():
        rows.arrays[column] = _parsed(rows, column, codes, cells, mark, is_log)
    for column in rows.source.header.figures:
        wrong = np.isinf(rows[column]) & (rows[column] != _WORST.get(column, 0))
        rows.refuse(wrong, f"the {column.removeprefix(METRIC)} is not a finite number")
    if rows.has("cost"):
        rows.arrays["reward"] = rows.arrays.pop("cost")


def _parsed(
    rows: Rows, column: str, codes: Integers, cells: list[Any], mark: str | None, is_log: bool
) -> Floats:
    values, first_currency = np.full(len(cells) + 1, np.nan), None
    comma_is_likely = mark is None and _suggests_decimal_comma(rows)
    for code, cell in enumerate(cells):
        text = str(cell).strip()
        if not text or (is_log and (text in MISSING or text in MAYBE_MISSING)):
            continue
        values[code] = numbers.value(text, mark or "." if isinstance(cell, str) else ".")
        cause, currency = (
            None,
            None if text[-1].isdigit() and text[0].isdigit() else numbers.currency(text),
        )
        first_currency = first_currency or currency
        if math.isnan(values[code]):
            cause = "is not a finite number"
            if numbers.readings(text):
                cause = f"does not use the file's decimal mark {mark!r}"
        elif currency and currency != first_currency:
            cause = f"is in another currency than {first_currency}; convert the column to one"
        elif (
            mark is None
            and isinstance(cell, str)
            and ("," in text or (comma_is_likely and "." in text))
            and len(both := set(numbers.readings(text).values())) > 1
        ):
            cause = f'may be {min(both):g} or {max(both):g}; pass decimal="." or decimal=","'
        if cause:
            rows.refuse(codes == code, f"the {column.removeprefix(METRIC)} {text!r} {cause}")
    return values[codes]


def _suggests_decimal_comma(rows: Rows) -> bool:
    """A label such as "3,5" may be a number or a pair, so it only raises a doubt."""
    header = rows.source.header
    places = {*header.unread, *(i for at in header.positions.values() for i in at)}
    texts = (rows.cells(i) for i in places if rows.cells(i).dtype.kind == "O")
    cells = (str(cell) for column in texts for cell in labels.factorize(column)[1])
    return rows.source.delimiter == ";" or any(map(_DECIMAL_COMMA.fullmatch, cells))
