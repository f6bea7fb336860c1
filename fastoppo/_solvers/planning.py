"""The optimum of a known model, and the values of a checked policy, under each criterion."""

from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._core import units
from .._core.dynamics import Dynamics
from .._core.patterns import Patterns
from .._core.spec import Spec
from .._core.transitions import Transitions
from .._models.mdp import MDP
from .._models.model import Model
from .._support import checks, memory
from .._support.types import Floats, Integers
from .average import solve_average
from .chains import Chain
from .forward import add_visits
from .induction import Induction
from .iteration import Iteration
from .policies import Checked
from .total import UnboundedError, solve_total

_CHAIN_STEPS, _CHAIN_STATES = 10, 5000  # from which a copy of one policy's rows pays
_TOLERANCE = 1e-6
_RELATIVE_TOLERANCE = 1e-6  # of the value: what the default also allows, where rounding needs it


class Values(NamedTuple):
    """In rewards, not costs."""

    value: float
    v: Floats  # (H + 1, S), each step in its own units. Without a horizon, (2, S).
    actions: Integers | None  # (H or 1, S), of the optimum
    error: float


class Tolerance(NamedTuple):
    absolute: float
    relative: float

    @classmethod
    def of(cls, given: float | None, rewards: Floats) -> "Tolerance":
        if given is not None:
            return cls(checks.positive("tolerance", given), 0)
        return cls(
            _TOLERANCE * min(max(rewards.max(), -rewards.min()) or 1, 1), _RELATIVE_TOLERANCE
        )

    def check(self, found: Values, allowance: float = 1) -> None:
        """Raise unless the error bound is within so many times the tolerance."""
        if not found.error <= allowance * (self.absolute + self.relative * abs(found.value)):
            raise ValueError(
                f"tolerance: the value may be off by {found.error:.2g}, which is more than "
                f"{self.absolute:.2g}. Rounding allows no better, since the rewards are large or "
                "some transitions are very rare; pass a larger tolerance to accept it"
            )


class AnyPlanner(Protocol):
    """What the solvers ask of a model. Its payoffs can be scaled and subtracted."""

    tolerance: float

    @property
    def mdp(self) -> Model: ...
    def check(self, found: Values, allowance: float = 1) -> None: ...
    def payoff(self, name: str) -> Any: ...
    def of_table(self, table: Floats) -> Any: ...
    def magnitude(self, name: str) -> float: ...
    def best(self, rewards: Any, terminal: Floats | None = None, free: Any = None) -> Values: ...
    def values(self, policy: Checked, rewards: Any, terminal: Floats | None = None) -> Values: ...
    def q(self, rewards: Any, aheads: Floats) -> Floats: ...
    def visits(self, policy: Checked) -> Floats: ...
    def sums(self, policy: Checked, tables: dict[str, Any]) -> dict[str, float]: ...


class Planner:
    """It serves many rewards on one model. Each is a (1 or H, S, A) table."""

    def __init__(
        self, mdp: MDP, tolerance: float | None = None, rewards: Any = None, kept: int | None = None
    ) -> None:
        rewards = mdp._undiscounted if rewards is None else rewards
        self._wanted = Tolerance.of(
            tolerance, rewards if mdp.spec._infinite_horizon else np.ones(1)
        )
        self.mdp, self._dynamics, self.check = mdp, mdp._dynamics, self._wanted.check
        self.tolerance = self._wanted.absolute if mdp.spec._infinite_horizon or tolerance else 0.0
        self._kept = kept

    @cached_property
    def compiled(self) -> Any:
        if self.mdp.spec._infinite_horizon:
            return Iteration(self._dynamics, self.tolerance)
        return Induction(self._dynamics, True, self._dynamics.discount, self._kept)

    def payoff(self, name: str) -> Floats:
        """The reward, or a metric."""
        return self.mdp._undiscounted[0] if name == "reward" else self.mdp._metric(name)

    def of_table(self, table: Floats) -> Floats:
        return table

    def magnitude(self, name: str) -> float:
        return float(np.abs(self.payoff(name)).max())

    def q(self, rewards: Floats, aheads: Floats) -> Floats:
        """(H or 1, S, A), from the values ahead of each step."""
        available = self.mdp.spec.available
        means = Induction(self._dynamics, False).expected(aheads)
        q = np.add(rewards, self._dynamics.discount * means, order="C")
        return q if available is None else np.where(available, q, -np.inf)

    def visits(self, policy: Checked) -> Floats:
        return visits(self.mdp, policy)

    def sums(self, policy: Checked, tables: dict[str, Floats]) -> dict[str, float]:
        return sums(self.mdp, policy, tables)

    def best(self, rewards: Floats, terminal: Floats | None = None, free: Any = None) -> Values:
        """The next call overwrites its arrays. `free` is as in `solve_total`."""
        spec = self.mdp.spec
        if not spec.criterion:
            return self._run(None, rewards, terminal)
        table = np.where(True if spec.available is None else spec.available, rewards[0], -np.inf)
        if spec.criterion == "total":
            v, actions, error = solve_total(self._dynamics, table, self.tolerance, free)
            return self._from_start(v, v, actions[None], error)
        gain, bias, actions, error = solve_average(self._dynamics, table, self.tolerance)
        return self._from_start(gain, bias, actions[None], error)

    def values(self, policy: Checked, rewards: Floats, terminal: Floats | None = None) -> Values:
        if self._repays_chain(policy, rewards):
            return self._on_chain(policy.array[0], rewards[0], terminal)
        if not self.mdp.spec.criterion:
            return self._run(policy.compiled(), rewards, terminal)
        probabilities = policy.probabilities()[0]
        chain, paid = Chain.of(self._dynamics, probabilities), (probabilities * rewards[0]).sum(1)
        if self.mdp.spec.criterion == "average":
            gain, bias, error, _ = chain.long_run(paid)
            bias = bias - chain.long_run_mean(bias)[0]
            return self._from_start(gain, bias, None, error)._replace(
                v=np.array([bias + gain, bias])
            )
        check_ends(self.mdp, chain, probabilities, rewards[0], "reward")
        v, error = chain.transient.values(paid)
        if chain.transient.trapped().any():
            error[:] = np.inf
        return self._from_start(v, v, None, error)

    def _repays_chain(self, policy: Checked, rewards: Floats) -> bool:
        """Whether a long horizon plays the same rows at each step, and those are not in cache."""
        spec = self.mdp.spec
        is_stationary = policy.array.shape == (1, spec.n_states) and len(rewards) == 1
        is_large = spec._depth >= _CHAIN_STEPS and spec.n_states >= _CHAIN_STATES
        return is_stationary and spec.stationary and is_large

    def _on_chain(self, actions: Integers, rewards: Floats, terminal: Floats | None) -> Values:
        """Solve the model that has only these actions, and so only their rows."""
        own, spec = self._dynamics, self.mdp.spec
        pairs = np.arange(0, rewards.size, spec.n_actions) + actions
        if isinstance(own.transitions, Patterns):
            moves: Any = own.transitions._replace(pairs=own.transitions.pairs[pairs])
        else:
            moves = Transitions.stack([own.rows(pairs)], None)
        chain = Dynamics(Spec(spec.n_states, 1, spec.horizon), moves, own.start, own.discount, None)
        induction = Induction(chain, True, own.discount, self._kept)
        induction.values[-1] = 0 if terminal is None else terminal
        value = induction.run(None, rewards.take(pairs).reshape(1, 1, -1, 1))
        return Values(value, induction.values, None, 0.0)

    def _run(self, policy: Any, rewards: Floats, terminal: Floats | None) -> Values:
        planner = self.compiled
        if self.mdp.spec._infinite_horizon:
            value = planner.run(policy, rewards[None])
            return Values(value, np.array([planner.estimate] * 2), planner.actions, planner.error)
        planner.values[-1] = 0 if terminal is None else terminal
        return Values(planner.run(policy, rewards[None]), planner.values, planner.actions, 0.0)

    def _from_start(self, values: Floats, v: Floats, actions: Any, error: Floats) -> Values:
        start = self._dynamics.start
        value, bound = (float(start.probabilities @ x[start.successors]) for x in (values, error))
        return Values(value, np.array([v, v]), actions, bound)


