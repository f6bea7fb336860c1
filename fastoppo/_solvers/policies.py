"""The one reader of policies: arrays, solutions, agents, functions and dicts."""

import inspect
import itertools
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core import labels
from .._core.aligning import aligned
from .._core.names import Index
from .._core.spec import Spec
from .._models.factored import FactoredMDP
from .._models.mdp import MDP
from .._models.model import Model
from .._support import checks, memory
from .._support.types import Booleans, Floats, Integers
from .chains import Chain
from .forward import is_plain_policy
from .induction import ActionPolicy, ArrayPolicy
from .solution import Solution


class Checked(NamedTuple):
    array: Any  # (1 or H, S) int32 actions, or (1 or H, S, A) probabilities
    n_actions: int
    blank: Booleans | None = None  # (1 or H, S): the rows that were left out, and now are uniform

    def compiled(self) -> Any:
        if self.array.ndim == 2:
            return ActionPolicy(self.array, self.n_actions)
        return ArrayPolicy(self.array)

    def probabilities(self) -> Floats:
        if self.array.ndim == 3:
            return self.array
        memory.require(self.array.size * self.n_actions, "The policy's probabilities")
        found = np.zeros((*self.array.shape, self.n_actions))
        np.put_along_axis(found, self.array[..., None], 1, axis=-1)
        return found

    def pairs(self, h: int, mass: Floats) -> tuple[Integers, Integers, Floats]:
        """The states and actions that are played from a distribution, and their probabilities."""
        states = np.flatnonzero(mass)
        played = self.array[h % len(self.array), states]
        if played.ndim == 1:
            return states, played, mass[states]
        rows, actions = np.nonzero(played)
        return states[rows], actions, mass[states[rows]] * played[rows, actions]


def read(mdp: Model, policy: Any) -> Checked:
    if isinstance(policy, Solution):
        return _from_solution(mdp, policy)
    if hasattr(policy, "_played"):  # an agent
        played = policy._played()
        return (_from_actions if played.dtype.kind == "i" else _from_probabilities)(mdp, played)
    if inspect.ismethod(own := getattr(policy, "policy", None)):  # a user's agent
        return read(mdp, own())
    if callable(policy) and isinstance(mdp, FactoredMDP):
        return _from_actions(mdp, mdp._tabulate_policy(policy))
    if isinstance(policy, Mapping) or callable(policy):
        table = _tabulated(mdp, policy)
        return (_from_actions if table.ndim == 1 else _from_probabilities)(mdp, table)
    given = aligned(
        "policy",
        policy,
        mdp.state_labels,
        mdp.action_labels,
        fill=0,
        optional="action",
        series_of_actions=True,
    )
    array = checks.numeric("policy", given)
    return (_from_actions if _lists_actions(array, mdp) else _from_probabilities)(mdp, array)


def variables_of(mdp: Model) -> Any:
    """Those of a factored model's states and actions, as a `Solution` keeps them."""
    if not isinstance(mdp, FactoredMDP):
        return None
    return mdp.features.state_labels.domains, mdp.features.action_labels.domains


def uniform_policy(spec: Spec) -> Floats:
    allowed = np.ones((spec.n_states, spec.n_actions)) if spec.available is None else spec.available
    return allowed / allowed.sum(axis=1, keepdims=True)


def _from_solution(mdp: Model, solution: Solution) -> Checked:
    """One for another model goes by the names, where both have some."""
    solution._check_whole()
    if (
        solution._variables
        and isinstance(mdp, FactoredMDP)
        and solution._variables != variables_of(mdp)
    ):
        raise ValueError("policy: it is for a model with other variables")
    if solution._added and solution.v.shape[-1] != mdp.spec.n_states:
        solution = without_added_states(solution)
    theirs = solution.state_names, solution.action_names
    ours = mdp.state_names, mdp.action_names
    if any(a and b and a is not b and a != b for a, b in zip(theirs, ours, strict=True)):
        return _from_probabilities(mdp, _by_names(mdp, solution))
    if solution._random is None:
        return _from_actions(mdp, solution.actions)
    return _from_probabilities(mdp, solution._random)


