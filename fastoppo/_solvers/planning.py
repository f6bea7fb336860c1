"""Exact values of a known model."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.aligning import aligned
from .._core.dynamics import Dynamics
from .._core.spec import Spec
from .._models.mdp import MDP, check_model
from .._support import checks, memory
from .._support.types import Booleans, Floats, Integers
from .induction import ActionPolicy, ArrayPolicy, Induction
from .iteration import Iteration

_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Solution:
    """A deterministic policy and its values. Without a horizon the arrays have no axis H.

    Attributes:
        value: the value from the start.
        v: (H, S) values, with rewards discounted to step 0.
        actions: (H, S) actions, the first of any that tie.
        policy: the same as (H, S, A) probabilities, built when first read.
        state_names, action_names: the model's.
        error: without a horizon, a bound on the error of `value` and `v`.
    """

    value: float
    v: Floats = field(repr=False)
    actions: Integers = field(repr=False)
    state_names: tuple[str, ...] | None = field(repr=False)
    action_names: tuple[str, ...] | None = field(repr=False)
    _n_actions: int = field(repr=False)
    error: float = field(default=0.0, repr=False)

    @cached_property
    def policy(self) -> Floats:
        memory.require(self.v.size * self._n_actions, "The (H, S, A) policy", "Read `actions`.")
        return (self.actions[..., None] == np.arange(self._n_actions)).astype(np.float64)


def solve(mdp: MDP, *, tolerance: float | None = None) -> Solution:
    """The optimal policy of an MDP. With a horizon it is exact, and takes O(H·nonzeros).

    Without one, the values are within `tolerance` of the optimum, or as near as rounding allows.
    The default is 10⁻⁶, times the size of the rewards if that is below 1.

    Examples:
        >>> import fastoppo as fo
        >>> round(solve(fo.MDP([[[1]]], [[1]], float("inf"), discount=0.9)).value, 6)
        10.0
    """
    check_model(mdp)
    spec, dynamics, planner = mdp.spec, mdp._dynamics, _planner(mdp, tolerance)
    value, names = planner.run(None, mdp._undiscounted), (mdp.state_names, mdp.action_names)
    if spec._infinite_horizon:
        v, actions, error = planner.estimate.copy(), planner.actions[0], planner.error
    else:
        v, actions, error = planner.values[:-1], planner.actions, 0.0
        if dynamics.discount < 1:  # each step was solved in its own units, since γʰ would underflow
            v *= dynamics.discount ** np.arange(spec.horizon)[:, None]
    value, v = spec._reported(value), spec._reported(v)
    return Solution(value, v, actions, *names, spec.n_actions, error)


def evaluate(mdp: MDP, policy: ArrayLike, *, tolerance: float | None = None) -> float:
    """The expected return of a policy. `tolerance` is as in `solve`.

    The policy is (H, S, A) probabilities, or (S, A) ones that serve all steps; or integers of
    shape (H, S) or (S,), an action for each state. It may leave out an end state that an importer
    has added. A row may be blank, all 0 or NaN, where the policy never comes or its choice changes
    nothing.
    """
    check_model(mdp)
    given = aligned("policy", policy, mdp.state_labels, mdp.action_labels, series_of_actions=True)
    array, planner = checks.numeric("policy", given), _planner(mdp, tolerance)
    if _lists_actions(array, mdp.spec):
        chosen = ActionPolicy(_clean_actions(mdp, array), mdp.spec.n_actions)
        return mdp.spec._reported(planner.run(chosen, mdp._undiscounted))
    clean, blank = _clean_policy(mdp, checks.floats("policy", array))
    value = planner.run(ArrayPolicy(clean), mdp._undiscounted)
    if blank.any():
        v = np.array([planner.estimate] * 2) if mdp.spec._infinite_horizon else planner.values
        _check_blanks(mdp, clean, blank, v, 4 * getattr(planner, "error", 0))
    return mdp.spec._reported(value)


def from_the_start(mdp: MDP, discount: float) -> Any:
    """What values policies for a run, which needs no state that the start cannot lead to."""
    return (
        _planner(mdp, None)
        if mdp.spec._infinite_horizon
        else Induction(mdp._dynamics, False, discount)
    )


def uniform_policy(spec: Spec) -> Floats:
    allowed = np.ones((spec.n_states, spec.n_actions)) if spec.available is None else spec.available
    return allowed / allowed.sum(axis=1, keepdims=True)


def _planner(mdp: MDP, tolerance: float | None) -> Any:
    dynamics: Dynamics = mdp._dynamics
    if tolerance is not None:
        tolerance = checks.positive("tolerance", tolerance)
    if not mdp.spec._infinite_horizon:
        return Induction(dynamics, True, dynamics.discount, dynamics.terminal_reward)
    if tolerance is None:
        table = mdp._undiscounted
        tolerance = _TOLERANCE * min(max(table.max(), -table.min()) or 1, 1)
    return Iteration(dynamics, tolerance)


def _clean_policy(mdp: MDP, array: Floats) -> tuple[Floats, Booleans]:
    """(1 or H, S, A) probabilities, uniform at the blank rows; and those rows."""
    spec, pairs = mdp.spec, (mdp.spec.n_states, mdp.spec.n_actions)
    if array.ndim > 1 and array.shape[-2] == spec.n_states - 1 and _ends_last(mdp):
        array = np.concatenate([array, array[..., :1, :] * 0], axis=-2)
    checks.shape("policy", array, (spec._depth, *pairs), pairs)
    blank = np.asarray(~(np.abs(array @ np.ones(spec.n_actions)) > 0))
    blank[blank] = np.isnan(array[blank]).all(-1) | ~array[blank].any(-1)
    if blank.any():
        array = np.where(blank[..., None], uniform_policy(spec), array)
    clean = checks.distributions("policy", array, checks.TABLE_AXES)
    if spec.available is not None and clean[..., ~spec.available].any():
        _, words = checks.place((clean > 0) & ~spec.available, checks.TABLE_AXES)
        raise ValueError(f"policy: {words} has a probability, but the action is unavailable")
    return clean.reshape(-1, *pairs), blank.reshape(-1, spec.n_states)


def _lists_actions(array: Any, spec: Spec) -> bool:
    """An array that has the shape of probabilities is taken for those, unless it cannot be."""
    states = spec.n_states, spec.n_states - 1
    is_table = array.ndim == 2 and array.shape[1] == spec.n_actions and len(array) in states
    if is_table and (array.dtype.kind not in "iu" or np.isin(array.sum(axis=1), (0, 1)).all()):
        return False
    return array.ndim > 0 and array.shape[-1] in states and array.shape[:-1] in ((), (spec._depth,))


def _clean_actions(mdp: MDP, array: Any) -> Integers:
    spec, actions = mdp.spec, np.atleast_2d(array)
    if actions.dtype.kind == "f" and (actions != np.round(actions)).any():
        raise ValueError(f"policy: of shape {array.shape} it lists actions, but not whole numbers")
    if actions.shape[1] < spec.n_states and _ends_last(mdp):
        actions = np.pad(
            actions, [(0, 0), (0, 1)], constant_values=uniform_policy(spec)[-1].argmax()
        )
    checks.shape("policy", actions[0], (spec.n_states,))
    for h, row in enumerate(actions):
        name = f"policy: step {h}" if array.ndim > 1 else "policy"
        row = checks.indices(name, row.astype(np.int64), spec.n_actions, "state")
        if (
            spec.available is not None
            and not (allowed := spec.available[np.arange(len(row)), row]).all()
        ):
            raise ValueError(f"{name}: state {allowed.argmin()} has an action that is unavailable")
    return np.require(actions, np.int32, ["C", "A"])


def _ends_last(mdp: MDP) -> bool:
    """Whether the last state stays where it is and pays nothing, whatever is played."""
    spec, last = mdp.spec, mdp.spec.n_states - 1
    actions = np.flatnonzero(uniform_policy(spec)[last])
    listed = [mdp._dynamics.listing(last * spec.n_actions + a) for a in actions]
    stays = all(
        state == last for outcomes in listed for probability, state, _ in outcomes if probability
    )
    return stays and not mdp._undiscounted[..., last, actions].any()


def _check_blanks(mdp: MDP, policy: Floats, blank: Booleans, v: Floats, error: float) -> None:
    reached, rewards, infinite = mdp.initial > 0, mdp._undiscounted[0], mdp.spec._infinite_horizon
    for h in range(mdp.spec._depth):
        if h == 0 or not mdp.spec.stationary:
            kernel = mdp._kernel(h)
        played = policy[h % len(policy)] > 0
        q = rewards[h % len(rewards)] + mdp._dynamics.discount * (kernel @ v[h + 1]).reshape(
            played.shape
        )
        differs = played & ~np.isclose(q, v[h, :, None], rtol=1e-12, atol=error)
        suspects = blank[h % len(blank)] & differs.any(1)
        while True:
            if (wrong := reached & suspects).any():
                raise ValueError(
                    f"policy: step {h}, state {np.argmax(wrong)} is blank and sums to 0, not 1, "
                    "but the policy can come there, and its choice matters"
                )
            before, reached = reached, (played & reached[:, None]).ravel() @ kernel > 0
            if not (infinite and suspects.any() and (reached & ~before).any()):
                break
            reached |= before
