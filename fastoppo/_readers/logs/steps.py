"""From a log to the steps that it records, in the order played."""

import re
import warnings
from typing import Any

import numpy as np

from ..._core.titles import Titles, plain
from ..._support import checks
from ..._support.types import Booleans
from ..tables import rows as table_rows
from ..tables.header import Layout
from ..tables.labels import ABSENT
from ..tables.rows import Options, Rows
from . import order

_OPTIONAL = (
    "next_state",
    "done",
    "truncated",
    "episode",
    "step",
    "event",
    "id",
    "weight",
    "previous_action",
)
_EARLIER_ACTION = re.compile(
    r"(\w+_)?((prior(?!it)|prev(?!ent)|last|lag|preceding|yesterday)\w*|before|t_1|tm1)"
)


def read(source: Any, options: Options, single_steps: bool, evidence: Titles | None = None) -> Rows:
    """Each row has a state, an action, and the flags of `order.arrange`. Its next state is ABSENT
    where that is not known.

    With `single_steps`, each row is an episode. With `evidence`, the reward may be absent, and the
    columns with those titles are read if they are there.
    """
    for name in "dayfirst", "terminated":
        checks.instance(name, getattr(options, name), bool | None, "True, False or None")
    checks.instance("missing", options.missing, list | tuple | set | None, 'a list such as ["N/A"]')
    layout = Layout(("state", "action", "reward"), _OPTIONAL, True)
    if evidence is not None:
        layout = Layout(("state", "action"), ("reward", *_OPTIONAL), True, evidence)
    rows = table_rows.read(source, layout, options)
    if is_late := rows.has("previous_action") and not rows.has("action"):
        rows.arrays["action"], rows.names["action"] = (
            rows["previous_action"],
            rows.names["previous_action"],
        )
    is_linked = not (rows.has("next_state") or (single_steps and not is_late))
    _refuse_unread(rows, is_linked)
    rows = _without_empty_rows(rows, is_linked)
    if single_steps and not is_linked:
        rows.arrays |= {
            x: np.full(len(rows), x != "follows") for x in ("opens", "follows", "starts")
        }
        rows.arrays.setdefault("next_state", np.full(len(rows), ABSENT))
    else:
        rows = order.arrange(rows, options.dayfirst)
    if is_late and not is_linked:
        raise ValueError(
            "columns: beside next_state, the action that led into `state` tells nothing"
        )
    if is_linked:
        _link(rows, is_late)
    if options.terminated:
        _end_last_rows(rows)
    return _whole_rows(rows, is_linked, evidence is None)


def _refuse_unread(rows: Rows, is_linked: bool) -> None:
    """Beside next states, only a column of numbers could change the counts."""
    unread = [x for x, cells in rows.varying().items() if is_linked or cells.dtype.kind in "iuf"]
    if unread:
        raise ValueError(
            f"{rows.source.name}: {', '.join(map(repr, unread))} may be a unit, a clock, a weight "
            "or a "
            'part of the state. Say so in columns=, as "episode", "step", "weight" or "state"; or '
            f'pass columns={{"ignore": {unread!r}}}'
        )
    if rows.has("weight"):
        if is_linked:
            raise ValueError("columns: rows with a weight need a column next_state")
        is_wrong = ~(rows["weight"] >= 0) & (rows["state"] != ABSENT)
        rows.refuse(is_wrong, "the weight is missing or negative")


def _without_empty_rows(rows: Rows, is_linked: bool) -> Rows:
    """Where only their order links the rows, an empty one may stand for a lost step, so it
    stays."""
    is_empty = (rows["state"] == ABSENT) & (rows["action"] == ABSENT) & np.isnan(rows["reward"])
    if is_empty.all():
        raise ValueError(f"{rows.source.name}: it has no transitions below its header")
    if not is_empty.any():
        return rows
    if is_linked and not (rows.has("step") or rows.has("episode")):
        filled = np.flatnonzero(~is_empty)
        is_empty[filled[0] : filled[-1]] &= np.roll(rows["done"] | rows["truncated"], 1)[
            filled[0] : filled[-1]
        ]
    return rows.select(~is_empty)


