"""The best policy within limits on other metrics, by column generation (Dantzig and Wolfe, 1960).

A policy's totals are linear in its occupancy, so the best policy is a mixture of deterministic
ones. A small linear program finds the best mixture of those so far. Its duals put a price on each
limit, and solving the model at those prices gives the next policy, until none would improve it.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._support import checks
from .._support.types import Floats
from .planning import Planner, sums, visits
from .policies import Checked

Bounds: TypeAlias = Mapping[str, float] | None

_GAP = 1e-9  # between the mixture and the dual bound, relative to the size of the totals
_BROKEN = 1e-6  # an excess over a limit that is more than rounding, likewise
_PENALTY = 1e7  # of an excess once none is needed, which keeps the program feasible under rounding
_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Limit(NamedTuple):
    """sign·total ≤ sign·bound."""

    name: str
    sign: int
    bound: float

    def __str__(self) -> str:
        return f"{self.name!r} at {'most' if self.sign > 0 else 'least'} {self.bound:g}"


class MixedPolicy(NamedTuple):
    policy: Floats  # (H or 1, S, A)
    multipliers: dict[str, float]
    gap: float
    shortfall: str | None  # a description of the limits, if they cannot be kept


def read_limits(at_most: Bounds, at_least: Bounds, known: Collection[str]) -> list[Limit]:
    limits = []
    for argument, sign, bounds in ("at_most", 1, at_most), ("at_least", -1, at_least):
        checks.instance(argument, bounds, Mapping | None, 'a dict such as {"lost": 17}')
        for name, bound in (bounds or {}).items():
            if name not in known:
                listed = f"it has {', '.join(map(repr, known))}" if known else "give it some"
                raise ValueError(f"{argument}: {name!r} is not a metric of the model; {listed}")
            limits.append(Limit(name, sign, checks.real(f"{argument}: {name!r}", bound)))
    return limits


def best_mixture(planner: Planner, rewards: Floats, limits: list[Limit]) -> MixedPolicy:
    """If no policy keeps the limits, the best of those that come nearest."""
    columns = _Columns(planner, rewards, limits)
    excess = columns.optimise(nearest=True).x[-len(limits) :]
    shortfall = None
    if excess.max() > 100 * _GAP:
        shortfall = columns.describe_shortfall(excess)
    columns.bounds += excess + (shortfall is not None) * (excess > 0) * _BROKEN
    found = columns.optimise(nearest=False)
    multipliers = dict.fromkeys((limit.name for limit in limits), 0.0)
    for limit, price in zip(limits, columns.prices(found, False), strict=True):
        multipliers[limit.name] += limit.sign * float(price)
    policy = columns.mixed(found.x[: -len(limits)])
    return MixedPolicy(policy, multipliers, columns.gap, shortfall)


def check_kept(limits: list[Limit], totals: dict[str, float]) -> None:
    """Under the average criterion, a mixture over several closed classes can be no one policy."""
    for limit in limits:
        if limit.sign * (totals[limit.name] - limit.bound) > _BROKEN * max(abs(limit.bound), 1):
            raise ValueError(
                f"limits: to keep {limit} at the least loss, a policy would have to divide its "
                "time among states that do not lead to each other; solve with a discount near 1"
            )


class _Columns:
    """Deterministic policies, each with its reward and its signed totals."""

    def __init__(self, planner: Planner, rewards: Floats, limits: list[Limit]) -> None:
        self._planner, self._mdp, self._limits = planner, planner.mdp, limits
        self._tables = {"reward": rewards} | {x.name: self._mdp._metric(x.name) for x in limits}
        self._policies: list[Checked] = []
        self._totals: list[list[float]] = []
        self._add(1, np.zeros(len(limits)))
        bounds = np.array([limit.sign * limit.bound for limit in limits])
        self.scales = np.maximum(np.abs(self._totals[0]), np.abs([0, *bounds]))
        self.scales[self.scales == 0] = 1
        self.bounds, self.gap = bounds / self.scales[1:], 0.0

    def _add(self, weight: float, prices: Any) -> Floats:
        """The best policy for weight·reward − Σ price·sign·metric. Returns its totals."""
        table = weight * self._tables["reward"]
        for limit, price in zip(self._limits, prices, strict=True):
            table = table - price * limit.sign * self._tables[limit.name]
        terminal = self._mdp._dynamics.terminal_reward if weight else None
        actions: Any = self._planner.best(table, terminal).actions
        policy = Checked(actions.copy(), self._mdp.spec.n_actions)
        totals = sums(self._mdp, policy, self._tables)
        self._policies.append(policy)
        self._totals.append([totals["reward"], *(x.sign * totals[x.name] for x in self._limits)])
        return np.array(self._totals[-1])

    def optimise(self, nearest: bool) -> Any:
        """The mixture with the least scaled excess, or else the one with the most reward."""
        from scipy.optimize import linprog  # imported here to keep start-up quick

        n_limits = len(self._limits)
        while True:
            totals = np.array(self._totals) / self.scales
            none, each = np.zeros(len(totals)), np.ones(n_limits)
            program = (
                np.append(none, each) if nearest else np.append(-totals[:, 0], _PENALTY * each),
                np.hstack([totals[:, 1:].T, -np.eye(n_limits)]),
                self.bounds,
                [np.append(none + 1, 0 * each)],
                [1],
            )
            found = linprog(*program, options=_HIGHS)
            found = found if found.success else linprog(*program)  # with the usual tolerances
            if not found.success:
                raise ValueError(f"limits: their linear program failed: {found.message}")
            if nearest and found.fun <= 0:
                return found
            prices, weight = self.prices(found, nearest), float(not nearest)
            weights = np.append(weight, -prices)
            so_far = (np.array(self._totals) @ weights).max()
            self.gap = max(float(self._add(weight, prices) @ weights - so_far), 0)
            if self.gap <= _GAP * (1 if nearest else self.scales[0]):
                return found

    def prices(self, found: Any, nearest: bool) -> Floats:
        duals = (-found.ineqlin.marginals).clip(0) / self.scales[1:]
        return duals if nearest else duals * self.scales[0]

    def describe_shortfall(self, excess: Floats) -> str:
        reached = [
            f"{x.name!r} = {x.bound + x.sign * more * scale:.6g}"
            for x, more, scale in zip(self._limits, excess, self.scales[1:], strict=True)
        ]
        asked = " and ".join(map(str, self._limits))
        return f"no policy keeps {asked}; the nearest that can be reached is {', '.join(reached)}"

    def mixed(self, weights: Floats) -> Floats:
        """The Markov policy with the mixture's occupancy. Where that is 0, the heaviest's
        action."""
        chosen = np.flatnonzero(weights > 0)
        policy = self._policies[int(weights.argmax())].probabilities()
        lists = [self._policies[i].array for i in chosen]
        places = np.nonzero(np.any([actions != lists[0] for actions in lists], axis=0))
        flows = sum(weights[i] * visits(self._mdp, self._policies[i])[places] for i in chosen)
        totals = flows @ np.ones((policy.shape[-1], 1))
        policy[places] = np.divide(flows, totals, out=policy[places], where=totals > 0)
        return policy
