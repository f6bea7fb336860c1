"""Which rows of a log follow each other, and which begin an episode.

Two rows follow each other only on evidence: they are of one unit, and next to each other in time.
Where the log has no next states, whatever puts that in doubt is refused.
"""

import numpy as np
import pandas as pd

from ..._core.matrices import stable_order
from ..._support.types import Booleans, Floats
from ..tables.labels import ABSENT, factorize
from ..tables.rows import Rows
from . import clock

_GAP = 1.5  # steps' time between two rows, from which one is missing
_NAME_UNITS = 'name the columns that tell them apart, as in columns={"episode": ["site", "run"]}'


def arrange(rows: Rows, dayfirst: bool | None) -> Rows:
    """The rows by unit and time, with three more flags.

    "opens" marks the first row of a unit, or one after an end. "follows" marks a row that comes
    right after the one above. "starts" marks a row that is known to be an episode's first step.
    """
    times = _times(rows, dayfirst)
    if rows.has("episode"):
        rows.refuse(rows["episode"] == ABSENT, "the episode is missing")
    if times is not None:
        rows.arrays["time"] = times
    rows = _sorted(rows)
    together = same_unit(rows) & ~(rows["done"] | rows["truncated"])[:-1]
    follows, may_start = together.copy(), np.ones(len(rows), bool)
    if times is not None:
        times, intervals = rows["time"], np.diff(rows["time"])
        if not rows.has("episode"):  # a clock that starts again begins an episode
            together &= (times[1:] > times.min()) | (
                (intervals == 0) & (not clock.is_counter(times))
            )
        if not rows.has("next_state"):
            _refuse_repeats(rows, together & (intervals <= 0))
        follows = together & (intervals > 0)
        follows &= intervals <= _GAP * clock.period(intervals[follows])
        if clock.is_counter(times) and np.count_nonzero(times == times.min()) > 1:
            may_start = times == times.min()
    elif rows.has("id") and not rows.has("next_state") and len(rows.names["state"]) > 1:
        _check_index(rows, together)
    if rows.has("next_state"):
        is_chained = rows["next_state"][:-1] == rows["state"][1:]
        is_broken = follows & ~is_chained & (rows["next_state"][:-1] != ABSENT)
        if times is None and is_broken.any():  # the rows are not in the order played
            may_start[:] = False
        follows &= is_chained
    opens = np.append(True, ~together)
    rows.arrays |= {
        "opens": opens,
        "follows": np.append(False, follows),
        "starts": opens & may_start,
    }
    return rows


def same_unit(rows: Rows) -> Booleans:
    """For each row but the first, whether it is of the unit of the one above."""
    return np.diff(rows["episode"]) == 0 if rows.has("episode") else np.ones(len(rows) - 1, bool)


def _times(rows: Rows, dayfirst: bool | None) -> Floats | None:
    positions = rows.source.header.positions
    if not rows.has("step") and rows.has("id") and _is_dated(rows.cells(positions["id"][0])):
        positions["step"] = positions.pop("id")
    if not rows.has("step"):
        return None
    try:
        times = clock.read([rows.cells(i) for i in positions["step"]], dayfirst)
    except ValueError as error:
        if rows.has("next_state"):
            return None
        cause = f"{rows.title('step')} {error}, so the order of the rows is not known"
        raise ValueError(f"{rows.source.name}: {cause}; {rows.aside('step')}") from None
    if rows.has("next_state") and np.isnan(times).any():
        return None
    rows.refuse(np.isnan(times), f"{rows.title('step')} is missing; {rows.aside('step')}")
    return times


def _is_dated(index: pd.Series) -> bool:
    if index.dtype.kind in "mM" or isinstance(index.dtype, pd.PeriodDtype):
        return True
    return index.dtype.kind == "O" and bool(
        index.head(1).astype(str).str.match(r"\d+(?:[-/:Q]\d| days)").all()
    )


def _sorted(rows: Rows) -> Rows:
    """Without units, times that repeat leave the rows as they are."""
    keys = rows["episode"] if rows.has("episode") else np.zeros(len(rows), np.int64)
    if "time" in rows.arrays:
        same = np.diff(keys) == 0
        if not (np.diff(keys) >= 0).all() or not (np.diff(rows["time"])[same] > 0).all():
            ranks, distinct = pd.factorize(rows["time"], sort=True)
            if rows.has("episode") or len(distinct) == len(rows):
                keys = keys * len(distinct) + ranks
    return rows.select(stable_order(keys))


def _refuse_repeats(rows: Rows, stalls: Booleans) -> None:
    advice = f"If units are interleaved, {_NAME_UNITS}"
    if rows.has("episode"):
        unit = rows.title("episode")
        advice += f'; if each restart begins an episode, pass columns={{"ignore": {unit}}}'
    rows.refuse(
        np.append(False, stalls),
        f"{rows.title('step')} repeats or goes back, so the order of the rows is not known. "
        f"{advice}; {rows.aside('step')}",
    )


def _check_index(rows: Rows, together: Booleans) -> None:
    """An index must count the rows. A column `id` need only rise, or stay with its episode."""
    column = rows.cells(rows.source.header.positions["id"][0])
    values = pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if np.isnan(values).any():
        values = factorize(column)[0]
    steps = np.diff(values)
    is_id = rows.title("id").lower() == "'id'"
    if not together.any() or (is_id and not steps[together].any()):
        return
    is_uneven = (steps != steps[together][0]) & (not is_id)
    title = rows.title("id")
    rows.refuse(
        np.append(False, together & ((steps <= 0) | is_uneven)),
        f"the index {title} does not count the rows in order. If it tells units apart, pass "
        f'columns={{"episode": {title}}}, and if it is the step, columns={{"step": {title}}}; '
        f"{rows.aside('id')}",
    )
