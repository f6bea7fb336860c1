"""Estimate a model by counting a log's rows."""

import warnings
from typing import Any

import numpy as np

from .._support.checks import counted
from .._support.types import Horizon, Integers
from .csv import model as csv_model
from .csv.rows import ABSENT, Coded, Rows
from .logs import Log

_MOST_LISTED = 5


def estimate(log: Log, horizon: Horizon, initial: Any, terminal_reward: Any) -> dict[str, Any]:
    """The arguments of the `MDP` in which each pair's rows are equally likely."""
    log = log.with_ends()
    if horizon != 1 or terminal_reward is not None:
        log.require_next_states()
    rows = log.rows
    for name, values in rows.metrics.items():
        if np.isnan(values).any():
            raise rows.error(np.isnan(values).argmax(), f"the {name} is missing")
    (states, names), (actions, action_names) = rows.labels["state"], rows.labels["action"]
    pairs = states.astype(np.int64) * len(action_names) + actions
    model, stranded = _outcomes(rows, pairs)
    if initial is None:
        starts, counts = np.unique(
            states[log.firsts] if log.firsts.any() else states[:1], return_counts=True
        )
        initial = {names[x]: n / counts.sum() for x, n in zip(starts, counts, strict=True)}
    entered = model.labels["next_state"].numbers[~model.flags("done")]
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
        reports.append(
            f"never tried {counted(untried, 'pair')}, such as {examples}, which are unavailable"
        )
    if never_left:
        reports.append(
            f"never left {len(never_left):,} states, such as {never_left[:_MOST_LISTED]}, which "
            "are taken to be ends that pay nothing"
        )
    if stranded and horizon != 1:
        reports.append(
            f"has {counted(stranded, 'pair')} only in the last row of an episode, which are taken "
            "to pay their reward and end it"
        )
    if reports:
        warnings.warn(f"{rows.source}: the log {'; and '.join(reports)}", stacklevel=3)
    return csv_model.arguments(model, horizon, initial, never_left, terminal_reward, False)


def _outcomes(rows: Rows, pairs: Integers) -> tuple[Rows, int]:
    """The rows with their probabilities, and how many pairs never show a next state.

    A row without a next state keeps its reward, and leads where the other rows of its pair do. If
    there are none, it ends the episode.
    """
    (following, names), done = rows.labels["next_state"], rows.flags("done")
    known, weights = following != ABSENT, 1 / np.bincount(pairs)[pairs]
    keys = np.column_stack([pairs, following, done])[known]
    moves, counts = np.unique(keys, axis=0, return_counts=True)
    shares = counts / np.bincount(moves[:, 0], counts)[moves[:, 0]]
    first, stop = (np.searchsorted(moves[:, 0], pairs[~known], side) for side in ("left", "right"))
    stranded = np.flatnonzero(~known)[first == stop]
    copies = np.repeat(np.flatnonzero(~known), stop - first)
    move = np.arange(len(copies)) + np.repeat(stop - np.cumsum(stop - first), stop - first)
    chosen = np.concatenate([np.flatnonzero(known), copies, stranded])
    model = rows.select(chosen)
    successors = following[known], moves[move, 1], rows.labels["state"].numbers[stranded]
    ends = done[known], moves[move, 2], np.ones(len(stranded), bool)
    model.labels.pop("step", None)
    model.labels["next_state"] = Coded(np.concatenate(successors), names)
    model.labels["done"] = Coded(np.concatenate(ends).astype(int), ["no", "yes"])
    probabilities = weights[chosen]
    probabilities[known.sum() : known.sum() + len(move)] *= shares[move]
    return model._replace(probabilities=probabilities), len(np.unique(pairs[stranded]))
