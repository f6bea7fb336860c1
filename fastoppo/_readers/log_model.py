"""Estimate a model by counting a log's rows."""

import warnings
from typing import Any

import numpy as np

from .._support.checks import counted
from .._support.types import Horizon
from .csv import model as csv_model
from .logs import Log

_MOST_LISTED = 5


def estimate(log: Log, horizon: Horizon, initial: Any, terminal_reward: Any) -> dict[str, Any]:
    """The arguments of the `MDP` in which each pair's rows are equally likely."""
    log = log.linked()
    rows = log.rows
    for name, values in rows.metrics.items():
        if np.isnan(values).any():
            raise rows.error(np.isnan(values).argmax(), f"the {name} is missing")
    (states, names), (actions, action_names) = rows.labels["state"], rows.labels["action"]
    pairs = states.astype(np.int64) * len(action_names) + actions
    labels = {key: coded for key, coded in rows.labels.items() if key != "step"}
    model = rows._replace(labels=labels, probabilities=1 / np.bincount(pairs)[pairs])
    if initial is None:
        starts, counts = np.unique(
            states[log.firsts] if log.firsts.any() else states[:1], return_counts=True
        )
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
        reports.append(
            f"never tried {counted(untried, 'pair')}, such as {examples}, which are unavailable"
        )
    if never_left:
        reports.append(
            f"never left {len(never_left):,} states, such as {never_left[:_MOST_LISTED]}, which "
            "are taken to be ends that pay nothing"
        )
    if reports:
        warnings.warn(f"{rows.source}: the log {'; and '.join(reports)}", stacklevel=3)
    return csv_model.arguments(model, horizon, initial, never_left, terminal_reward, False)