def without_added_states(solution: Solution) -> Solution:
    n = solution.v.shape[-1] - solution._added
    random = solution._random
    names = solution.state_names
    arrays: dict[str, Any] = {"v": solution.v[..., :n], "actions": solution.actions[..., :n]}
    arrays |= {"_random": None if random is None else random[..., :n, :], "_added": 0}
    find = solution._find_totals and partial(_totals_of, solution)
    return replace(solution, **arrays, state_names=names and names[:n], _find_totals=find)


def _totals_of(whole: Solution, part: Solution) -> dict[str, float]:
    return whole.totals


def _by_names(mdp: Model, solution: Solution) -> Floats:
    given, places = solution.policy, []
    for kind, names, count in zip(
        ("state", "action"), (solution.state_names, solution.action_names), given.shape[-2:],
        strict=True,
    ):  # fmt: skip
        index = Index.of(mdp, kind)
        places.append([index.number(x) for x in names or range(count) if x != labels.END])
    table = np.zeros((*given.shape[:-2], mdp.spec.n_states, mdp.spec.n_actions))
    table[..., np.array(places[0])[:, None], places[1]] = given[..., : len(places[0]), :]
    return table


def _tabulated(mdp: Model, policy: Any) -> Any:
    """A state's choice is an action, or a dict of probabilities. Where it has only one action,
    which includes an end, the function is not asked. A dict may leave states out."""
    states, actions = Index.of(mdp, "state"), Index.of(mdp, "action")
    spec = mdp.spec
    places: Any
    if isinstance(policy, Mapping):
        places, choices = states.numbers(policy), list(policy.values())
    else:
        is_asked = np.full(spec.n_states, spec.n_actions > 1)
        if spec.available is not None:
            is_asked = spec.available.sum(axis=1) > 1
        is_asked[spec.n_states - len(mdp._added) :] = False
        if isinstance(states.labels, tuple) and labels.END in states.labels:
            is_asked[states.labels.index(labels.END)] = False
        places = np.flatnonzero(is_asked)
        choices = list(map(policy, itertools.compress(states.labels, is_asked.tolist())))
    if not any(issubclass(kind, Mapping) for kind in set(map(type, choices))):
        listed = np.full(spec.n_states, -1)
        listed[places] = actions.numbers(choices)
        if listed.min() >= 0:
            return listed
    table = np.zeros((spec.n_states, spec.n_actions))
    for state, choice in zip(places, choices, strict=True):
        for action, weight in choice.items() if isinstance(choice, Mapping) else [(choice, 1)]:
            table[state, actions.number(action)] = weight
    return table


def _from_probabilities(mdp: Model, given: Any) -> Checked:
    spec, pairs = mdp.spec, (mdp.spec.n_states, mdp.spec.n_actions)
    array = checks.floats("policy", given)
    if array.ndim > 1 and 0 < (short := spec.n_states - array.shape[-2]) == optional_states(mdp):
        array = np.pad(array, [(0, 0)] * (array.ndim - 2) + [(0, short), (0, 0)])
    checks.shape("policy", array, (spec._depth, *pairs), pairs)
    if is_plain_policy(array, spec.available):
        return Checked(array.reshape(-1, *pairs), spec.n_actions)
    blank = np.asarray(~(np.abs(array @ np.ones(spec.n_actions)) > 0))
    blank[blank] = np.isnan(array[blank]).all(-1) | ~array[blank].any(-1)
    array = np.where(blank[..., None], uniform_policy(spec), array)
    clean = checks.distributions("policy", array, checks.TABLE_AXES)
    if spec.available is not None and clean[..., ~spec.available].any():
        _, words = checks.place((clean > 0) & ~spec.available, checks.TABLE_AXES)
        raise ValueError(f"policy: {words} has a probability, but the action is unavailable")
    blanks = blank.reshape(-1, spec.n_states) if blank.any() else None
    return Checked(clean.reshape(-1, *pairs), spec.n_actions, blanks)


