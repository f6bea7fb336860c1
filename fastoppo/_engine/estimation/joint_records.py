"""Records that several combinations of the stages' events explain. Each is evidence for all of
them, by the forward-backward algorithm within EM (Baum et al., 1970)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._support import checks, stored
from ..._support.stored import State
from ..._support.types import Floats
from ..records import UNKNOWN, Records
from .stage_counts import Tally

_MOST_ROUNDS, _SETTLED = 500, 1e-6  # of EM, and the change of a probability at which it stops


class JointRecords:
    """The different records, and how often each came."""

    def __init__(self, n_events: Sequence[int], n_payoffs: int) -> None:
        self._n_events, self.slacks = n_events, np.zeros(n_payoffs)
        self.tally = Tally(4 + len(n_events) + n_payoffs, 1, np.float64)

    def __len__(self) -> int:
        return len(self.tally.sums)

    def add(self, records: Records, weights: Floats, slacks: Floats) -> None:
        numbers = (
            records.steps,
            records.states,
            records.actions,
            records.next_states,
            records.events,
        )
        self.tally.add(np.column_stack([*numbers, *records.payoffs()]), weights[:, None])
        self.slacks = np.maximum(self.slacks, slacks)

    def records(self) -> Records:
        numbers, payoffs = np.split(self.tally.keys, [4 + len(self._n_events)], axis=1)
        steps, states, actions, following = numbers[:, :4].T.astype(np.int64)
        none, events = np.zeros(len(steps), bool), numbers[:, 4:].astype(np.int64)
        found = Records(
            states,
            actions,
            following,
            payoffs[:, 0],
            none,
            steps,
            none,
            none,
            events,
            payoffs[:, 1:],
        )
        return found.select(slice(None))

    def expected_counts(
        self, paths: Any, thetas: list[Floats], fit: Callable[[list[Floats]], list[Floats]]
    ) -> list[Floats]:
        """Each stage's (laws, E) counts, at the fixed point. `fit` gives the probabilities that
        such counts lead to."""
        graphs = paths.explain(self.records(), self.slacks, True)
        sizes = np.array([graph[:, 1].max() + 1 for graph in graphs])
        roots = np.cumsum(sizes) - sizes
        edges = np.concatenate(graphs).astype(np.int64)
        edges[:, :2] += np.repeat(roots, list(map(len, graphs)))[:, None]
        layers = [edges[edges[:, 2] == i].T for i in range(len(thetas))]
        for _ in range(_MOST_ROUNDS):
            counts = self._counts(layers, thetas, roots, int(sizes.sum()))
            before, thetas = thetas, fit(counts)
            if max(np.abs(x - y).max() for x, y in zip(before, thetas, strict=True)) < _SETTLED:
                break
        return counts

    def _counts(self, layers: list[Any], thetas: list[Floats], roots: Any, n: int) -> list[Floats]:
        chances = [
            theta[laws, events] for (*_, laws, events), theta in zip(layers, thetas, strict=True)
        ]
        backward, forward, found = np.zeros(n), np.zeros(n), []
        backward[layers[-1][1]] = 1
        for (sources, targets, *_), own in zip(layers[::-1], chances[::-1], strict=True):
            backward += np.bincount(sources, own * backward[targets], n)
        forward[roots] = self.tally.sums[:, 0] / backward[roots]
        for (sources, targets, _, laws, events), own, theta in zip(
            layers, chances, thetas, strict=True
        ):
            flows = forward[sources] * own
            forward += np.bincount(targets, flows, n)
            counts = np.bincount(
                laws * theta.shape[1] + events, flows * backward[targets], theta.size
            )
            found.append(np.asarray(counts, float).reshape(theta.shape))
        return found

    def state(self) -> State:
        return {"records": self.tally.keys, "weights": self.tally.sums, "slacks": self.slacks}

    def restore(self, state: State, limits: Sequence[int]) -> None:
        """`limits` are the numbers of steps, states and actions."""
        keys = checks.floats("records", state["records"]).reshape(-1, self.tally.keys.shape[1])
        highs = np.array([*limits, limits[1], *self._n_events])
        numbers = keys[:, : len(highs)]
        if not ((numbers >= UNKNOWN * (np.arange(len(highs)) > 2)) & (numbers < highs)).all():
            raise ValueError("records: one has a number that is out of range")
        self.tally.add(keys, stored.floats(state, "weights", len(keys), 1, low=0))
        self.slacks = stored.floats(state, "slacks", len(self.slacks), low=0)
