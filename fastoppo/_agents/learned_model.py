"""What a learner has estimated, as an MDP with no optimism."""

import copy
import dataclasses
import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core import labels, units
from .._core.patterns import LAW, OFFSETS, PAYOFFS
from .._core.rewards import ByPair
from .._core.spec import Criterion, clean_horizon
from .._core.transitions import Transitions
from .._engine.evaluators.events import EventEvaluator
from .._engine.learner import Learner
from .._engine.player import Feedback
from .._engine.schedules.q_learning import ModelFree
from .._models.mdp import MDP
from .._solvers.exact import solve
from .._solvers.limits import Limit
from .._support import memory
from .._support.types import Booleans, Floats, Integers

_AGREEMENT = 0.01  # relative difference in values within which a regression's own P will do
_MARGIN = 1e-6  # of the reward range, by which an untried action is worse than any tried one


class LearnedModel:
    """An untried pair leads to an added state, UNKNOWN, which is as bad as the worst known state.
    A terminated episode leads to another, END.

    With `only_visited`, a model has just those of the agent's states, so that its size follows the
    data.
    """

    def __init__(
        self, learner: Learner, metrics: dict[str, Floats], limits: list[Limit], only_visited: bool
    ) -> None:
        self.signs = {limit.name: limit.sign for limit in limits}
        self.learner, self.table, self.spec = learner, learner.table, learner.table.spec
        self.evaluator, self.metrics = learner.evaluator, metrics
        if isinstance(self.evaluator, ModelFree):
            raise TypeError("recommend: this agent keeps no model to plan on; use its `policy`")
        self.states = np.arange(self.spec.n_states)
        if only_visited and self.table.episodes and not self.table.complete:
            self.states = np.unique(
                np.concatenate(list(map(self.table.states_at, range(self.table.layers))))
            )
        forbidden, pairs = self.table._forbidden, (len(self.states), self.spec.n_actions)
        self.allowed = np.ones(pairs, bool) if forbidden is None else ~forbidden[self.states]
        self.features = self.evaluator.matching and self.evaluator.matching.features
        self.has_kernel = self.evaluator.has_kernel
        self.by_events = isinstance(self.evaluator, EventEvaluator)
        # Whether the rewards are those of the events, too.
        self.as_modelled = self.by_events and (
            self.evaluator.paid or learner.feedback == Feedback.UNDECIDED
        )

    @cached_property
    def starts(self) -> Floats:
        """How many episodes began at each state."""
        states, counts = self.table.states_at(0), np.zeros(self.spec.n_states)
        counts[states] = self.table.starts.read(0, 0, len(states))[:, 0]
        return counts[self.states]

    @cached_property
    def rewards(self) -> Floats:
        """The (1 or H, S, A) means, as paid at their step. NaN where nothing is known."""
        means = self.learner.rewards.estimates(self.states)
        if self.table.discounts:
            return means
        means = units.undiscounted(means, self.spec.discount, self.spec._depth)
        return means[:1] if np.allclose(means, means[0], 1e-12, 0, equal_nan=True) else means

    @cached_property
    def kernels(self) -> list[Any]:
        """One, or one for each step: (S·A, S + 1) counts or weights, whose last column is END."""
        layers = range(self.evaluator.layers)
        memory.require(8 * len(layers) * self.allowed.size, "The learned model")
        return list(map(self._from_counts if self.has_kernel else self._from_regression, layers))

    def _from_counts(self, h: int) -> Any:
        kernel, (n_states, n_actions) = self.evaluator.kernel(h), self.allowed.shape
        if n_states == self.spec.n_states:
            return kernel
        rows = kernel[
            (self.states[:, None].astype(np.int64) * n_actions + np.arange(n_actions)).ravel()
        ]
        parts = rows.data, np.searchsorted(self.states, rows.indices), rows.indptr
        return sp.csr_array(parts, shape=(n_states * n_actions, n_states + 1))

    @cached_property
    def tried(self) -> Booleans:
        """(1 or H, S, A)."""
        moved = np.array([np.diff(kernel.indptr) > 0 for kernel in self.kernels])
        return moved.reshape(-1, *self.allowed.shape) & self.allowed & ~np.isnan(self.rewards)

    def model(self, criterion: Criterion = None) -> MDP:
        if not self.as_modelled:
            plain = self.open_model(*self.pessimistic_rewards(self.tried), -1, criterion)
            if self.has_kernel or criterion or self.evaluator.includes_rewards(True):
                return plain
            return plain if self.is_sparse and self.agrees(plain) else self._calibrated()
        spec = dataclasses.replace(self._spec_under(criterion), available=self._with_data())
        return self.events_model(self.evaluator.latest().theta, spec)

    @property
    def is_sparse(self) -> bool:
        """Whether a regression's P = ψᵀw is a sparse matrix."""
        return hasattr(getattr(self.evaluator, "features", None), "_groups")

    @cached_property
    def plan(self) -> tuple[Floats, Integers, Floats]:
        """The (H + 1, S) values, the actions and the rewards of backward induction on a regression.

        That is right about P·V sooner than about P, so it is asked for each V in turn.
        """
        rewards, _ = self.pessimistic_rewards(self.allowed & ~np.isnan(self.rewards))
        paid = units.discounted(rewards, self.spec.discount, self.spec.horizon)
        paid[:, ~self.allowed] = -np.inf
        v, actions = np.zeros((len(paid) + 1, paid.shape[1])), np.empty(paid.shape[:2], np.int32)
        for h in reversed(range(len(paid))):
            q = paid[h] + self._expected(h, v[h + 1])
            v[h], actions[h] = q.max(axis=1), q.argmax(axis=1)
            if self.evaluator.includes_rewards(True):
                v[h] = v[h].clip(*self.table._bounds[:2, h])
        return v, actions, rewards

    def _expected(self, h: int, v: Floats) -> Floats:
        mean = self.learner.backups.expected(h, v)
        if self.evaluator.includes_rewards(True):
            return mean
        possible = np.append(v, 0) if self.learner.feedback != Feedback.FULL else v
        return mean.clip(possible.min(), possible.max())

    def agrees(self, model: MDP) -> bool:
        """Whether a model has nearly the values of the regression's own plan."""
        v, own = self.spec._reported(solve(model).v[0, : len(self.states)]), self.plan[0][0]
        return bool(np.abs(v - own).max() <= _AGREEMENT * np.abs(own).max())

    def _calibrated(self) -> MDP:
        """A model that has exactly the plan's values. At each step, each row moves some of its mass
        to the best or to the worst next state, until its P·V is the regression's."""
        (values, _, rewards), twin, kernels = self.plan, copy.copy(self), []
        for h, v in enumerate(values[1:]):
            kernel, target = self.kernels[h % len(self.kernels)], self._expected(h, v).ravel()
            mass, ahead = kernel @ np.ones(len(v) + 1), np.append(v, 0)
            kernel = sp.diags_array(1 / np.where(mass, mass, 1)) @ kernel
            best = np.where(target > v.max(), len(v), v.argmax())
            worst = np.where(target < v.min(), len(v), v.argmin())
            kernel += _unit_rows(worst, (mass == 0) * 1.0, len(ahead))
            mean = kernel @ ahead
            anchors = np.where(target > mean, best, worst)
            room = ahead[anchors] - mean
            share = np.divide(target - mean, room, out=0 * room, where=room != 0).clip(0, 1)
            kernels.append(
                sp.diags_array(1 - share) @ kernel + _unit_rows(anchors, share, len(ahead))
            )
        twin.kernels = kernels
        twin.tried = np.broadcast_to(self.allowed, (len(kernels), *self.allowed.shape))
        twin.has_ended = any((kernel.indices == len(self.states)).any() for kernel in kernels)
        return twin.open_model(rewards, 0, -1)

    def events_model(self, theta: Floats, spec: Any) -> MDP:
        start = self.features._start
        if self.starts.any():
            start = Transitions.start(self.starts, len(self.starts), True)
        return self.features._model(theta, spec, start)

    def pessimistic_rewards(self, tried: Booleans) -> tuple[Floats, float]:
        """Under these, a plan plays an untried action only at a state where none was tried. Also
        the reward of UNKNOWN: the least that any state which was met offers at its best."""
        has_data = tried.any(axis=2, keepdims=True)
        met = np.searchsorted(self.states, self.table.states_at(0))
        open_ = np.where(has_data, tried, self.allowed & ~np.isnan(self.rewards))
        bests = np.where(open_, self.rewards, -np.inf).max(axis=2)
        bests = bests[:, met] if self.table.layers == 1 else bests
        worst = float(bests[bests > -np.inf].min(initial=np.inf))
        worst = self.table.low if worst == np.inf else min(worst, 0) if self.has_ended else worst
        penalty = worst - _MARGIN * (self.table.high - self.table.low)
        return np.where(open_, self.rewards, np.where(has_data, penalty, worst)), worst

    @cached_property
    def has_ended(self) -> bool:
        return self.has_kernel and any(
            (kernel.indices == len(self.states)).any() for kernel in self.kernels
        )

    def open_model(
        self, rewards: Floats, unknown_reward: float, outlook: int, criterion: Criterion = None
    ) -> MDP:
        """With these (1 or H, S, A) rewards. UNKNOWN has each metric at its best if `outlook` is 1,
        and at its worst if it is −1."""
        spec, (n_states, n_actions) = self._spec_under(criterion), self.allowed.shape
        tried = (
            self.tried
            if len(self.kernels) > 1 or (self.tried != self.tried[0]).any()
            else self.tried[:1]
        )
        if criterion and max(len(tried), len(rewards)) > 1:
            raise ValueError("criterion: the learned model differs between steps, so it has none")
        added = (labels.END,) * self.has_ended + (labels.UNKNOWN,) * bool(
            (self.allowed & ~tried).any()
        )
        size, layers = n_states + len(added), []
        staying = _staying(n_states, len(added), n_actions)
        for h, known in enumerate(tried.reshape(len(tried), -1)):
            kernel = self.kernels[h % len(self.kernels)]
            kernel = sp.csr_array(sp.diags_array(known * 1.0) @ kernel)
            kernel = sp.csr_array((kernel.data, kernel.indices, kernel.indptr), (len(known), size))
            lost = np.flatnonzero(~known & self.allowed.ravel())
            unknown = sp.csr_array((np.ones(len(lost)), (lost, lost * 0 + size - 1)), kernel.shape)
            layers.append(sp.vstack([kernel + unknown, staying], format="csr"))

        def padded(table: Floats, unknown: float) -> ByPair:
            table = np.pad(table, [(0, 0), (0, len(added)), (0, 0)])
            table[:, size - (labels.UNKNOWN in added) :] = unknown
            return ByPair(table if len(table) > 1 else table[0])

        states = self.features and self.features.state_labels
        model = MDP(
            layers if len(layers) > 1 else layers[0],
            padded(spec._reported(rewards), spec._reported(unknown_reward)),
            spec.horizon,
            np.pad(self.starts, (0, len(added))) if self.starts.any() else 0,
            available=np.pad(self.allowed, [(0, len(added)), (0, 0)], constant_values=True),
            state_names=states and ([*states, *added] if added else states),
            action_names=self.features and self.features.action_labels,
            discount=spec.discount,
            normalize=True,
            costs=spec.costs,
            criterion=criterion,
            metrics={
                name: padded(x, self._extreme(name, x, outlook)) for name, x in self._metrics()
            },
        )
        model._added = added
        return model

    def _metrics(self) -> list[tuple[str, Floats]]:
        if not self.by_events:
            return list(self.metrics.items())
        model = self.events_model(self.evaluator.latest().theta, self.features.spec(1))
        return [(name, model._metric(name)) for name in model._metrics]

    def _extreme(self, name: str, table: Floats, outlook: int) -> float:
        values = table[:, self.allowed]
        return values.min() if outlook * self.signs.get(name, 1) > 0 else values.max()

    def _spec_under(self, criterion: Criterion) -> Any:
        if criterion is None:
            return self.spec
        clean_horizon(math.inf, 1, criterion)
        plain: dict[str, Any] = {"prediscounted": False, "step_rewards": False, "discount": 1.0}
        return dataclasses.replace(self.spec, horizon=math.inf, criterion=criterion, **plain)

    def _with_data(self) -> Booleans:
        """The allowed pairs, less those whose outcome depends on a law of which nothing is
        known."""
        estimate, patterns = self.evaluator.latest(), self.features._patterns
        unknown = (estimate.cells.steps == 0) & (estimate.mass <= self.evaluator.lam)
        if not unknown.any():
            return self.allowed
        varies = np.ptp(patterns.successors, axis=1)[patterns.pairs[:, OFFSETS]] > 0
        varies |= np.ptp(patterns.rewards, axis=1)[patterns.pairs[:, PAYOFFS]] > 0
        safe = self.allowed & ~(varies & unknown[patterns.pairs[:, LAW]]).reshape(
            self.allowed.shape
        )
        return np.where(safe.any(axis=1, keepdims=True), safe, self.allowed)

    def _from_regression(self, h: int) -> sp.csr_array:
        """A regression estimates only P·V. Its P is what it gives for each state's indicator, with
        any negative weight left out."""
        (n_states, n_actions), expected = self.allowed.shape, self.learner.backups.expected
        if self.is_sparse:
            weights = self.evaluator.features._weighted(self.evaluator.weights[h], h)
        else:
            memory.require(3 * n_states * n_states * n_actions, "The dense (S, A, S) model")
            origin = expected(h, np.zeros(n_states))
            columns = [(expected(h, unit) - origin).ravel() for unit in np.eye(n_states)]
            weights = sp.csr_array(np.transpose(columns))
        weights.data = weights.data.clip(0)
        weights.eliminate_zeros()
        weights.resize(n_states * n_actions, n_states + 1)
        return weights


def _unit_rows(columns: Integers, weights: Floats, width: int) -> sp.csr_array:
    rows = np.flatnonzero(weights)
    return sp.csr_array((weights[rows], (rows, columns[rows])), shape=(len(columns), width))


def _staying(n_states: int, n_added: int, n_actions: int) -> sp.csr_array:
    rows = np.arange(n_added * n_actions)
    entries = np.ones(len(rows)), (rows, n_states + rows // n_actions)
    return sp.csr_array(entries, shape=(len(rows), n_states + n_added))
