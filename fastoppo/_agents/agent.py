"""What every agent on a finite MDP shares: it checks a user's input, and hands it to a learner."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .._models.rewards import clean_table
from .._models.spec import Spec
from .._support import checks, interrupts, seeds
from .._support.stored import State, with_attributes
from .._support.types import Floats, Integers
from . import episodes
from .changes import Changes
from .learner import Feedback, Learner

_FULL, _OBSERVED = Feedback.FULL, Feedback.OBSERVED


class Agent:
    """The methods that all agents on finite state spaces have.

    Rewards, Q, α and β are in the user's units. One agent learns either through `update` or
    through `observe`, not both.
    """

    def __init__(self, seed: seeds.Seed, **settings: Any) -> None:
        """`settings` are the subclass's own arguments, from which `_parts` builds it."""
        self._settings = settings
        self._learner = Learner(*self._parts(**settings), seed)
        self._learner.evaluator.chosen_beta = bool(settings.get("beta"))
        self._spec: Spec = self._learner.table.spec
        self._lock = threading.RLock()

    def _parts(self, *args: Any, **settings: Any) -> tuple[Any, Any, Any]:
        """The evaluator, the rule and the schedule."""
        raise TypeError("Agent is for annotations; make one of its kinds, such as CountOPPO")

    @property
    def spec(self) -> Spec:
        """The problem that the agent was made for."""
        return self._spec

    @property
    def episodes(self) -> int:
        """How many episodes the agent has learned from."""
        return self._learner.table.episodes

    @overload
    def act(self, h: int, state: int | np.integer[Any]) -> int: ...
    @overload
    def act(self, h: int, state: Integers | list[int]) -> Integers: ...
    def act(self, h: int, state: Any) -> Any:
        """Draw an action from the current policy at step h. An array of states gives an array."""
        with self._lock:
            return self._learner.act(h, state)

    def update(
        self,
        states: ArrayLike,
        actions: ArrayLike,
        reward: ArrayLike | None = None,
        *,
        changes: Mapping[tuple[int, ...], float] | None = None,
    ) -> None:
        """Learn from an episode whose whole reward function was shown, or from a batch.

        Args:
            states: the H + 1 states; or (n, H + 1) for n episodes, which are learned in turn.
            actions: the H actions, or (n, H).
            reward: the (S, A) or (H, S, A) table. It is read in full, so the caller may change
                it in place between episodes. Leave it out if it is the same as last time.
            changes: instead of `reward`, the entries that differ from last time, as
                `{(state, action): reward}` or `{(h, state, action): reward}`.
        """
        with self._lock:
            learner = self._learner
            plain = learner.episode.load(states, actions, None, None)
            batch = None if plain else episodes.read(self._spec, states, actions, None, None)
            if plain and changes is None and learner.has_reward(reward):
                learner.absorb(_FULL)
                return
            if reward is not None and changes is not None:
                raise ValueError("changes: give either a whole reward table or changes, not both")
            edits = None if changes is None else Changes.read(self._spec, changes)
            learner.check_feedback(_FULL)
            if reward is None and learner.rewards.tables is None:
                raise ValueError("reward: the first update needs the whole reward table")
            known = learner.has_reward(reward)
            tables = None if known else clean_table("reward", reward, self._spec)[None]
            _absorb(learner, batch, _FULL, tables, edits)

    def observe(
        self,
        states: ArrayLike,
        actions: ArrayLike,
        rewards: ArrayLike,
        *,
        terminated: bool | ArrayLike | None = None,
    ) -> None:
        """Learn from an episode in which only the rewards received were seen, or from a batch.

        Args:
            states: m + 1 states, with m ≤ H. A batch has a row for each episode, in an array or,
                if they differ in length, a list.
            actions: m actions, or a row for each episode.
            rewards: likewise, the rewards.
            terminated: whether the last transition ended the task, so that nothing more would
                have been earned; in a batch, for all episodes or for each. The default is True if
                m < H. Pass False for a time-out.
        """
        if rewards is None:
            raise TypeError("rewards: expected an array of real numbers, got None")
        with self._lock:
            learner, episode = self._learner, (states, actions, rewards, terminated)
            batch = None if learner.episode.load(*episode) else episodes.read(self._spec, *episode)
            learner.check_feedback(_OBSERVED)
            _absorb(learner, batch, _OBSERVED)

    def policy(self, h: int, states: ArrayLike | None = None) -> Floats:
        """After k updates, π^(k+1) at step h: (S, A), or a row for each of `states`."""
        return self._read("policy", h, states)

    def q(self, h: int, states: ArrayLike | None = None) -> Floats:
        """After k updates, Q^k at step h: (S, A), or a row for each of `states`.

        The default agents evaluate the mean of the rewards so far, and a row's Q is that of its
        latest backup. Before the first update, and at an unavailable action, it is the least
        possible return.
        """
        return self._read("q", h, states)

    def _read(self, table: str, h: int, states: ArrayLike | None) -> Floats:
        spec = self._spec
        h = checks.integer("h", h, 0, spec.horizon - 1)
        asked = np.arange(spec.n_states) if states is None else checks.numeric("states", states)
        chosen = checks.indices("states", asked.ravel(), spec.n_states)
        with self._lock:
            return getattr(self._learner, table)(h, chosen).reshape(*asked.shape, spec.n_actions)

    @contextmanager
    def _lend(self) -> Iterator[Learner]:
        with self._lock:
            yield self._learner

    def __repr__(self) -> str:
        return f"<{type(self).__name__} after {self.episodes} episodes, {self._spec}>"

    def __getstate__(self) -> State:
        state = {"settings": self._settings, "learned": self._learner.state()}
        return with_attributes(state, self, "_settings", "_learner", "_spec", "_lock")

    def __setstate__(self, state: State) -> None:
        vars(self).update(state.get("attributes", {}))
        Agent.__init__(self, 0, **state["settings"])
        self._learner.restore(state["learned"])


def borrow(agent: Agent) -> Any:
    """An experiment's one way in: `with borrow(agent) as learner` has it to itself."""
    checks.instance("agent", agent, Agent, "an agent on finitely many states, such as CountOPPO")
    return agent._lend()


def _absorb(
    learner: Learner, batch: list[episodes.Checked] | None, feedback: Feedback, *reward: Any
) -> None:
    """Learn from checked episodes; None stands for the one that the learner has loaded."""
    if batch is None:
        learner.absorb(feedback, *reward)
        return
    with interrupts.deferred():
        for episode in batch:
            learner.episode.load(*episode)
            learner.absorb(feedback, *reward)
            reward = ()
