"""Terminal rewards, and the range of the rewards once they are included."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.types import Floats, Horizon
from . import units
from .transitions import Transitions


def clean_terminal(
    terminal_reward: ArrayLike | None, n_states: int, horizon: Horizon
) -> Floats | None:
    if terminal_reward is None:
        return None
    if horizon == math.inf:
        raise ValueError("terminal_reward: without a horizon no step is the last; leave it out")
    terminal = checks.floats("terminal_reward", terminal_reward)
    checks.shape("terminal_reward", terminal, (n_states,), ())
    terminal = np.broadcast_to(terminal, n_states).copy()
    checks.finite("terminal_reward", terminal, ["state"])
    return terminal if terminal.any() else None


def with_rewards(moves: Transitions, table: Floats, horizon: int) -> Transitions:
    """A terminal reward makes what is paid depend on the outcome, so each entry gets a reward."""
    if moves.rewards is not None:
        return moves
    if table.ndim == 3 and len(moves.starts) < horizon:
        moves = Transitions.stack([moves.matrix(0, table.shape[1])] * horizon, None)
    means = np.broadcast_to(table, (len(moves.starts), *table.shape[-2:]))
    return moves._replace(rewards=np.repeat(means, np.diff(moves.starts).ravel()).astype(float))


def extremes(
    moves: Transitions, means: Floats, horizon: int, discount: float, terminal: Floats | None
) -> Floats:
    """The least and the greatest that a step can pay, as of step 0. `means` is (1 or H, pairs)."""
    extremes = []
    stepwise = len(means) > 1
    for h in range(horizon) if stepwise else {0, max(horizon - 2, 0), horizon - 1}:
        entries = moves.entries(h)
        paid = means[h * stepwise] if moves.rewards is None else moves.rewards[entries]
        if terminal is not None and h == horizon - 1:
            paid = paid + discount * terminal[moves.successors[entries]]
        extremes += [units.weight(discount, h) * x for x in (paid.min(), paid.max())]
    return np.array([min(extremes), max(extremes)])
