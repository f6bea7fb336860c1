"""The policy to use now: planned on a learner's estimates, with no optimism."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._engine.evaluators.evaluator import Evaluator
from .._engine.evaluators.events import EventEvaluator
from .._engine.learner import Feedback, Learner
from .._models.mdp import MDP
from .._solvers.exact import solve
from .._solvers.solution import Solution
from .._support import memory
from .._support.types import Booleans, Floats


def recommend(learner: Learner) -> Solution:
    matching = learner.evaluator.matching
    names = (None, None) if matching is None else matching.features._names()
    table, spec = learner.table, learner.table.spec
    if type(learner.evaluator) is Evaluator:
        raise TypeError("recommend: this agent keeps no model to plan on; use its `policy`")
    memory.require(2 * table.depth * spec.n_states + 8 * spec.n_states * spec.n_actions, "The plan")
    if isinstance(learner.evaluator, EventEvaluator) and learner.feedback in _OWN_REWARDS:
        features = learner.evaluator.matching.features
        plan = solve(features._model(learner.evaluator.theta(), spec))
        v, actions = spec._reported(plan.v), plan.actions
    else:
        v, actions = _Estimates(learner).plan()
    starts, states = table.starts.read(0, 0, len(table.states_at(0)))[:, 0], table.states_at(0)
    first = v if spec._infinite_horizon else v[0]
    value = float(starts @ first[states] / starts.sum()) if starts.any() else np.nan
    return Solution(spec._reported(value), spec._reported(v), actions, *names, spec.n_actions)


_OWN_REWARDS = Feedback.UNDECIDED, Feedback.OBSERVED


class _Estimates:
    """A pair without data is a last resort. It is taken to lead to a state as bad as the worst
    that is known, so that no plan heads for the unknown."""

    def __init__(self, learner: Learner) -> None:
        self._learner, self._table, self._spec = learner, learner.table, learner.table.spec
        forbidden, pairs = learner.table._forbidden, (self._spec.n_states, self._spec.n_actions)
        self._allowed = np.ones(pairs, bool) if forbidden is None else ~forbidden
        self._kernel = _by_layer(self._estimate_kernel, learner.evaluator.layers)
        self._rewards = _by_layer(learner.rewards.estimates, learner.table.rewards.layers)
        steps = range(max(learner.evaluator.layers, learner.table.rewards.layers))
        bests = [np.where(self._tried(h), self._rewards(h), -np.inf).max(axis=1) for h in steps]
        known = [best[np.isfinite(best)].min(initial=np.inf) for best in bests]
        self._worst = min(known) if min(known) < np.inf else learner.table.low

    def _estimate_kernel(self, h: int) -> Any:
        evaluator = self._learner.evaluator
        if not isinstance(evaluator, EventEvaluator):
            return evaluator.kernel(h)
        patterns = evaluator.matching.features._patterns._replace(probabilities=evaluator.theta())
        return patterns.matrix(0, self._spec.n_states + 1)

    def _tried(self, h: int) -> Booleans:
        kernel, tried = self._kernel(h), self._allowed & ~np.isnan(self._rewards(h))
        return (
            tried if kernel is None else tried & (np.diff(kernel.indptr) > 0).reshape(tried.shape)
        )

    def _choices(self, h: int) -> tuple[Floats, Booleans]:
        """The rewards, which are −inf at what must not be played, and the pairs with data."""
        tried, rewards = self._tried(h), np.nan_to_num(self._rewards(h), nan=self._worst)
        open_ = np.where(tried.any(axis=1, keepdims=True), tried, self._allowed)
        return np.where(open_, rewards, -np.inf), tried

    def plan(self) -> tuple[Floats, Any]:
        if self._spec._infinite_horizon:
            return self._plan_without_horizon()
        table, states = self._table, np.arange(self._spec.n_states)
        v = np.zeros((table.depth + 1, len(states)))
        actions, pay = np.empty((table.depth, len(states)), np.int32), table._bounds[2]
        for h in reversed(range(table.depth)):
            (rewards, tried), kernel = self._choices(h), self._kernel(h)
            if kernel is None:
                ahead = self._learner.backups.expected(h, v[h + 1])
            else:
                ahead = (kernel @ np.append(v[h + 1], 0)).reshape(tried.shape)
            q = np.where(tried, ahead, self._worst * pay[h + 1 : -1].sum())
            q += np.multiply(pay[h], rewards, out=rewards, where=rewards > -np.inf)
            actions[h] = q.argmax(axis=1)
            v[h] = q[states, actions[h]].clip(*table._bounds[:2, h])
        return v[:-1], actions

    def _plan_without_horizon(self) -> tuple[Floats, Any]:
        """Two more states stay where they are: the end, and the unknown."""
        (rewards, tried), kernel = self._choices(0), self._kernel(0)
        n_states, n_actions = tried.shape
        known = sp.diags_array(tried.ravel() * 1.0) @ kernel
        moves = sp.hstack([known, sp.csr_array(~tried.reshape(-1, 1) * 1.0)])
        staying = sp.eye_array(2, n_states + 2, k=n_states, format="csr")[
            np.repeat([0, 1], n_actions)
        ]
        rewards = np.vstack([rewards, np.zeros(n_actions), np.full(n_actions, self._worst)])
        plan = solve(
            MDP(sp.vstack([moves, staying]), rewards, np.inf, discount=self._spec.discount)
        )
        return plan.v[:n_states], plan.actions[:n_states]


def _by_layer(make: Callable[[int], Any], layers: int) -> Callable[[int], Any]:
    """Keeps the latest result, which with one layer serves every step."""
    kept: dict[int, Any] = {}

    def at(h: int) -> Any:
        h = h if layers > 1 else 0
        if h not in kept:
            kept.clear()
            kept[h] = make(h)
        return kept[h]

    return at
