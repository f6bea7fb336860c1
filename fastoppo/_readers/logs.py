"""Logs: tables with a row for each step that was played.

Where a log has no next state, two rows are one transition only on evidence: they are of one unit,
and follow each other in time.
"""

import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.titles import plain
from .._support.checks import counted
from .._support.types import Booleans, Floats
from . import clock
from .csv import rows as csv_rows
from .csv.header import Layout, Titles
from .csv.rows import ABSENT, Coded, Rows

_OPTIONAL = "next_state", "done", "truncated", "episode", "step", "event", "id"
_GAP = 1.5  # steps' time between two rows, from which one is missing
_EARLIER_ACTION = re.compile(
    r"(\w+_)?((prior(?!it)|prev(?!ent)|last|lag|preceding|yesterday)\w*|before|t_1|tm1)"
)
_NAME_UNITS = 'name the columns that tell them apart, as in columns={"episode": ["site", "run"]}'
_DATED = re.compile(r"\d[-/:Q]\d")
_COUNTER = re.compile(r"-?\d{1,5}(\.0)?")  # the number of a step, where a longer one is a date


class Log(NamedTuple):
    """Its rows have a state and an action each, and are in the order played."""

    rows: Rows  # whose next state is ABSENT where it is not known
    firsts: Booleans  # the rows that begin an episode

    def select(self, chosen: Booleans) -> "Log":
        return Log(self.rows.select(chosen), self.firsts[chosen])

    def with_ends(self) -> "Log":
        """A row that is done needs no next state, and its own stands in for one."""
        labels, done = self.rows.labels, self.rows.flags("done")
        following, names = labels["next_state"]
        following = np.where(done & (following == ABSENT), labels["state"].numbers, following)
        rows = self.rows._replace(labels=labels | {"next_state": Coded(following, names)})
        return Log(rows, self.firsts)

    def require_next_states(self) -> None:
        if (self.rows.labels["next_state"].numbers == ABSENT).all():
            raise ValueError(
                f"{self.rows.source}: no row has a next state; add a column next_state"
            )


def read(
    source: Any,
    encoding: str | None,
    decimal: str | None,
    columns: Titles | None,
    evidence: tuple[str, ...] | None = None,
    single_steps: bool = False,
    next_titles: Sequence[str] = (),
) -> Log:
    """With `evidence`, the reward may be absent, and columns with these titles are metrics.

    With `single_steps`, a row is an episode of its own unless a column says otherwise.
    `next_titles` make up the next state, if the log has them all.
    """
    layout = Layout(("state", "action", "reward"), _OPTIONAL, True)
    if evidence is not None:
        layout = Layout(("state", "action"), ("reward", *_OPTIONAL), True, evidence, next_titles)
    rows = csv_rows.read(source, layout, encoding, decimal, columns)
    csv_rows.warn_of_unread(rows, columns)
    linking = "next_state" not in rows.labels
    rows = _without_edges(rows)
    has_episodes = "episode" in rows.labels or ("step" in rows.labels and _counts_steps(rows))
    if single_steps and linking and not has_episodes:
        firsts, gaps = np.ones(len(rows.lines), bool), np.zeros(len(rows.lines), bool)
    else:
        rows, firsts, gaps = _in_order(rows, linking)
    states, played = rows.labels["state"], rows.labels["action"].numbers != ABSENT
    if linking:
        _warn_of_doubtful_columns(rows, firsts, gaps)
        if len(ends := np.flatnonzero(rows.flags("done") & ~played & ~firsts & ~gaps)):
            done = rows.labels["done"].numbers  # it is the step into such a row that ends
            done[ends - 1] = done[ends]
        following = np.append(np.where((firsts | gaps)[1:], ABSENT, states.numbers[1:]), ABSENT)
        # A last row with only a state may follow one that is done, or was cut short.
        closes = (
            np.append(~played[1:] & _same_unit(rows), False)
            & (following == ABSENT)
            & ~np.roll(gaps, -1)
        )
        closes &= rows.flags("done") | rows.flags("truncated")
        following[closes] = np.roll(states.numbers, -1)[closes]
        firsts |= np.roll(closes, 2) & (np.arange(len(closes)) > 1)
        rows.labels["next_state"] = Coded(following, states.names)
    lost = states.numbers == ABSENT
    if not linking:
        lost |= (rows.labels["next_state"].numbers == ABSENT) & ~rows.flags("done") & played
    if lost.any():
        _warn(
            rows,
            f"it has a missing state in {counted(lost.sum(), 'row')}, the first on line "
            f"{rows.lines[lost].min()}; no transition is read into or out of it",
        )
    unpaid = np.isnan(rows.rewards)
    for column, wrong in (
        ("action", ~played & ~unpaid & (rows.rewards != 0)),
        ("reward", played & unpaid & (evidence is None)),
    ):
        if (wrong & ~lost).any():
            raise rows.error(np.argmax(wrong & ~lost), f"the {column} is missing")
    if not (kept := played & (states.numbers != ABSENT)).any():
        raise ValueError(f"{rows.source}: no row has both a state and an action")
    return Log(rows, firsts).select(kept)


