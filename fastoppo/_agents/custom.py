"""OPPO with an evaluator written in plain Python."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._models.rewards import Reward
from .._models.spec import Spec
from .._support import checks, interrupts
from .._support.seeds import Seed
from .._support.types import Floats
from ..kernels._lanes import LANES
from ..kernels._tiles import to_tiles
from . import algorithm, settings
from .agent import Agent
from .episode import Episode
from .evaluators import UNLIMITED, Chunk
from .improvement import NOTES
from .settings import Alpha
from .table import ENDED, EPISODES, Table


class Evaluator(Protocol):
    """What `CustomOPPO` asks of your evaluator. Values are in your units, less a constant that
    makes the least possible value 0."""

    def estimate(self, h: int, v_next: Floats) -> tuple[ArrayLike, ArrayLike]:
        """An estimate of the expected `v_next` after each pair at step h, and a bonus.

        `v_next` has shape (S,). Both results have shape (S, A), or are plain numbers.
        """

    def fit(self, h: int, state: int, action: int, next_state: int | None, v_next: Floats) -> None:
        """Learn from a transition, once the episode has been evaluated.

        `next_state` is None after a terminal transition, which only `observe` reports.
        """


class _InPython(NamedTuple):
    """Stands where a compiled evaluator would."""

    def reserve(self, table: Table) -> tuple["_InPython", int]:
        return self, UNLIMITED

    def scratch_rows(self) -> int:
        return 0

    def cost(self, table: Table) -> float:
        return 0.0


class CustomOPPO(Agent):
    """OPPO's improvement step on your own optimistic evaluation.

    The agent adds the reward, clips Q, takes V and improves the policy. The `evaluator` supplies
    the rest, through the two methods of `Evaluator`. If one raises, the agent stays as it was.
    """

    _compiled = False

    def __init__(
        self, spec: Spec, evaluator: Evaluator, *, alpha: Alpha = "adaptive", seed: Seed = None
    ) -> None:
        for method in "estimate", "fit":
            if not callable(getattr(evaluator, method, None)):
                raise TypeError(f"evaluator: {type(evaluator).__name__} has no method `{method}`")
        learner = settings.on_all_states(spec, settings.step_rule(spec, alpha), _InPython())
        super().__init__(spec, learner, spec.stationary, seed)
        self._evaluator = evaluator

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        """The user's code may fail, so work on a copy."""
        before = dict(vars(self))
        self._learner = copy.deepcopy(self._learner)
        if self._reward.flags.writeable:
            self._reward = self._reward.copy()
        with interrupts.deferred():
            try:
                yield
            except BaseException:
                vars(self).update(before)
                raise

    def _learn(self, episode: Episode) -> None:
        table, unvisited, _ = self._learner
        tiles = table.q.shape[1]
        scratch = np.zeros((NOTES * tiles, LANES))
        algorithm.take_in(table, unvisited, episode, Reward.of(self._reward))
        for h in reversed(range(self._spec.horizon)):
            mean, bonus = self._estimate(h)
            algorithm.back_up(table, Chunk(h, (0, tiles), 0, len(mean), mean, bonus, scratch))
        for h, action in enumerate(episode.actions.tolist()):
            next_state = None if episode.slots[h + 1] == ENDED else int(episode.states[h + 1])
            self._evaluator.fit(h, int(episode.states[h]), action, next_state, self._ahead(h))
        table.clock[EPISODES] += 1

    def _ahead(self, h: int) -> Floats:
        table = self._learner.table
        return table.span * table.values[h + 1, LANES : LANES + self._spec.n_states]

    def _estimate(self, h: int) -> list[Floats]:
        answer = self._evaluator.estimate(h, self._ahead(h))
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise TypeError("evaluator: `estimate` must return a pair (mean, bonus)")
        pairs, parts = (self._spec.n_states, self._spec.n_actions), []
        for name, value in zip(("mean", "bonus"), answer, strict=True):
            label = f"evaluator: the {name} at step {h}"
            array = checks.floats(label, value)
            checks.shape(label, array, pairs, ())
            array = np.broadcast_to(array, pairs)
            checks.finite(label, array, checks.TABLE_AXES)
            parts.append(to_tiles(array / self._learner.table.span).reshape(-1, LANES))
        return parts
