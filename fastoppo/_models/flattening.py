"""A factored model as `Events`, by going through every pair and every path of events."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core.names import Tuples
from .._core.stages.tables import REWARD, StagedStep
from .._core.stages.variables import Variables
from .._core.transitions import Transitions
from .._support import memory
from .._support.types import Floats, Integers
from .events import Events


def flatten(
    step: StagedStep, start: Transitions, costs: bool
) -> tuple[Events, Callable[[Sequence[Floats]], Floats]]:
    """The features, and a function from each stage's probabilities to theirs."""
    for stage in (stage for stage in step.stages if stage.by_step):
        raise ValueError(
            f"stage {stage.name!r}: its law reads the step, which Events cannot; make the time a "
            "variable of the state"
        )
    n_states, n_actions = len(step.states), len(step.actions)
    shape = n_states * n_actions, *(stage.successors.shape[1] for stage in step.stages)
    names = dict.fromkeys(name for stage in step.stages for name in stage.payoffs)
    memory.require(math.prod(shape) * (6 + len(names)), "The flat model", "Keep it factored.")
    rows, following = step.outcomes(*divmod(np.arange(shape[0]), n_actions))
    successors, *payoffs = (
        np.broadcast_to(part, shape).reshape(n_states, n_actions, -1)
        for part in (following, *(step.total(name, rows) for name in names))
    )
    paid = dict(zip(names, payoffs, strict=True))
    # A flat law is each stage's key on every path through the events before it.
    keys = [x.law_keys[0][step.law_rows(x, own)] for x, own in zip(step.stages, rows, strict=True)]
    keys = [np.broadcast_to(own, (shape[0], *own.shape[1:])) for own in keys]
    joined = np.hstack([own.reshape(shape[0], -1) for own in keys])
    available = paid[REWARD].min(axis=2) > -np.inf
    available[~available.any(axis=1), 0] = True  # at a state that the start cannot lead to
    paid[REWARD] = np.nan_to_num(paid[REWARD], neginf=0)
    joined[~available.ravel()] = joined[available.argmax()]
    _, firsts, laws = np.unique(joined, axis=0, return_index=True, return_inverse=True)
    firsts = np.where(available.ravel()[firsts], firsts, available.argmax())
    flat = Events.from_arrays(
        successors, paid.pop(REWARD), law=laws.reshape(n_states, -1), available=available,
        initial=start.matrix(0, n_states).toarray()[0], metrics=paid,
    )  # fmt: skip
    random = [i for i, stage in enumerate(step.stages) if stage.events]
    events = itertools.product(*(step.stages[i].events or () for i in random))
    keyed = [(step.stages[i].law_labels, keys[i]) for i in random if step.stages[i].law_reads]
    flat._assemble(
        flat._patterns, flat._metrics, flat._start, n_states, costs,
        states=_labels(step.states), actions=_labels(step.actions), events=list(map(_bare, events)),
        laws=[_bare([_key(labels, own[pair]) for labels, own in keyed]) for pair in firsts],
    )  # fmt: skip

    def chances(thetas: Sequence[Floats]) -> Floats:
        joint: Any = 1.0
        for i, (stage, theta) in enumerate(zip(step.stages, thetas, strict=True)):
            own = np.searchsorted(np.unique(stage.law_keys), keys[i][firsts])
            joint = joint * theta[own, step.events_axis(i)]
        return np.reshape(joint, (len(firsts), -1))

    return flat, chances


def _labels(variables: Variables) -> Any:
    sizes = list(variables.sizes.values())
    if variables.domains != variables.sizes:
        return list(variables)
    rows = np.indices(sizes).reshape(len(sizes), -1).T
    return Tuples(np.ascontiguousarray(rows)) if len(sizes) > 1 else range(len(rows))


def _key(labels: Sequence[Any] | None, keys: Integers) -> Any:
    """A stage's key, or if it depends on earlier events, its key on each path."""
    found = [labels[key] if labels else key for key in keys.ravel().tolist()]
    return tuple(found) if np.ptp(keys) else found[0]


def _bare(parts: Sequence[Any]) -> Any:
    return tuple(parts) if len(parts) > 1 else parts[0] if parts else 0
