"""What every agent on a finite MDP shares: checking input, holding the reward, making room."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._models.rewards import Reward, clean_table
from .._models.spec import Spec
from .._support import checks, interrupts, memory, seeds, threads
from .._support.stored import revived
from .._support.types import Floats, Integers
from ..kernels._crew import Crew, helpers
from ..kernels._lanes import LANES
from . import algorithm
from .algorithm import Learner
from .changes import Changes
from .episode import Episode, read_full, read_observed
from .evaluators import UNLIMITED
from .index import ABSENT, find_all
from .observed import UNTRIED_REWARD
from .table import EPISODES, copy_rewards
from .unvisited import Unvisited, settle

FULL, OBSERVED = "full", "observed"

# Nanoseconds: to improve one entry of the table, and the least that a step must take before
# sharing it repays the threads' meeting.
_ENTRY_COST, _WORTH_SHARING = 4.0, 8_000


class Agent:
    """The methods that all agents on finite state spaces have.

    Rewards, Q, α and β are in the user's units. One agent learns either through `update` or
    through `observe`, not both.
    """

    # Whether `run` can keep the learning inside its compiled loop.
    _compiled = True

    def __init__(
        self,
        spec: Spec,
        learner: Learner,
        shared: bool,
        seed: seeds.Seed,
        beta: float | None = None,
    ) -> None:
        self._spec, self._learner, self._shared = spec, learner, shared
        self._rng = seeds.generator(seed, seeds.Purpose.ACTIONS)
        self._awaits_seed = seed is None
        self._chose_beta = bool(beta)  # and so may have chosen one too large
        self._feedback: str | None = None
        # The latest table, of shape (1 or H, S, A): frozen, or else the agent's own copy.
        self._reward: Floats = memory.frozen(np.zeros((1, 0, spec.n_actions)))
        self._stepwise = False  # whether any reward so far has had a layer for each step
        self._lock = threading.RLock()
        self._reserve()

    @property
    def spec(self) -> Spec:
        return self._spec

    @property
    def episodes(self) -> int:
        """How many episodes the agent has learned from."""
        return int(self._learner.table.clock[EPISODES])

    def act(self, h: int, state: int) -> int:
        """Draw an action from the current policy at step h."""
        h = self._step(h)
        state = checks.integer("state", state, 0, self._spec.n_states - 1)
        with self._lock:
            self._awaits_seed = False
            return algorithm.sample_action(*self._policy_state(), h, state, self._rng.random())

    def update(
        self,
        states: ArrayLike,
        actions: ArrayLike,
        reward: ArrayLike | None = None,
        *,
        changes: Mapping[tuple[int, ...], float] | None = None,
    ) -> None:
        """Learn from an episode whose whole reward function was shown.

        Args:
            states, actions: the H + 1 states and H actions.
            reward: the (S, A) or (H, S, A) table. It is read in full, so the caller may change
                it in place between episodes. Leave it out if it is the same as last time.
            changes: instead of `reward`, the entries that differ from last time, as
                `{(state, action): reward}` or `{(h, state, action): reward}`.
        """
        episode = read_full(self._spec, states, actions)
        if reward is not None and changes is not None:
            raise ValueError("changes: give either a whole reward table or changes, not both")
        edits = None if changes is None else Changes.read(self._spec, changes)
        with self._lock:
            self._check_feedback(FULL)
            table = None if reward is None else self._if_new(reward)
            if table is None and not self._reward.size:
                raise ValueError("reward: the first update needs the whole reward table")
            self._absorb(episode, FULL, table, edits)

    def observe(
        self,
        states: ArrayLike,
        actions: ArrayLike,
        rewards: ArrayLike,
        *,
        terminated: bool | None = None,
    ) -> None:
        """Learn from an episode in which only the rewards received were seen.

        Args:
            states, actions, rewards: n + 1 states, n actions and n rewards, with n ≤ H.
            terminated: whether the last transition ended the task, so that nothing more would
                have been earned. The default is True if n < H. Pass False for a time-out.
        """
        episode = read_observed(self._spec, states, actions, rewards, terminated)
        with self._lock:
            self._check_feedback(OBSERVED)
            self._absorb(episode, OBSERVED)

    def policy(self, h: int, states: ArrayLike | None = None) -> Floats:
        """After k updates, π^(k+1) at step h: (S, A), or a row for each of `states`."""
        h, (chosen, shape) = self._step(h), self._states(states)
        rows = np.empty((len(chosen), self._spec.n_actions))
        with self._lock:
            algorithm.read_policy(*self._policy_state(), h, chosen, rows)
        return rows.reshape(shape)

    def q(self, h: int, states: ArrayLike | None = None) -> Floats:
        """After k updates, Q^k at step h: (S, A), or a row for each of `states`.

        Before the first update, and at an unavailable action, it is the least possible return.
        """
        h, (chosen, shape) = self._step(h), self._states(states)
        with self._lock:
            table, steps_left = self._learner.table, self._spec.horizon - h
            rows = np.zeros((len(chosen), self._spec.n_actions))
            if self.episodes:
                rows += self._learner.unvisited.lift
                if self._reward.size:
                    rows += (self._reward[h % len(self._reward), chosen] - table.low) / table.span
                self._read_rows(table.q, h, chosen, rows.clip(max=steps_left, out=rows))
        if self._spec.available is not None:
            rows[~self._spec.available[chosen]] = 0
        return (table.low * steps_left + table.span * rows).reshape(shape)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} after {self.episodes} episodes, {self._spec}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _learner=revived(state["_learner"]), _lock=threading.RLock())
        self._reward = memory.frozen(self._reward)

    def _step(self, h: int) -> int:
        return checks.integer("h", h, 0, self._spec.horizon - 1)

    def _states(self, states: ArrayLike | None) -> tuple[Integers, tuple[int, ...]]:
        """The states asked for, and the shape of the answer."""
        spec = self._spec
        asked = np.arange(spec.n_states) if states is None else checks.numeric("states", states)
        chosen = checks.indices("states", asked.ravel(), spec.n_states)
        return chosen, (*asked.shape, spec.n_actions)

    def _read_rows(self, array: Floats, h: int, states: Integers, rows: Floats) -> None:
        """Overwrite `rows` with one of the table's arrays, at the states that have a row."""
        slots = np.empty(len(states), np.int64)
        find_all(self._learner.table.row_index, h, states, slots)
        tiles, lanes = np.divmod(slots[slots != ABSENT], LANES)
        rows[slots != ABSENT] = array[h, tiles, :, lanes]

    def _policy_state(self) -> tuple[Any, Any, Reward]:
        return self._learner.table, self._learner.unvisited, Reward.of(self._reward)

    def _record_bonus(self) -> None:
        table = self._learner.table.with_layers("bonus", self._spec.horizon)
        self._learner = self._learner._replace(table=table)

    def _bonus(self, h: int) -> Floats:
        """Γ^k at step h, if it is being recorded."""
        (states, shape), (table, unvisited, _) = self._states(None), self._learner
        lift = unvisited.lift - (UNTRIED_REWARD if self._feedback == OBSERVED else 0)
        rows = np.full(shape, lift if lift < np.inf else self._spec.horizon - h, np.float64)
        self._read_rows(table.bonus, h, states, rows)
        return table.span * rows

    def _adopt_seed(self, seed: seeds.Seed) -> None:
        """Let a run's seed settle an agent that has no seed and has not acted."""
        if self._awaits_seed and seed is not None:
            self._rng = seeds.generator(seed, seeds.Purpose.ACTIONS)
        self._awaits_seed = False

    def _check_feedback(self, feedback: str) -> None:
        if self._feedback not in (None, feedback):
            method = "update" if self._feedback == FULL else "observe"
            raise ValueError(
                f"feedback: this agent has learned from {self._feedback} rewards, through "
                f"`{method}`, and cannot mix in {feedback} ones"
            )

    def _set_feedback(self, feedback: str) -> None:
        if self._feedback is None and feedback == OBSERVED:
            layers = 1 if self._shared and not self._spec.step_rewards else self._spec.horizon
            table = self._learner.table.with_layers("rewards", layers)
            table.rewards[...] = UNTRIED_REWARD
            lift = self._learner.unvisited.lift + UNTRIED_REWARD
            unvisited = Unvisited.of(self._spec, lift).all_tied()
            self._learner = Learner(
                table.with_layers("tallies", layers), unvisited, self._learner.evaluator
            )
        self._feedback = feedback

    def _if_new(self, reward: ArrayLike) -> Floats | None:
        """The checked table, or None if it equals the one held."""
        if isinstance(reward, np.ndarray) and _same_frozen(reward, self._reward):
            return None
        table = clean_table("reward", reward, self._spec)
        return None if self._holds(table) else table

    def _holds(self, table: Floats) -> bool:
        """An equal frozen table takes the place of the held one, so it is compared only once."""
        equal = _same_frozen(table, self._reward) or np.array_equal(table, self._reward)
        if equal and memory.is_frozen(table):
            self._reward = table
        return equal

    def _expect_rewards(self, stepwise: bool, changing: bool) -> None:
        """Make the room that the coming rewards need."""
        learner, stepwise = self._learner, stepwise or self._stepwise
        if changing or len(learner.unvisited.scores):
            learner = learner._replace(unvisited=learner.unvisited.with_backlogs(stepwise))
        if stepwise and len(learner.table.rewards) < self._spec.horizon:
            table = learner.table.with_layers("rewards", self._spec.horizon)
            table.rewards[...] = learner.table.rewards
            learner = learner._replace(table=table)
        self._learner, self._stepwise = learner, stepwise

    def _replace_reward(self, table: Floats) -> None:
        self._expect_rewards(len(table) > 1, changing=self.episodes > 0)
        kept = table if memory.is_frozen(table) else table.copy()
        rows, unvisited, old = self._policy_state()
        if len(unvisited.settled):
            settle(unvisited, rows, old, 0, len(unvisited.settled))
        self._reward = kept
        copy_rewards(rows, Reward.of(kept))

    def _edit_reward(self, edits: Changes) -> None:
        self._expect_rewards(edits.stepwise(), changing=True)
        layers = self._spec.horizon if edits.stepwise() else len(self._reward)
        if layers != len(self._reward) or not self._reward.flags.writeable:
            shape = layers, *self._reward.shape[1:]
            memory.require(np.prod(shape, dtype=float), "An (H, S, A) reward table")
            self._reward = np.broadcast_to(self._reward, shape).copy()
        rows, unvisited, reward = self._policy_state()
        for tile in np.unique(edits.states // LANES):
            settle(unvisited, rows, reward, tile, tile + 1)
        edits.apply(self._reward)
        copy_rewards(rows, reward)

    def _reserve(self) -> int:
        """Grow if need be, and return how many episodes that add new data are sure to fit."""
        table, spec = self._learner.table, self._spec
        each = spec.horizon + 1 if len(table.row_index.sizes) == 1 else 1
        used = int(table.row_index.sizes.max())
        if min(used + each, spec.n_states) > table.capacity:
            table = table.with_capacity(min(used + max(used // 2, 8 * each, 64), spec.n_states))
        room = UNLIMITED if table.capacity >= spec.n_states else (table.capacity - used) // each
        evaluator, evaluator_room = self._learner.evaluator.reserve(table)
        self._learner = Learner(table, self._learner.unvisited, evaluator)
        return min(room, evaluator_room)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        """Make room first, so that what follows cannot fail, and let no Ctrl-C cut it in two."""
        self._reserve()
        with interrupts.deferred():
            yield

    @contextmanager
    def _crew(self, episodes: int) -> Iterator[Crew]:
        """As many threads as this many episodes repay."""
        learner, workers = self._learner, 1
        table = learner.table
        entries = table.row_index.sizes.sum() / len(table.row_index.sizes) * self._spec.n_actions
        step = _ENTRY_COST * entries + learner.evaluator.cost(table)
        if step > _WORTH_SHARING:
            useful = threads.threads_for(step * self._spec.horizon * episodes)
            workers = min(useful, 1 + int(step // _WORTH_SHARING))
        crew = Crew.of(workers, learner.scratch_rows())
        with helpers(crew, algorithm.serve, learner):
            yield crew

    def _absorb(
        self,
        episode: Episode,
        feedback: str,
        table: Floats | None = None,
        edits: Changes | None = None,
    ) -> None:
        """Learn from checked input."""
        with self._transaction():
            if table is not None:
                self._replace_reward(table)
            elif edits is not None:
                self._edit_reward(edits)
            self._set_feedback(feedback)
            self._learn(episode)

    def _learn(self, episode: Episode) -> None:
        with self._crew(1) as crew:
            algorithm.learn(self._learner, episode, Reward.of(self._reward), crew)


def _same_frozen(array: Floats, table: Floats) -> bool:
    """Whether both are views of the same unchangeable numbers."""
    alike = table.shape in (array.shape, (1, *array.shape)) and array.dtype == table.dtype
    return alike and memory.is_frozen(array) and array.ctypes.data == table.ctypes.data
