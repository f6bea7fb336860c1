"""From a CSV file as people save it to rows of clean text."""

import codecs
import csv
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from .._support.files import PathLike
from . import csv_header
from .csv_header import COLUMNS, CsvError, Header, plain

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ROWS = 512  # taken at once: few enough to stay in the cache
_BLOCK = 1 << 20
# Under cp1252, text in another script turns into runs of accented letters, and Central European
# letters into symbols inside words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[^\W\d_][£¥¯±¹³¼½¾¿]|[£¥¯¹³¼½¾][^\W\d_]")


class Block(NamedTuple):
    """Some rows with content."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]  # the five; a cell may have spaces around it
    header: Header


def read_blocks(
    path: PathLike, titles: Mapping[str, str] | None, encoding: str | None
) -> Iterator[Block]:
    encoding = _detect_encoding(path) if encoding is None else _known(encoding)
    try:
        with open(path, encoding=encoding, newline="") as file:
            header = csv_header.find(path, file, titles)
            delimiter, above = header.delimiter, header.line
            reader = csv.reader(file, delimiter=delimiter, skipinitialspace=delimiter != "\t")
            while rows := list(itertools.islice(reader, _ROWS)):
                last = header.line + reader.line_num
                regular = last - above == len(rows) and _regular(rows, header)
                if regular:
                    yield Block(range(above + 1, last + 1), regular, header)
                elif kept := list(_one_by_one(path, rows, header, above)):
                    lines, *columns = zip(*kept, strict=True)
                    yield Block(lines, columns, header)
                above = last
    except UnicodeError:
        place = _first_undecodable(path, encoding)
        raise CsvError(path, place, f"it is not {encoding} text; state its encoding") from None
    except csv.Error as error:
        raise CsvError(
            path, header.line + reader.line_num, f"{error}; is a quote left open?"
        ) from None


def _regular(rows: list[list[str]], header: Header) -> list[Sequence[str]] | None:
    """The columns of rows that are all whole, which takes no Python code for each row."""
    if set(map(len, rows)) != {len(header.titles)}:
        return None
    cells = list(zip(*rows, strict=True))
    columns: list[Sequence[str]] = [cells[position] for position in header.positions]
    last = plain(header.titles[header.positions[-1]])
    repeats = last[:1] in "".join(columns[-1]).casefold() and last in map(plain, columns[-1])
    return None if repeats or not all(all(map(str.strip, c)) for c in columns) else columns


def _one_by_one(
    path: PathLike, rows: list[list[str]], header: Header, line: int
) -> Iterator[tuple[int | str, ...]]:
    width, titles = len(header.titles), [plain(header.titles[i]) for i in header.positions]
    for row in rows:
        line += 1 + len(re.findall(r"\r\n|\r|\n", ",".join(row)))
        if "".join(row[width:]).strip():
            cause = f"it has {len(row)} cells, but the header has {width}"
            raise CsvError(path, line, f"{cause}; quote any that hold {header.delimiter!r}")
        row += [""] * (width - len(row))
        cells = [row[position].strip() for position in header.positions]
        if all(cells):
            if not cells[-1][0].isalpha() or list(map(plain, cells)) != titles:
                yield line, *cells  # anything but a repeat of the header
        elif any(cells) and not row[0].lstrip().startswith("#"):
            raise CsvError(path, line, f"the {list(COLUMNS)[cells.index('')]} is missing")


def _known(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        raise ValueError(f"encoding: {encoding!r} is not the name of an encoding") from None
    return "utf-8-sig" if name == "utf-8" else name


def _detect_encoding(path: PathLike) -> str:
    """What the file marks; else UTF-8; else the Western Windows code page, if that reads well."""
    with open(path, "rb") as file:
        start = file.read(4096)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise CsvError(path, None, "it is a workbook or an archive; save it as CSV")
    if 4 * start.count(0) > len(start):
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if _is_utf8(path):
        return "utf-8"
    with open(path, encoding="cp1252", errors="replace") as text:
        for line, content in enumerate(text, 1):
            if not content.isascii() and ("\ufffd" in content or _NOT_WESTERN.search(content)):
                cause = "it is neither UTF-8 nor Western Windows text"
                raise CsvError(path, line, f"{cause}; state its encoding, such as cp1251 or cp932")
    return "cp1252"


def _is_utf8(path: PathLike) -> bool:
    try:
        with open(path, encoding="utf-8") as file:
            while file.read(_BLOCK):
                pass
    except UnicodeError:
        return False
    return True


def _first_undecodable(path: PathLike, encoding: str) -> int | None:
    with Path(path).open(encoding=encoding, errors="replace") as file:
        try:
            return next((line for line, text in enumerate(file, 1) if "\ufffd" in text), None)
        except UnicodeError:
            return None
