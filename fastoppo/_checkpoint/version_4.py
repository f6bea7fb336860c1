"""From format version 4 to version 5."""

from typing import Any

import numpy as np

from .._support import stored
from .._support.stored import State
from . import version_5


def build(name: str, state: State) -> Any:
    if "learned" in state:
        state = {**state, "learned": _learned(state["learned"], state["settings"])}
    if name == "Run":
        progress = {**state["progress"], "metric_guesses": ()}
        state = {**state, "bounds": np.zeros((0, 3)), "progress": progress}
    if name == "MDP":
        state = {**state, "goals": ()}
    if name == "Solution":
        state = {**state, "_variables": None}
    if name == "Result":
        state = {"totals": {}, **state, "bounds": None}
    return version_5.build(name, state)


def _learned(old: State, settings: State) -> State:
    evaluator, rewards = _with_stats(old["evaluator"]), _with_stats(old["rewards"])
    if "sequence" in rewards:
        rewards = {"rows": None, **rewards, "prices": None}
    if "inverses" in evaluator and "noise" in evaluator:
        evaluator["log_dets"] = _log_dets(evaluator, settings["lam"])
    if "cells" in evaluator:  # certificates go by the steps from now on
        n_events = evaluator["theta"].shape[1]
        evaluator["partitions"] = np.zeros((0, 1 + n_events), np.int32)
        evaluator["tallies"] = np.zeros((0, n_events))
    return {**old, "evaluator": evaluator, "rewards": rewards}


def _with_stats(part: State) -> State:
    """The next sweep computes the new parameter of the default bonus."""
    return (
        {**part, "stats": {**part["stats"], "extra_payments": 0.0}} if "stats" in part else {**part}
    )


def _log_dets(evaluator: State, lam: float) -> Any:
    """Canonical features bound their blocks' determinants by the number of samples instead."""
    if "samples" in evaluator:
        return np.zeros(len(evaluator["samples"]))
    return -np.linalg.slogdet(lam * stored.floats(evaluator, "inverses", None, None, None))[1].clip(
        max=0
    )