def from_the_start(mdp: MDP, discount: float) -> Any:
    """Return a policy evaluator for a run. It skips states that cannot be reached from the
    start."""
    if mdp.spec._infinite_horizon:
        return Planner(mdp).compiled
    return Induction(mdp._dynamics, False, discount)


def visits(mdp: MDP, policy: Checked) -> Floats:
    """The occupancy, of shape (H, S, A), or (1, S, A) without a horizon."""
    spec = mdp.spec
    if spec._infinite_horizon:
        return long_run(mdp, policy)[0][None]
    shape = spec.horizon, spec.n_states, spec.n_actions
    memory.require(np.prod(shape, dtype=float), "The (H, S, A) occupancy", "`totals` needs none.")
    found = np.zeros(shape)
    add_visits(mdp._dynamics, policy.compiled(), found)
    return found


def sums(mdp: MDP, policy: Checked, tables: dict[str, Floats]) -> dict[str, float]:
    """Of (1 or H, S, A) tables, in one pass. The one named "reward" gets the terminal reward."""
    spec, dynamics, last = mdp.spec, mdp._dynamics, 0.0
    if spec._infinite_horizon:
        occupancy, chain = long_run(mdp, policy)
        found = occupancy[None]
        for name in tables if spec.criterion == "total" else ():
            check_ends(mdp, chain, policy.probabilities()[0], tables[name][0], name)
    else:
        found = np.zeros((max(map(len, tables.values())), spec.n_states, spec.n_actions))
        final = add_visits(dynamics, policy.compiled(), found, 1, dynamics.discount)
        if dynamics.terminal_reward is not None:
            last = units.weight(dynamics.discount, spec.horizon) * float(
                final @ dynamics.terminal_reward
            )
    pooled = found.sum(axis=0) if len(found) > 1 else found
    return {
        name: float(np.einsum("i,i", (found if len(t) > 1 else pooled).ravel(), t.ravel()))
        + last * (name == "reward")
        for name, t in tables.items()
    }


def check_ends(mdp: MDP, chain: Chain, policy: Floats, table: Floats, name: str) -> None:
    paying = (chain.classes >= 0) & ((policy > 0) & (table != 0)).any(axis=1)
    if paying.any() and (paying := paying & chain.reached(mdp.initial)).any():
        raise UnboundedError(
            f"the policy comes back to state {paying.argmax()} for ever, for a {name}"
        )


def long_run(mdp: Model, policy: Checked) -> tuple[Floats, Chain]:
    probabilities, spec = policy.probabilities()[0], mdp.spec
    chain = Chain.of(mdp._dynamics, probabilities)
    if spec.criterion:
        states = (chain.shares if spec.criterion == "average" else chain.transient_visits)(
            mdp.initial
        )
    else:
        states = chain.discounted_visits(mdp.initial, spec.discount)
    return states[:, None] * probabilities, chain
