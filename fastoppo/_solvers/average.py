"""The greatest long-run reward per step (Puterman, 1994, chapters 8 and 9)."""

import numpy as np

from .._core.dynamics import Dynamics
from .._support.types import Floats, Integers
from .chains import Chain, expected_changes
from .induction import Induction
from .linear_system import EPSILON
from .value_iteration import iterate

_LOOK_EVERY = 250  # sweeps, at which the policy is compared with the one before


def solve_average(
    dynamics: Dynamics, rewards: Floats, tolerance: float
) -> tuple[Floats, Floats, Integers, Floats]:
    """Each state's gain, bias and action, and a bound on each gain's error.

    `rewards` is (S, A), with −inf at the unavailable actions.
    """
    induction, states = Induction(dynamics, True), np.arange(len(rewards))
    gain, v, error = _relative_values(induction, rewards, tolerance)
    actions = induction.actions[0].copy()
    if error <= 2 * tolerance:
        # The long-run mean of v is the gain of the same policy, with v as its reward.
        table = np.full(rewards.shape, -np.inf)
        table[states, actions] = v
        mean, _, mean_error = _relative_values(induction, table, tolerance * max(np.ptp(v), 1))
        if mean_error < np.inf:
            return np.full(len(v), gain), v - mean, actions, np.full(len(v), error)
    return _policy_iteration(dynamics, rewards, actions)


def _relative_values(
    induction: Induction, rewards: Floats, tolerance: float
) -> tuple[float, Floats, float]:
    """Relative value iteration. The error is inf if it stalls, as where the gains differ. It goes
    on while new actions appear, since values take a sweep for each step of a long path."""
    (new, v), tables, sweeps = induction.values, rewards[None, None], 0
    tried = np.zeros(rewards.shape, bool)

    def backup() -> bool:
        nonlocal sweeps
        induction.run(None, tables)
        if (sweeps := sweeps + 1) % _LOOK_EVERY:
            return False
        played = np.arange(len(v)), induction.actions[0]
        known, tried[played] = tried[played].all(), True
        return not known

    v[:] = 0
    gain, error = iterate(backup, v, new, 1, 0.99 * tolerance)
    return gain, v.copy(), error


def _policy_iteration(
    dynamics: Dynamics, rewards: Floats, actions: Integers
) -> tuple[Floats, Floats, Integers, Floats]:
    """For any chain structure: an action changes for a higher gain, or else for a higher bias.

    An advantage counts only if it exceeds its error bound. The greatest that may remain is added to
    the error of the gain.
    """
    states, tried = np.arange(len(rewards)), set()
    rows, sources = dynamics.rows(np.arange(rewards.size)), np.repeat(states, rewards.shape[1])
    while True:
        chain = Chain(rows[states * rewards.shape[1] + actions])
        found = chain.long_run(rewards[states, actions])
        rise, noise = np.reshape(
            expected_changes(rows, sources, found.gain, found.gain_error), (2, *rewards.shape)
        )
        ahead, slack = np.reshape(
            expected_changes(rows, sources, found.bias, found.bias_error), (2, *rewards.shape)
        )
        advantage = np.where(rise >= -noise, rewards + ahead - found.gain[:, None], -np.inf)
        slack += found.gain_error[:, None] + 4 * EPSILON * np.abs(found.gain[:, None])
        advantage[states, actions], rise[states, actions] = -np.inf, 0
        gains = np.where(rise > noise, rise, 0)
        if not gains.any():
            gains = np.where(advantage > slack, advantage, 0)
        tried.add(hash(actions.tobytes()))
        following = np.where(gains.any(axis=1), gains.argmax(axis=1), actions).astype(np.int32)
        if hash(following.tobytes()) in tried:  # no change, or one that only rounding asks for
            break
        actions = following
    missed = np.minimum((advantage + slack).max(initial=0), rewards.max() - found.gain).clip(0)
    bias = found.bias - chain.long_run_mean(found.bias)[0]
    return found.gain, bias, actions, found.gain_error + missed
