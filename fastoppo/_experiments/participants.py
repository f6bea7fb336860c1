"""What a run asks of its agent besides episodes, for our own agents and for a user's."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any, Protocol

from .._agents.agent import Agent, borrow, features_of, overrides
from .._core.spec import Spec
from .._engine.player import Feedback
from .._models.mdp import MDP
from .._models.model import Model
from .._native.lock import Lock
from .._solvers import policies
from .._solvers.exact import evaluate
from .._support import seeds, stored
from .._support.stored import State
from .._support.types import Floats, Integers
from .user_player import UserPlayer


class FullInformationAgent(Protocol):
    """Any such object can play in `run`, `Run` and `sweep`, under `feedback="full"`."""

    def policy(self) -> Any:
        """For the next episode, in any form that `evaluate` takes. An array is not copied."""

    def update(self, states: Integers, actions: Integers, reward: Floats, /) -> object:
        """Learn from H + 1 states, H actions, and the read-only (S, A) or (H, S, A) reward."""


class BanditAgent(Protocol):
    """Any such object can play in `run`, `Run` and `sweep`, under `feedback="observed"`."""

    def policy(self) -> Any:
        """For the next episode, in any form that `evaluate` takes. An array is not copied."""

    def observe(self, states: Integers, actions: Integers, rewards: Floats, /) -> object:
        """Learn from H + 1 states, H actions, and the H rewards received."""


def is_built_in(agent: object) -> bool:
    """Whether compiled code may drive its learner, since none of its methods would be missed."""
    return isinstance(agent, Agent) and not overrides(agent, "act", "policy", "update", "observe")


class BuiltInParticipant:
    def __init__(self, agent: Agent) -> None:
        self._agent, self.lock, self.spec = agent, agent._lock, agent.spec
        self.limits, self.features = agent._limits.limits, features_of(agent)

    def player(self) -> AbstractContextManager[Any]:
        return borrow(self._agent)

    def prepare(self, learner: Any, model: Spec, feedback: Feedback, episodes: int) -> None:
        learner.check_feedback(feedback)
        cause = self._agent._backend.check_run(self.features, model, feedback)
        self._agent._break_assumption(cause if episodes else None)

    def plan(self, learner: Any) -> int:
        """Plan within any limits if that is due. Returns the episodes until it next is."""
        self._agent._limits.plan_if_due(learner)
        return int(self._agent._limits.due - learner.episodes)

    def conclude(self) -> None:
        self._agent._warn_if_saturated()

    def state(self) -> State | None:
        return None

    def restore(self, state: State | None) -> None:
        pass


class UserParticipant:
    """`flat` is the model as a table."""

    limits, features = (), None

    def __init__(
        self, agent: Any, mdp: Model, flat: MDP, feedback: Feedback, is_valued: bool, seed: Any
    ) -> None:
        for method in "policy", "update" if feedback == Feedback.FULL else "observe":
            if isinstance(agent, type) or not callable(getattr(agent, method, None)):
                raise TypeError(
                    f"agent: expected an object with `policy` and, for this feedback, `{method}`, "
                    f"such as CountOPPO(mdp.spec); got {type(agent).__name__}"
                )
        replaced = overrides(agent, "act", "policy") if isinstance(agent, Agent) else []
        if replaced == ["act"] and is_valued:
            raise TypeError(
                "agent: its own `act` may not follow its `policy`, whose regret is measured; "
                "override `policy` too, or pass regret=False"
            )
        has_spec = isinstance(agent, Agent) and mdp is flat
        self.lock, self.spec = Lock(), agent.spec if has_spec else flat.spec
        act, rng = (
            agent.act if "act" in replaced else None,
            seeds.generator(seed, seeds.Purpose.ACTIONS),
        )
        self._player = UserPlayer(agent, flat.spec, partial(_read, mdp, flat), act, rng)

    @contextmanager
    def player(self) -> Iterator[UserPlayer]:
        with self.lock:
            yield self._player

    def prepare(self, learner: Any, model: Spec, feedback: Feedback, episodes: int) -> None:
        pass

    def plan(self, learner: Any) -> int:
        return 2**62

    def conclude(self) -> None:
        pass

    def state(self) -> State | None:
        return {"generator": self._player.rng}

    def restore(self, state: Any) -> None:
        self._player.adopt_generator(stored.generator(state, "generator"))


def _read(mdp: Model, flat: MDP, policy: Any) -> policies.Checked:
    if mdp is not flat:
        policy = policies.read(mdp, policy).probabilities()
        policy = policy if len(policy) > 1 else policy[0]
    checked = policies.read(flat, policy)
    if checked.blank is not None:
        evaluate(flat, policy)  # which refuses a blank row where the choice matters
    return checked
