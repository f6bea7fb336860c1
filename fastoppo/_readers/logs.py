"""Logs: tables with a row for each step that was played."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from .._core.names import canonical
from .._support.types import Booleans, Horizon, Integers
from .csv import model as csv_model
from .csv import rows as csv_rows
from .csv.header import Layout, Titles
from .csv.rows import Coded, Rows

_LAYOUT = Layout(
    ("state", "action", "reward"), ("next_state", "done", "truncated", "episode", "step", "event")
)
_MOST_LISTED = 5


class Log(NamedTuple):
    """Its rows have a next state each, and are in the order played."""

    rows: Rows
    firsts: Booleans  # the rows that begin an episode
    follows: Booleans  # those that go on from the row before


def read(source: Any, encoding: str | None, decimal: str | None, columns: Titles | None) -> Log:
    """Without a column of next states, a row leads to the state of the next one in its episode."""
    rows = csv_rows.read(source, _LAYOUT, encoding, decimal, columns)
    csv_rows.warn_of_unread(rows, columns)
    episodes, steps = rows.labels.get("episode"), _times(rows)
    if episodes is not None:
        keys = [episodes.numbers] if steps is None else [steps, episodes.numbers]
        rows = _select(rows, np.lexsort(keys))
        episodes, steps = rows.labels["episode"], _times(rows)
    states, done = rows.labels["state"], rows.flags("done")
    firsts = np.append(True, (done | rows.flags("truncated"))[:-1])
    if episodes is not None:
        firsts[1:] |= np.diff(episodes.numbers) != 0
    elif steps is not None:
        firsts[1:] |= np.diff(steps) <= 0
    if "next_state" not in rows.labels:
        last = np.append(firsts[1:], True)
        following = np.where(last, states.numbers, np.roll(states.numbers, -1))
        rows.labels["next_state"] = Coded(following, states.names)
        if not (kept := ~last | done).any():
            raise ValueError(f"{rows.source}: no row has a next state; add a column next_state")
        rows, firsts = _select(rows, kept), firsts[kept]
    linked = rows.labels["next_state"].numbers[:-1] == rows.labels["state"].numbers[1:]
    return Log(rows, firsts, np.append(False, linked) & ~firsts)


def _times(rows: Rows) -> Integers | None:
    """A log's clock may be dates, which only the order of its rows then stands for."""
    try:
        return rows.steps()
    except ValueError:
        return None


def _select(rows: Rows, chosen: Any) -> Rows:
    labels = {key: Coded(coded.numbers[chosen], coded.names) for key, coded in rows.labels.items()}
    return rows._replace(lines=rows.lines[chosen], labels=labels, rewards=rows.rewards[chosen])


def estimate(log: Log, horizon: Horizon, initial: Any, terminal_reward: Any) -> dict[str, Any]:
    """The arguments of the `MDP` in which each pair's rows are equally likely."""
    rows = log.rows
    (states, names), (actions, action_names) = rows.labels["state"], rows.labels["action"]
    pairs = states.astype(np.int64) * len(action_names) + actions
    labels = {key: coded for key, coded in rows.labels.items() if key != "step"}
    model = rows._replace(labels=labels, probabilities=1 / np.bincount(pairs)[pairs])
    if initial is None:
        starts, counts = np.unique(states[log.firsts], return_counts=True)
        initial = {names[x]: n / counts.sum() for x, n in zip(starts, counts, strict=True)}
    entered = rows.labels["next_state"].numbers[~rows.flags("done")]
    never_left = [names[x] for x in np.setdiff1d(entered, states)]
    tried, visited = set(pairs.tolist()), np.unique(states).tolist()
    untried = len(visited) * len(action_names) - len(tried)
    missing = (
        (names[x], action)
        for x in visited
        for a, action in enumerate(action_names)
        if x * len(action_names) + a not in tried
    )
    reports = []
    if untried:
        examples = [pair for pair, _ in zip(missing, range(_MOST_LISTED), strict=False)]
        reports.append(f"never tried {untried:,} pairs, such as {examples}, which are unavailable")
    if never_left:
        reports.append(
            f"never left {len(never_left):,} states, such as {never_left[:_MOST_LISTED]}, which "
            "are taken to be ends that pay nothing"
        )
    if reports:
        warnings.warn(f"{rows.source}: the log {'; and '.join(reports)}", stacklevel=3)
    ends = list(map(canonical, never_left))
    return csv_model.arguments(model, horizon, initial, ends, terminal_reward, False)
