"""From a CSV file as people save it to rows of clean text."""

import codecs
import csv
import io
import itertools
import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TextIO

import numpy as np

from ..._core.titles import plain
from ..._support.types import Floats
from . import header as csv_header
from .frames import TypedTable
from .header import CsvError, Header, Layout, Titles

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_YES = {"true", "t", "yes", "y", "1", "x", "wahr", "vrai", "ja", "oui", "verdadero"}
_NO = {"false", "f", "no", "n", "0", "", "falsch", "faux", "nein", "non", "falso"}
# As programs write a missing value, and as people do. Among words, the latter may well be labels.
MISSING = frozenset({"", "nan", "NaN", "NAN", "<NA>", "NaT", "#N/A", "#VALUE!", "NULL", "\\N"})
MAYBE_MISSING = frozenset({"NA", "N/A", "n/a", "None", "null", "."})
MARKS_OF_MISSING = MAYBE_MISSING | {"?", "-", "--", "na", "n.a.", "missing"}
_ROWS = 512  # taken at once: few enough to stay in the cache
_BLOCK = 1 << 20
# Under cp1252, text in another script turns into runs of accented letters, and Central European
# letters into symbols inside words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[^\W\d_][£¥¯±¹³¼½¾¿]|[£¥¯¹³¼½¾][^\W\d_]")


class Source(NamedTuple):
    """Something that can be read more than once."""

    name: str
    open: Callable[[], BinaryIO]
    encoding: str | None = None  # if it is known

    @classmethod
    def of(cls, given: Any) -> "Source":
        """From a path, which may be a pipe's, or an open file."""
        content: str | bytes
        if isinstance(given, str | os.PathLike):
            if not os.path.exists(given) or os.path.isfile(given) or os.path.isdir(given):
                return cls(str(given), lambda: open(given, "rb"))
            name, content = str(given), Path(given).read_bytes()
        elif hasattr(given, "read"):
            name, content = str(getattr(given, "name", "the file")), given.read()
        else:
            found = type(given).__name__
            raise TypeError(
                f"path: expected a path, an open file, a DataFrame or a dict, got {found}"
            )
        if isinstance(content, str):
            return cls(name, partial(io.BytesIO, content.encode()), "utf-8")
        return cls(name, partial(io.BytesIO, content))

    def text(self, encoding: str, errors: str = "strict", newline: str | None = None) -> TextIO:
        return io.TextIOWrapper(self.open(), encoding, errors, newline)


class TextBlock(NamedTuple):
    """Some rows with content."""

    lines: Sequence[int]
    columns: dict[str, Sequence[str]]  # a cell may have spaces around it
    header: Header
    cells: list[Any]  # of all its columns


def read_blocks(
    source: Source, own: Titles, layout: Layout, encoding: str | None
) -> Iterator[TextBlock]:
    encoding, name = source.encoding or encoding, source.name
    encoding = _detect_encoding(source) if encoding is None else _known(encoding)
    try:
        with source.text(encoding, newline="") as file:
            header = csv_header.find(name, file, own, layout)
            delimiter, above = header.delimiter, header.line
            reader = csv.reader(file, delimiter=delimiter, skipinitialspace=delimiter != "\t")
            while rows := list(itertools.islice(reader, _ROWS)):
                last = header.line + reader.line_num
                lines: Sequence[int] = range(above + 1, last + 1)
                if len(lines) != len(rows):  # a quoted cell holds a line break
                    breaks = [len(re.findall(r"\r\n|\r|\n", ",".join(row))) for row in rows]
                    lines = (above + np.cumsum(np.add(breaks, 1))).tolist()
                yield from _blocks(name, rows, lines, header)
                above = last
    except UnicodeError:
        place = _first_undecodable(source, encoding)
        raise CsvError(name, place, f"it is not {encoding} text; state its encoding") from None
    except csv.Error as error:
        line = header.line + reader.line_num
        raise CsvError(name, line, f"{error}; is a quote left open?") from None


def frame_blocks(
    frame: TypedTable, header: Header, typed: Mapping[str, Floats]
) -> Iterator[TextBlock]:
    """The rows are numbered as the lines of a file would be. The `typed` columns are read already,
    so their cells only show which are blank. Columns that are not read stay blank."""
    cells: list[Any] = [[""] * len(frame.columns[0])] * len(header.titles)
    for column, positions in header.positions.items():
        for i in positions:
            known = column in typed
            cells[i] = (
                np.where(np.isnan(typed[column]), "", "0").tolist() if known else frame.texts(i)
            )
    for first in range(0, len(cells[0]), _ROWS):
        rows = list(map(list, zip(*(x[first : first + _ROWS] for x in cells), strict=True)))
        lines = range(first + 2, first + 2 + len(rows))
        yield from _blocks(frame.name, rows, lines, header)


