"""Algorithm 1 on an infinite state space."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._core.rewards import clean_values
from .._core.spec import Spec
from .._engine.learner import Learner
from .._engine.replay import draw, replay, sweep
from .._engine.rules.adahedge import ForecastHedge
from .._engine.schedules.schedule import Planning
from .._models.quadrature import Quadrature
from .._support import checks, interrupts, memory, seeds, snapshots
from .._support.stored import State
from .._support.types import Floats
from . import settings
from .settings import Alpha

StateReward: TypeAlias = Callable[[int, Any], ArrayLike]


class ContinuousOPPO:
    """`OPPO` for states that are numbers or vectors. It can act at any state, on a node or not.

    V is held at the quadrature nodes. With a number for `alpha` or `beta`, or once the reward has
    changed, the policy at a state is replayed from the past episodes. After k of them an action
    then costs O(k), and memory grows by O(H·(d² + N)) an episode.

    Args:
        features: a `features.Quadrature`.
        n_actions: as in `Spec`, like `horizon` and `reward_range`.
        alpha: as in `OPPO`, like `beta`, `lam` and `seed`.
        share_steps: whether one model serves all steps.
    """

    def __init__(
        self,
        features: Quadrature,
        n_actions: int,
        horizon: int,
        reward_range: tuple[float, float] = (0.0, 1.0),
        *,
        alpha: Alpha = "adaptive",
        beta: float | None = None,
        lam: float = 1.0,
        share_steps: bool = False,
        seed: seeds.Seed = None,
    ) -> None:
        checks.instance("features", features, Quadrature, "a features.Quadrature")
        self._features, horizon = features, checks.integer("horizon", horizon)
        self._spec = spec = Spec(len(features.nodes), n_actions, horizon, reward_range)
        if callable(alpha) or callable(beta):
            raise TypeError(
                "alpha and beta: ContinuousOPPO replays past episodes, and takes no function"
            )
        self._settings = alpha, beta, lam, checks.flag("share_steps", share_steps)
        self._on_nodes = features._on_nodes(spec.n_actions)
        self._learner = self._new_learner()
        # For each step, a snapshot of each evaluation that the policy depends on.
        self._history = np.zeros((spec.horizon, 1, len(self._learner.evaluator.snapshot(0))))
        self._functions: list[StateReward] = []  # the different rewards so far
        self._played: list[int] = []  # which of them each episode had
        self._first = 0  # the episode of the first snapshot
        self._lock = threading.RLock()
        self._rng = seeds.generator(seed, seeds.Purpose.ACTIONS)

    def _new_learner(self) -> Learner:
        alpha, beta, lam, shared = self._settings
        evaluator = settings.by_regression(
            self._spec, self._on_nodes, beta, lam, shared, all_samples_have_rows=False
        )
        if beta is None:
            return Learner(*settings.default_parts(evaluator, alpha, Planning()), 0)
        return Learner(*settings.papers_parts(evaluator, alpha), 0)

    @property
    def episodes(self) -> int:
        """How many episodes the agent has learned from."""
        return len(self._played)

    def act(self, h: int, state: ArrayLike) -> int:
        """Draw an action from the current policy at step h."""
        with self._lock:
            return draw(self.policy(h, state), self._rng.random())

    def policy(self, h: int, state: ArrayLike) -> Floats:
        """After k updates, the (A,) probabilities π^(k+1) at a state."""
        return self._ask(h, state)[0]

    def q(self, h: int, state: ArrayLike) -> Floats:
        """After k updates, the (A,) values Q^k at a state."""
        return self._ask(h, state)[1]

    def update(self, states: Sequence[ArrayLike], actions: ArrayLike, reward: StateReward) -> None:
        """Learn from H + 1 states, H actions and the episode's reward function.

        `reward(h, state)` returns the A rewards at a state. The agent keeps the function, and calls
        it at the states of later episodes, so it must go on giving the same answers. Pass the
        same object while the reward is unchanged: each different one costs a call per action taken.
        """
        horizon = self._spec.horizon
        played = checks.indices("actions", actions, self._spec.n_actions, "step")
        checks.shape("actions", played, (horizon,))
        visited = checks.numeric("states", states).copy()
        checks.shape("states", visited, (horizon + 1, *self._features.nodes.shape[1:]))
        checks.function("reward", reward, "(h, state)")
        with self._lock:
            self._learn(visited, played, reward)

    def _learn(self, visited: Any, played: Any, reward: StateReward) -> None:
        """Everything that calls the user's code comes first, so an error there changes nothing."""
        horizon = self._spec.horizon
        functions = self._functions if reward in self._functions else [*self._functions, reward]
        sequence = [*self._played, functions.index(reward)]
        features = [self._features_at(state) for state in visited[:-1]]
        self._check_state(visited[-1])
        rewards = [self._rewards_at(h, visited[h], functions, sequence) for h in range(horizon)]
        on_nodes = None
        if self._played[-1:] != sequence[-1:]:
            nodes = self._features.nodes
            rows = [[self._call(reward, h, x) for x in nodes] for h in range(horizon)]
            on_nodes = np.array([rows])
        # The default step learns from the data first, and is greedy until the reward changes.
        default, k = isinstance(self._learner.rule, ForecastHedge), self.episodes
        first = k if default and not self._learner.table.varied else self._first
        if k - first == self._history.shape[1]:
            memory.require(3 * self._history.size, "The history of the regressions")
            self._history = memory.enlarged(self._history, 1, 2 * (k - first))
        with interrupts.deferred():
            if default and k:
                self._regress(features, played, [table[:-1] for table in rewards])
            sweep(self._learner, on_nodes)
            for h in range(horizon):
                self._history[h, k - first] = self._learner.evaluator.snapshot(h)
            self._functions, self._played, self._first = functions, sequence, first
            if not default:
                self._regress(features, played, rewards)

    def __getstate__(self) -> State:
        return {**vars(self), "_learner": self._learner.state(), "_lock": None}

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return snapshots.reduce(self, self._lock)

    def __setstate__(self, state: State) -> None:
        vars(self).update(state, _lock=threading.RLock())
        self._learner = self._new_learner()
        self._learner.restore(state["_learner"])

    def _regress(self, features: list[Floats], actions: Any, rewards: list[Floats]) -> None:
        """Lines 12 and 13 at the states met, whose V comes from a replay."""
        model, horizon = self._learner.evaluator, self._spec.horizon
        values = [self._replay(h, features[h], rewards[h])[2] for h in range(1, horizon)] + [0.0]
        for h, action in enumerate(actions):
            psi = features[h][action]
            if psi.ndim == 1:
                phi = np.outer(psi, model._summaries[h, : model.dimension // len(psi)]).ravel()
            else:
                phi = model._summaries[h, : len(psi)] @ psi
            model.add(h, phi, values[h])

    def _ask(self, h: int, state: ArrayLike) -> tuple[Floats, Floats, float]:
        h = checks.integer("h", h, 0, self._spec.horizon - 1)
        point = self._check_state(state)
        with self._lock:
            rewards = self._rewards_at(h, point, self._functions, self._played)
            return self._replay(h, self._features_at(point), rewards)

    def _replay(self, h: int, features: Floats, rewards: Floats) -> tuple[Floats, Floats, float]:
        """The next policy, and the latest Q and V, at one state."""
        rewards = rewards[self._first :]
        history = self._history[h, : len(rewards)]
        phi = np.broadcast_to(features, (len(rewards), *features.shape))
        if features.ndim == 3:
            values = history[:, -self._learner.evaluator._summaries.shape[1] :]
            phi = (values[:, : features.shape[1]] @ features).swapaxes(0, 1)
        return replay(self._learner, h, history, np.ascontiguousarray(phi), rewards)

    def _check_state(self, state: ArrayLike) -> Any:
        point = checks.numeric("state", state)
        checks.shape("state", point, self._features.nodes.shape[1:])
        checks.finite("state", point.ravel(), ["entry"])
        return point[()]

    def _features_at(self, state: Any) -> Floats:
        features = self._features._at(self._check_state(state), self._spec.n_actions)
        width = self._learner.evaluator.width
        checks.shape(f"features at state {state}", features, (*features.shape[:-1], width))
        return features

    def _rewards_at(
        self, h: int, state: Any, functions: list[StateReward], played: list[int]
    ) -> Floats:
        """The (episodes, A) rewards at one state."""
        rows = np.array([self._call(function, h, state) for function in functions])
        return rows.reshape(-1, self._spec.n_actions)[np.array(played, np.int64)]

    def _call(self, function: StateReward, h: int, state: Any) -> Floats:
        name = f"reward at step {h}, state {state}"
        row = checks.numeric(name, function(h, state))
        checks.shape(name, row, (self._spec.n_actions,))
        return clean_values(name, row, self._spec, ["action"])
