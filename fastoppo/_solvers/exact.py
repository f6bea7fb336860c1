"""The functions that users call on a known model."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from .._core import labels, units
from .._core.names import Index
from .._core.rewards import read_means
from .._models.factored import FactoredMDP
from .._models.mdp import MDP
from .._models.model import Model, check_model
from .._support import checks, memory
from .._support.types import Floats
from . import policies
from .chains import Chain
from .limits import Bounds, Limit, MixedPolicy, best_mixture, check_kept, read_limits
from .planning import AnyPlanner, Planner, Values
from .policies import Checked
from .solution import Solution
from .staged import StagePlanner


def solve(
    mdp: Model,
    *,
    tolerance: float | None = None,
    rewards: Any = None,
    at_most: Bounds = None,
    at_least: Bounds = None,
    progress: bool = False,
    keep_steps: int | None = None,
) -> Solution:
    """The optimal policy of an MDP, within any limits on its metrics.

    With a horizon, the method is backward induction, which is exact. With a discount it is modified
    policy iteration. Under the average criterion it is relative value iteration, and under the
    total one policy iteration. Limits are kept by column generation over such solutions.

    Examples:
        A machine earns 2 if it runs and 1 if it idles, and running wears it.

        >>> import fastoppo as fo
        >>> machine = fo.MDP([[[1], [1]]], [[1, 2]], horizon=10, metrics={"wear": [[0, 1]]})
        >>> fo.solve(machine).value
        20.0
        >>> best = fo.solve(machine, at_most={"wear": 4})
        >>> round(best.value, 6), round(best.multipliers["wear"], 6)
        (14.0, 1.0)

    Args:
        mdp: the model.
        tolerance: without a horizon, how far the values may be from the optimum. If rounding
            prevents that, it raises. The default is 10⁻⁶, times the size of the rewards if
            that is below 1, plus 10⁻⁶ of the value where rounding needs that.
        rewards: another table in the place of the model's, in the units that its constructor takes:
            without the discount and the terminal reward, and as costs for a model in costs.
        at_most: upper bounds on the totals of metrics, by name.
        at_least: lower bounds, likewise.
        progress: whether a factored model shows a bar of its sweeps.
        keep_steps: with a horizon, `v` and `actions` hold only so many first steps, so that memory
            does not grow with H. Such a solution is no policy for `evaluate`.
    """
    kept = None if keep_steps is None else checks.integer("keep_steps", keep_steps)
    table = _rewards(mdp, rewards)
    limits, terminal = read_limits(at_most, at_least, mdp._metrics), mdp._dynamics.terminal_reward
    if limits and kept:
        raise ValueError("keep_steps: a policy within limits needs all steps; leave it out")
    planner = planner_of(mdp, tolerance, table, kept, checks.flag("progress", progress))
    if not limits:
        planner.check(found := planner.best(_objective(planner, table), terminal))
        solution = as_solution(mdp, found, table)
    else:
        mixture = best_mixture(planner, _objective(planner, table), limits)
        if mixture.shortfall:
            raise ValueError(f"limits: {mixture.shortfall}")
        solution = mixed_solution(mdp, planner, mixture, table, limits)
    if mdp.spec.criterion == "total" and mdp._goals:
        _warn_if_goals_are_missed(mdp, solution)
    return solution


def evaluate(
    mdp: Model, policy: Any, *, tolerance: float | None = None, rewards: Any = None
) -> float:
    """The expected return of a policy. `tolerance` and `rewards` are as in `solve`.

    Here and elsewhere, a policy is one of these:

    - (H, S, A) probabilities, or (S, A) ones that serve all steps;
    - integers of shape (H, S) or (S,), an action for each state;
    - a `Solution`, or an agent;
    - a function or a dict from a state's label to an action's, or to a dict of probabilities.

    It may leave out an end state that an importer has added. A row may be blank, all 0 or NaN,
    where the policy never comes or its choice changes nothing.

    On a factored model, a function takes `x` as a stage does, and returns a dict of the action's
    variables.
    """
    table = _rewards(mdp, rewards)
    return _value(mdp, policies.read(mdp, policy), table, tolerance)


def q_values(mdp: Model, policy: Any, rewards: Any = None) -> Floats:
    """The exact Q of a policy in the units of `Solution.v`: (H, S, A), or (S, A) without a horizon.

    `policy` and `rewards` are as in `evaluate`. An unavailable action has −inf, or as a cost, inf.

    Examples:
        >>> import fastoppo as fo
        >>> q_values(fo.MDP([[[1], [1]]], [[1, 2]], horizon=2), [0]).tolist()
        [[[2.0, 3.0]], [[1.0, 2.0]]]
    """
    table, checked, spec = _rewards(mdp, rewards), _checked(mdp, policy), mdp.spec
    planner, discount = planner_of(mdp, None, table), mdp._dynamics.discount
    memory.require(spec._depth * spec.n_states * spec.n_actions, "The (H, S, A) Q")
    payoff = _objective(planner, table)
    planner.check(found := planner.values(checked, payoff, mdp._dynamics.terminal_reward))
    q = planner.q(payoff, found.v[1:])
    if spec.criterion == "average":  # the gain is no part of a relative value
        q -= (found.v[0] - found.v[1])[:, None]
    if discount < 1:
        q *= units.weights(discount, len(q), 3).clip(np.finfo(float).tiny)
    return spec._reported(q[0] if spec._infinite_horizon else q)


def occupancy(mdp: Model, policy: Any) -> Floats:
    """The (H, S, A) probability that a policy, as in `evaluate`, plays each pair at each step.

    Without a horizon it is (S, A): the discounted visits; under the average criterion the long-run
    shares of the steps; and under the total one the expected visits before an end.
    """
    checked = _checked(mdp, policy)
    found = planner_of(mdp).visits(checked)
    return found[0] if mdp.spec._infinite_horizon else found


def totals(mdp: Model, policy: Any) -> dict[str, float]:
    """A policy's "reward", which is what `evaluate` gives, and each metric summed in the same
    way."""
    return _totals(mdp, None, _checked(mdp, policy))


def planner_of(
    mdp: Model,
    tolerance: float | None = None,
    table: Floats | None = None,
    kept: int | None = None,
    progress: bool = False,
) -> Any:
    """The total criterion needs the graph of a factored model, and so that model as a table."""
    if isinstance(mdp, FactoredMDP) and mdp.spec.criterion != "total":
        return StagePlanner(mdp, tolerance, kept, progress)
    return Planner(_flat(mdp), tolerance, table, kept)


def as_solution(mdp: Model, found: Values, table: Floats | None, **more: Any) -> Solution:
    """It takes over the arrays. `table` has the rewards, unless they are the model's own."""
    spec, discount = mdp.spec, mdp._dynamics.discount
    assert found.actions is not None
    v, actions = found.v[: len(found.actions)], found.actions
    if spec._infinite_horizon:
        v, actions = found.v[1], actions[0]
    elif discount < 1:
        v *= units.weights(discount, len(v), 2)  # each step was in its own units
    if spec.costs:
        np.subtract(0, v, out=v)
    if isinstance(mdp, FactoredMDP):
        v[..., mdp._dynamics.invalid] = np.nan
    return Solution(
        spec._reported(found.value), v, actions, mdp.state_names, mdp.action_names, spec.n_actions,
        found.error, **more, _added=len(mdp._added), _variables=policies.variables_of(mdp),
        _is_whole=len(found.actions) == spec._depth,
        _find_totals=partial(_totals_of, mdp, table) if mdp._metrics else None,
    )  # fmt: skip


