"""The policy at a state that is not a node, worked out from the history of the regressions.

π^(k+1)(x) depends on Q¹(x), …, Q^k(x), and each of those on its own episode's Λ⁻¹, w and reward.
So a new state replays them all, through the same kernels as the sweep.
"""

from typing import NamedTuple

import numpy as np

from .._models.integrals import BUNDLES_PER_PANEL
from .._support import memory
from .._support.types import Floats
from ..kernels._jit import compiled
from ..kernels._lanes import LANES, store
from .algorithm import optimistic_q
from .evaluators import Chunk
from .evaluators.regression import Frame
from .evaluators.ridge import Ridge, predict
from .improvement import NOTES, Rule, Tile, improve, normalise, tile_of


class History(NamedTuple):
    """What each episode's evaluation used. The first two axes are the step and the episode."""

    reduced: Floats  # Λ⁻¹ and w, as `Ridge.reduced`
    probes: Floats
    levels: Floats  # as `Frame.levels`

    @classmethod
    def empty(cls, model: Ridge) -> "History":
        horizon, length = model.probes.shape
        shapes = model.reduced.shape, (length,), model.frame.levels.shape[1:]
        return cls(*(np.zeros((horizon, 0, *shape)) for shape in shapes))

    def with_room(self, episodes: int) -> "History":
        if episodes <= self.levels.shape[1]:
            return self
        each = self.reduced.shape[2] * self.reduced.shape[3] + self.probes.shape[2]
        memory.require(3 * episodes * len(self.levels) * each, "The history of the regressions")
        return History(*(memory.enlarged(array, 1, 2 * episodes) for array in self))

    def record(self, h: int, episode: int, model: Ridge) -> None:
        self.reduced[h, episode], self.probes[h, episode] = model.reduced, model.probes[h]
        self.levels[h, episode] = model.frame.levels[h]


class Answer(NamedTuple):
    """The next policy, and the latest Q and V, at one state."""

    policy: Floats
    q: Floats
    value: float


def replay(
    rule: Rule, frame: Frame, history: History, h: int, phi: Floats, rewards: Floats
) -> Answer:
    """`rewards` is (k, A), scaled. `phi` is (k, A, width), or (1, A, width) if it never changes."""
    n_actions, width = phi.shape[1:]
    rows = np.zeros((7, n_actions, LANES))
    scratch = np.zeros((max((width + 1) * BUNDLES_PER_PANEL, NOTES), LANES))
    tile = Tile(rows[:1], rows[1:2], np.zeros((1, LANES)))
    chunk = Chunk(h, (0, 1), 0, n_actions, rows[2], rows[3], scratch)
    _replay(rule, frame, history, np.array(phi, order="C"), rewards, tile, chunk, rows[4:])
    return Answer(tile.policy[0, :, 0], rows[5, :, 0], float(rows[6, 0, 0]))


@compiled
def _replay(
    rule: Rule,
    frame: Frame,
    history: History,
    phi: Floats,
    rewards: Floats,
    tile: Tile,
    chunk: Chunk,
    rows: Floats,
) -> None:
    """Every lane holds the one state. `rows` receives the last reward, Q and V."""
    h, reward, q = chunk.h, rows[0], rows[1]
    normalise(rule, tile_of(tile, 0))
    for k in range(len(rewards)):
        features = phi[min(k, len(phi) - 1)]
        for first in range(0, len(q), BUNDLES_PER_PANEL):
            for a in range(first, min(first + BUNDLES_PER_PANEL, len(q))):
                store(reward, a, rewards[k, a])
                for i in range(features.shape[1]):
                    store(chunk.scratch, i * BUNDLES_PER_PANEL + a - first, features[a, i])
            predict(history.reduced[h, k], frame, history.levels[h, k], chunk, first)
        optimistic_q(chunk, reward, len(history.levels) - h, q)
        improve(rule, 1.0, tile, rows[1:2], rows[2], chunk.scratch)
