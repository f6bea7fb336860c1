"""The greatest undiscounted sum of rewards, as in a stochastic shortest path.

An *end* is a state from which some policy earns exactly nothing for ever, so that it may stop
there. Gauss-Seidel sweeps outward from the ends guess the values. Policy iteration then finishes
the job, among the policies that are sure to stop (Bertsekas and Tsitsiklis, 1991).
"""

from typing import NamedTuple

import numpy as np

from .._core.dynamics import Dynamics
from .._support.types import Booleans, Floats, Integers
from .average import solve_average
from .chains import Chain, expected_changes
from .gauss_seidel import guess_totals
from .graph import Predecessors
from .induction import Induction
from .linear_system import EPSILON, LinearSystem

_MOST_SWEEPS = 400
_GUESSED = 1e-4  # of the tolerance: the change at which the sweeps stop
_ROUNDING = 1e-12


class UnboundedError(ValueError):
    """`cycle` has the (S, A) long-run shares of a cycle that earns for ever, if one is known."""

    def __init__(self, cause: str, cycle: Floats | None = None) -> None:
        super().__init__(
            f"criterion: the total has no bound, since {cause}. Give the model an end that pays "
            'nothing, or use criterion="average" or a discount'
        )
        self.cycle = cycle

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return ValueError, (str(self),)


def solve_total(
    dynamics: Dynamics, rewards: Floats, tolerance: float, free: Booleans | None = None
) -> tuple[Floats, Integers, Floats]:
    """Each state's value and action, and a bound on each value's error.

    `rewards` is (S, A), with −inf at the unavailable actions. A policy may stop by playing `free`
    pairs for ever, which by default are those that pay nothing. A state that cannot be sure to stop
    has the value ±inf. If only states that the start cannot lead to earn for ever, all such states
    have NaN.
    """
    graph, start = Predecessors(dynamics), dynamics.start.successors
    idle = graph.confine(rewards == 0 if free is None else free & (rewards > -np.inf))
    order, toward, usable = _sure_to_end(graph, _any_action(idle), rewards > -np.inf)
    finite, beyond = _any_action(usable), np.full(len(rewards), -np.inf)
    if free is None and (~finite & _any_action(rewards > 0)).any():
        gain, _, _, error = solve_average(dynamics, rewards, tolerance)
        if (earning := gain > error)[start].any():
            state = start[earning[start].argmax()]
            raise UnboundedError(f"from state {state} a policy earns for ever, and never ends")
        beyond[earning] = np.inf
    if not finite[start].all():
        raise UnboundedError("no policy is sure to reach an end from the start")
    try:
        v, actions, error = _solve(dynamics, graph, rewards, usable, idle, order, toward, tolerance)
    except UnboundedError:
        initial = dynamics.start.matrix(0, len(rewards)).toarray()[0]
        reached = Chain.of(dynamics, usable.astype(float)).reached(initial)
        if reached[finite].all():
            raise
        beyond[finite], finite = np.nan, reached
        usable = usable & reached[:, None]
        idle = idle & reached[:, None]
        order = order[reached[order]]
        v, actions, error = _solve(dynamics, graph, rewards, usable, idle, order, toward, tolerance)
    actions[~finite] = rewards[~finite].argmax(axis=1)
    return np.where(finite, v, beyond), actions.astype(np.int32), error


def _solve(
    dynamics: Dynamics,
    graph: Predecessors,
    rewards: Floats,
    usable: Booleans,
    idle: Booleans,
    order: Integers,
    toward: Integers,
    tolerance: float,
) -> tuple[Floats, Integers, Floats]:
    """On the states of `order`, from which the action `toward` leads to an end."""
    induction, ends, finite = Induction(dynamics, True), _any_action(idle), _any_action(usable)
    rewards, states = np.where(usable, rewards, -np.inf), np.arange(len(rewards))
    v = np.where(ends, 0, np.nan)
    guess_totals(dynamics, rewards, order, toward, v, _GUESSED * tolerance, _MOST_SWEEPS)
    v = np.nan_to_num(v, posinf=0, neginf=0)
    q = rewards + induction.expected(v[None])[0]
    best, actions = _greedy(q)
    moving = finite & ~(ends & (best <= _GUESSED * tolerance))
    # If every step costs something, a policy's values bound the number of its steps.
    cost = -np.where(ends[:, None] & idle, -np.inf, rewards).max()
    # Otherwise, among actions that nearly tie, some may circle for ever. These lead to a stop.
    slack = 0 if cost > 0 else _GUESSED * tolerance + _ROUNDING * np.abs(v)
    tied = usable & (q >= (best - slack)[:, None])
    stopped = finite & ~moving
    if len((found := graph.search(np.flatnonzero(stopped), tied))[0]) < len(order):
        stopped |= ends & (found[1] < 0)
    actions, moving = np.where(found[1] < 0, toward, found[1]), finite & ~stopped
    tried, doubts = set(), _Doubts(dynamics, graph, rewards, tolerance)
    while True:
        actions[~moving] = idle[~moving].argmax(axis=1)
        tried.add(hash((actions.tobytes(), moving.tobytes())))
        chain = Chain(dynamics.rows(states * rewards.shape[1] + actions))
        paid = np.where(moving, rewards[states, actions], 0)
        system = LinearSystem(chain.moves, moving)
        steps = 2 * max(np.abs(v).max() / cost, 1) if cost > 0 else 0
        v, error = system.values(paid, tolerance / 4 if steps else 0, v, steps)
        if system.trapped().any():
            error[:] = np.inf
        q = rewards + induction.expected(v[None])[0]
        best, greedy = _greedy(q)
        if cost > 0 and np.abs(v).max() <= steps * cost:
            missed = steps * ((best - v)[finite].max() + 4 * EPSILON * np.abs(v).max())
            if missed + error.max() <= tolerance:
                return v, actions, error + max(missed, 0)
        elif cost > 0 and not system.is_eliminated:
            continue  # with a true bound on the steps
        advantage, noise = _advantages(
            dynamics, rewards, q, v, error, np.where(moving, actions, -1)
        )
        gain, greedy = _greedy(np.where(advantage > noise, advantage, 0))
        stops = ends & moving & (v < -error) & ~(better := gain > 0)
        following = np.where(better, greedy, actions), (moving | better) & ~stops
        if hash((following[0].tobytes(), following[1].tobytes())) in tried:
            policy = _Policy(actions, moving, v, error)
            following, missed = doubts.settle(policy, system, advantage + noise)
            if hash((following[0].tobytes(), following[1].tobytes())) in tried:
                return v, actions, error + missed
        actions, moving = following
        chosen = usable & (actions[:, None] == np.arange(rewards.shape[1]))
        if len(leaving := graph.search(np.flatnonzero(finite & ~moving), chosen)[0]) < len(order):
            circling = finite & ~np.isin(states, leaving)
            chain = Chain(dynamics.rows(states * rewards.shape[1] + actions))
            shares = chain.shares(circling / circling.sum()) * circling
            cause = "a policy can circle for ever, and earn on each round"
            raise UnboundedError(cause, shares[:, None] * chosen)