def _link(rows: Rows, is_late: bool) -> None:
    """Take each row's next state from the row that follows it."""
    arrays, states, follows = rows.arrays, rows["state"], rows["follows"]
    if is_late:
        for column in ("action", "reward", "done", "truncated"):
            blank = {"action": ABSENT, "reward": np.nan}.get(column, False)
            arrays[column] = np.where(_above(follows), np.roll(rows[column], -1), blank)
    is_bare = rows["action"] == ABSENT
    if not is_late:
        _refuse_late_actions(rows, is_bare)
    # A last row with only a state may hold the flag of the step into it, or follow a flagged row.
    arrays["done"] = rows["done"] | _above(rows["done"] & is_bare & follows)
    closes = (
        np.append(False, (rows["done"] | rows["truncated"])[:-1] & order.same_unit(rows)) & is_bare
    )
    arrays["next_state"] = np.where(_above(follows | closes), np.roll(states, -1), ABSENT)
    for column in "opens", "starts":
        arrays[column][1:] |= closes[:-1] & rows[column][:-1]
    if (gaps := ~follows & ~rows["opens"] & ~closes).any():
        cause = f"{rows.title('step')} has {checks.counted(gaps.sum(), 'gap')}"
        _warn(rows, gaps, f"{cause}, and no transition is read across one")


def _above(marked: Booleans) -> Booleans:
    """The rows just above the marked ones."""
    return np.append(marked[1:], False)


def _refuse_late_actions(rows: Rows, is_bare: Booleans) -> None:
    """Some logs open each episode with a bare state, and then have the action that led to each."""
    opens, title = np.append(True, ~order.same_unit(rows)), rows.title("action")
    looks_late = is_bare[opens].all() and not is_bare[np.roll(opens, -1)].any()
    if looks_late or _EARLIER_ACTION.fullmatch(plain(title)):
        raise ValueError(
            f"{rows.source.name}: {title} seems to be the action that led into its row's state. If "
            f'so, pass columns={{"previous_action": {title}}}, which shifts it and the reward up '
            "a row; if not, give it another title, and the first row an action"
        )


def _end_last_rows(rows: Rows) -> None:
    played = np.flatnonzero(rows["action"] != ABSENT)
    lasts = played[np.append(np.diff(np.cumsum(rows["opens"])[played]) > 0, True)]
    if rows.has("episode") or rows.has("step") or not rows.has("next_state"):
        rows.arrays["done"] = rows["done"].copy()
        rows["done"][lasts] |= ~rows["truncated"][lasts]


def _whole_rows(rows: Rows, is_linked: bool, needs_rewards: bool) -> Rows:
    is_lost, is_played = rows["state"] == ABSENT, rows["action"] != ABSENT
    is_paid = ~np.isnan(rows["reward"])
    rows.refuse(~is_lost & ~is_played & is_paid & (rows["reward"] != 0), "the action is missing")
    rows.refuse(~is_lost & is_played & ~is_paid & needs_rewards, "the reward is missing")
    if is_lost.any():
        cause = f"it has a missing state in {checks.counted(is_lost.sum(), 'row')}"
        _warn(rows, is_lost, f"{cause}, and no transition is read into or out of one")
    kept = is_played & ~is_lost
    if rows.has("weight"):
        kept &= rows["weight"] > 0
    if not kept.any():
        raise ValueError(f"{rows.source.name}: no row has both a state and an action")
    rows["follows"][1:] &= kept[:-1]
    return rows if kept.all() else rows.select(kept)


def _warn(rows: Rows, marked: Booleans, words: str) -> None:
    warnings.warn(str(rows.error(marked.argmax(), words)), stacklevel=5)


def require_next_states(rows: Rows) -> None:
    if ((rows["next_state"] == ABSENT) & ~rows["done"]).all():
        raise ValueError(f"{rows.source.name}: no row has a next state; add a column next_state")
