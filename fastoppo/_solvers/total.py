"""The greatest undiscounted sum of rewards, as in a stochastic shortest path.

An *end* is a state from which some policy earns exactly nothing for ever, so that it may stop
there. Gauss-Seidel sweeps outward from the ends guess the values. Policy iteration then finishes
the job, among the policies that are sure to stop (Bertsekas and Tsitsiklis, 1991).
"""

import numpy as np
import scipy.sparse as sp

from .._core.dynamics import Dynamics
from .._support.types import Booleans, Floats, Integers
from .chains import solve_linear
from .gauss_seidel import guess_totals
from .graph import Predecessors
from .induction import Induction

_MOST_SWEEPS = 400
_GUESSED = 1e-4  # of the tolerance: the change at which the sweeps stop
_ROUNDING = 1e-12


def unbounded(where: str) -> ValueError:
    return ValueError(
        f"criterion: the total has no bound, since {where}. Give the model an end that pays "
        'nothing, or use criterion="average" or a discount'
    )


def solve_total(
    dynamics: Dynamics, rewards: Floats, tolerance: float
) -> tuple[Floats, Integers, float]:
    """Each state's value and action, and a bound on the error of that policy's values.

    `rewards` is (S, A), with −inf at the unavailable actions. A state that cannot avoid paying for
    ever has the value −inf.
    """
    graph, induction = Predecessors(dynamics), Induction(dynamics, True)
    idle = graph.confine(rewards == 0)
    ends, states = _any_action(idle), np.arange(len(rewards))
    order, toward, usable = _sure_to_end(graph, ends, rewards > -np.inf)
    finite = _any_action(usable)
    if (earning := ~finite & _any_action(rewards > 0)).any():
        raise unbounded(f"state {earning.argmax()} pays, and need never reach an end")
    if not finite[dynamics.start.successors].all():
        raise unbounded("no policy is sure to reach an end from the start")
    fallback, rewards = rewards, np.where(usable, rewards, -np.inf)
    v = np.where(ends, 0, np.nan)
    guess_totals(dynamics, rewards, order, toward, v, _GUESSED * tolerance, _MOST_SWEEPS)
    v = np.nan_to_num(v, posinf=0, neginf=0)

    q = rewards + induction.expected(v)
    best, actions = _greedy(q)
    moving = finite & ~(ends & (best <= _GUESSED * tolerance))
    # Among actions that tie, some may circle for ever. These lead to a stop.
    tied = usable & (q >= (best - _GUESSED * tolerance - _ROUNDING * np.abs(v))[:, None])
    found, actions = graph.search(np.flatnonzero(finite & ~moving), tied)
    if len(found) < len(order):
        moving &= ~(ends & (actions < 0))
        actions = np.where(actions < 0, toward, actions)
    while True:
        pairs = (states * rewards.shape[1] + actions)[moving]
        paid = rewards.ravel()[pairs]
        moves = dynamics.rows(pairs)
        moves = sp.csr_array(moves[:, np.flatnonzero(moving)])
        v[moving], steps = _evaluate(moves, paid, v[moving], tolerance)
        v[~moving] = 0
        q = rewards + induction.expected(v)
        best, greedy = _greedy(q)
        better = best > v + max(tolerance / steps, 10 * _ROUNDING * np.abs(v).max())
        if not better.any():
            break
        actions, moving = np.where(better, greedy, actions), moving | better
        chosen = actions[:, None] == np.arange(rewards.shape[1])
        if len(graph.search(np.flatnonzero(finite & ~moving), chosen)[0]) < len(order):
            raise unbounded("a policy can circle for ever, and earn on each round")
    error = steps * np.abs(q.ravel()[pairs] - v[moving]).max(initial=0)
    for others, choices in (finite & ~moving, idle), (~finite, fallback):
        actions[others] = choices[others].argmax(axis=1)
    return np.where(finite, v, -np.inf), actions.astype(np.int32), float(error)


def _sure_to_end(
    graph: Predecessors, ends: Booleans, usable: Booleans
) -> tuple[Integers, Integers, Booleans]:
    """The search from the ends, through the pairs that keep an end within certain reach."""
    while True:
        order, toward = graph.search(np.flatnonzero(ends), usable)
        if len(order) == _any_action(usable).sum():
            return order, toward, usable
        usable = graph.confine(usable & (ends | (toward >= 0))[:, None])


def _evaluate(
    moves: sp.csr_array, paid: Floats, guess: Floats, tolerance: float
) -> tuple[Floats, float]:
    """A policy's values, and a bound on its expected steps. If each step costs, its values tell."""
    if len(paid) and paid.max() < 0:
        steps = max(np.abs(guess).max() / -paid.max(), 1)
        v = solve_linear(moves, paid, guess, tolerance / (2 * steps))
        if (found := np.abs(v).max() / -paid.max()) <= 2 * steps:
            return v, max(found, 1)
    steps = 2 * solve_linear(moves, np.ones(len(paid)), None, 0.5).max(initial=1)
    return solve_linear(moves, paid, guess, tolerance / steps), steps


def _any_action(pairs: Booleans) -> Booleans:
    """In column order, which is several times faster on short rows."""
    return np.asarray(np.asfortranarray(pairs).any(axis=1))


def _greedy(q: Floats) -> tuple[Floats, Integers]:
    actions = q.argmax(axis=1)
    return q[np.arange(len(q)), actions], actions
