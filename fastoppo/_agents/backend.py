"""What an `Agent` asks of its learner's kind, and the answer for flat models."""

from typing import Any, Protocol

from .._core.spec import Criterion, Spec
from .._engine.learner import Learner
from .._engine.log_reader import LogReader
from .._engine.player import Feedback
from .._solvers.solution import Solution
from . import assumptions, episodes
from .certificates import Certificate, certify
from .constrained import Limits
from .episodes import Given
from .intervals import interval
from .recommend import recommend


class Backend(Protocol):
    """The agent holds its lock during each call.

    Attributes:
        learner: it has the `spec` and its `episodes`; it acts, is read, and stores itself.
        limits: those that the agent keeps, and the episode at which a plan within them is `due`.
    """

    learner: Any
    limits: Any

    def update(self, states: Any, actions: Any, reward: Any, changes: Any) -> None: ...
    def observe(self, given: Given) -> None: ...
    def log_reader(self) -> Any: ...
    def check_run(self, features: object, model: Spec, feedback: Feedback) -> str | None:
        """Why such a run would allow no certificate, or None."""

    def model(self, criterion: Criterion) -> Any: ...
    def recommend(self) -> Solution: ...
    def interval(self, policy: Any, level: float) -> tuple[float, float]: ...
    def certify(self, policy: Any, confidence: float, initial: Any) -> Certificate: ...
    def theta(self) -> Any: ...
    def parameters(self) -> dict[str, Any]: ...


class FlatBackend:
    def __init__(self, learner: Learner, settings: dict[str, Any]) -> None:
        self.learner, self.limits = learner, Limits(learner, settings)
        self._features = settings.get("features")

    def update(self, states: Any, actions: Any, reward: Any, changes: Any) -> None:
        shown = episodes.read_update(self.learner, states, actions, reward, changes)
        episodes.learn(self.learner, Feedback.FULL, *shown)

    def observe(self, given: Given) -> None:
        batch = episodes.read(self.learner, Feedback.OBSERVED, given)
        self.learner.check_feedback(Feedback.OBSERVED)
        episodes.learn(self.learner, Feedback.OBSERVED, batch)

    def log_reader(self) -> LogReader:
        self.learner.check_feedback(Feedback.OBSERVED)
        return LogReader(self.learner)

    def check_run(self, features: object, model: Spec, feedback: Feedback) -> str | None:
        cause, level = (
            assumptions.of_run(self.learner, features, model, feedback),
            self.learner.evaluator.level,
        )
        return (
            assumptions.of_features(self.learner, features, level) if level and not cause else cause
        )

    def model(self, criterion: Criterion) -> Any:
        return self.limits.estimates(self.learner).model(criterion)

    def recommend(self) -> Solution:
        return recommend(self.limits.estimates(self.learner, only_visited=True), self.limits.limits)

    def interval(self, policy: Any, level: float) -> tuple[float, float]:
        return interval(self.limits.estimates(self.learner), policy, level)

    def certify(self, policy: Any, confidence: float, initial: Any) -> Certificate:
        return certify(self.learner, self._features, policy, confidence, initial)

    def theta(self) -> Any:
        if not hasattr(self.learner.evaluator, "theta"):
            raise AttributeError("theta: only an agent on Events, Factored or a Mixture has it")
        return self.learner.evaluator.theta()

    def parameters(self) -> dict[str, Any]:
        return self.learner.evaluator.estimator.parameters(self.learner.evaluator.latest())
