"""From format version 3 to version 4."""

from typing import Any

import numpy as np

from .._support import stored
from .._support.stored import State
from . import version_4

_RENAMED = {
    "hope": "stats",
    "effort": "optimism_weight",
    "ripeness": "revisit_weight",
    "doubt": "missing_mass",
    "world_generator": "transition_generator",
}


def build(name: str, state: State) -> Any:
    if "learned" in state:
        state = {**state, "learned": _learned(_renamed(state["learned"])), "limits": None}
    if name == "Run":
        progress = _renamed(state["progress"])
        state = {
            **state,
            "progress": {**progress, "rewards": _sum(progress["rewards"]), "totals": None},
        }
    if name in ("MDP", "Events"):
        state = {**state, "metrics": {}, "added": ()}
    return version_4.build(name, state)


def _renamed(value: Any) -> Any:
    if type(value) is not dict:
        return value
    if "ripeness" in value:
        value = {**value, "retry_weight": value["ripeness"] * value["per_pair"]}
        value["log_even_share"] = 0.0
    return {_RENAMED.get(key, key): _renamed(item) for key, item in value.items()}


def _learned(old: State) -> State:
    """The default step kept only a mean of the rewards. Its next sweep goes by that, and its
    weights start there."""
    rewards, evaluator = old["rewards"], old["evaluator"]
    if "sequence" in rewards:
        sequence = _sum(rewards["sequence"])
        rewards = {**rewards, "sequence": sequence, "history": sequence}
    if "sightings" in evaluator:
        evaluator = _events(evaluator)
    rule = {**old["rule"], "experts": None}
    return {**old, "rewards": rewards, "evaluator": evaluator, "rule": rule, "plan": None}


def _sum(old: State | None) -> State | None:
    """An episode used to add `unit` to the sum."""
    if old is None:
        return None
    return {**old, "counts": old["counts"] / old["unit"], "total": old["total"] / old["unit"]}


def _events(old: State) -> State:
    """A row held a law, the cell that came true, and each event's cell."""
    rows = stored.integers(old, "sightings", None, None)
    steps = stored.floats(old, "steps", 3, None)
    n_words = (rows.shape[1] + 29) // 32
    counts: dict[tuple[int, ...], Any] = {}
    for (law, seen, *cells), count in zip(rows.tolist(), old["counts"], strict=True):
        for cell in set(cells):
            bits = sum(1 << event for event, own in enumerate(cells) if own == cell)
            key = law, *(bits >> 32 * word & 0xFFFFFFFF for word in range(n_words))
            counts[key] = counts.get(key, 0) + count * np.array([cell == seen, 1])
    return {
        "cells": np.array(list(counts), np.uint32).reshape(-1, 1 + n_words),
        "counts": np.array(list(counts.values()), np.float64).reshape(-1, 2),
        "steps": steps[0],
        "fitted": steps[1:],
        "theta": old["theta"],
        "covariances": old["inverses"],
        "family": None,
    }
