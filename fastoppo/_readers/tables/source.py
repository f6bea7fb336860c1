"""Every source of a table becomes a DataFrame here. Its columns go by position."""

import csv
import io
import itertools
import os
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.aligning import as_pandas
from ..._core.titles import Titles, plain, titles_of
from . import numbers
from .header import Header, Layout, choose

_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 100
_SAMPLE = 200  # rows that are searched for the decimal mark, before pandas reads the file
_WHOLE = re.compile(r"0|[1-9]\d{0,8}")
_NOT_LABELS = "step", "id", "done", "truncated"


class Source(NamedTuple):
    name: str
    header: Header
    frame: pd.DataFrame  # its index counts the rows of the source
    line: Callable[[int], int]  # of a row
    decimal: str | None
    delimiter: str | None = None  # of a file

    def error(self, row: int, cause: str) -> ValueError:
        return ValueError(f"{self.name}, line {self.line(row)}: {cause}")


def read(given: Any, layout: Layout, own: Titles, encoding: str | None, decimal: Any) -> Source:
    if isinstance(given, str | os.PathLike):
        return _from_file(str(given), Path(given).read_bytes(), layout, own, encoding, decimal)
    if hasattr(given, "read"):
        name, content = str(getattr(given, "name", "the file")), given.read()
        if isinstance(content, str):
            content, encoding = content.encode(), None
        return _from_file(name, content, layout, own, encoding, decimal)
    name = "the dict" if isinstance(given, Mapping) else "the DataFrame"
    frame = _with_index(_as_frame(given))
    header = choose(name, [(1, [str(title) for title in frame.columns])], own, layout)[1]
    frame = frame.set_axis(range(frame.shape[1]), axis=1)
    return Source(name, header, frame, lambda row: row + 2, decimal)


def _as_frame(given: Any) -> pd.DataFrame:
    if isinstance(given, Mapping):
        sized = {title: x for title, x in given.items() if _is_column(x)}
        columns = {title: _as_series(x) for title, x in sized.items()}
        lengths = {title: len(column) for title, column in columns.items()}
        for title, length in lengths.items():  # the states may have one more entry than the rest
            if length > min(lengths.values()) + (plain(str(title)) in titles_of("state")):
                raise ValueError(f"the dict: its columns differ in length: {lengths}")
        return pd.DataFrame(columns, copy=False)
    if isinstance(table := as_pandas(given), pd.DataFrame | pd.Series | list | np.ndarray):
        return pd.DataFrame(table)
    found = type(given).__name__
    raise TypeError(f"path: expected a path, an open file, a DataFrame or a dict, got {found}")


def _is_column(value: Any) -> bool:
    is_sized = hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
    return is_sized and not isinstance(value, Mapping | str)


def _as_series(column: Any) -> pd.Series:
    """The rows of an array with several axes are labels, as tuples."""
    if isinstance(column, pd.Series):
        return column.reset_index(drop=True)
    if isinstance(column, list | tuple | range | pd.Index):
        return pd.Series(column)
    parts = pd.DataFrame(np.asarray(column).reshape(len(column), -1), copy=False)
    if parts.shape[1] == 1:
        return parts[0]
    codes = parts.groupby(list(parts), sort=False, dropna=False).ngroup().to_numpy()
    labels = pd.MultiIndex.from_frame(parts.drop_duplicates()).to_flat_index()
    return pd.Series(labels.to_numpy()[codes])


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The index becomes a column, unless it only counts the rows."""
    index = frame.index
    if not any(index.names) and index.equals(pd.RangeIndex(len(frame))):
        return frame
    names = ["index" if name is None else name for name in index.names]
    return frame.reset_index(names=names, allow_duplicates=True)


def _from_file(
    name: str, content: bytes, layout: Layout, own: Titles, encoding: str | None, decimal: Any
) -> Source:
    try:
        text = content.decode(encoding or "utf-8").removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{name}, line {line}: it is not {encoding or 'UTF-8'} text; state its encoding with "
            "encoding= (--encoding), such as cp1252 or utf-16, or save it as CSV UTF-8"
        ) from None
    except LookupError:
        raise ValueError(f"encoding: {encoding!r} is not the name of an encoding") from None
    content = (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).encode()
    top = list(itertools.islice(io.BytesIO(content), _LINES_ABOVE_HEADER))
    lines = itertools.product(enumerate(top, 1), _DELIMITERS)
    titles = ((line, _titles(cells, delimiter)) for (line, cells), delimiter in lines)
    number, header = choose(name, titles, own, layout)
    above, delimiter = divmod(number, len(_DELIMITERS))
    body = content[sum(map(len, top[: above + 1])) :]
    return _parse(name, body, above + 1, _DELIMITERS[delimiter], header, decimal)


def _titles(line: bytes, delimiter: str) -> list[str]:
    text = line[:10_000].decode(errors="ignore").replace("\0", "")
    cells = csv.reader([text], delimiter=delimiter, skipinitialspace=delimiter != "\t")
    return [cell.strip() for cell in next(cells, [])]


def _are_whole(records: list[list[str]], position: int) -> bool:
    return all(_WHOLE.fullmatch(cells[position]) for cells in records if position < len(cells))


def _parse(
    name: str, body: bytes, above: int, delimiter: str, header: Header, decimal: Any
) -> Source:
    """pandas infers the types of the numbers, if the decimal mark is known. Labels stay text,
    unless the first ones are plain integers."""
    dialect: dict[str, Any] = {"delimiter": delimiter, "skipinitialspace": delimiter != "\t"}

    def records() -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.TextIOWrapper(io.BytesIO(body), "utf-8"), **dialect)
        try:
            yield from ((above + reader.line_num, x) for x in reader if x[1:] or "".join(x).strip())
        except csv.Error as error:
            line = above + reader.line_num
            raise ValueError(f"{name}, line {line}: {error}; is a quote left open?") from None

    def refuse_wide_rows(width: int) -> None:
        for line, cells in (x for x in records() if "".join(x[1][width:]).strip()):
            cause = f"it has {len(cells)} cells, but the header has {width}"
            raise ValueError(f"{name}, line {line}: {cause}; quote any that hold {delimiter!r}")

    sample = [cells for _, cells in itertools.islice(records(), _SAMPLE)]
    figures = [header.positions[column][0] for column in header.figures]
    decimal = decimal or numbers.find_mark(x[i] for x in sample for i in figures if i < len(x))
    inferred = [*header.figures * bool(decimal), *_NOT_LABELS]
    others = [i for column, at in header.positions.items() if column not in inferred for i in at]
    as_text = {i: object for i in others if i in figures or not _are_whole(sample, i)}
    width = max(i for i, title in enumerate(header.titles) if title) + 1
    names = range(max(map(len, [header.titles, *sample])))
    try:
        frame = pd.read_csv(
            io.BytesIO(body), names=names, dtype=as_text, decimal=decimal or ".", low_memory=False,
            keep_default_na=False, na_values=[""], **dialect,
        )  # fmt: skip
    except pd.errors.ParserError as error:
        refuse_wide_rows(width)
        raise ValueError(f"{name}: {error}") from None
    if len(names) > width and frame.iloc[:, width:].notna().any(axis=None):
        refuse_wide_rows(width)
    lines = cache(lambda: [line for line, _ in records()])
    return Source(name, header, frame, lambda row: lines()[row], decimal, delimiter)
