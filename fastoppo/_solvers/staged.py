"""The planner of a factored model: backward induction and value iteration on its backup."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._core.stages.backup import Backup, padded
from .._core.stages.dynamics import Payoffs
from .._core.stages.tables import REWARD
from .._models.factored import FactoredMDP
from .._support import memory
from .._support.progress import bar
from .._support.types import Floats
from .backward import induct
from .planning import Planner, Tolerance, Values, long_run
from .policies import Checked
from .value_iteration import discounted_values, iterate


class StagePlanner:
    """As `Planner`, but what is summed is `Payoffs`. A subclass may give it another `backup`."""

    _guess: Floats | None = None  # at which value iteration starts
    _most_sweeps = np.inf
    _keeps_all_actions = False  # whatever steps' values are kept

    def __init__(
        self,
        mdp: FactoredMDP,
        tolerance: float | None = None,
        kept: int | None = None,
        progress: bool = False,
    ) -> None:
        self.mdp, self._spec, self._dynamics = mdp, mdp.spec, mdp._dynamics
        self._given, self._kept, self._progress = tolerance, kept, progress
        wanted = Tolerance.of(tolerance, np.array(self._spec.reward_range))
        self.check, self._absolute = wanted.check, wanted.absolute
        self.tolerance = wanted.absolute if self._spec._infinite_horizon or tolerance else 0.0

    def payoff(self, name: str) -> Payoffs:
        return Payoffs({name: 1})

    def of_table(self, table: Floats) -> Payoffs:
        return Payoffs({}, table)

    def magnitude(self, name: str) -> float:
        return max(map(abs, self.mdp.features._extremes(name)))

    def backup(self, payoffs: Payoffs) -> Backup:
        return self._dynamics.backup(payoffs)

    def best(self, rewards: Payoffs, terminal: Floats | None = None, free: Any = None) -> Values:
        found = self._run(rewards, terminal, None)
        return self._flat.best(self._means(rewards)) if found.error == np.inf else found

    def values(self, policy: Checked, rewards: Payoffs, terminal: Floats | None = None) -> Values:
        found = self._run(rewards, terminal, policy.array)
        return self._flat.values(policy, self._means(rewards)) if found.error == np.inf else found

    def sums(self, policy: Checked, tables: dict[str, Payoffs]) -> dict[str, float]:
        terminal = {REWARD: self._dynamics.terminal_reward}
        return {
            name: self.values(policy, x, terminal.get(name)).value for name, x in tables.items()
        }

    def q(self, rewards: Payoffs, aheads: Floats) -> Floats:
        backup, discount = self.backup(rewards), self._spec.discount
        q = np.array([backup.q_table(h, ahead, discount) for h, ahead in enumerate(aheads)])
        return q if rewards.table is None else q + rewards.table

    def visits(self, policy: Checked) -> Floats:
        spec, dynamics = self._spec, self._dynamics
        shape = spec._depth, spec.n_states, spec.n_actions
        memory.require(
            np.prod(shape, dtype=float), "The (H, S, A) occupancy", "`totals` needs none."
        )
        self.values(policy, Payoffs({}))  # which refuses an unavailable action
        if spec._infinite_horizon:
            return long_run(self.mdp, policy)[0][None]
        found, mass = np.zeros(shape), self.mdp.initial
        for h in range(spec.horizon):
            states, actions, weights = policy.pairs(h, mass)
            found[h, states, actions] = weights
            graph = dynamics.expand(h, states, actions)
            mass = graph.next_mass(graph.masses(dynamics.thetas, weights)[-1], len(mass))
        return found

    @cached_property
    def _flat(self) -> Planner:
        """Where value iteration stalls, policy iteration goes on with the model as a table."""
        return Planner(self.mdp._table, self._given)

    def _means(self, payoffs: Payoffs) -> Floats:
        return np.nan_to_num(self.mdp._means(payoffs), neginf=0)

    def _run(self, payoffs: Payoffs, terminal: Floats | None, policy: Any) -> Values:
        spec, backup = self._spec, self.backup(payoffs)
        with bar(
            0, None if spec._infinite_horizon else spec.horizon, self._progress, "sweeps"
        ) as show:
            sweeps = iter(range(1, 2**62))

            def back_up(h: int, ahead: Floats, values: Floats, actions: Any) -> None:
                self.back_up(backup, payoffs.table, policy, h, ahead, values, actions)
                show(next(sweeps))

            if spec._infinite_horizon:
                return self._iterate(back_up)
            kept = min(self._kept or spec.horizon, spec.horizon)
            kept_actions = (spec.horizon if self._keeps_all_actions else kept) * (policy is None)
            v, actions = induct(back_up, spec.horizon, spec.n_states, terminal, kept, kept_actions)
        if not np.isfinite(v[0].sum()):
            raise ValueError("rewards: they are so large that the values overflow")
        return Values(self._at_start(v[0]), v, actions, 0.0)

    def back_up(
        self,
        backup: Backup,
        table: Floats | None,
        policy: Sequence[Any] | None,
        h: int,
        ahead: Floats,
        values: Floats,
        actions: Any,
    ) -> None:
        """A state at which the model is not defined takes the value of a start."""
        discount, own = self._spec.discount, None if table is None else table[h % len(table)]
        if policy is not None:
            played = policy[h % len(policy)]
            states, chosen = (None, played) if played.ndim == 1 else np.nonzero(played)
            q = backup.q(h, ahead, discount, states, chosen)
            if own is not None:
                q += own[np.arange(len(q)) if states is None else states, chosen]
            values[:] = (
                q
                if states is None
                else np.bincount(states, played[states, chosen] * q, len(values))
            )
        elif own is None:
            backup.best(h, ahead, discount, values, actions)
        else:
            q = backup.q_table(h, ahead, discount) + own
            values[:] = q.max(axis=1)
            if actions is not None:
                actions[:] = q.argmax(axis=1)
        values[self._dynamics.invalid] = values[self._dynamics.start.successors[0]]
        if policy is not None and values.min() == -np.inf:
            at = self._dynamics.step.states.describe(int(values.argmin()))
            raise ValueError(f"policy: it plays an unavailable action at {at}")

    def _iterate(self, back_up: Any) -> Values:
        spec = self._spec
        memory.require(3.5 * spec.n_states, "Value iteration", "Use fewer states.")
        (v, new), actions = padded(2, spec.n_states), np.zeros((1, spec.n_states), np.int32)
        if self._guess is not None:
            v[:] = self._guess
        sweep = partial(back_up, 0, v, new, actions[0])
        middle, error = iterate(
            sweep, v, new, spec.discount, 0.99 * self._absolute, self._most_sweeps
        )
        v = (
            v - self._at_start(v)
            if spec.criterion
            else discounted_values(new, middle, spec.discount)
        )
        value = middle if spec.criterion else self._at_start(v)
        return Values(value, [v + middle * bool(spec.criterion), v], actions, error)  # type: ignore[arg-type]

    def _at_start(self, v: Floats) -> float:
        return float(self._dynamics.start.probabilities @ v[self._dynamics.start.successors])