def mixed_solution(
    mdp: Model, planner: AnyPlanner, mixture: MixedPolicy, table: Floats | None, limits: list[Limit]
) -> Solution:
    """It refuses a policy that does not keep these limits."""
    policy, checked = mixture.policy, Checked(mixture.policy, mdp.spec.n_actions)
    found = planner.values(checked, _objective(planner, table), mdp._dynamics.terminal_reward)
    lost = abs(found.value - mixture.value) if mdp.spec.criterion else 0
    error = found.error + mixture.gap + planner.tolerance + lost
    found = found._replace(actions=policy.argmax(axis=-1).astype(np.int32), error=error)
    random = policy[0] if mdp.spec._infinite_horizon else policy
    solution = as_solution(mdp, found, table, multipliers=mixture.multipliers, _random=random)
    if limits:
        vars(solution)["totals"] = _totals(mdp, table, checked)
        check_kept(planner, limits, solution.totals)
        if mdp.spec._infinite_horizon:
            planner.check(found, allowance=4)  # the mixture's, the policy's, and the gap
    return solution


def _warn_if_goals_are_missed(mdp: Model, solution: Solution) -> None:
    chain = Chain.of(mdp._dynamics, solution.policy)
    stays = (chain.classes >= 0) & chain.reached(mdp.initial)
    stays[list(mdp._goals)] = False
    if stays.any():
        state = Index.of(mdp, "state").labels[int(stays.argmax())]
        warnings.warn(
            f"criterion: the best policy may never reach a terminal state, since it can stay at "
            f"{state!r} for ever at no cost. If it must arrive, make every other step cost "
            f"something",
            stacklevel=3,
        )


def _flat(mdp: Any) -> MDP:
    return mdp._table if isinstance(mdp, FactoredMDP) else mdp


def _objective(planner: AnyPlanner, table: Floats | None) -> Any:
    return planner.payoff("reward") if table is None else planner.of_table(table)


def _rewards(mdp: Model, given: Any) -> Floats | None:
    """The (1 or H, S, A) table, or None for the model's own."""
    check_model(mdp)
    if given is None:
        return None
    added = policies.optional_states(mdp)
    table = mdp.spec._reported(read_means("rewards", given, mdp, added))
    if labels.UNKNOWN in mdp._added and not table[:, -1].any():
        allowed = True if mdp.spec.available is None else mdp.spec.available
        table = table.copy()
        table[:, -1] = table.min(where=allowed, initial=0)  # no plan should head for the unknown
    return table


def _value(
    mdp: Model, policy: Checked, table: Floats | None, tolerance: float | None = None
) -> float:
    """Blank rows are checked on the model as a table."""
    is_whole = policy.blank is None
    planner = (
        planner_of(mdp, tolerance, table, 1) if is_whole else Planner(_flat(mdp), tolerance, table)
    )
    found = planner.values(
        policy, payoff := _objective(planner, table), mdp._dynamics.terminal_reward
    )
    planner.check(found)
    if not is_whole:
        slack = 4 * found.error + (planner.tolerance if mdp.spec.criterion else 0)
        policies.check_blanks(planner.mdp, policy, payoff, found.v, slack)
    return mdp.spec._reported(found.value)


def _checked(mdp: Model, policy: Any) -> Checked:
    check_model(mdp)
    checked = policies.read(mdp, policy)
    if checked.blank is not None:
        _value(mdp, checked, None)
    return checked


def _totals(mdp: Model, table: Floats | None, policy: Checked) -> dict[str, float]:
    planner = planner_of(mdp, kept=1)
    payoffs = {"reward": _objective(planner, table)} | {x: planner.payoff(x) for x in mdp._metrics}
    found = planner.sums(policy, payoffs)
    return found | {"reward": mdp.spec._reported(found["reward"])}


def _totals_of(mdp: Model, table: Floats | None, solution: Solution) -> dict[str, float]:
    return _totals(mdp, table, policies.read(mdp, solution))
