"""Learn on a live Gymnasium environment, or a vector of them, through `reset` and `step` alone."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._agents.agent import Agent, borrow
from .._core.spec import MAX_STATES, Spec
from .._engine.player import Feedback
from .._experiments.result import Interrupted, Result
from .._readers.gym import layers
from .._support import checks, extras, seeds
from .._support.types import Horizon
from .clock import Clock
from .numbering import Numbering
from .session import Session, play, play_vector


def gymnasium_spec(
    env: Any,
    horizon: Horizon | None = None,
    reward_range: tuple[float, float] | None = None,
    *,
    discount: float | None = None,
    bins: int | Sequence[int] | None = None,
    stationary: bool | None = None,
) -> Spec:
    """The spec of an environment. States and actions are numbered as by `Numbering`.

    Args:
        env: an environment with finite spaces, its id, or a vector environment.
        horizon: by default its time limit. With a discount it may be `math.inf`.
        reward_range: Gymnasium does not tell it, so state it unless it is (0, 1).
        discount: γ; by default 1.
        bins: cuts each axis of a bounded, continuous observation into so many equal parts.
        stationary: pass False if the task follows a clock that its observations lack.
    """
    env = _environment(env)
    states, actions = _numberings(env, bins)
    with layers.one_of(env) as task:  # one from `to_gymnasium` knows its model's spec
        known = getattr(task.unwrapped, "model_spec", None) or Spec(1, 1, 1, stationary=True)
        horizon = (
            math.inf
            if horizon is None and known._infinite_horizon
            else layers.horizon_of(task, horizon)
        )
    if known.prediscounted and discount not in (None, known.discount):
        raise ValueError(
            f"discount: the rewards of this task have {known.discount:g} in them already"
        )
    return Spec(
        states.size,
        actions.size,
        horizon,
        known.reward_range if reward_range is None else reward_range,
        known.stationary if stationary is None else stationary,
        step_rewards=known.step_rewards,
        discount=known.discount if discount is None else discount,
        prediscounted=known.prediscounted,
        costs=known.costs,
        bins=bins,  # type: ignore[arg-type]
    )


def run_gymnasium(
    agent: Agent, env: Any, episodes: int, *, seed: seeds.Seed = None, recommended: bool = False
) -> Result:
    """Let `agent` learn from the rewards that it receives in `env`.

    `env` is an environment, its id, or a vector environment in any autoreset mode. An episode ends
    when the environment terminates or truncates it, or after H steps; with no horizon and no time
    limit, after 2/(1 − γ). Only termination tells the agent that nothing more can be earned. The
    agent keeps to the task's action masks. A task that is found to follow a hidden clock is
    refused.

    With `recommended`, it plays `agent.recommend()` and learns nothing, to evaluate that policy.

    The result has the discounted `returns` alone, in the order in which episodes ended, since exact
    values need a model. Ctrl-C raises `Interrupted`.
    """
    with borrow(agent) as learner:
        episodes, env, spec = checks.integer("episodes", episodes, 0), _environment(env), agent.spec
        states, actions = _numberings(env, spec.bins)
        states = Numbering._for_size(states._space, spec.bins, spec.n_states)
        if states.size > spec.n_states or actions.size != spec.n_actions:
            raise ValueError(
                f"agent: it has {spec.n_states} states and {spec.n_actions} actions, but the "
                f"environment has {states.size} and {actions.size}; use gymnasium_spec(env)"
            )
        root, plan = seeds.sequence(seed), None
        if checks.flag("recommended", recommended):
            plan = agent.recommend(), seeds.generator(root, seeds.Purpose.ACTIONS)
        else:
            learner.check_feedback(Feedback.OBSERVED)
            learner.adopt_seed(None if seed is None else root)
        # Bins hide much that follows the step.
        watch = spec.bins is None and not learner.is_on_events
        clock = Clock(
            spec,
            watch and learner.evaluator.layers == 1,
            watch and learner.pools(Feedback.OBSERVED),
        )
    with layers.one_of(env) as task:
        limit = layers.time_limit(task) or spec._length if spec._infinite_horizon else spec.horizon
        asks = any(layers.has(layer, "action_masks") for layer in layers.layers(task))
    env_seed = int(seeds.generator(root, seeds.Purpose.ENVIRONMENT).integers(2**31))
    session, before = Session(agent, states, actions, clock, limit, asks, plan), agent.episodes
    try:
        if episodes:
            start = play_vector if layers.is_a(env, "VectorEnv") else play
            start(session, env, episodes, None if seed is None else env_seed)
    except KeyboardInterrupt:
        returns = session.returns if recommended else session.returns[: agent.episodes - before]
        raise Interrupted(Result(spec._reported(np.array(returns)))) from None
    session.check_clock()
    return Result(spec._reported(np.array(session.returns)))


def _environment(env: Any) -> Any:
    env, gymnasium = layers.make(env), extras.load("gymnasium", "gym")
    wanted = "a Gymnasium environment, its id, or a vector environment"
    checks.instance("env", env, gymnasium.Env | gymnasium.vector.VectorEnv, wanted)
    return env


def _numberings(env: Any, bins: Any) -> tuple[Numbering, Numbering]:
    prefix = "single_" if layers.is_a(env, "VectorEnv") else ""
    try:
        states = Numbering(getattr(env, f"{prefix}observation_space"), bins)
        actions = Numbering(getattr(env, f"{prefix}action_space"))
    except ValueError as error:
        raise ValueError(f"{layers.title(env)}: {error}") from None
    for kind, numbering in ("observations", states), ("actions", actions):
        if numbering.size > MAX_STATES:
            raise ValueError(
                f"{layers.title(env)} has about 1e{math.log10(numbering.size):.0f} {kind}, over "
                "2³¹ - 1. A table cannot hold images or long vectors; wrap the task so that it "
                "gives a few integers, such as a position"
            )
    return states, actions
