"""Backward induction on a known model."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks, memory
from .._support.types import Booleans, Floats, Integers
from .induction import ArrayPolicy, Induction
from .model import Model, check_model


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimal policy and its values.

    Attributes:
        value: the optimum from the start.
        v: (H, S) optimal values, with rewards discounted to step 0.
        actions: (H, S) optimal actions, the first of any that tie.
        policy: the same as (H, S, A) probabilities, built when first read.
        state_names, action_names: the model's.
    """

    value: float
    v: Floats = field(repr=False)
    actions: Integers = field(repr=False)
    state_names: tuple[str, ...] | None = field(repr=False)
    action_names: tuple[str, ...] | None = field(repr=False)
    _n_actions: int = field(repr=False)

    @cached_property
    def policy(self) -> Floats:
        memory.require(self.v.size * self._n_actions, "The (H, S, A) policy", "Read `actions`.")
        return (self.actions[..., None] == np.arange(self._n_actions)).astype(np.float64)


def solve(mdp: Model) -> Solution:
    """The optimal policy of an MDP, in O(H·nonzeros)."""
    check_model(mdp)
    spec, world = mdp.spec, mdp._world
    # Each step is solved in its own units, since γʰ would underflow.
    induction = Induction(world, everywhere=True, discounted=True)
    value, v = induction.run(None, mdp._undiscounted), induction.values[:-1]
    if world.discount < 1:
        v *= world.discount ** np.arange(spec.horizon)[:, None]
    return Solution(value, v, induction.actions, mdp.state_names, mdp.action_names, spec.n_actions)


def evaluate(mdp: Model, policy: ArrayLike) -> float:
    """The expected return of an (H, S, A) policy, or of an (S, A) one that serves all steps.

    A row may be blank, all 0 or NaN, where the policy never comes or its choice changes nothing.
    """
    check_model(mdp)
    clean, blank = _clean_policy(mdp, policy)
    induction = Induction(mdp._world, everywhere=True, discounted=True)
    value = induction.run(ArrayPolicy(clean), mdp._undiscounted)
    if blank.any():
        _check_blanks(mdp, clean, blank, induction.values)
    return value


def _clean_policy(mdp: Model, policy: ArrayLike) -> tuple[Floats, Booleans]:
    """(1 or H, S, A) probabilities, uniform at the blank rows; and those rows."""
    spec, array = mdp.spec, checks.floats("policy", policy)
    pairs = spec.n_states, spec.n_actions
    checks.shape("policy", array, (spec.horizon, *pairs), pairs)
    blank = np.asarray(~(np.abs(array @ np.ones(spec.n_actions)) > 0))
    blank[blank] = np.isnan(array[blank]).all(-1) | ~array[blank].any(-1)
    if blank.any():
        allowed = np.ones(pairs) if spec.available is None else spec.available
        array = np.where(blank[..., None], allowed / allowed.sum(1, keepdims=True), array)
    clean = checks.distributions("policy", array, checks.TABLE_AXES)
    if spec.available is not None and clean[..., ~spec.available].any():
        _, words = checks.place((clean > 0) & ~spec.available, checks.TABLE_AXES)
        raise ValueError(f"policy: {words} has a probability, but the action is unavailable")
    return clean.reshape(-1, *pairs), blank.reshape(-1, spec.n_states)


def _check_blanks(mdp: Model, policy: Floats, blank: Booleans, v: Floats) -> None:
    reached, rewards = mdp.initial > 0, mdp._undiscounted[0]
    for h in range(mdp.spec.horizon):
        kernel, played = mdp._kernel(h), policy[h % len(policy)] > 0
        ahead = mdp._world.discount * (kernel @ v[h + 1]).reshape(played.shape)
        q = rewards[h % len(rewards)] + ahead
        differs = played & ~np.isclose(q, v[h, :, None], rtol=1e-12, atol=0)
        if (wrong := reached & blank[h % len(blank)] & differs.any(1)).any():
            raise ValueError(
                f"policy: step {h}, state {np.argmax(wrong)} is blank and sums to 0, not 1, but "
                "the policy can come there, and its choice matters"
            )
        reached = (played & reached[:, None]).ravel() @ kernel > 0
