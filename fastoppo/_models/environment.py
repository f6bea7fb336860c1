"""A model as a Gymnasium environment. Importing this module imports Gymnasium."""

from functools import cached_property
from typing import Any

import gymnasium
import numpy as np

from .._core import units
from .._support import checks


class ModelEnv(gymnasium.Env):
    def __init__(self, mdp: Any, unavailable_reward: float | None) -> None:
        self.mdp, self.model_spec, self.initial_state_distrib = mdp, mdp.spec, mdp.initial
        self.observation_space = gymnasium.spaces.Discrete(mdp.spec.n_states)
        self.action_space = gymnasium.spaces.Discrete(mdp.spec.n_actions)
        if unavailable_reward is not None:
            unavailable_reward = checks.real("unavailable_reward", unavailable_reward)
        self._unavailable_reward = unavailable_reward
        self.s: int | None = None
        self._step = 0

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[int, dict[str, Any]]:
        super().reset(seed=seed)
        self.s, self._step = self.mdp.sample_start(self.np_random), 0
        return self.s, self._info()

    def step(self, action: Any) -> tuple[int, float, bool, bool, dict[str, Any]]:
        if self.s is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        spec, dynamics = self.mdp.spec, self.mdp._dynamics
        action = checks.integer("action", action, 0, spec.n_actions - 1)
        h = min(self._step, spec._depth - 1)
        if spec.available is None or spec.available[self.s, action]:
            successor, paid = dynamics.sample_step(h, self.s, action, self.np_random)
            self.s, reward = successor, self._reward(h, self.s, action, paid)
        elif self._unavailable_reward is None:
            raise ValueError(
                f"action: {action} is unavailable in state {self.s}; keep to info['action_mask'], "
                "or pass unavailable_reward to to_gymnasium"
            )
        else:
            reward = self._unavailable_reward
        self._step += 1
        return self.s, reward, False, False, self._info()

    def _reward(self, h: int, state: int, action: int, paid: float | None) -> float:
        """In the form that an agent with the model's spec takes."""
        spec, reward = self.mdp.spec, paid
        if reward is None:
            table = self.mdp._undiscounted[0]
            reward = float(table[h % len(table), state, action])
        return (
            reward * units.weight(self.mdp._dynamics.discount, h)
            if self.mdp._is_prediscounted_for(spec)
            else reward
        )

    def _info(self) -> dict[str, Any]:
        info: dict[str, Any] = {"step": self._step}
        if (available := self.mdp.spec.available) is not None:
            info["action_mask"] = available[self.s].astype(np.int8)
        return info

    @cached_property
    def P(self) -> dict[int, dict[int, list[tuple[float, int, float, bool]]]]:
        """The table, as toy-text tasks have it. A model that differs between steps has none."""
        spec = self.mdp.spec
        if not spec.stationary or spec.step_rewards or spec.prediscounted:
            raise AttributeError("P: the model differs between steps")
        if not hasattr(self.mdp._dynamics, "listing"):
            raise AttributeError("P: a factored model has no table of all pairs")
        table: dict[int, Any] = {state: {} for state in range(spec.n_states)}
        for state, action in np.ndindex(spec.n_states, spec.n_actions):
            listed = self.mdp._dynamics.listing(state * spec.n_actions + action)
            row = [(p, y, self._reward(0, state, action, paid), False) for p, y, paid in listed]
            if not row and self._unavailable_reward is not None:
                row = [(1.0, state, self._unavailable_reward, False)]
            table[state][action] = row
        return table
