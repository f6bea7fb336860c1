"""Named quantities that a model carries beside its reward."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._support import checks, memory
from .._support.types import Floats
from . import matrices
from .aligning import aligned


def check_names(metrics: Any) -> None:
    checks.instance("metrics", metrics, Mapping, 'a dict such as {"wear": table}')
    for name in metrics:
        checks.instance("metrics: a name", name, str, "text")
        if name == "reward":
            raise ValueError("metrics: 'reward' names the objective among the totals; pick another")


def read(name: str, given: Any, mdp: Any, added: int = 0) -> Floats:
    """The frozen (1 or H, S, A) means of a table in any shape that rewards may have.

    Of `mdp` it takes the spec, the labels and the transitions. The table may leave out the last
    `added` states, which then have 0. Whatever stands at an unavailable action is ignored.
    """
    spec, pairs = mdp.spec, (mdp.spec.n_states, mdp.spec.n_actions)
    given = aligned(name, given, mdp.state_labels, mdp.action_labels)
    if sp.issparse(given) and given.shape == pairs:
        given = given.toarray()
    if sp.issparse(given) or matrices.is_sparse_list(given):
        table = _on_transitions(name, matrices.read_layers(name, given)[0], mdp)
    else:
        table = checks.floats(
            name, np.ma.filled(given * 1.0, np.nan) if np.ma.isMA(given) else given
        )
        if table.ndim in (2, 3) and table.shape[-2:] == (pairs[0] - added, pairs[1]):
            table = np.pad(table, [(0, 0)] * (table.ndim - 2) + [(0, added), (0, 0)])
        own, cube, flat = (
            (pairs, (spec._depth, *pairs)),
            (*pairs, pairs[0]),
            (np.prod(pairs), pairs[0]),
        )
        if table.shape not in own:
            checks.shape(
                name, table, *own, *[cube, (spec._depth, *cube), flat] * hasattr(mdp, "_kernel")
            )
            table = _on_transitions(name, list(table.reshape(-1, *flat)), mdp)
    table = table if spec.available is None else np.where(spec.available, table, 0)
    checks.finite(name, table, checks.TABLE_AXES)
    return memory.frozen(table.reshape(-1, *pairs))


def _on_transitions(name: str, layers: list[Any], mdp: Any) -> Floats:
    spec, means = mdp.spec, []
    if len(layers) not in (1, spec._depth):
        raise ValueError(f"{name}: got {len(layers)} steps, but the horizon is {spec.horizon}")
    for h in range(len(layers) if spec.stationary else spec._depth):
        kernel, layer = mdp._kernel(h), layers[h % len(layers)]
        checks.shape(name, layer, kernel.shape)
        weighted = kernel.data * matrices.look_up(layer, kernel)
        means.append(np.bincount(matrices.rows_of(kernel), weighted, kernel.shape[0]))
    return np.reshape(means, (-1, spec.n_states, spec.n_actions))
