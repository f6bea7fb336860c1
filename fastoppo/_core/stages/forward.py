"""One step forward through the stages. Paths that reach the same values are merged, so the time
follows the sum of the stages' events, and not their product."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._support import memory
from ..._support.types import Floats, Integers
from .tables import Laws, StagedStep


class Edges(NamedTuple):
    """Those of one stage, from the nodes before it to those after it."""

    sources: Integers
    targets: Integers
    rows: Integers
    laws: Integers
    events: Integers

    def probabilities(self, theta: Floats) -> Floats:
        return theta[self.laws, self.events]


class Graph(NamedTuple):
    """Its first nodes are pairs, and its last ones next states."""

    edges: list[Edges]
    groups: Integers  # of each last node
    next_states: Integers

    def masses(self, thetas: Sequence[Floats], start: Floats) -> list[Floats]:
        """The probability of each node, before each stage and after the last."""
        found: list[Any] = [start]
        for own, theta in zip(self.edges, thetas, strict=True):
            found.append(
                np.bincount(own.targets, found[-1][own.sources] * own.probabilities(theta))
            )
        return found

    def next_mass(self, last: Floats, n_states: int) -> Floats:
        """The probability of each next state, from that of each last node."""
        return np.asarray(np.bincount(self.next_states, last, n_states), float)


def expand(
    step: StagedStep,
    laws: Sequence[Laws],
    thetas: Sequence[Floats],
    h: int,
    states: Integers,
    actions: Integers,
    apart: bool = False,
) -> Graph:
    """From some pairs. If `apart`, each is a group whose paths are not merged with the others'."""
    values, edges = step.given(states.astype(np.int64), actions.astype(np.int64)), []
    groups = np.arange(len(states)) * apart
    for stage, own, theta, live in zip(
        step.stages, laws, thetas, step.live_variables()[1:], strict=True
    ):
        memory.require(
            (8 + len(live)) * len(groups) * stage.n_events,
            f"The outcomes of the stage {stage.name!r}",
        )
        rows = step.number(stage.reads, values) + 0 * groups
        law = own.at(h)[step.number(stage.law_reads, values) + 0 * groups]
        sources, events = np.nonzero((theta > 0)[law])
        values = {x: values[x][sources] for x in live.intersection(values)}
        values |= step.split(stage.writes, stage.successors[rows[sources], events].astype(np.int64))
        if step.joint_size(live) * (groups[-1] + 1) >= 2**63:
            raise MemoryError(f"stage {stage.name!r}: too many joint values are kept after it")
        keys = groups[sources] * step.joint_size(live) + step.number(sorted(live), values)
        _, firsts, targets = np.unique(keys, return_index=True, return_inverse=True)
        values, groups = {x: values[x][firsts] for x in live}, groups[sources[firsts]]
        edges.append(Edges(sources, targets, rows[sources], law[sources], events))
    return Graph(edges, groups, step.next_state(values))
