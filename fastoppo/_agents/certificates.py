"""Certificates (Dann et al., 2019): two backward inductions on the agent's confidence sets.

The optimistic one bounds the optimum, and the pessimistic one a policy's value. Values are in the
units of the learner's table: with a horizon, they are discounted to step 0.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.transitions import Transitions
from .._engine import defaults
from .._engine.bonuses.confidence import CountSets, level_of, upper_rewards
from .._engine.evaluators.counts import Counts
from .._engine.learner import Learner
from .._engine.player import Feedback
from .._solvers import policies
from .._solvers.solution import Solution
from .._solvers.value_iteration import discounted_values
from .._support import memory
from .._support.types import Floats, Integers
from . import assumptions

UPPER, LOWER = 1, -1


@dataclass(frozen=True, eq=False)
class Certificate:
    """Bounds that hold with the stated confidence, at all times and for all policies at once.

    lower ≤ the policy's value ≤ the optimum ≤ upper. For a model in costs,
    lower ≤ the least cost ≤ the policy's cost ≤ upper.

    Attributes:
        policy: the policy that was given, or else the `Solution` with the best guaranteed value.
        lower, upper: the bounds.
        confidence: the probability with which they hold.
    """

    policy: Any = field(repr=False)
    lower: float
    upper: float
    confidence: float

    @property
    def gap(self) -> float:
        """How far from the optimum the policy can be."""
        return self.upper - self.lower


def certify(learner: Learner, features: Any, policy: Any, confidence: float, initial: Any) -> Any:
    spec, start = learner.table.spec, getattr(features, "_start", None)
    if initial is not None:
        start = Transitions.start(initial, spec.n_states, False)
    if start is None and learner.table.episodes and not learner.table.starts.array.any():
        raise ValueError(f"certificate: {assumptions.NO_START}")
    if cause := assumptions.of_features(learner, features, level_of(confidence)):
        raise ValueError(f"certificate: {cause}")
    model = _labels_only(spec, features)
    probabilities = None if policy is None else policies.read(model, policy).probabilities()
    with confidence_sets(learner, features, confidence) as sets:
        sets.start = start
        upper = sets.induct(UPPER)[0]
        lower, v, actions = sets.induct(LOWER, probabilities)
    if policy is None:
        steps: Any = 0 if spec._infinite_horizon else slice(None)
        values = spec._reported(lower), spec._reported(v[steps])
        policy = Solution(
            *values, actions[steps], model.state_names, model.action_names, spec.n_actions
        )
    if lower > upper + 1e-9 * (abs(lower) + abs(upper)):
        raise ValueError(
            "certificate: the lower bound exceeds the upper one, so the data contradict the model; "
            "check that the features can describe the transitions"
        )
    low, high = sorted([spec._reported(lower), spec._reported(upper)])
    return Certificate(policy, low, high, confidence)


def _labels_only(spec: Any, features: Any) -> Any:
    """All that reading a policy needs of a model."""
    states, actions = features._names() if hasattr(features, "_names") else (None, None)
    labels = {key: getattr(features, key, None) for key in ("state_labels", "action_labels")}
    return SimpleNamespace(spec=spec, state_names=states, action_names=actions, _added=(), **labels)


@contextmanager
def confidence_sets(learner: Learner, features: Any, confidence: float) -> Iterator["_Sets"]:
    level, evaluator = level_of(confidence), learner.evaluator
    if isinstance(evaluator, Counts) and evaluator.has_kernel:
        yield _CountSets(learner, features, level)
        return
    if not hasattr(evaluator, "confidence_sets"):
        raise TypeError("certificate: it needs counts or features, as CountOPPO and OPPO have")
    own = evaluator.swap_sets(evaluator.confidence_sets(level, features))
    try:
        yield _Sets(learner, features, level)
    finally:
        evaluator.swap_sets(own)


class _Sets:
    """Bounds on the rewards, on P·V and on the first state's distribution, at one level."""

    def __init__(self, learner: Learner, features: Any, level: float) -> None:
        self.learner = learner
        self.table = learner.table
        self.start = getattr(features, "_start", None)
        self.level = level
        size = self.table.n_states * (2 * self.table.depth + 8 * self.table.n_actions)
        memory.require(size, "The certificate")
        self.may_end = learner.feedback != Feedback.FULL and self.table.low <= 0 <= self.table.high

    def induct(self, side: int, policy: Floats | None = None) -> tuple[float, Floats, Integers]:
        """The bound on the value from the start, on each V, and the actions that attain it."""
        table, rewards = self.table, self._rewards(side)
        v = np.zeros((table.depth + 1, table.n_states))
        actions = np.zeros((table.depth, table.n_states), np.int32)
        if not table.infinite_horizon:
            for h in reversed(range(table.depth)):
                v[h], actions[h] = self._back_up(h, v[h + 1], rewards, side, policy)
            return self._at_start(v[0], side), v[:-1], actions
        floor, ceiling = np.array([table.low, table.high]) / (1 - table.carry)
        v[0], reach = ceiling if side == UPPER else floor, table.carry / (1 - table.carry)
        for _ in range(defaults.MOST_PASSES * table.length):
            v[1] = v[0]
            v[0], actions[0] = self._back_up(0, v[1], rewards, side, policy)
            if reach * np.abs(v[0] - v[1]).max() <= defaults.SETTLED * (ceiling - floor):
                break
        # MacQueen's bound makes the result valid wherever the iteration has stopped.
        v[0] = discounted_values(v[0], side * (side * (v[0] - v[1])).max(initial=0), table.carry)
        return self._at_start(v[0], side), v[:-1], actions

    def _back_up(
        self, h: int, ahead: Floats, rewards: Floats, side: int, policy: Floats | None
    ) -> tuple[Floats, Any]:
        table = self.table
        q = table._bounds[2, h] * rewards[h % len(rewards)]
        q = q + table.carry * self._expected(h, ahead, side)
        steps = 1 / (1 - table.carry) if table.infinite_horizon else table._bounds[2, h:-1].sum()
        q = q.clip(table.low * steps, table.high * steps, out=q)
        if policy is not None:
            return np.einsum("sa,sa->s", q, policy[h % len(policy)]), 0
        if table._forbidden is not None:
            q[table._forbidden] = -np.inf
        actions = q.argmax(axis=1)
        return q[np.arange(len(q)), actions], actions

    def _expected(self, h: int, v: Floats, side: int) -> Floats:
        bound = self.learner.backups.expected(h, v, side)
        if getattr(self.learner.evaluator, "paid", False):  # the rewards are in the bound
            return bound
        return side * np.minimum(side * bound, self._top(side * v))

    def _top(self, v: Floats) -> float:
        return max(v.max(), 0) if self.may_end else v.max()

    def _rewards(self, side: int) -> Floats:
        """(1 or H, S, A). Those that were shown are known, and count with their mean so far."""
        source, states = self.learner.rewards, np.arange(self.table.n_states)
        extreme = self.table.high if side == UPPER else self.table.low
        if not hasattr(source, "moments"):
            return np.nan_to_num(source.estimates(states), nan=extreme)
        tries, means, scatter = source.moments(states)
        level = self.level + math.log(tries.size)
        return side * upper_rewards(tries, side * means, scatter, side * extreme, level)

    def _at_start(self, v: Floats, side: int) -> float:
        """Unless the start is known, the first states are samples of it."""
        if (start := self.start) is not None:
            return float(start.probabilities @ v[start.successors])
        states = self.table.states_at(0)
        counts = np.zeros((1, len(v)))
        counts[0, states] = self.table.starts.read(0, 0, len(states))[:, 0]
        signed = side * v
        return side * float(
            CountSets(sp.csr_array(counts), self.level).upper(signed, signed.max())[0]
        )


class _CountSets(_Sets):
    def __init__(self, learner: Learner, features: Any, level: float) -> None:
        super().__init__(learner, features, level)
        layers = learner.evaluator.layers
        memory.require(2 * layers * self.table.n_states * self.table.n_actions, "The certificate")
        level += math.log(layers)
        self._layers = [CountSets(learner.evaluator.kernel(h), level) for h in range(layers)]

    def _expected(self, h: int, v: Floats, side: int) -> Floats:
        signed, sets = side * v, self._layers[h % len(self._layers)]
        return side * sets.upper(np.append(signed, 0), self._top(signed)).reshape(len(v), -1)
