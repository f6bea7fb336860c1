"""From format version 5 to today's states."""

import math
from typing import Any

import numpy as np

from .._agents import assumptions
from .._core.transitions import Transitions
from .._engine import defaults
from .._support import stored
from .._support.stored import State
from . import nodes


def build(name: str, state: State) -> Any:
    if name in _FACTORED:
        name, convert = _FACTORED[name]
        return nodes.build(name, convert(state))
    if "learned" in state:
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
        evaluator["blocks"] = None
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


def _factored(old: State) -> State:
    stages = tuple({**stage, "law_labels": None} for stage in old["step"]["stages"])
    start = Transitions.start(old["start"], math.prod(old["step"]["states"].values()), False)
    return {
        **old,
        "step": {**old["step"], "stages": stages},
        "start": start._asdict(),
        "invalid": np.zeros(0, int),
    }


def _factored_agent(old: State) -> State:
    """It was a class of its own. Only the steps to come are samples for a certificate."""
    unset = dict.fromkeys(["beta", "share_steps", "confidence", "at_most", "at_least"])
    stages = []
    for stage in old["learned"]["stages"]:
        n_events = stage["by_event"].shape[-1]
        stages.append(
            {
                **stage,
                "partitions": np.zeros((0, 1 + n_events), int),
                "tallies": np.zeros((0, n_events)),
            }
        )
    n_payoffs = 1 + len(old["settings"]["features"]._metrics)
    learned = {
        **old["learned"],
        **dict.fromkeys(["optimism", "terminal_reward", "plan", "flat"]),
        "stages": tuple(stages),
        "joint": {
            "records": np.zeros(0),
            "weights": np.zeros((0, 1)),
            "slacks": np.zeros(n_payoffs),
        },
        "visits": np.zeros((2, 0)),
        "generator": np.random.default_rng(0),
        "awaits_seed": True,
    }
    return {
        "settings": {**old["settings"], **unset, "alpha": "adaptive"},
        "learned": learned,
        "unproved": None,
    }


def _factored_run(old: State) -> State:
    """Its curves had a row for each episode: the return, the value as reported, and the totals."""
    mdp, has_regret = old["mdp"], old["options"]["regret"]
    returns, values, *totals = np.reshape(old["curves"], (-1, 2 + len(mdp._metrics))).T
    optima = np.full(len(returns), np.nan)
    optima[:1] = np.nan if old["optimum"] is None else old["optimum"]
    curves = np.array(
        [returns, mdp.spec._reported(values), optima, *(totals if has_regret else ())]
    )
    return {
        **dict.fromkeys(["function", "last", "diagnostics", "output_policy"]),
        **{key: old[key] for key in ("agent", "mdp", "options")},
        "adversarial": False,
        "asked": False,
        "bounds": np.zeros((0, 3)),
        "progress": {
            "curves": curves,
            "total": np.zeros(()),
            "adversary": None,
            "transition_generator": old["rng"],
        },
    }


_FACTORED = {
    "Factored": ("Factored", _factored),
    "FactoredOPPO": ("OPPO", _factored_agent),
    "FactoredRun": ("Run", _factored_run),
}
