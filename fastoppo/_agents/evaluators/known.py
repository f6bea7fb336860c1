"""The paper's ideal setting: the transitions are known, so P·V is exact and needs no bonus."""

from typing import NamedTuple

from ..._models.transitions import Transitions, expect
from ..._support.stored import stored
from ..._support.types import Floats
from ...kernels._lanes import LANES, store
from ..episode import Episode
from ..table import Table, in_use
from . import UNLIMITED, Chunk, estimate, fit, prepare


@stored("known")
class Known(NamedTuple):
    transitions: Transitions

    def reserve(self, table: Table) -> tuple["Known", int]:
        return self, UNLIMITED

    def scratch_rows(self) -> int:
        return 0

    def cost(self, table: Table) -> float:
        return 3 * len(self.transitions.successors) / len(self.transitions.starts)


@prepare.register(Known)
def _(model: Known, table: Table, h: int) -> None:
    pass


@estimate.register(Known)
def _(model: Known, table: Table, chunk: Chunk) -> None:
    ahead, n_actions = table.values[chunk.h + 1, in_use(table, chunk.h + 1)], table.q.shape[2]
    for bundle in range(chunk.first, chunk.stop):
        row, (tile, action) = bundle - chunk.first, divmod(bundle, n_actions)
        store(chunk.bonus, row, 0.0)
        for lane in range(LANES):
            pair = min(tile * LANES + lane, len(ahead) - 1) * n_actions + action
            chunk.mean[row, lane] = expect(model.transitions, chunk.h, pair, ahead)


@fit.register(Known)
def _(model: Known, table: Table, episode: Episode, h: int, scratch: Floats) -> float:
    return 0.0
