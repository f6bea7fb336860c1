"""Backward induction and value iteration on the backup of a factored model."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .._core import units
from .._core.spec import Spec
from .._core.stages.backup import Backup
from .._core.stages.tables import REWARD
from .._models.factored import FactoredMDP, unsupported
from .._support import checks, memory
from .._support.progress import bar
from .._support.types import Floats
from .planning import Tolerance, Values
from .solution import Solution
from .value_iteration import iterate

_ADVICE = "Use fewer states, or a shorter horizon."


def solve(mdp: FactoredMDP, tolerance: float | None, progress: bool = False) -> Solution:
    spec, own = mdp.spec, mdp.features
    found = _values(mdp, REWARD, None, tolerance, progress)
    if not spec._infinite_horizon and spec.discount < 1:
        found.v[:] *= units.weights(spec.discount, spec.horizon, 2)
    if spec.costs:
        np.subtract(0, found.v, out=found.v)
    assert found.actions is not None
    return Solution(
        spec._reported(found.value), found.v, found.actions, None, None, spec.n_actions,
        found.error, _variables=(own.states, own.actions),
        _find_totals=partial(totals, mdp) if own._metrics else None,
    )  # fmt: skip


def evaluate(mdp: FactoredMDP, policy: Any, tolerance: float | None = None) -> float:
    return mdp.spec._reported(_values(mdp, REWARD, _read(mdp, policy), tolerance).value)


def totals(mdp: FactoredMDP, policy: Any) -> dict[str, float]:
    checked, names = _read(mdp, policy), [REWARD, *mdp.features._metrics]
    found = {name: _values(mdp, name, checked, None).value for name in names}
    return found | {REWARD: mdp.spec._reported(found[REWARD])}


def induct(
    backup: Callable[..., None], spec: Spec, terminal: Any, policy: Any, keeps_values: bool
) -> tuple[Floats, Any]:
    """V of each step, or only of the first; and without a policy, the (H, S) best actions."""
    horizon, n = spec._depth, spec.n_states
    layers = horizon if keeps_values else 2
    memory.require(n * (layers + 1 + horizon / 2 * (policy is None)), "The solution", _ADVICE)
    v = np.empty((layers, n))
    actions = np.empty((horizon, n), np.int32) if policy is None else [None] * horizon
    ahead = np.zeros(n) if terminal is None else np.ascontiguousarray(terminal, float)
    for h in reversed(range(horizon)):
        followed = None if policy is None else policy[h % len(policy)]
        backup(h, ahead, spec.discount, ahead := v[h % layers], actions[h], followed)
    return v, actions


def _values(
    mdp: FactoredMDP, payoff: str, policy: Any, tolerance: float | None, progress: bool = False
) -> Values:
    spec, start, sweeps = mdp.spec, mdp.features._start, 0
    tables = [x.payoffs[payoff] for x in mdp.features._step.stages if payoff in x.payoffs]
    scale = (
        spec.reward_range if payoff == REWARD else [f(x) for x in tables for f in (np.min, np.max)]
    )
    wanted = Tolerance.of(tolerance, np.array(scale))
    plain: Backup = mdp._backup(payoff)
    with bar(0, None if spec._infinite_horizon else spec.horizon, progress, "sweeps") as show:

        def backup(*arguments: Any) -> None:
            nonlocal sweeps
            plain(*arguments)
            if policy is not None and arguments[3].min() == -np.inf:
                state = mdp.features._step.split(
                    range(len(mdp.features.states)), arguments[3].argmin()
                )
                at = ", ".join(f"{name}={state[x]}" for x, name in enumerate(mdp.features.states))
                raise ValueError(f"policy: it plays an unavailable action at {at}")
            show(sweeps := sweeps + 1)

        if not spec._infinite_horizon:
            terminal = mdp._terminal if payoff == REWARD else None
            v, actions = induct(backup, spec, terminal, policy, policy is None)
            if not np.isfinite(v[0].sum()):
                raise ValueError("rewards: they are so large that the values overflow")
            return Values(float(v[0, start]), v, actions, 0.0)
        memory.require(3.5 * spec.n_states, "Value iteration", _ADVICE)
        v, new, actions = *np.zeros((2, spec.n_states)), np.zeros(spec.n_states, np.int32)
        followed = None if policy is None else policy[0]
        sweep: Any = partial(backup, 0, v, spec.discount, new, actions, followed)
        middle, error = iterate(sweep, v, new, spec.discount, 0.99 * wanted.absolute)
    if error == np.inf:
        raise ValueError(
            "criterion: value iteration stalled, since the long-run average depends on the start "
            "or the chain mixes very slowly; use a discount, or to_events() if the model is small"
        )
    if spec.criterion:
        found = Values(middle, v - v[start], actions, error)
    else:
        values = new + spec.discount / (1 - spec.discount) * middle
        found = Values(float(values[start]), values, actions, error)
    wanted.check(found)
    return found


def _read(mdp: FactoredMDP, policy: Any) -> Any:
    """(1 or H, S) int32 actions, or (1 or H, S, A) probabilities."""
    spec, own = mdp.spec, mdp.features
    if isinstance(policy, Solution):
        if policy._variables not in (None, (own.states, own.actions)):
            raise ValueError("policy: it is for a model with other variables")
        policy = policy.actions if policy._random is None else policy.policy
    elif hasattr(policy, "_lend"):  # an agent
        policy = policy._actions() if hasattr(policy, "_actions") else policy.policy()
    elif callable(policy):
        policy = _tabulated(own.states, own.actions, policy)
    elif isinstance(policy, Mapping):
        raise unsupported("policy: a dict")
    array, steps = checks.numeric("policy", policy), (spec._depth, spec.n_states)
    if array.dtype.kind in "iu" and array.shape in (steps, steps[1:]):
        if array.min() < 0 or array.max() >= spec.n_actions:
            checks.indices("policy", array.ravel(), spec.n_actions)
        return np.ascontiguousarray(array, np.int32).reshape(-1, spec.n_states)
    checks.shape("policy", array, (*steps, spec.n_actions), (spec.n_states, spec.n_actions))
    clean = checks.distributions(
        "policy", checks.floats("policy", array), ["step", "state", "action"]
    )
    return np.ascontiguousarray(clean).reshape(-1, spec.n_states, spec.n_actions)


def _tabulated(states: dict[str, int], actions: dict[str, int], function: Any) -> Any:
    """A function from `x` to a dict of the action's variables, or to the only one."""
    chosen = function(dict(zip(states, np.ix_(*map(range, states.values())), strict=True)))
    chosen = chosen if isinstance(chosen, Mapping) else {next(iter(actions)): chosen}
    if chosen.keys() != actions.keys():
        raise ValueError(f"policy: expected a dict of {', '.join(actions)}")
    number: Any = 0
    for name, size in actions.items():
        values = np.broadcast_to(chosen[name], tuple(states.values())).ravel()
        number = number * size + checks.indices(f"policy: {name}", values, size, "state")
    return number
