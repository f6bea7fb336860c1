"""From a CSV file as people save it to rows of clean text: encoding, delimiter and header."""

import codecs
import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from .._support.files import PathLike

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 100
_BLOCK = 1 << 20
# Under cp1252, text in another script turns into runs of accented letters, and Central European
# letters into symbols inside words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[^\W\d_][£¥¯±¹³¼½¾¿]|[£¥¯¹³¼½¾][^\W\d_]")


class CsvError(ValueError):
    def __init__(self, path: PathLike, line: int | None, cause: str) -> None:
        super().__init__(f"{path}: {cause}" if line is None else f"{path}, line {line}: {cause}")

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return ValueError, (str(self),)


def read_rows(
    path: PathLike, columns: Sequence[str], encoding: str | None
) -> Iterator[tuple[int, list[str]]]:
    """The line number and the wanted cells, in the order of `columns`, of each row with content."""
    encoding = _detect_encoding(path) if encoding is None else _known(encoding)
    try:
        with open(path, encoding=encoding, newline="") as file:
            above, delimiter, header = _find_header(path, file, columns)
            positions = [header.index(column) for column in columns]
            reader = csv.reader(file, delimiter=delimiter, skipinitialspace=delimiter != "\t")
            for row in reader:
                line = above + reader.line_num
                if len(row) != len(header):
                    if "".join(row[len(header) :]).strip():
                        cause = f"it has {len(row)} cells, but the header has {len(header)}"
                        raise CsvError(path, line, f"{cause}; quote any that hold {delimiter!r}")
                    row += [""] * (len(header) - len(row))
                cells = [row[position].strip() for position in positions]
                if all(cells):
                    if not cells[-1][0].isalpha() or list(map(_plain, cells)) != columns:
                        yield line, cells  # anything but a repeat of the header
                elif any(cells) and not row[0].lstrip().startswith("#"):
                    raise CsvError(path, line, f"the {columns[cells.index('')]} is missing")
    except UnicodeError:
        place = _first_undecodable(path, encoding)
        raise CsvError(path, place, f"it is not {encoding} text; state its encoding") from None
    except csv.Error as error:
        raise CsvError(path, above + reader.line_num, f"{error}; is a quote left open?") from None


def _plain(title: str) -> str:
    """A column's title without its case and punctuation: "Next State" is next_state."""
    plain = re.sub(r"[\W_]+", "_", title.casefold()).strip("_")
    return "next_state" if plain == "nextstate" else plain


def _find_header(
    path: PathLike, file: Iterator[str], columns: Sequence[str]
) -> tuple[int, str, list[str]]:
    """The header's line number, its delimiter and its titles."""
    closest: tuple[int, int | None, list[str]] = 0, None, []
    for line, text in enumerate(itertools.islice(file, _LINES_ABOVE_HEADER), 1):
        for delimiter in _DELIMITERS:
            cells = csv.reader([text[:10_000].replace("\0", "")], delimiter=delimiter)
            titles = [_plain(cell) for cell in next(cells, [])]
            found = sum(column in titles for column in columns)
            if found == len(columns):
                if twice := [column for column in columns if titles.count(column) > 1]:
                    raise CsvError(path, line, f"the column {twice[0]} appears twice")
                while not titles[-1]:
                    titles.pop()
                return line, delimiter, titles
            if found > closest[0]:
                closest = found, line, titles
    missing = ", ".join(column for column in columns if column not in closest[2])
    cause = "the header lacks" if closest[0] else "found no header with the columns"
    raise CsvError(path, closest[1], f"{cause} {missing}")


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
