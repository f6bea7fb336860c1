"""Whether an agent fits the model that it is to play in."""

from typing import Any

import numpy as np

from .._agents.agent import Agent, features_of
from .._core.spec import Spec
from .._engine.learner import Learner
from .._engine.player import Feedback
from .._models.factored import FactoredMDP
from .._models.mdp import MDP
from .._models.model import Model


def check_staged(agent: Agent, mdp: Model, feedback: Feedback, **options: Any) -> None:
    ours = features_of(agent)._step
    if not isinstance(mdp, FactoredMDP) or not (
        ours is mdp.features._step or ours.equals(mdp.features._step, mdp.spec._depth)
    ):
        raise ValueError("agent: build it from this model's spec and features")
    if feedback == Feedback.IMPOSED:
        raise ValueError('feedback: an agent on stages does not learn rewards; pass "full"')
    for name in (name for name, value in options.items() if value):
        raise ValueError(f"{name}: it needs an agent on the flat model, from to_events()")


def adopt_mask(learner: Learner, spec: Spec, available: Any) -> Spec:
    """A factored model's own spec has no mask, since that would take S·A entries."""
    if (
        available is None
        or spec.available is not None
        or available.shape != (spec.n_states, spec.n_actions)
    ):
        return spec
    for state in np.flatnonzero(~available.all(axis=1)):
        learner.restrict(state, available[state])
    return spec._restricted(available)


def check_match(mine: Spec, mdp: MDP, by_outcome: bool) -> None:
    theirs = mdp.spec
    for name in "n_states", "n_actions", "horizon":
        if getattr(mine, name) != getattr(theirs, name):
            sizes = f"{getattr(mine, name)}, but the MDP's is {getattr(theirs, name)}"
            raise ValueError(f"agent: its {name} is {sizes}; build it from mdp.spec")
    if mine.discount not in (1, mdp._dynamics.discount):
        discounts = f"{mine.discount:g}, but the MDP's is {mdp._dynamics.discount:g}"
        raise ValueError(f"agent: its discount is {discounts}; build it from mdp.spec")
    (low, high), (least, most) = mine.reward_range, theirs.reward_range
    if not by_outcome and mdp._dynamics.transitions.rewards is not None:
        means = mdp.rewards[..., slice(None) if theirs.available is None else theirs.available]
        least, most = means.min(), means.max()
    if least < low or most > high:
        ranges = f"({low:g}, {high:g}) does not cover the MDP's ({least:g}, {most:g})"
        raise ValueError(f"agent: its reward range {ranges}; build it from mdp.spec")
    if not np.array_equal(mine.available, theirs.available):  # type: ignore[arg-type]
        raise ValueError("agent: its available actions are not the MDP's; build it from mdp.spec")