def _lists_actions(array: Any, mdp: Model) -> bool:
    """An array that has the shape of probabilities is taken for those, unless it cannot be."""
    spec = mdp.spec
    states = spec.n_states, spec.n_states - max(len(mdp._added), 1)
    is_table = array.ndim == 2 and array.shape[1] == spec.n_actions and len(array) in states
    is_list = (
        array.ndim > 0 and array.shape[-1] in states and array.shape[:-1] in ((), (spec._depth,))
    )
    if not is_table or array.dtype.kind not in "iu":
        return is_list and not is_table
    is_table = bool(np.isin(array.sum(axis=1), (0, 1)).all())
    if is_table and is_list and spec.n_actions > 1:
        raise ValueError(
            f"policy: integers of shape {array.shape} could be (H, S) actions or (S, A) "
            "probabilities. Pass probabilities as floats; for actions, pass their Solution, or "
            "np.eye(A)[actions]"
        )
    return is_list and not is_table


def _from_actions(mdp: Model, array: Integers) -> Checked:
    spec, actions = mdp.spec, np.atleast_2d(array)
    if actions.dtype.kind == "f" and (actions != np.round(actions)).any():
        raise ValueError(f"policy: of shape {array.shape} it lists actions, but not whole numbers")
    if 0 < (short := spec.n_states - actions.shape[1]) == optional_states(mdp):
        last = uniform_policy(spec)[-1].argmax()
        actions = np.pad(actions, [(0, 0), (0, short)], constant_values=last)
    checks.shape("policy", actions, *{(1, spec.n_states), (spec._depth, spec.n_states)})
    is_plain = spec.available is None and actions.min() >= 0 and actions.max() < spec.n_actions
    for h, row in enumerate(() if is_plain else actions):
        name = f"policy: step {h}" if array.ndim > 1 else "policy"
        row = checks.indices(name, row.astype(np.int64), spec.n_actions, "state")
        if (
            spec.available is not None
            and not (allowed := spec.available[np.arange(len(row)), row]).all()
        ):
            raise ValueError(f"{name}: state {allowed.argmin()} has an action that is unavailable")
    return Checked(np.require(actions, np.int32, ["C", "A"]), spec.n_actions)


def optional_states(mdp: Model) -> int:
    """How many last states a table may leave out: those added to a learned model, or one that stays
    where it is and pays nothing, whatever is played."""
    if mdp._added or not isinstance(mdp, MDP):
        return len(mdp._added)
    spec, last = mdp.spec, mdp.spec.n_states - 1
    actions = np.flatnonzero(uniform_policy(spec)[last])
    stays = (mdp._dynamics.rows(last * spec.n_actions + actions).indices == last).all()
    return int(stays and not mdp._undiscounted[..., last, actions].any())


def check_blanks(mdp: Model, policy: Checked, rewards: Floats, v: Floats, error: float) -> None:
    """Refuse a blank row that the policy can come to, unless all actions there have one value.

    `v` has the policy's values at each step and after the last, and `rewards` is (1 or H, S, A).
    """
    assert policy.blank is not None
    reached, spec = mdp.initial > 0, mdp.spec
    if spec._infinite_horizon:
        reached = Chain.of(mdp._dynamics, policy.array[0]).reached(mdp.initial)
    for h in range(spec._depth):
        if h == 0 or not spec.stationary:
            kernel = mdp._kernel(h)
        played = policy.array[h % len(policy.array)] > 0
        ahead = (kernel @ v[h + 1]).reshape(played.shape)
        q = rewards[h % len(rewards)] + mdp._dynamics.discount * ahead
        differs = played & ~np.isclose(q, v[h, :, None], rtol=1e-12, atol=error)
        if (wrong := reached & policy.blank[h % len(policy.blank)] & differs.any(1)).any():
            state = Index.of(mdp, "state").labels[int(np.argmax(wrong))]
            raise ValueError(
                f"policy: step {h}, state {state!r} is blank and sums to 0, not 1, but the policy "
                "can come there, and its choice matters"
            )
        reached = (played & reached[:, None]).ravel() @ kernel > 0
