"""A log's column of steps, dates or times, as numbers."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, time
from typing import Any

import numpy as np

from .._support.types import Floats

_DAYS = (
    "%d/%m/%Y %m/%d/%Y %d/%m/%y %m/%d/%y %d.%m.%Y %d.%m.%y %d-%m-%Y %m-%d-%Y %Y/%m/%d %d-%b-%Y "
    "%d-%b-%y"
)
_OTHER_DAYS = "%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"
_TIMES = "", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"
_DURATION = re.compile(r"(?:(-?\d+) days?,? ?)?(?:\+?(\d+):(\d\d):(\d\d(?:\.\d+)?))?")
# Other ways to write a time, and how each is made one of the above.
_REWRITTEN: tuple[tuple[str, Any], ...] = (
    (r"^\((\d{4}), (\d\d?)(?:, (\d\d?))?\)$", lambda x: f"{x[1]}/{x[2]}/{x[3] or 1}"),
    (r"^\((.*), (.*)\)$", r"\1 \2"),  # a date and a time in two columns
    (r"^(\d{4})-?Q([1-4])$", lambda x: f"{x[1]}/{3 * int(x[2])}/1"),
    (r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$", r"\1"),  # a week in pandas
    (r"^(Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? | (UTC|GMT)$", ""),
)
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?")


def read(names: list[str]) -> Floats | None:
    """None if they are not all numbers, dates or times of one form.

    Where the day and the month could be either way round, the reading with the more even steps
    holds.
    """
    if (times := _read(names)) is not None:
        return times
    texts = names
    for pattern, rewritten in _REWRITTEN:
        texts = [re.sub(pattern, rewritten, text) for text in texts]
    return times if (times := _read(texts)) is not None else _counters(names)


def _counters(names: list[str]) -> Floats | None:
    """Several columns of whole numbers, such as the day and the shift. The last counts fastest."""
    with suppress(ValueError):
        parts = np.array([list(map(int, name.strip("()").split(","))) for name in names]).T
        parts -= parts.min(axis=1, keepdims=True)
        return np.asarray(np.ravel_multi_index(tuple(parts), parts.max(axis=1) + 1), np.float64)
    return None


def _read(texts: list[str]) -> Floats | None:
    if all(map(_COMPACT_DATE.fullmatch, texts)) and len(set(map(len, texts))) == 1:
        texts = [f"{text[:4]}-{text[4:6]}-{text[6:] or '01'}" for text in texts]
    readers: list[Callable[[str], float]] = [_number, _iso_date, _duration, _time_of_day]
    for reader in readers:
        with suppress(ValueError):
            return np.array(list(map(reader, texts)))
    readings = []
    for form in (day + hour for day in (*_DAYS.split(), *_OTHER_DAYS) for hour in _TIMES):
        with suppress(ValueError):
            readings.append(np.array([_seconds(datetime.strptime(x, form)) for x in texts]))
    return min(readings, key=_unevenness, default=None)


def period(intervals: Floats) -> float:
    """The time of one step, given some between rows that follow each other."""
    intervals = intervals[intervals > 0]
    if not len(intervals):
        return np.inf
    multiples = intervals / intervals.min()
    on_a_grid = np.abs(multiples - multiples.round()).max() < 0.1 and np.mean(multiples < 1.1) > 0.1
    return float(intervals.min() if on_a_grid else np.median(intervals))


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _iso_date(text: str) -> float:
    return _seconds(datetime.fromisoformat(text))


def _duration(text: str) -> float:
    """As pandas and `datetime` write one."""
    if not (found := _DURATION.fullmatch(text)):
        raise ValueError(text)
    return float(np.dot([float(part or 0) for part in found.groups()], [86400, 3600, 60, 1]))


def _time_of_day(text: str) -> float:
    if ":" not in text:  # or else the month 2020-01 would be 20:20, an hour behind Greenwich
        raise ValueError(text)
    moment = time.fromisoformat(text if text[1:2] != ":" else f"0{text}")
    return _seconds(datetime.combine(datetime(2000, 1, 1), moment))


def _seconds(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _unevenness(times: Floats) -> tuple[float, float]:
    intervals = np.diff(np.sort(times))
    return float(np.sum(intervals > 1.5 * period(intervals))), float(np.ptp(times))
