"""A log's column of steps, dates or times, as numbers."""

import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from ..._support.types import Floats

_COUNTER = 100_000  # the number of a step is below this, and a date written as a number is above
_REGULAR = 0.25  # by which an interval may differ from the usual one, relatively
_SHORT_FORMS = "%d/%m/%y", "%m/%d/%y", "%d.%m.%y", "%d-%b-%y", "%b-%y", "%b %Y", "%I:%M %p"
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_MONTH_FIRST_WITH_POINTS = "%m.%d"  # which pandas would guess, and nobody writes


def read(parts: list[pd.Series], dayfirst: bool | None) -> Floats:
    """NaN at a blank cell. Of several columns, the last counts fastest.

    It raises `ValueError` with the cause, if the cells are not all of one form.
    """
    times = [_read(part, dayfirst) for part in parts]
    if len(times) == 1:
        return times[0]
    if not all(map(is_counter, times)):  # a date and a time of day
        return np.sum(times, axis=0)
    if len(times) <= 3 and times[0].min() > 1000:
        with suppress(ValueError):
            days = dict(zip(("year", "month", "day"), [*times, 1], strict=False))
            return _read(pd.to_datetime(pd.DataFrame(days)), None)
    counters = [(part - part.min()).astype(np.int64) for part in times]
    return np.ravel_multi_index(counters, [x.max() + 1 for x in counters]).astype(np.float64)


def is_counter(times: Floats) -> bool:
    """Whether these may be the numbers of steps."""
    return bool(np.abs(times).max() < _COUNTER and (times == np.rint(times)).all())


def period(intervals: Floats) -> float:
    """The time of one step, given those between rows. It is inf if the clock is irregular."""
    if not len(intervals):
        return np.inf
    multiples = intervals / intervals.min()
    if np.abs(multiples - multiples.round()).max() < 0.1 < np.mean(multiples < 1.1):
        return float(intervals.min())
    usual = float(np.median(intervals))
    return usual if np.mean(np.abs(intervals / usual - 1) < _REGULAR) > 0.5 else np.inf


def _read(column: pd.Series, dayfirst: bool | None) -> Floats:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        return _read(column - column.min() + pd.Timedelta(_COUNTER, "s"), None)
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy() + 0.5  # so that they never pass for steps
    if column.dtype.kind not in "iuf":
        with suppress(ValueError):
            return _read(_parsed(column.astype("string"), dayfirst), None)
        return _read(_parsed(column.astype("string").str.strip(), dayfirst), None)
    times = column.to_numpy(np.float64, na_value=np.nan)
    for form, low, high in ("%Y%m%d", 19e6, 21e6), ("%Y%m", 19e4, 21e4):
        if low < times.min() and times.max() < high:
            with suppress(ValueError):
                return _read(pd.to_datetime(column.astype(np.int64).astype(str), format=form), None)
    return times


def _parsed(texts: pd.Series, dayfirst: bool | None) -> pd.Series:
    first = str(texts.dropna().iloc[0]) if texts.notna().any() else ""
    if re.fullmatch(r"-?\d+([.,]\d+)?", first):
        return pd.to_numeric(texts.str.replace(",", "."))
    if re.fullmatch(r"\d{4}-?Q\d", first):
        return pd.Series(pd.PeriodIndex(texts, freq="Q"))
    if re.match(r"\d{4}\D", first):  # with the year first, nothing can be swapped
        with suppress(ValueError):
            return pd.to_datetime(texts, format="ISO8601", utc=True)
        with suppress(ValueError):  # such as weeks, as pandas writes them
            return pd.to_datetime(texts.str.replace(r"/\d{4}-.*", "", regex=True), format="mixed")
    if readings := _readings(texts, first, dayfirst):
        if any(not other.equals(readings[0]) for other in readings):
            raise ValueError(
                "has dates whose day and month could be swapped; pass dayfirst=True or False"
            )
        return readings[0]
    with suppress(ValueError):
        return pd.to_timedelta(texts + ":00" if _TIME_OF_DAY.fullmatch(first) else texts)
    raise ValueError(
        f"holds neither numbers nor dates of one form, from {first!r} on; convert it with "
        "pandas.to_datetime"
    )


def _readings(texts: pd.Series, first: str, dayfirst: bool | None) -> list[pd.Series]:
    """Under each format that fits all cells."""
    with warnings.catch_warnings(action="ignore"):
        guesses = {guess_datetime_format(first, dayfirst=x) for x in (False, True)}
    found = []
    for form in filter(None, {*guesses, *_SHORT_FORMS}):
        day, month = form.find("%d"), form.find("%m")
        is_ruled_out = dayfirst is not None and min(day, month) >= 0 and dayfirst != (day < month)
        if not (is_ruled_out or form.startswith(_MONTH_FIRST_WITH_POINTS)):
            with suppress(ValueError):
                found.append(pd.to_datetime(texts, format=form, utc=True))
    return found
