"""Tables that are in memory already: DataFrames, and dicts or lists of columns or records.

Their numbers are taken as they are. Their labels become the text that a file would have.
"""

import itertools
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..._core.names import canonical
from ..._core.titles import plain, titles_of
from ..._support.types import Floats


class TypedTable(NamedTuple):
    name: str
    titles: list[str]
    columns: list[Any]  # pandas Series or lists, all of one length

    @classmethod
    def of(cls, given: Any) -> "TypedTable | None":
        """None for anything else, such as a path."""
        if isinstance(given, list) and given and all(isinstance(row, Mapping) for row in given):
            titles = dict.fromkeys(itertools.chain(*given))
            given = {title: [row.get(title) for row in given] for title in titles}
        elif isinstance(given, np.ndarray) and given.dtype.names:
            given = {title: given[title] for title in given.dtype.names}
        if hasattr(given, "iloc"):
            return cls("the DataFrame", *_from_pandas(given))
        if hasattr(given, "get_columns"):  # Polars
            columns = {column.name: column.to_list() for column in given.get_columns()}
            return cls("the DataFrame", *_from_columns(columns))
        return cls("the dict", *_from_columns(given)) if isinstance(given, Mapping) else None

    def texts(self, position: int) -> list[str]:
        """A missing value is blank."""
        column = self.columns[position]
        if isinstance(column, list):
            return list(map(_text, column))
        codes, distinct = _factorized(column)
        return np.array([*distinct, ""], object)[codes].tolist()

    def numbers(self, position: int) -> Floats | None:
        """With NaN for a missing value; or None if the column holds text."""
        column = self.columns[position]
        if not isinstance(column, list):
            if column.dtype.kind in "biuf":
                return column.to_numpy(np.float64, na_value=np.nan)
            column = column.astype(object).where(column.notna(), None).tolist()
        if all(x is None or isinstance(x, Real | np.bool_) for x in column):
            return np.array(column, np.float64)
        return None


def _factorized(column: Any) -> tuple[Any, list[str]]:
    """Each row's code, or −1 if it is missing, and the text of each code."""
    if column.dtype == object:  # which may hold lists, or 1 beside True
        column = column.map(_text, na_action="ignore")
    codes, distinct = column.factorize()
    if distinct.dtype.kind in "mM" or distinct.dtype.name.startswith("period"):
        return codes, distinct.astype(str).tolist()
    return codes, list(map(_text, np.asarray(distinct)))


def _from_pandas(frame: Any) -> tuple[list[str], list[Any]]:
    """An index without a name is left out if it only counts the rows."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    index, titles = frame.index, [str(title) for title in frame.columns]
    columns = [frame.iloc[:, position] for position in range(len(titles))]
    if not any(index.names) and index.nlevels == 1 and index.dtype.kind in "iu" and index.is_unique:
        return titles, columns
    dates = index.dtype.kind in "mM" or index.dtype.name.startswith("period")
    names = [str(name or "date" * (dates and "date" not in frame)) for name in index.names]
    levels = [index.get_level_values(level).to_series() for level in range(index.nlevels)]
    return names + titles, levels + columns


def _from_columns(given: Mapping[Any, Any]) -> tuple[list[str], list[Any]]:
    """Arrays as offline RL keeps them. The states may have one more entry than the rest."""
    columns = {
        str(title): list(map(_entry, column))
        for title, column in given.items()
        if not isinstance(column, Mapping | str)
        and hasattr(column, "__len__")
        and getattr(column, "ndim", True)
    }
    lengths = {title: len(column) for title, column in columns.items()}
    shortest, longest = min(lengths.values(), default=0), max(lengths.values(), default=0)
    if any(n > shortest + (plain(title) in titles_of("state")) for title, n in lengths.items()):
        raise ValueError(f"the dict: its columns differ in length: {lengths}")
    return list(columns), [x + [None] * (longest - len(x)) for x in columns.values()]


def _entry(value: Any) -> Any:
    """A vector is a tuple."""
    if isinstance(value, np.ndarray):
        return tuple(value.ravel()) if value.size > 1 else value.ravel()[0]
    return value


def _text(value: Any) -> str:
    return "" if value is None else canonical(_entry(value))
