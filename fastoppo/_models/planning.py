"""Backward induction on a known model."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks, memory, threads
from .._support.types import Floats, Integers
from ..kernels._jit import compiled
from .model import Model, World, check_model
from .rewards import Reward, layer, reward_at
from .spec import is_available
from .transitions import expect


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimal policy and its values.

    Attributes:
        value: the optimum from the start.
        v: (H, S) optimal values.
        actions: (H, S) optimal actions, the first of any that tie.
        policy: the same as (H, S, A) probabilities, built when first read.
        state_names, action_names: the model's.
    """

    value: float
    v: Floats = field(repr=False)
    actions: Integers = field(repr=False)
    state_names: tuple[str, ...] | None = field(repr=False)
    action_names: tuple[str, ...] | None = field(repr=False)
    _n_actions: int = field(repr=False)

    @cached_property
    def policy(self) -> Floats:
        memory.require(self.v.size * self._n_actions, "The (H, S, A) policy", "Read `actions`.")
        return (self.actions[..., None] == np.arange(self._n_actions)).astype(np.float64)


def solve(mdp: Model) -> Solution:
    """The optimal policy of an MDP, in O(H·nonzeros)."""
    check_model(mdp)
    spec = mdp.spec
    memory.require(1.5 * spec.horizon * spec.n_states, "The (H, S) optimal values and actions")
    v, actions = optimal_values(mdp, mdp._rewards)
    value = _start_value(mdp._world, v[0])
    return Solution(value, v[:-1], actions, mdp.state_names, mdp.action_names, spec.n_actions)


def evaluate(mdp: Model, policy: ArrayLike) -> float:
    """The expected return of an (H, S, A) policy, or of an (S, A) one that serves all steps."""
    check_model(mdp)
    return _start_value(mdp._world, policy_values(mdp, _clean_policy(mdp, policy), mdp._rewards)[0])


def optimal_values(mdp: Model, rewards: Floats) -> tuple[Floats, Integers]:
    """V*, of shape (H + 1, S), and the (H, S) optimal actions, for a clean table."""
    actions = np.empty((mdp.spec.horizon, mdp.spec.n_states), np.int32)
    return _induct(mdp, _greedy_step, rewards, actions), actions


def policy_values(mdp: Model, policy: Floats, rewards: Floats) -> Floats:
    """V^π, of shape (H + 1, S), for clean tables."""
    every_step = [memory.read_only(policy[h % len(policy)]) for h in range(mdp.spec.horizon)]
    return _induct(mdp, _policy_step, rewards, every_step)


def reachable(mdp: Model) -> tuple[Integers, Integers]:
    """The states that some policy can be in at each step: a flat list, and (H, 2) spans of it."""
    spec, kernel = mdp.spec, mdp._world.transitions
    lists = [mdp._world.start.successors]
    spans = np.tile([0, len(lists[0])], (spec.horizon, 1))
    marks = np.zeros(spec.n_states, bool)
    for h in range(1, spec.horizon):
        _mark_successors(mdp._world, h - 1, lists[-1], spec.n_actions, marks)
        states = np.flatnonzero(marks).astype(np.uint32)
        if len(kernel.starts) == 1 and np.array_equal(states, lists[-1]):
            break
        marks[states] = False
        lists.append(states)
        spans[h:] = spans[h - 1, 1], spans[h - 1, 1] + len(states)
    return np.concatenate(lists), spans


@compiled
def action_value(world: World, reward: Reward, h: int, state: int, a: int, ahead: Floats) -> float:
    """The Bellman equation: r + P·V."""
    pair = state * reward.first.shape[2] + a
    return reward_at(reward, h, state, a) + expect(world.transitions, h, pair, ahead)


@compiled
def best_action(
    world: World, reward: Reward, h: int, state: int, ahead: Floats
) -> tuple[float, int]:
    best, choice = -math.inf, 0
    for a in range(reward.first.shape[2]):
        if is_available(world.mask, state, a):
            value = action_value(world, reward, h, state, a, ahead)
            choice = a if value > best else choice
            best = max(best, value)
    return best, choice


@compiled
def policy_value(
    world: World, reward: Reward, h: int, state: int, ahead: Floats, probabilities: Floats
) -> float:
    value = 0.0
    for a in range(len(probabilities)):
        value += probabilities[a] * action_value(world, reward, h, state, a, ahead)
    return value


@compiled
def _greedy_step(
    world: World, reward: Reward, h: int, ahead: Floats, first: int, v: Floats, actions: Integers
) -> None:
    for i in range(len(v)):
        v[i], actions[i] = best_action(world, reward, h, max(first, 0) + i, ahead)


@compiled
def _policy_step(
    world: World, reward: Reward, h: int, ahead: Floats, first: int, v: Floats, policy: Floats
) -> None:
    for i in range(len(v)):
        v[i] = policy_value(world, reward, h, first + i, ahead, policy[i])


@compiled
def _start_value(world: World, v: Floats) -> float:
    return expect(world.start, 0, 0, v)


@compiled
def _mark_successors(
    world: World, h: int, states: Integers, n_actions: int, marks: Integers
) -> None:
    starts = world.transitions.starts[layer(world.transitions.starts, h)]
    for state in states:
        for i in range(starts[state * n_actions], starts[(state + 1) * n_actions]):
            marks[world.transitions.successors[i]] = True


def _induct(mdp: Model, step: Callable[..., None], rewards: Floats, choices: Any) -> Floats:
    """Fill V from the last step to the first, with each step's states split among threads."""
    spec, world, reward = mdp.spec, mdp._world, Reward.of(rewards)
    v = np.zeros((spec.horizon + 1, spec.n_states))

    def back_up(h: int, first: int, stop: int) -> None:
        step(world, reward, h, v[h + 1], first, v[h, first:stop], choices[h][first:stop])

    nonzeros = len(world.transitions.successors) / len(world.transitions.starts)
    for h in reversed(range(spec.horizon)):
        threads.split(partial(back_up, h), spec.n_states, 3 * nonzeros)
    return v


def _clean_policy(mdp: Model, policy: ArrayLike) -> Floats:
    spec, array = mdp.spec, checks.numeric("policy", policy)
    pairs = spec.n_states, spec.n_actions
    checks.shape("policy", array, (spec.horizon, *pairs), pairs)
    clean = checks.distributions("policy", array, checks.TABLE_AXES)
    if spec.available is not None and clean[..., ~spec.available].any():
        _, words = checks.place((clean > 0) & ~spec.available, checks.TABLE_AXES)
        raise ValueError(f"policy: {words} has a probability, but the action is unavailable")
    return clean.reshape(-1, *pairs)