def _without_edges(rows: Rows) -> Rows:
    """Blank rows separate episodes. Those at the end, or after an episode's end, are dropped."""
    empty = np.isnan(rows.rewards)
    for column in "state", "action":
        empty &= rows.labels[column].numbers == ABSENT
    if empty.all() or not empty.any():
        return rows
    ended = np.append(True, (rows.flags("done") | rows.flags("truncated"))[:-1])
    last = len(empty) - np.argmin(empty[::-1])
    return rows.select(~(empty & ended) & (np.arange(len(empty)) < last))


def _in_order(rows: Rows, linking: bool) -> tuple[Rows, Booleans, Booleans]:
    """The rows by unit and time; those that begin an episode; and those that follow a gap."""
    times, units = _times(rows, linking), rows.labels.get("episode")
    if units is not None and (units.numbers == ABSENT).any():
        raise rows.error(np.argmax(units.numbers == ABSENT), "the episode is missing")
    if units is not None and times is not None and _counts_steps(rows):
        units = rows.labels["episode"] = _split_at_restarts(rows, units, times)
    keys: list[Any] = [] if units is None else [units.numbers]
    if times is not None and (units is not None or len(np.unique(times)) == len(times)):
        keys.insert(0, times)
    if keys:
        order = np.lexsort(keys)
        rows, times = rows.select(order), None if times is None else times[order]
    together = _same_unit(rows) & ~(rows.flags("done") | rows.flags("truncated"))[:-1]
    gaps = np.zeros(len(together), bool)
    if times is not None:
        intervals = np.diff(times)
        by_rows = linking and _keeps_order_of_rows(rows, intervals, together)
        if linking and not by_rows:
            _check_repeats(rows, times, together & (intervals <= 0))
        together &= (intervals > 0) | (units is not None or by_rows)
        gaps = together & (intervals > _GAP * clock.period(intervals[together]))
    return rows, np.append(True, ~together), np.append(False, gaps)


def _split_at_restarts(rows: Rows, units: Coded, times: Floats) -> Coded:
    """Under one id, steps that start again from the first begin a new episode."""
    order = np.argsort(units.numbers, kind="stable")
    same, ordered = np.diff(units.numbers[order]) == 0, times[order]
    falls = same & (np.diff(ordered) <= 0)
    restarts = same & (np.diff(ordered) < 0) & (ordered[1:] == times.min())
    repeated = len(np.unique(np.column_stack([units.numbers, times]), axis=0)) < len(times)
    if not repeated or (falls != restarts).any():
        return units
    _warn(
        rows,
        f"{rows.title('step')} restarts under one episode id on line "
        f"{rows.lines[order[1:][restarts]].min()}, and each restart is taken to begin an episode. "
        f"A month or a weekday repeats too, and is not the step; {rows.aside('step')}",
    )
    numbers = np.empty_like(units.numbers)
    numbers[order] = np.cumsum(np.append(False, ~same | restarts))
    return Coded(numbers, list(map(str, range(numbers.max() + 1))))


def _same_unit(rows: Rows) -> Booleans:
    """For each row but the first, whether it is of the unit of the one before."""
    units = rows.labels.get("episode")
    return np.ones(len(rows.lines) - 1, bool) if units is None else np.diff(units.numbers) == 0


