"""OPPO with an evaluator written in plain Python."""

from typing import Protocol

from numpy.typing import ArrayLike

from .._core.spec import Spec
from .._engine.evaluators.callback import Callback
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

    @property
    def _calls_python(self) -> bool:
        return True

    def __init__(
        self, spec: Spec, evaluator: Evaluator, *, alpha: Alpha = "adaptive", seed: Seed = None
    ) -> None:
        for method in "estimate", "fit":
            if not callable(getattr(evaluator, method, None)):
                raise TypeError(f"evaluator: {type(evaluator).__name__} has no method `{method}`")
        super().__init__(seed, spec=spec, evaluator=evaluator, alpha=alpha)

    def _parts(self, spec: Spec, evaluator: Evaluator, alpha: Alpha) -> Parts:
        settings.need_horizon(spec, "CustomOPPO")
        callback = Callback(settings.on_all_states(spec), evaluator.estimate, evaluator.fit)
        return settings.papers_parts(callback, alpha)
