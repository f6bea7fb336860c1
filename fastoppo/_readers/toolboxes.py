"""Read the models of pymdptoolbox and QuantEcon. Neither library is imported."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.matrices import fresh_csr, is_sparse_list
from .._support import checks


def read_mdptoolbox(P: Any, R: Any) -> tuple[Any, Any]:
    """The transitions and the rewards, as `MDP` takes them."""
    transitions = _state_first("P", P)
    n_states, n_actions = transitions.shape[1], len(P)
    if _is_by_transition(R):
        paid = _state_first("R", R)
        if paid.shape != transitions.shape:
            found = len(R), paid.shape[1], paid.shape[1]
            raise ValueError(f"R: expected shape {n_actions, n_states, n_states}, got {found}")
        return transitions, paid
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


def _state_first(name: str, value: Any) -> sp.csr_array:
    """From (A, S, S) to (S·A, S)."""
    wanted = f"{name}: expected the layout (A, S, S), with the action first"
    if sp.issparse(value) or not hasattr(value, "__len__") or not len(value):
        raise TypeError(f"{wanted}, as an array or a list of matrices")
    parts = [
        m if sp.issparse(m) else checks.numeric(f"{name}[{a}]", m) for a, m in enumerate(value)
    ]
    for a, part in enumerate(parts):
        if part.ndim != 2 or part.shape != (parts[0].shape[0],) * 2:
            raise ValueError(f"{wanted}; {name}[{a}] has shape {part.shape}")
    stack = sp.vstack([fresh_csr(m if sp.issparse(m) else sp.csr_array(m)) for m in parts])
    return sp.csr_array(stack)[np.arange(stack.shape[0]).reshape(len(parts), -1).T.ravel()]
