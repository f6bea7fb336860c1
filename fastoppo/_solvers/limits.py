"""The best policy within limits on other metrics, by column generation (Dantzig and Wolfe, 1960).

A policy's totals are linear in its occupancy, so the best policy is a mixture of deterministic
ones. A small linear program finds the best mixture of those so far. Its duals put a price on each
limit, and solving the model at those prices gives the next policy, until none would improve it.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._support import checks, memory
from .._support.types import Floats
from .planning import AnyPlanner
from .policies import Checked
from .simplex import Simplex
from .total import UnboundedError

Bounds: TypeAlias = Mapping[str, float] | None
Margin: TypeAlias = Callable[[Checked, str], float] | None  # of a policy's total of a metric

_GAP = 1e-9  # between the mixture and the dual bound, relative to the size of the totals
_BROKEN = 1e-6  # an excess over a limit that is more than rounding, relative to the limit's scale
_SCALE_OF_ZERO = 1e-3  # of a bound of 0, as a share of its metric's largest entry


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
    value: float  # of the mixture, which the policy should have too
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


def best_mixture(planner: AnyPlanner, rewards: Any, limits: list[Limit]) -> MixedPolicy:
    """If no policy keeps the limits, the best of those that come nearest."""
    spec = planner.mdp.spec
    size = spec._depth * spec.n_states * (3 * spec.n_actions + 4 + 2 * len(limits))
    memory.require(size, "A policy within limits, which has (H, S, A) probabilities,")
    columns = _Columns(planner, rewards, limits)
    columns.optimise()
    excess = columns.master.solution()[0].astype(float)
    shortfall = (
        columns.describe_shortfall(excess) if (excess > 100 * _GAP * columns.scales).any() else None
    )
    columns.master.relax()
    columns.optimise()
    multipliers = dict.fromkeys((limit.name for limit in limits), 0.0)
    for limit, price in zip(limits, columns.master.prices, strict=False):
        multipliers[limit.name] += limit.sign * float(price)
    value = float(columns.master.value)
    return MixedPolicy(columns.mixed(), multipliers, value, columns.gap, shortfall)


def mixture_with_margins(
    planner: AnyPlanner, rewards: Any, limits: list[Limit], margin: Margin
) -> MixedPolicy:
    """On an estimated model: each limit is tightened by the best mixture's margin, as far as some
    policy can keep it. A shortfall is that of the limits as they were given."""
    mixture = best_mixture(planner, rewards, limits)
    if margin is None or mixture.shortfall:
        return mixture
    policy = Checked(mixture.policy, planner.mdp.spec.n_actions)
    tighter = [x._replace(bound=x.bound - x.sign * margin(policy, x.name)) for x in limits]
    if tighter == limits:
        return mixture
    found = best_mixture(planner, rewards, tighter)
    if found.shortfall:  # the nearest may give up one limit for another's margin
        tables = {x.name: planner.payoff(x.name) for x in limits}
        totals = planner.sums(Checked(found.policy, planner.mdp.spec.n_actions), tables)
        if any(_is_broken(planner, x, totals) for x in limits):
            return mixture
    return found._replace(shortfall=None)


def check_kept(planner: AnyPlanner, limits: list[Limit], totals: dict[str, float]) -> None:
    """Without a discount, a mixture of policies need not be any one policy."""
    causes = {
        "average": "divide its time among states that do not lead to each other; solve with a "
        "discount near 1",
        "total": "decide once, by chance, whether to stay in some states for ever; make every "
        "step there cost something, or solve with a discount near 1",
        None: "have probabilities that are finer than rounding allows; rescale the metric",
    }
    for limit in limits:
        if _is_broken(planner, limit, totals):
            raise ValueError(
                f"limits: to keep {limit} at the least loss, a policy would have to "
                + causes[planner.mdp.spec.criterion]
            )


def _is_broken(planner: AnyPlanner, limit: Limit, totals: dict[str, float]) -> bool:
    return limit.sign * (totals[limit.name] - limit.bound) > _BROKEN * _scale(planner, limit)


def _scale(planner: AnyPlanner, limit: Limit) -> float:
    return abs(limit.bound) or _SCALE_OF_ZERO * planner.magnitude(limit.name) or 1


class _Columns:
    """Deterministic policies, and under the total criterion also cycles, in the master program."""

    def __init__(self, planner: AnyPlanner, rewards: Any, limits: list[Limit]) -> None:
        self._planner, self._mdp, self._limits = planner, planner.mdp, limits
        self._tables = {"reward": rewards} | {x.name: planner.payoff(x.name) for x in limits}
        self._free = None  # the pairs that a policy can play for ever, with finite totals
        if self._mdp.spec.criterion == "total":
            self._free = np.all([table[0] == 0 for table in self._tables.values()], axis=0)
        self._columns: list[Checked | Floats] = []  # a policy, or the (S, A) shares of a cycle
        self.scales, self.gap = np.array([_scale(planner, limit) for limit in limits]), 0.0
        reward, totals, is_policy = self._best(1, np.zeros(len(limits)))
        if not is_policy:  # the master program needs one to start from
            self._columns.clear()
            reward, totals, _ = self._best(0, np.zeros(len(limits)))
        self.master = Simplex([x.sign * x.bound for x in limits], self.scales, reward, totals)

    def _best(self, weight: float, prices: Any) -> tuple[float, list[float], bool]:
        """The best column for weight·reward − Σ price·sign·metric: its reward, its signed totals,
        and whether it is a policy."""
        table = weight * self._tables["reward"]
        for limit, price in zip(self._limits, prices, strict=True):
            table = table - price * limit.sign * self._tables[limit.name]
        terminal = self._mdp._dynamics.terminal_reward if weight else None
        try:
            actions: Any = self._planner.best(table, terminal, self._free).actions
        except UnboundedError as error:
            if error.cycle is None:
                raise
            self._columns.append(error.cycle)
            totals = {name: float((x * error.cycle).sum()) for name, x in self._tables.items()}
        else:
            self._columns.append(policy := Checked(actions.copy(), self._mdp.spec.n_actions))
            totals = self._planner.sums(policy, self._tables)
        signed = [limit.sign * totals[limit.name] for limit in self._limits]
        return totals["reward"], signed, isinstance(self._columns[-1], Checked)

    def optimise(self) -> None:
        """Add columns until none would improve the master program by more than rounding."""
        master = self.master
        # The solver's tolerance is in units of reward, so the excesses are scaled to suit it.
        unit = 1 if master.feasible else self._planner.tolerance / (10 * _GAP) or 1
        while True:
            if not master.optimise():
                raise UnboundedError("a policy can circle and earn for ever within the limits")
            if not master.feasible and master.value == 0:
                return
            column = self._best(float(master.feasible), unit * master.prices[:-1].astype(float))
            self.gap = max(float(master.add(*column)), 0)
            if self.gap <= _GAP * abs(master.value) * column[2]:
                return

    def describe_shortfall(self, excess: Floats) -> str:
        reached = [
            f"{limit.name!r} = {limit.bound + limit.sign * more:.6g}"
            for limit, more in zip(self._limits, excess, strict=True)
        ]
        asked = " and ".join(map(str, self._limits))
        return f"no policy keeps {asked}; the nearest that can be reached is {', '.join(reached)}"

    def mixed(self) -> Floats:
        """The Markov policy with the mixture's occupancy. Where that is 0, the heaviest's
        action."""
        weighted = zip(self.master.solution()[1].astype(float), self._columns, strict=True)
        used = sorted(((w, x) for w, x in weighted if w > 0), key=lambda pair: -pair[0])
        policies = [x for _, x in used if isinstance(x, Checked)]
        differs = np.any([x.array != policies[0].array for x in policies], axis=0)
        places = np.nonzero(differs | (len(policies) < len(used)))
        flows = sum(
            w * (self._planner.visits(x) if isinstance(x, Checked) else x[None])[places]
            for w, x in used
        )
        policy = policies[0].probabilities()
        totals = flows @ np.ones((policy.shape[-1], 1))
        policy[places] = np.divide(flows, totals, out=policy[places], where=totals > 0)
        return policy
