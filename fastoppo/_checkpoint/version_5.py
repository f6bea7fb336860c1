"""From format version 5 to today's states."""

from typing import Any

import numpy as np

from .._agents import assumptions
from .._engine import defaults
from .._support import stored
from .._support.stored import State
from . import nodes


def build(name: str, state: State) -> Any:
    if "learned" in state and name != "FactoredOPPO":
        spec = state["settings"].get("spec") or state["settings"]["mdp"].spec
        learned = _learned(state["learned"], spec)
        if "payments" in learned["evaluator"]:
            learned["schedule"] = _with_budget(learned)
        state = {**state, "learned": learned, "unproved": _unproved(learned, spec)}
    if name == "Solution":
        state = {**state, "_is_whole": True}
    return nodes.build(name, state)


def notes(old: State) -> State:
    """The flags of the command line, of which `confidence` is new in version 5."""
    return old and {"confidence": None, **old}


def _learned(old: State, spec: Any) -> State:
    """Whether a task has ever terminated was not kept, so under observed rewards it may have."""
    evaluator = dict(old["evaluator"])
    if "lengths" in evaluator:
        evaluator["counts_last_step"] = False
    if "inverses" in evaluator and "noise" in evaluator:
        evaluator["residuals"] = np.zeros((spec.n_states * spec.n_actions, 3))
    return {**old, "evaluator": evaluator, "has_ended": old["feedback"] not in (None, "full")}


def _with_budget(learned: State) -> State:
    """The budget for exploring starts afresh, with a plan after the next episode."""
    numbers = "credit", "first_episodes", "plan_return", "plan_episodes", "planned_at"
    shape = learned["values"].shape
    plan = {"actions": stored.Pieces(shape, float, lambda: [np.zeros(shape)])}
    own = {"plan": plan, "follows_plan": False, "payments": learned["evaluator"]["payments"]}
    own["first_returns"] = np.zeros(defaults.FIRST_EPISODES)
    return {**learned["schedule"], **dict.fromkeys(numbers, 0.0), **own}


def _unproved(learned: State, spec: Any) -> str | None:
    if learned["feedback"] == "imposed":
        return assumptions.OBSERVED_ADVERSARY
    return assumptions.BINS if spec.bins is not None else None
