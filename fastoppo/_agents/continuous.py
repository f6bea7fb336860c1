"""Algorithm 1 on an infinite state space."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._models.quadrature import Quadrature
from .._models.rewards import Reward, clean_values
from .._models.spec import Spec
from .._support import checks, interrupts, seeds
from .._support.stored import revived
from .._support.types import Floats
from ..kernels._crew import Crew
from . import algorithm, settings
from .evaluators.regression import in_frame, regress
from .replay import Answer, History, replay
from .settings import Alpha
from .table import copy_rewards

StateReward: TypeAlias = Callable[[int, Any], ArrayLike]


class ContinuousOPPO:
    """`OPPO` for states that are numbers or vectors. It can act at any state, on a node or not.

    V is held at the quadrature nodes. The policy at a state is replayed from the past episodes, so
    after k of them an action costs O(k), and memory grows by O(H·(d² + N)) an episode.

    Args:
        features: a `features.Quadrature`.
        n_actions, horizon, reward_range: as in `Spec`.
        alpha, beta, lam, seed: as in `OPPO`.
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
        self._features = features
        self._spec = spec = Spec(len(features.nodes), n_actions, horizon, reward_range)
        rule, shared = settings.step_rule(spec, alpha), checks.flag("share_steps", share_steps)
        on_nodes = features._on_nodes(spec.n_actions)
        self._learner = settings.by_regression(spec, on_nodes, rule, beta, lam, shared)
        self._learner = self._learner._replace(
            table=self._learner.table.with_layers("rewards", horizon)
        )
        self._history = History.empty(self._learner.evaluator)
        self._functions: list[StateReward] = []  # the different rewards so far
        self._played: list[int] = []  # which of them each episode had
        self._rng = seeds.generator(seed, seeds.Purpose.ACTIONS)

    @property
    def episodes(self) -> int:
        """How many episodes the agent has learned from."""
        return len(self._played)

    def act(self, h: int, state: ArrayLike) -> int:
        """Draw an action from the current policy at step h."""
        return algorithm.pick(self.policy(h, state)[:, None].copy(), 0, self._rng.random())

    def policy(self, h: int, state: ArrayLike) -> Floats:
        """After k updates, the (A,) probabilities π^(k+1) at a state."""
        return self._ask(h, state).policy

    def q(self, h: int, state: ArrayLike) -> Floats:
        """After k updates, the (A,) values Q^k at a state."""
        table, q = self._learner.table, self._ask(h, state).q
        return table.low * (self._spec.horizon - h) + table.span * q

    def update(self, states: Sequence[ArrayLike], actions: ArrayLike, reward: StateReward) -> None:
        """Learn from H + 1 states, H actions and the episode's reward function.

        `reward(h, state)` returns the A rewards at a state. The agent keeps the function, and calls
        it at the states of later episodes, so it must go on giving the same answers. Pass the
        same object while the reward is unchanged: each different one costs a call per action taken.
        """
        horizon, played = (
            self._spec.horizon,
            checks.indices("actions", actions, self._spec.n_actions, "step"),
        )
        checks.shape("actions", played, (horizon,))
        visited = checks.numeric("states", states)
        checks.shape("states", visited, (horizon + 1, *self._features.nodes.shape[1:]))
        if not callable(reward):
            raise TypeError(f"reward: expected a function (h, state), got {type(reward).__name__}")

        # Everything that calls the user's code comes first, so an error there changes nothing.
        functions = self._functions if reward in self._functions else [*self._functions, reward]
        sequence = [*self._played, functions.index(reward)]
        features = [self._features_at(state) for state in visited[:-1]]
        self._check_state(visited[-1])
        rewards = [self._rewards_at(h, visited[h], functions, sequence) for h in range(horizon)]
        on_nodes = None
        if self._played[-1:] != sequence[-1:]:
            nodes = self._features.nodes
            on_nodes = np.array([[self._call(reward, h, x) for x in nodes] for h in range(horizon)])
        self._history = self._history.with_room(len(sequence))
        with interrupts.deferred():
            self._evaluate(on_nodes)
            self._regress(features, played, rewards)
            self._functions, self._played = functions, sequence

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _learner=revived(state["_learner"]))
        self._history = revived(self._history)

    def _evaluate(self, rewards: Floats | None) -> None:
        """Sweep the nodes, and record what each step used."""
        learner = self._learner
        if rewards is not None:
            copy_rewards(learner.table, Reward.of(rewards))
        crew = Crew.of(1, learner.scratch_rows())
        for h in reversed(range(self._spec.horizon)):
            algorithm.sweep(learner, h, crew)
            self._history.record(h, self.episodes, learner.evaluator)

    def _regress(self, features: list[Floats], actions: Any, rewards: list[Floats]) -> None:
        """Lines 12 and 13 at the states met, whose V comes from a replay."""
        model, horizon = self._learner.evaluator, self._spec.horizon
        values = [self._replay(h, features[h], rewards[h]).value for h in range(1, horizon)] + [0.0]
        for h, action in enumerate(actions):
            psi, probe, at = features[h][action], model.probes[h], h % len(model.inverse)
            phi = np.outer(psi, probe).ravel() if psi.ndim == 1 else probe @ psi
            target = in_frame(model.frame.levels[h], values[h])
            regress(model.inverse[at], model.weights[at], phi, target, model.work[1])

    def _ask(self, h: int, state: ArrayLike) -> Answer:
        h = checks.integer("h", h, 0, self._spec.horizon - 1)
        point = self._check_state(state)
        rewards = self._rewards_at(h, point, self._functions, self._played)
        return self._replay(h, self._features_at(point), rewards)

    def _replay(self, h: int, features: Floats, rewards: Floats) -> Answer:
        table, _, model = self._learner
        phi = features[None]
        if features.ndim == 3:
            phi = (self._history.probes[h, : len(rewards)] @ features).swapaxes(0, 1)
        scaled = (rewards - table.low) / table.span
        return replay(table.rule, model.frame, self._history, h, phi, scaled)

    def _check_state(self, state: ArrayLike) -> Any:
        point = checks.numeric("state", state)
        checks.shape("state", point, self._features.nodes.shape[1:])
        checks.finite("state", point.ravel(), ["entry"])
        return point[()]

    def _features_at(self, state: Any) -> Floats:
        features = self._features._at(self._check_state(state), self._spec.n_actions)
        width = self._learner.evaluator.reduced.shape[1]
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