class _Policy(NamedTuple):
    actions: Integers
    moving: Booleans  # where it does not stop
    v: Floats
    error: Floats


class _Doubts(NamedTuple):
    """An advantage may be too small to tell from rounding, and yet add up over very many steps."""

    dynamics: Dynamics
    graph: Predecessors
    rewards: Floats
    tolerance: float

    def settle(
        self, policy: _Policy, system: LinearSystem, possible: Floats
    ) -> tuple[tuple[Integers, Booleans], Floats]:
        """From the (S, A) greatest possible advantages, a better policy or else the same, and what
        the same may miss. Where that could matter, each doubtful action is evaluated."""
        same = policy.actions, policy.moving
        possible = np.where(policy.moving[:, None], possible, 0)
        if not (possible > 0).any():
            return same, np.zeros(len(possible))
        steps = system.values(policy.moving.astype(float), 1)[0].max()
        if steps * possible.max() <= self.tolerance / 2:
            return same, np.full(len(possible), steps * possible.max())
        missed, states = np.zeros(len(possible)), np.arange(len(possible))
        while (doubtful := (top := _greedy(possible))[0] > 0).any():
            possible[states, top[1]] = 0
            trial = self._evaluate(policy, np.where(doubtful, top[1], policy.actions))
            if (better := trial.v - trial.error > policy.v + policy.error).any():
                return (np.where(better, trial.actions, policy.actions), policy.moving), missed
            missed = np.fmax(
                missed, np.minimum(trial.v + trial.error - policy.v, steps * top[0].max())
            )
        return same, missed

    def _evaluate(self, policy: _Policy, actions: Integers) -> _Policy:
        """States from which these actions would never stop keep the policy's own."""
        states, n_actions = np.arange(len(actions)), self.rewards.shape[1]
        chosen = actions[:, None] == np.arange(n_actions)
        stopping = self.graph.search(np.flatnonzero(~policy.moving), chosen)[1] >= 0
        actions = np.where(stopping, actions, policy.actions)
        system = LinearSystem(
            Chain(self.dynamics.rows(states * n_actions + actions)).moves, policy.moving
        )
        paid = np.where(policy.moving, self.rewards[states, actions], 0)
        return _Policy(actions, policy.moving, *system.values(paid, 0, policy.v))


def _advantages(
    dynamics: Dynamics, rewards: Floats, q: Floats, v: Floats, error: Floats, actions: Integers
) -> tuple[Floats, Floats]:
    """The (S, A) advantages of the other actions, and their errors. Both are 0 at a poor action."""
    close = q >= (v - 2 * error.max() - _ROUNDING * np.abs(v).max())[:, None]
    pairs = np.flatnonzero(close & (q > -np.inf) & (actions[:, None] != np.arange(q.shape[1])))
    change, noise = expected_changes(dynamics.rows(pairs), pairs // q.shape[1], v, error)
    found = np.zeros((2, q.size))
    found[:, pairs] = rewards.ravel()[pairs] + change, noise
    return found[0].reshape(q.shape), found[1].reshape(q.shape)


def _sure_to_end(
    graph: Predecessors, ends: Booleans, usable: Booleans
) -> tuple[Integers, Integers, Booleans]:
    """The search from the ends, through the pairs that keep an end within certain reach."""
    while True:
        order, toward = graph.search(np.flatnonzero(ends), usable)
        if len(order) == _any_action(usable).sum():
            return order, toward, usable
        usable = graph.confine(usable & (ends | (toward >= 0))[:, None])


def _any_action(pairs: Booleans) -> Booleans:
    """In column order, which is several times faster on short rows."""
    return np.asarray(np.asfortranarray(pairs).any(axis=1))


def _greedy(q: Floats) -> tuple[Floats, Integers]:
    actions = q.argmax(axis=1)
    return q[np.arange(len(q)), actions], actions
