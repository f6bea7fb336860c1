"""The greatest long-run reward per step (Puterman, 1994, chapters 8 and 9)."""

import itertools

import numpy as np

from .._core.dynamics import Dynamics
from .._support.types import Floats, Integers
from .chains import Chain
from .induction import Induction

_STEP = 0.9  # a sweep moves V only by this share, so that a periodic chain converges too
_STALLED_SWEEPS, _STALLED = 1000, 0.9  # so many that leave this share of the bounds' distance
_ROUNDING = 1e-12
_ROUND, _MEMORY = 16, 16  # sweeps between two extrapolations, and the rounds that they go by
_BOLDEST = 1e4  # weight of an extrapolation, beyond which it only magnifies rounding


def solve_average(
    dynamics: Dynamics, rewards: Floats, tolerance: float
) -> tuple[Floats, Floats, Integers, float]:
    """Each state's gain, bias and action, and a bound on the gain's error.

    `rewards` is (S, A), with −inf at the unavailable actions.
    """
    induction, states = Induction(dynamics, True), np.arange(len(rewards))
    gain, v, error = _relative_values(induction, rewards, tolerance)
    actions = induction.actions[0].copy()
    if error == np.inf:
        return _policy_iteration(dynamics, induction, rewards, actions, tolerance)
    # The long-run mean of v is the gain of the same policy, with v as its reward.
    table = np.full(rewards.shape, -np.inf)
    table[states, actions] = v
    mean, _, mean_error = _relative_values(induction, table, tolerance * max(np.ptp(v), 1))
    if mean_error < np.inf:
        return np.full(len(v), gain), v - mean, actions, error
    return _policy_iteration(dynamics, induction, rewards, actions, tolerance)


def _relative_values(
    induction: Induction, rewards: Floats, tolerance: float
) -> tuple[float, Floats, float]:
    """Relative value iteration. Each state's gain lies between the least and the greatest change
    that a sweep makes (Odoni, 1969). The error is inf if those stall, as where gains differ."""
    (new, v), tables, earlier = induction.values, rewards[None, None], np.inf
    v[:] = 0
    anderson = _Anderson(len(v))
    for sweep in itertools.count(1):
        induction.run(None, tables)
        change = new - v
        least, most = change.min(), change.max()
        if most - least <= 2 * tolerance:
            break
        if sweep % _STALLED_SWEEPS == 0:
            if most - least > _STALLED * earlier:
                return 0, v, np.inf
            earlier = most - least
        v += _STEP * (change - change[0])
        if sweep % _ROUND == 0:
            v[:] = anderson.extrapolate(v.copy())
    return (least + most) / 2, v.copy(), (most - least) / 2


class _Anderson:
    """Anderson's acceleration (1965) of a round of sweeps, for chains that mix slowly.

    The next round starts from the mix of the last few results whose changes most nearly cancel.
    The bounds hold for any V, so a poor mix can only cost time.
    """

    def __init__(self, n_states: int) -> None:
        self._start: Floats = np.zeros(n_states)
        self._results, self._changes = np.empty((2, _MEMORY, n_states))
        self._gram, self._rounds = np.empty((_MEMORY, _MEMORY)), 0

    def extrapolate(self, result: Floats) -> Floats:
        change, last = result - self._start, (self._rounds - 1) % _MEMORY
        change -= change.mean()
        if self._rounds > 1 and np.einsum("i,i", change, change) > self._gram[last, last]:
            self._rounds = 0  # the policy has changed, or the mix was poor
        row, n = self._rounds % _MEMORY, min(self._rounds + 1, _MEMORY)
        self._results[row], self._changes[row], self._rounds = result, change, self._rounds + 1
        self._gram[row, :n] = self._gram[:n, row] = np.einsum("ji,i", self._changes[:n], change)
        gram = self._gram[:n, :n] / (self._gram[row, row] or 1)
        weights = np.linalg.solve(gram + _ROUNDING * max(gram.max(), 1) * np.eye(n), np.ones(n))
        self._start = result
        if np.abs(weights).max() < _BOLDEST * weights.sum():
            self._start = np.einsum("j,ji", weights / weights.sum(), self._results[:n])
        return self._start


def _policy_iteration(
    dynamics: Dynamics, induction: Induction, rewards: Floats, actions: Integers, tolerance: float
) -> tuple[Floats, Floats, Integers, float]:
    """For any chain structure: an action changes for a higher gain, or else for a higher bias."""
    states, tried = np.arange(len(rewards)), set()
    while True:
        chain = Chain(dynamics.rows(states * rewards.shape[1] + actions))
        gain, bias = chain.gain_and_bias(rewards[states, actions])
        rounding = _ROUNDING * (np.abs(gain).max() + np.abs(bias).max())
        gains, slack = induction.expected(gain), max(rounding, tolerance / 1000)
        keeps_gain = gains >= gains.max(axis=1, keepdims=True) - slack
        q = np.where(keeps_gain, rewards + induction.expected(bias), -np.inf)
        better = ~keeps_gain[states, actions]
        if not better.any():
            better = q.max(axis=1) > q[states, actions] + slack
        tried.add(hash(actions.tobytes()))
        following = np.where(better, q.argmax(axis=1), actions).astype(np.int32)
        if hash(following.tobytes()) in tried:  # no change, or one that only rounding asks for
            return gain, bias, actions, float(np.abs(q.max(axis=1) - bias - gain).max())
        actions = following
