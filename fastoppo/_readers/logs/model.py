"""Estimate a model by counting a log's rows."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._core import labels, units
from ..._support.checks import counted
from ..._support.types import Booleans, Floats, Horizon, Integers
from ..tables import model as table_model
from ..tables.labels import ABSENT
from ..tables.rows import Rows
from .steps import require_next_states

_MOST_LISTED = 5


def estimate(
    rows: Rows, horizon: Horizon, initial: Any, terminal_reward: Any, terminated: bool | None
) -> dict[str, Any]:
    """The arguments of the `MDP` in which each pair's rows are equally likely."""
    if horizon != 1 or terminal_reward is not None:
        require_next_states(rows)
    for name, values in rows.metrics.items():
        rows.refuse(np.isnan(values), f"the {name} is missing")
    if rows.source.delimiter:
        _refuse_case_variants(rows)
    names, reports = rows.names["state"], []
    pairs = rows["state"] * len(rows.names["action"]) + rows["action"]
    weights = rows["weight"] if rows.has("weight") else np.ones(len(rows))
    totals = np.bincount(pairs, weights, len(names) * len(rows.names["action"]))
    rows.arrays |= {"pair": pairs, "probability": weights / totals[pairs]}
    if initial is None:
        starts = np.bincount(rows["state"][rows["starts"]], weights[rows["starts"]])
        initial = {names[x]: starts[x] / starts.sum() for x in np.flatnonzero(starts)}
        if not initial:
            initial = names[rows["state"][0]]
            reports.append(
                f"does not show where episodes start, so `initial` is its first state, {initial!r}"
            )
    tried = totals.reshape(len(names), -1) > 0
    if (untried := ~tried & tried.any(axis=1, keepdims=True)).any():
        examples = [
            (names[x], rows.names["action"][a]) for x, a in np.argwhere(untried)[:_MOST_LISTED]
        ]
        count = counted(untried.sum(), "pair")
        reports.append(f"never tried {count}, such as {examples}, which are unavailable")

    outcomes = _with_open_rows_spread(rows)
    is_dead_end = ~tried.any(axis=1)
    leads_nowhere = ~outcomes["done"] & np.append(is_dead_end, True)[outcomes["next_state"]]
    unknown = np.zeros(len(outcomes), bool)
    if leads_nowhere.any() and not terminated:
        steps_left = horizon + (terminal_reward is not None)
        unknown = leads_nowhere & (
            _first_steps(outcomes, initial)[outcomes["state"]] + 1 < steps_left
        )
    if unknown.any():
        if terminated is None:
            _refuse_possible_ends(rows, outcomes.select(unknown))
        reports.append(
            f"does not show what follows {counted(unknown.sum(), 'row')}, so from there on each "
            "step is taken to pay as the worst pair does"
        )
    is_stranded = (outcomes["next_state"] == ABSENT) & ~unknown
    outcomes.arrays["done"] = outcomes["done"] | is_stranded
    outcomes = _with_unknown_state(outcomes, unknown) if unknown.any() else outcomes
    if reports:
        warnings.warn(f"{rows.source.name}: the log {'; and '.join(reports)}", stacklevel=3)
    ends = [names[x] for x in np.flatnonzero(is_dead_end)]
    return table_model.arguments(outcomes, horizon, initial, ends, terminal_reward)


def _refuse_case_variants(rows: Rows) -> None:
    """In a file that people have edited, "Run" and "run" may well be one action."""
    for column in "state", "action":
        seen: dict[str, str] = {}
        for number, name in enumerate(rows.names[column]):
            if (twin := seen.setdefault(name.casefold(), name)) != name:
                raise rows.error(
                    np.argmax(rows[column] == number),
                    f"{name!r} and {twin!r} differ only in letter case; spell them alike, or if "
                    f"they are different {column}s, pass the log as a DataFrame",
                )


