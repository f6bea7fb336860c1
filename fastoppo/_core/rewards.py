"""The one reader of rewards and of metrics, in every shape, and their check against a range."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._support import checks, memory
from .._support.types import Floats, Horizon
from . import matrices
from .aligning import aligned
from .spec import Spec


class ByPair(NamedTuple):
    """An (S, A) or (H, S, A) table of our own, whose shape is not in doubt."""

    table: Floats


def read(
    name: str,
    given: Any,
    pairs: tuple[int, int],
    horizon: Horizon,
    *,
    masked: float | None = None,
    on_transitions: bool = True,
) -> Any:
    """An (S, A) or (H, S, A) array; or if they are paid on the transition, a list of 1 or H
    (S·A, S) matrices. One number for each state serves all its actions. Masked entries get the
    value `masked`, or else are refused."""
    if isinstance(given, ByPair):
        return given.table
    n_states, n_actions = pairs
    stepwise, cube, flat = (horizon, *pairs), (*pairs, n_states), (n_states * n_actions, n_states)
    if np.ma.isMaskedArray(given) and masked is not None:
        given = np.ma.filled(given.astype(np.float64), masked)
    if sp.issparse(given) and given.shape == pairs:
        given = given.toarray()
    if on_transitions and (sp.issparse(given) or matrices.is_sparse_list(given)):
        layers = matrices.read_layers(name, given)[0]
        checks.shape(name, layers[0], flat)
    else:
        array = checks.numeric(name, given)
        others = [cube, (horizon, *cube), flat] if on_transitions else []
        checks.shape(name, array, pairs, stepwise, (n_states,), *others)
        if on_transitions and array.shape == stepwise == cube and n_states > 1:
            raise ValueError(
                f"{name}: with S = A = H, the shape {cube} has two readings. If it is (S, A, S), "
                "paid on the transition, pass table.reshape(S * A, S). If it is (H, S, A), a table "
                "for each step, pass np.repeat(table[..., None], S, axis=-1)"
            )
        if array.ndim == 1:
            return np.repeat(array[:, None], n_actions, axis=1)
        if array.shape in (pairs, stepwise):
            return array
        layers = list(array.reshape(-1, *flat))
    if len(layers) not in (1, horizon):
        raise ValueError(f"{name}: got {len(layers)} steps, but the horizon is {horizon}")
    return layers


def clean_table(name: str, value: Any, spec: Spec) -> Floats:
    """A table of shape (1 or H, S, A) within the spec's range. It may be the caller's memory.

    Whatever stands at an unavailable action is ignored.
    """
    pairs = spec.n_states, spec.n_actions
    if spec.available is not None and np.ma.isMaskedArray(value) and value.shape[-2:] == pairs:
        value = np.ma.where(spec.available, value, 0)
    table = read(name, aligned(name, value), pairs, spec._depth, on_transitions=False)
    table = clean_values(name, table, spec, checks.TABLE_AXES, spec.available)
    return table.reshape(-1, *pairs)


def check_metric_names(metrics: Any) -> None:
    checks.instance("metrics", metrics, Mapping, 'a dict such as {"wear": table}')
    for name in metrics:
        checks.instance("metrics: a name", name, str, "text")
        if name == "reward":
            raise ValueError("metrics: 'reward' names the objective among the totals; pick another")


def read_means(name: str, given: Any, mdp: Any, added: int = 0) -> Floats:
    """The frozen (1 or H, S, A) means of a table in any shape that rewards may have.

    Of `mdp` it takes the spec, the labels and any transitions. The table may leave out the last
    `added` states, which then have 0. Whatever stands at an unavailable action is ignored.
    """
    spec, pairs = mdp.spec, (mdp.spec.n_states, mdp.spec.n_actions)
    given = aligned(name, given, mdp.state_labels, mdp.action_labels)
    if added and not (sp.issparse(given) or matrices.is_sparse_list(given)):
        shape, short = np.shape(given), pairs[0] - added
        if shape == (short,) or (len(shape) in (2, 3) and shape[-2:] == (short, pairs[1])):
            own = read(name, given, (short, pairs[1]), spec._depth, masked=np.nan)
            given = np.pad(own, [(0, 0)] * (own.ndim - 2) + [(0, added), (0, 0)])
    known = hasattr(mdp, "_kernel")
    table = read(name, given, pairs, spec._depth, masked=np.nan, on_transitions=known)
    table = _means(table, mdp) if isinstance(table, list) else checks.floats(name, table)
    table = table if spec.available is None else np.where(spec.available, table, 0)
    checks.finite(name, table, checks.TABLE_AXES)
    return memory.frozen(table.reshape(-1, *pairs))


def _means(layers: list[Any], mdp: Any) -> Floats:
    spec, means = mdp.spec, []
    for h in range(len(layers) if spec.stationary else spec._depth):
        kernel = mdp._kernel(h)
        weighted = kernel.data * matrices.look_up(layers[h % len(layers)], kernel)
        means.append(np.bincount(matrices.rows_of(kernel), weighted, kernel.shape[0]))
    return np.reshape(means, (-1, spec.n_states, spec.n_actions))


def clean_values(
    name: str, values: NDArray[Any], spec: Spec, axes: Sequence[str], mask: Any = None
) -> Floats:
    """Float64 rewards within the spec's range. One that only rounding put outside is moved in."""
    low, high = spec.reward_range
    clean = checks.floats(name, values)
    if mask is not None:
        clean = np.where(mask, clean, low)
    if not clean.size or (low <= clean.min() and clean.max() <= high):
        return clean
    checks.finite(name, clean, axes)
    slack = float(np.finfo(values.dtype).eps) if values.dtype.kind == "f" else 0.0
    slack *= 4 * max(abs(low), abs(high))
    outside = (clean < low - slack) | (clean > high + slack)
    if outside.any():
        index, words = checks.place(outside, axes)
        raise checks.EntryError(
            f"{name}: {words} is {clean[index]:g}, outside the reward range ({low:g}, {high:g}); "
            "state a wider reward_range",
            index[-1],
        )
    return clean.clip(low, high)


def natural_range(rewards: Floats) -> tuple[float, float]:
    """(0, 1) where the rewards fit in that, else their own range."""
    low, high = float(rewards.min()), float(rewards.max())
    if low >= 0 and high <= 1:
        return 0.0, 1.0
    return (low, high) if low < high else (min(low, 0.0), max(high, 0.0))