def _times(rows: Rows, linking: bool) -> Floats | None:
    if "step" not in rows.labels:
        ids = rows.labels.get("id")
        if not ids or not ids.names or not _DATED.search(ids.names[0]):
            return None
        if clock.read(ids.names) is None:
            return None
        rows.labels["step"] = rows.labels.pop("id")  # an index of dates, saved without a title
        rows.header.positions["step"] = rows.header.positions.pop("id")
    numbers, names = rows.labels["step"]
    times, absent = clock.read(names), numbers == ABSENT
    if absent.any():
        disordered = linking and times is not None and (np.diff(times[numbers[~absent]]) < 0).any()
        if disordered or _counts_steps(rows):
            raise rows.error(np.argmax(absent), f"the step is missing; {rows.aside('step')}")
    elif times is not None:
        return times[numbers]
    if linking:
        cause = "has empty cells" if absent.any() else "holds no numbers, dates or times"
        _warn(
            rows,
            f"{rows.title('step')} {cause}, so the order of the rows stands for time; "
            f"{rows.aside('step')}",
        )
    return None


def _counts_steps(rows: Rows) -> bool:
    return all(map(_COUNTER.fullmatch, rows.labels["step"].names))


def _keeps_order_of_rows(rows: Rows, intervals: Floats, together: Booleans) -> bool:
    """A date may be too coarse to tell steps apart. Rows that are in order then stay so."""
    repeats = together & (intervals == 0)
    disordered = together & ((intervals < 0) | (np.diff(rows.lines) < 0))
    if not repeats.any() or disordered.any() or _counts_steps(rows):
        return False
    _warn(
        rows,
        f"{rows.title('step')} repeats on line {rows.lines[np.argmax(repeats) + 1]}, and rows of "
        f"one time are taken to follow each other. If episodes are interleaved, {_NAME_UNITS}; "
        f"{rows.aside('step')}",
    )
    return True


def _check_repeats(rows: Rows, times: Floats, stalls: Booleans) -> None:
    """Without a column of units, a step that restarts begins an episode. No other time repeats."""
    if "episode" not in rows.labels:
        stalls = stalls & (times[1:] > times.min())
    if not stalls.any():
        return
    repeated = stalls & (np.diff(times) == 0)
    advice = f"{_NAME_UNITS}; {rows.aside('step')}"
    if repeated.any():
        cause = f"{rows.title('step')} repeats a step, so the order of the rows is not known"
        raise rows.error(np.argmax(repeated) + 1, f"{cause}. If episodes are interleaved, {advice}")
    line = rows.lines[np.argmax(stalls) + 1]
    _warn(
        rows,
        f"{rows.title('step')} goes back on line {line}, but not to its first step, and a new "
        f"episode is taken to begin there. If the rows are out of order, {advice}",
    )


def _warn_of_doubtful_columns(rows: Rows, firsts: Booleans, gaps: Booleans) -> None:
    if gaps.any():
        _warn(
            rows,
            f"{rows.title('step')} has {counted(gaps.sum(), 'gap')}, the first before line "
            f"{rows.lines[gaps].min()}, and no transition is read across one. If no step is "
            f"missing, put the rows in order; {rows.aside('step')}",
        )
    if "id" in rows.labels and (cause := _doubt_of_ids(rows, ~firsts[1:])):
        title = rows.title("id")
        _warn(
            rows,
            f"the column {title} went unread, but its values {cause}. If it tells units apart, "
            f'pass columns={{"episode": {title}}}, and if it counts steps, columns={{"step": '
            f"{title}}}; {rows.aside('id')}",
        )
    # Some logs open each episode with a bare state, and then have the action that led to each.
    bare, opens = rows.labels["action"].numbers == ABSENT, np.append(True, ~_same_unit(rows))
    late = bare[opens].all() and not bare[np.roll(opens, -1)].any()
    if late or _EARLIER_ACTION.fullmatch(plain(rows.title("action"))):
        _warn(
            rows,
            f"{rows.title('action')} is read as the action taken in its row's state. If it led "
            "into that state, shift it and the reward up by one row",
        )


def _doubt_of_ids(rows: Rows, linked: Booleans) -> str:
    """Evidence that a column of ids does more than number the rows, or an empty string."""
    numbers, names = rows.labels["id"]
    changes = np.diff(numbers)[linked]
    if not changes.any() or (changes > 0).all():
        return ""
    if len(names) < len(numbers) and "episode" not in rows.labels:
        return "repeat"
    falls = (changes < 0).all() and "step" not in rows.labels and rows.title("id") != "''"
    return "fall from row to row" * bool(falls)


def _warn(rows: Rows, words: str) -> None:
    warnings.warn(f"{rows.source}: {words}", stacklevel=5)
