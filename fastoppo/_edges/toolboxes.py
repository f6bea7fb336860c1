"""Read the models of pymdptoolbox and QuantEcon. Neither library is imported."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._models.matrices import is_sparse_list
from .._support import checks, memory
from .._support.types import Floats


def read_mdptoolbox(P: Any, R: Any, horizon: int, discount: float) -> dict[str, Any]:
    """The arguments of `MDP`."""
    by_action = _matrices("P", P)
    n_actions, n_states = len(by_action), by_action[0].shape[0]
    if _is_by_transition(R):
        paid = _matrices("R", R)
        if (len(paid), *paid[0].shape) != (n_actions, n_states, n_states):
            found = len(paid), *paid[0].shape
            raise ValueError(f"R: expected shape {n_actions, n_states, n_states}, got {found}")
        means = [p.multiply(r) @ np.ones(n_states) for p, r in zip(by_action, paid, strict=True)]
        rewards = np.column_stack(means)
    else:
        table = checks.numeric("R", R.toarray() if sp.issparse(R) else R)
        checks.shape("R", table, (n_states,), (n_states, n_actions))
        rewards = np.broadcast_to(table.reshape(n_states, -1), (n_states, n_actions))
    state_first = np.arange(n_actions * n_states).reshape(n_actions, n_states).T.ravel()
    transitions = sp.csr_array(sp.vstack(by_action))[state_first]
    return _arguments(transitions, rewards, horizon, discount)


def read_quantecon(ddp: Any, horizon: int, discount: float | None) -> dict[str, Any]:
    """The arguments of `MDP`."""
    if not all(hasattr(ddp, name) for name in ("R", "Q", "beta", "s_indices", "a_indices")):
        raise TypeError(f"ddp: expected a quantecon DiscreteDP, got {type(ddp).__name__}")
    transitions, rewards = ddp.Q, ddp.R
    if ddp.s_indices is not None:
        n_states, n_actions = ddp.Q.shape[1], int(np.max(ddp.a_indices)) + 1
        pairs = np.asarray(ddp.s_indices, np.int64) * n_actions + ddp.a_indices
        listed = sp.coo_array(ddp.Q)
        entries = listed.data, (pairs[listed.row], listed.col)
        transitions = sp.csr_array(entries, shape=(n_states * n_actions, n_states))
        rewards = np.full((n_states, n_actions), -np.inf)
        rewards.flat[pairs] = ddp.R
    return _arguments(transitions, rewards, horizon, ddp.beta if discount is None else discount)


def _arguments(transitions: Any, rewards: Floats, horizon: int, discount: float) -> dict[str, Any]:
    """A reward of −inf marks an unavailable action."""
    horizon, discount = checks.integer("horizon", horizon), checks.real("discount", discount, 0, 1)
    available = rewards != -np.inf
    rewards = np.where(available, rewards, 0)
    if discount != 1:
        memory.require(2 * horizon * rewards.size, "Discounted rewards, of shape (H, S, A),")
        rewards = discount ** np.arange(horizon)[:, None, None] * rewards
    return {
        "transitions": transitions,
        "rewards": rewards,
        "horizon": horizon,
        "available": available,
    }


def _is_by_transition(R: Any) -> bool:
    listed = isinstance(R, list | tuple) or (isinstance(R, np.ndarray) and R.ndim > 0)
    return is_sparse_list(R) or (listed and len(R) > 0 and np.ndim(R[0]) == 2 and np.ndim(R) != 2)


def _matrices(name: str, value: Any) -> list[sp.csr_array]:
    wanted = f"{name}: expected the layout (A, S, S), with the action first"
    if sp.issparse(value) or not hasattr(value, "__len__") or not len(value):
        raise TypeError(f"{wanted}, as an array or a list of matrices")
    parts = [
        m if sp.issparse(m) else checks.numeric(f"{name}[{a}]", m) for a, m in enumerate(value)
    ]
    for a, part in enumerate(parts):
        if part.ndim != 2 or part.shape != (parts[0].shape[0],) * 2:
            raise ValueError(f"{wanted}; {name}[{a}] has shape {part.shape}")
    return [sp.csr_array(part) for part in parts]
