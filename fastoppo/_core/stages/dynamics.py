"""A factored model's stages together with their probabilities."""

import dataclasses
import threading
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._support import checks
from ..._support.types import Floats, Integers
from ..spec import Spec
from ..transitions import Transitions
from .backup import Backup
from .forward import Graph, expand
from .layout import Layouts
from .paths import Paths
from .tables import REWARD, Laws, StagedStep

_OUTCOMES = 1 << 20  # of a stage, in one piece of a transition matrix


@dataclasses.dataclass(frozen=True, eq=False)
class Payoffs:
    """What is summed: the stages' own payoffs, each by a weight, and any (1 or H, S, A) table."""

    weights: dict[str, float]
    table: Floats | None = None

    __array_ufunc__ = None  # so that a NumPy number times this comes here

    def __rmul__(self, factor: float) -> "Payoffs":
        weights = {name: factor * weight for name, weight in self.weights.items()}
        return Payoffs(weights, None if self.table is None else factor * self.table)

    def __sub__(self, other: "Payoffs") -> "Payoffs":
        """The other has no table."""
        names = self.weights | other.weights
        return Payoffs(
            {x: self.weights.get(x, 0) - other.weights.get(x, 0) for x in names}, self.table
        )

    def by_stage(self, step: StagedStep) -> list[Floats | None]:
        """An action that the reward rules out stays so."""
        found: list[Floats | None] = []
        for stage in step.stages:
            rewards = stage.payoffs[REWARD]
            if self.weights == {REWARD: 1}:
                found.append(rewards)
                continue
            is_ruled_out = rewards == -np.inf
            own = stage.payoffs | {REWARD: np.where(is_ruled_out, 0, rewards)}
            terms = [weight * own[name] for name, weight in self.weights.items() if name in own]
            found.append(
                np.where(is_ruled_out, -np.inf, sum(terms)) if terms or is_ruled_out.any() else None
            )
        return found


@dataclasses.dataclass(frozen=True, eq=False)
class StagedDynamics:
    """It offers what the solvers and the environment need of `Dynamics`."""

    spec: Spec
    step: StagedStep
    layouts: Layouts
    laws: Sequence[Laws]
    thetas: tuple[Floats, ...]
    start: Transitions
    terminal_reward: Floats | None
    invalid: Integers  # states that the start cannot lead to, and at which the model is not defined
    _matrices: dict[str, Any] = dataclasses.field(default_factory=dict, init=False)
    _lock: Any = dataclasses.field(default_factory=threading.Lock, init=False)

    @property
    def discount(self) -> float:
        return self.spec.discount

    def backup(self, payoffs: Payoffs, bonuses: Sequence[Any] | None = None) -> Backup:
        """The matrices of the model's own reward are kept."""
        is_own = payoffs.weights == {REWARD: 1} and bonuses is None
        matrices = self._matrices if is_own else None
        return Backup(
            self.step,
            self.layouts,
            self.laws,
            self.thetas,
            payoffs.by_stage(self.step),
            bonuses,
            matrices,
        )

    def expand(self, h: int, states: Integers, actions: Integers, apart: bool = False) -> Graph:
        return expand(self.step, self.laws, self.thetas, h, states, actions, apart)

    def rows(self, pairs: Integers, h: int = 0) -> sp.csr_array:
        """A sparse (pairs, S) matrix."""
        size, parts = 1 + _OUTCOMES // sum(x.n_events for x in self.step.stages) ** 2, []
        for first in range(0, len(pairs), size):
            own = pairs[first : first + size]
            graph = self.expand(h, *np.divmod(own, self.spec.n_actions), apart=True)
            entries = (
                graph.masses(self.thetas, np.ones(len(own)))[-1],
                (graph.groups, graph.next_states),
            )
            parts.append(sp.csr_array(entries, (len(own), self.spec.n_states)))
        return sp.csr_array(sp.vstack(parts, format="csr"))

    def sample_start(self, rng: np.random.Generator) -> int:
        checks.instance("rng", rng, np.random.Generator, "a NumPy Generator")
        states, probabilities = self.start.successors, self.start.probabilities
        return int(states[0] if len(states) == 1 else rng.choice(states, p=probabilities))

    def sample_step(
        self, h: int, state: int, action: int, rng: np.random.Generator
    ) -> tuple[int, float]:
        """Check a user's step. Returns the next state and the reward."""
        h = checks.integer("h", h, 0, self.spec.horizon - 1)
        states = np.array([checks.integer("state", state, 0, self.spec.n_states - 1), 0])
        actions = np.array([checks.integer("action", action, 0, self.spec.n_actions - 1)])
        checks.instance("rng", rng, np.random.Generator, "a NumPy Generator")
        reward = float(self.draw(h, states, actions, rng)[1][0])
        if reward == -np.inf:
            raise ValueError(
                f"action: {action} is unavailable at {self.step.states.describe(state)}"
            )
        if self.terminal_reward is not None and h == self.spec.horizon - 1:
            reward += self.discount * float(self.terminal_reward[states[1]])
        return int(states[1]), reward

    def draw(
        self,
        h: int,
        states: Integers,
        actions: Integers,
        rng: np.random.Generator,
        policy: Any = None,
        choices: Any = None,
    ) -> tuple[Integers, Floats]:
        """As `Paths.draw`."""
        draws = rng.random(len(actions) * self._n_random)
        with self._lock:
            return self._paths.draw(list(self.thetas), h, states, actions, draws, policy, choices)

    @cached_property
    def _n_random(self) -> int:
        return sum(bool(stage.events) for stage in self.step.stages)

    @cached_property
    def _paths(self) -> Paths:
        return Paths(self.step, self.laws)