def _with_open_rows_spread(rows: Rows) -> Rows:
    """A row that is not done and has no next state keeps its reward, and leads where the other such
    rows of its pair do. Those of one pair are pooled first, so the result is linear in the rows."""
    is_open = (rows["next_state"] == ABSENT) & ~rows["done"]
    if not is_open.any():
        return rows
    opened, moved = rows.select(is_open), rows.select(~is_open & ~rows["done"])
    pairs, firsts, groups = np.unique(opened["pair"], return_index=True, return_inverse=True)
    pooled, mass = opened.select(firsts), np.bincount(groups, opened["probability"])
    for column in _payoffs(rows):
        pooled.arrays[column] = np.bincount(groups, opened["probability"] * opened[column]) / mass
    pooled.arrays["probability"] = mass
    shape = rows["pair"].max() + 1, len(rows.names["state"])
    moves = sp.csr_array((moved["probability"], (moved["pair"], moved["next_state"])), shape)[pairs]
    entries, sums = moves.tocoo(), moves.sum(axis=1)
    spread = pooled.select(entries.row)
    spread.arrays["next_state"] = entries.col
    spread.arrays["probability"] *= entries.data / sums[entries.row]
    return _joined(rows.select(~is_open), spread, pooled.select(sums == 0))


def _payoffs(rows: Rows) -> list[str]:
    return [x for x in rows.source.header.figures if x not in ("reward", "cost", "weight")] + [
        "reward"
    ]


def _joined(*parts: Rows) -> Rows:
    arrays = {key: np.concatenate([part[key] for part in parts]) for key in parts[0].arrays}
    return Rows(parts[0].source, arrays, parts[-1].names)


def _first_steps(outcomes: Rows, initial: Any) -> Floats:
    """The earliest step at which each state can be reached."""
    from scipy.sparse.csgraph import dijkstra  # imported here to keep start-up quick

    names = outcomes.names["state"]
    moved = outcomes.select((outcomes["next_state"] != ABSENT) & ~outcomes["done"])
    edges = moved["probability"], (moved["state"], moved["next_state"])
    start = labels.start(table_model.as_text(initial), {name: i for i, name in enumerate(names)})
    graph = sp.csr_matrix(edges, (len(names), len(names)))
    return dijkstra(graph, indices=np.flatnonzero(start), unweighted=True, min_only=True)


def _refuse_possible_ends(rows: Rows, unknown: Rows) -> None:
    """A row is known to be no end if a flag says so, or if it is where the only episode stops."""
    has_one_episode = rows["opens"].sum() == 1 and rows["starts"].any()
    is_cut = unknown["truncated"] | (has_one_episode & (unknown["row"] == rows["row"][-1]))
    before_gaps: Integers = rows["row"][:-1][~rows["follows"][1:] & ~rows["opens"][1:]]
    at_gap = np.isin(unknown["row"], before_gaps) & (unknown["next_state"] == ABSENT)
    unknown.refuse(
        at_gap,
        "this state and action come only before a gap or a missing state, so where they lead is "
        "not "
        'known. If no step is missing, set the clock aside with columns={"ignore": ...}; or pass '
        "terminated=False, to assume the worst",
    )
    unknown.refuse(
        ~is_cut & (not rows.has("done")),
        "the log never shows what follows this row: it is only the last row of an episode, or "
        "leads to a state that is never left. Add a column `done`; or pass terminated=True if the "
        "task ends there, and terminated=False if it goes on",
    )


def _with_unknown_state(outcomes: Rows, unknown: Booleans) -> Rows:
    """The marked rows lead to one more state, which pays the worst mean reward for ever."""
    names, costs = outcomes.names["state"], outcomes.has("cost")
    outcomes.arrays["next_state"] = np.where(unknown, len(names), outcomes["next_state"])
    stay = outcomes.select([unknown.argmax()])
    stay.names = outcomes.names | {"state": [*names, labels.UNKNOWN]}
    stay["state"][0], stay["probability"][0] = len(names), 1
    paid = outcomes["probability"] * units.to_rewards(outcomes["reward"], costs)
    means = np.bincount(outcomes["pair"], paid)[outcomes["pair"]]
    worst = means.min(where=means > -np.inf, initial=0 if outcomes["done"].any() else np.inf)
    stay["reward"][0] = units.to_rewards(worst, costs)
    return _joined(outcomes, stay)
