"""Read the models of pymdptoolbox, QuantEcon and BRIDGE. None of them is imported."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.aligning import aligned
from .._core.dense import compressed
from .._core.matrices import fresh_csr, is_sparse_list
from .._core.rewards import ByPair
from .._support import checks
from .._support.stored import State


def read_mdptoolbox(P: Any, R: Any) -> tuple[Any, Any]:
    """The transitions and the rewards, as `MDP` takes them."""
    transitions = _state_first("P", P)
    n_states, n_actions = transitions.shape[-1], len(P)
    if _is_by_transition(R):
        paid = _state_first("R", R)
        if (found := (len(R), paid.shape[-1], paid.shape[-1])) != (n_actions, n_states, n_states):
            raise ValueError(f"R: expected shape {n_actions, n_states, n_states}, got {found}")
        return transitions, paid if sp.issparse(paid) else compressed(paid)
    table = checks.numeric("R", R.toarray() if sp.issparse(R) else R)
    # A solver keeps its own R as a tuple with a vector for each action.
    if table.shape == (n_actions, n_states) and isinstance(R, tuple | list):
        own = isinstance(R, tuple) and all(isinstance(vector, np.ndarray) for vector in R)
        table = table.T if own or n_states != n_actions else table
    checks.shape("R", table, (n_states,), (n_states, n_actions))
    return transitions, np.broadcast_to(table.reshape(n_states, -1), (n_states, n_actions))


def read_quantecon(ddp: Any) -> tuple[Any, Any]:
    """The transitions and the rewards, as `MDP` takes them."""
    if not all(hasattr(ddp, name) for name in ("R", "Q", "beta", "s_indices", "a_indices")):
        raise TypeError(f"ddp: expected a quantecon DiscreteDP, got {type(ddp).__name__}")
    if ddp.s_indices is None:
        return ddp.Q, ddp.R
    states, actions = (np.asarray(part).astype(np.int64) for part in (ddp.s_indices, ddp.a_indices))
    n_states, n_actions = ddp.Q.shape[1], int(actions.max()) + 1
    pairs = states * n_actions + actions
    if (listings := np.bincount(pairs)).max() > 1:
        state, action = divmod(int(listings.argmax()), n_actions)
        raise ValueError(
            f"ddp: the pair of state {state}, action {action} is repeated in s_indices and "
            "a_indices; list each pair once"
        )
    listed = sp.coo_array(fresh_csr(ddp.Q) if sp.issparse(ddp.Q) else ddp.Q)
    entries = listed.data, (pairs[listed.row], listed.col)
    rewards = np.full((n_states, n_actions), -np.inf)
    rewards.flat[pairs] = ddp.R
    return sp.coo_array(entries, shape=(n_states * n_actions, n_states)), rewards


def _is_by_transition(R: Any) -> bool:
    listed = isinstance(R, list | tuple) or (isinstance(R, np.ndarray) and R.ndim > 0)
    return is_sparse_list(R) or (listed and len(R) > 0 and np.ndim(R[0]) == 2 and np.ndim(R) != 2)


def _state_first(name: str, value: Any) -> Any:
    """From (A, S, S) to (S, A, S), or if it is sparse, to (S·A, S)."""
    wanted = f"{name}: expected the layout (A, S, S), with the action first"
    if sp.issparse(value) or not hasattr(value, "__len__") or not len(value):
        raise TypeError(f"{wanted}, as an array or a list of matrices")
    parts = [
        m if sp.issparse(m) else checks.numeric(f"{name}[{a}]", m) for a, m in enumerate(value)
    ]
    for a, part in enumerate(parts):
        if part.ndim != 2 or part.shape != (parts[0].shape[0],) * 2:
            raise ValueError(f"{wanted}; {name}[{a}] has shape {part.shape}")
    if not any(map(sp.issparse, parts)):
        is_array = type(value) is np.ndarray and value.ndim == 3
        return (value if is_array else np.array(parts)).swapaxes(0, 1)
    stack = sp.vstack([fresh_csr(m if sp.issparse(m) else sp.csr_array(m)) for m in parts])
    return sp.csr_array(stack)[np.arange(stack.shape[0]).reshape(len(parts), -1).T.ravel()]


def read_successors(successors: Any, rewards: Any, initial: Any, terminal_reward: Any) -> State:
    """The arguments of `MDP`, from a deterministic table such as those of BRIDGE."""
    table = checks.numeric("successors", aligned("successors", successors))
    if table.ndim != 2 or not table.size:
        raise ValueError(f"successors: expected shape (S, A), got {table.shape}")
    if table.dtype.kind not in "iu":
        raise TypeError(f"successors: expected integers, got {table.dtype}")
    n_states, n_actions = table.shape
    if table.min() < -1 or table.max() >= n_states:
        index, words = checks.place((table < -1) | (table >= n_states), checks.TABLE_AXES)
        raise ValueError(f"successors: {words} is {table[index]}, not from -1 to {n_states - 1}")
    paid = checks.numeric("rewards", aligned("rewards", rewards))
    checks.shape("rewards", paid, table.shape)
    columns, added = table.astype(np.int32).ravel(), int(table.min() < 0)
    columns = np.append(
        np.where(columns < 0, n_states, columns), np.full(n_actions * added, n_states, np.int32)
    )

    def padded(name: str, by_state: Any) -> Any:
        if by_state is None or not np.ndim(by_state):
            return by_state
        checks.shape(name, array := checks.numeric(name, by_state), (n_states,))
        return np.pad(array, (0, added))

    entries = np.ones(len(columns)), columns, np.arange(len(columns) + 1)
    return {
        "transitions": sp.csr_array(entries, shape=(len(columns), n_states + added)),
        "rewards": ByPair(np.pad(paid, [(0, added), (0, 0)])),
        "initial": padded("initial", initial),
        "terminal_reward": padded("terminal_reward", terminal_reward),
    }
