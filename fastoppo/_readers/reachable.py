"""A factored model must be defined only where its start can lead."""

import numpy as np

from .._core.stages.backup import Backup
from .._core.stages.forward import expand
from .._core.stages.layout import Layouts
from .._core.stages.tables import REWARD, StagedStep
from .._support import memory
from .._support.types import Integers
from .stages import StageReader


def invalid_states(
    step: StagedStep, layouts: Layouts, readers: list[StageReader], starts: Integers
) -> Integers:
    """Those from which available actions can lead to a wrong outcome, or to a state without an
    action. It raises if a start is among them.

    Each sweep finds those that are one step further away, under even probabilities.
    """
    payoffs = []
    for stage, reader in zip(step.stages, readers, strict=True):
        is_ruled_out, wrong = stage.payoffs[REWARD] == -np.inf, reader.wrong
        is_plain = wrong is None and not is_ruled_out.any()
        payoffs.append(
            None if is_plain else np.where(is_ruled_out, -np.inf, 0 if wrong is None else wrong)
        )
    if all(table is None for table in payoffs):
        return np.zeros(0, np.int64)
    n = len(step.states)
    memory.require(4 * n, "The values of the states")
    laws = [stage.laws(1) for stage in step.stages]
    thetas = [
        np.full((len(own.keys), x.n_events), 1 / x.n_events)
        for x, own in zip(step.stages, laws, strict=True)
    ]
    backup, risks = Backup(step, layouts, laws, thetas, payoffs), np.empty(n)
    # The sweep that found each state, and its action.
    found, actions, ways = np.zeros((3, n), np.int32)
    for sweep in range(1, n + 2):
        backup.best(0, (found > 0).astype(float), 1, risks, actions)
        if not (is_new := (risks != 0) & (found == 0)).any():
            break
        found[is_new], ways[is_new] = sweep, np.where(risks[is_new] < 0, -1, actions[is_new])
        if found[starts].any():
            state = starts[[found[starts].argmax()]]
            while found[state] > 1:
                following = expand(step, laws, thetas, 0, state, ways[state]).next_states
                following = following[found[following] > 0]
                state = following[[found[following].argmin()]]
            if ways[state] < 0:
                raise ValueError(
                    f"available: there is no action at {step.states.describe(state[0])}, which the "
                    "start can lead to"
                )
            for edges, reader in zip(
                expand(step, laws, thetas, 0, state, ways[state]).edges, readers, strict=True
            ):
                if (
                    reader.wrong is not None
                    and (is_wrong := reader.wrong[edges.rows, edges.events]).any()
                ):
                    raise reader.blame(edges.rows[is_wrong][0], edges.events[is_wrong][0])
    return np.flatnonzero(found)
