"""From format version 2 to the states of version 3. Only the agents and runs differ.

A default agent's optimistic initial value starts at the ceiling, which is what version 2 gave an
untried pair, so it opens with the same Q and policy. The next sweep sets it from the data.
"""

from typing import Any

import numpy as np

from .._support import stored
from .._support.stored import State
from . import version_3


def build(name: str, state: State) -> Any:
    if "learned" in state:
        state = {**state, "learned": _learned(state["learned"], state["settings"])}
    if name == "Run":
        progress = {**state["progress"], "rewards": _sum(state["progress"]["rewards"])}
        state = {**state, "progress": progress}
    return version_3.build(name, state)


def _sum(old: State | None) -> State | None:
    return old and {**old, "unit": 1.0}


def _learned(old: State, settings: State) -> State:
    spec = settings["spec"] if "spec" in settings else settings["mdp"].spec
    high, rule, evaluator = spec.reward_range[1], old["rule"], old["evaluator"]
    ceilings = high * np.arange(spec.horizon, -1, -1.0)
    ceilings = ceilings if old["ceilings"] is None else stored.whole(old["ceilings"])
    rows = spec.n_states if old["visited"] is None else stored.whole(old["visited"]["sizes"])[0]
    pairs = np.count_nonzero(stored.whole(evaluator.get("lengths", 0)))
    starts = np.zeros((rows, 1))
    starts[: old["visited"] is not None] = 1  # all that is known: the first state visited was one
    record = {
        key: rule.get(key, 0.0) for key in ("squares", "largest", "harm", "temperature", "hint")
    }
    return {
        **old,
        "peak": float((ceilings[:-1] - ceilings[1:]).max()),
        "starts": starts,
        "evaluator": {
            **evaluator,
            "hope": _hope(ceilings, pairs),
            "payments": 0.0,
            "gain": 0.0,
            "swept": max(old["episodes"] - 1, 0),
        },
        "rule": {
            "fade": old["fade"],
            "record": dict.fromkeys(
                ("episodes", "seen", "lagged", "spread", "edge", "edge_squares"), 0.0
            )
            | record,
        },
        "schedule": {"pending": 0.0, **old["schedule"]},
        "rewards": _estimated(old, high) if old["feedback"] == "observed" else _shown(old),
    }


def _hope(ceilings: Any, pairs: Any) -> State:
    new = ("retries", "surprises", "noisy", "effort", "ripeness", "per_pair", "per_step", "doubt")
    return {"levels": np.array([ceilings] * 4), "pairs": float(pairs), **dict.fromkeys(new, 0.0)}


def _shown(old: State) -> State:
    varied = bool(old["rewards"]) and old["rewards"]["varied"]
    flags = {"varied": varied, "stale": True, "unread": old["unvisited"]["blind"]}
    return {"sequence": _sum(old["rewards"]), **flags}


def _estimated(old: State, high: float) -> State:
    tallies, bounds = stored.whole(old["tallies"]), stored.whole(old["bounds"])
    tried = tallies[:, : bounds.shape[1]] > 0
    return {
        "tallies": tallies,
        "bounds": np.where(tried, bounds, -np.inf),
        "gain": 0.0,
        "hope": _hope([high], tried.sum()),
    }