def _blocks(
    name: str, rows: list[list[str]], lines: Sequence[int], header: Header
) -> Iterator[TextBlock]:
    if cells := _regular(rows, header):
        yield _block(lines, cells, header)
    elif kept := list(_one_by_one(name, rows, lines, header)):
        numbers, found = zip(*kept, strict=True)
        yield _block(numbers, list(zip(*found, strict=True)), header)


def _block(lines: Sequence[int], cells: list[Any], header: Header) -> TextBlock:
    """A label that takes several columns becomes the text of a tuple."""
    columns = {}
    for column, positions in header.positions.items():
        parts = zip(*(cells[position] for position in positions), strict=True)
        joined = (f"({', '.join(map(_part, row))})" * MISSING.isdisjoint(row) for row in parts)
        columns[column] = cells[positions[0]] if len(positions) == 1 else list(joined)
    return TextBlock(lines, columns, header, cells)


def _part(cell: str) -> str:
    cell = cell.strip()
    return cell[:-2] if cell.endswith(".0") and cell[:-2].lstrip("-").isdecimal() else cell


def _objective(header: Header) -> int:
    """A column whose cells are not its title, unless the header is repeated."""
    return next(
        header.positions[c][0] for c in ("reward", "cost", "state") if c in header.positions
    )


def _regular(rows: list[list[str]], header: Header) -> list[Any] | None:
    """The columns of rows that are all whole, which takes no Python code for each row."""
    if set(map(len, rows)) != {len(header.titles)}:
        return None
    cells = list(zip(*rows, strict=True))
    title, figures = plain(header.titles[_objective(header)]), cells[_objective(header)]
    repeats = title[:1] in "".join(figures).casefold() and title in map(plain, figures)
    read = itertools.chain(*header.positions.values())
    return None if repeats or not all(all(map(str.strip, cells[i])) for i in read) else cells


def _one_by_one(
    name: str, rows: list[list[str]], lines: Sequence[int], header: Header
) -> Iterator[tuple[int, list[str]]]:
    width, positions, is_log = len(header.titles), header.positions, header.is_log
    read = {i: column for column, found in positions.items() for i in found}
    needed = [i for i, column in read.items() if column not in ("done", "truncated", "id")]
    # Where only the order of the rows links them, a blank row separates episodes.
    by_order = is_log and not positions.keys() & {"step", "episode", "next_state"}
    for line, row in zip(lines, rows, strict=True):
        if "".join(row[width:]).strip():
            cause = f"it has {len(row)} cells, but the header has {width}"
            raise CsvError(name, line, f"{cause}; quote any that hold {header.delimiter!r}")
        separates = by_order and len(row) > 1
        row = [cell.strip() for cell in row[:width]] + [""] * (width - len(row))
        if "done" in positions and is_yes(row[positions["done"][0]]):  # it leads nowhere
            for here, there in zip(
                positions["state"], positions.get("next_state", ()), strict=False
            ):
                row[there] = row[there] or row[here]
        if not (blank := [i for i in needed if not row[i]]):
            if not row[_objective(header)][0].isalpha() or any(
                plain(row[i]) != plain(header.titles[i]) for i in needed
            ):
                yield line, row  # anything but a repeat of the header
        elif (len(blank) < len(needed) or separates) and not row[0].startswith("#"):
            if not is_log:
                raise CsvError(name, line, f"the {read[blank[0]]} is missing")
            yield line, row


def is_yes(cell: str) -> bool | None:
    """None if it is neither yes nor no."""
    word = re.sub(r"(?<=\d)[.,]0+(e[+-]0+)?$", "", unicodedata.normalize("NFKC", cell).casefold())
    return True if word in _YES else False if word in _NO else None


def _known(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        raise ValueError(f"encoding: {encoding!r} is not the name of an encoding") from None
    return "utf-8-sig" if name == "utf-8" else name


def _detect_encoding(source: Source) -> str:
    """What the file marks; else UTF-8; else the Western Windows code page, if that reads well."""
    with source.open() as file:
        start = file.read(4096)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise CsvError(source.name, None, "it is a workbook or an archive; save it as CSV")
    if 4 * start.count(0) > len(start):
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if _is_utf8(source):
        return "utf-8"
    with source.text("cp1252", "replace") as text:
        for line, content in enumerate(text, 1):
            if not content.isascii() and ("\ufffd" in content or _NOT_WESTERN.search(content)):
                cause = "it is neither UTF-8 nor Western Windows text"
                raise CsvError(
                    source.name, line, f"{cause}; state its encoding, such as cp1251 or cp932"
                )
    return "cp1252"


def _is_utf8(source: Source) -> bool:
    try:
        with source.text("utf-8") as file:
            while file.read(_BLOCK):
                pass
    except UnicodeError:
        return False
    return True


def _first_undecodable(source: Source, encoding: str) -> int | None:
    with source.text(encoding, "replace") as file:
        try:
            return next((line for line, text in enumerate(file, 1) if "\ufffd" in text), None)
        except UnicodeError:
            return None
