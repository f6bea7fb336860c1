"""The greatest long-run reward per step (Puterman, 1994, chapters 8 and 9)."""

import itertools

import numpy as np

from .._core.dynamics import Dynamics
from .._support.types import Floats, Integers
from .anderson import Anderson
from .chains import Chain
from .induction import Induction

_STEP = 0.9  # a sweep moves V only by this share, so that a periodic chain converges too
_STALLED_SWEEPS, _STALLED = 1000, 0.9  # so many that leave this share of the bounds' distance
_ROUNDING = 1e-12
_ROUND = 16  # sweeps between two extrapolations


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
    anderson = Anderson(v)
    for sweep in itertools.count(1):
        induction.run(None, tables)
        change = new - v
        least, most = change.min(), change.max()
        if most - least <= 2 * tolerance:
            break
        if not np.isfinite(most - least):
            raise ValueError("rewards: they are so large that the values overflow; scale them down")
        if sweep % _STALLED_SWEEPS == 0:
            if most - least > _STALLED * earlier:
                return 0, v, np.inf
            earlier = most - least
        v += _STEP * (change - change[0])
        if sweep % _ROUND == 0:
            v[:] = anderson.extrapolate(v)
    return (least + most) / 2, v.copy(), (most - least) / 2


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
