"""OPPO with an evaluator written in plain Python."""

import copy
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._core.spec import Spec
from .._engine.evaluators.callback import Callback
from .._engine.learner import Learner
from .._support import checks
from .._support.seeds import Seed
from .._support.types import Floats
from . import settings
from .agent import Agent
from .settings import Alpha, Parts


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


class CustomOPPO(Agent):
    """OPPO's improvement step on your own optimistic evaluation.

    The agent adds the reward, clips Q, takes V and improves the policy. The `evaluator` supplies
    the rest, through the two methods of `Evaluator`. If one raises, the agent stays as it was.
    """

    _calls_python = True

    def __init__(
        self, spec: Spec, evaluator: Evaluator, *, alpha: Alpha = "adaptive", seed: Seed = None
    ) -> None:
        for method in "estimate", "fit":
            if not callable(getattr(evaluator, method, None)):
                raise TypeError(f"evaluator: {type(evaluator).__name__} has no method `{method}`")
        super().__init__(seed, spec=spec, evaluator=evaluator, alpha=alpha)

    def _parts(self, spec: Spec, evaluator: Evaluator, alpha: Alpha) -> Parts:
        settings.need_horizon(spec, "CustomOPPO")
        table, look_ahead = settings.on_all_states(spec), partial(_estimate, spec, evaluator)
        return settings.papers_parts(Callback(table, look_ahead, evaluator.fit), alpha)

    @property
    def _guard(self) -> AbstractContextManager[object]:
        return self._lend()

    @contextmanager
    def _lend(self) -> Iterator[Learner]:
        """The user's code may fail, so keep a copy to go back to."""
        with self._lock:
            before = copy.deepcopy(self._learner.state())
            try:
                yield self._learner
            except BaseException:
                if self._learner.evaluator.error is not None:
                    self._backend.learner = Learner(*self._parts(**self._settings), 0)
                    self._learner.restore(before)
                raise


def _estimate(spec: Spec, evaluator: Evaluator, h: int, v_next: Floats) -> list[Floats]:
    answer = evaluator.estimate(h, v_next)
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise TypeError("evaluator: `estimate` must return a pair (mean, bonus)")
    pairs, parts = (spec.n_states, spec.n_actions), []
    for name, value in zip(("mean", "bonus"), answer, strict=True):
        label = f"evaluator: the {name} at step {h}"
        array = checks.floats(label, value)
        checks.shape(label, array, pairs, ())
        parts.append(np.broadcast_to(array, pairs))
        checks.finite(label, parts[-1], checks.TABLE_AXES)
    return parts
