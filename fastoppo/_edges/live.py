"""Learn on a live Gymnasium environment, through `reset` and `step` alone."""

from typing import Any

import numpy as np

from .._agents.agent import Agent
from .._experiments.result import Interrupted, Result
from .._models.spec import Spec
from .._support import checks, interrupts, seeds
from . import toy_text


def gymnasium_spec(
    env: Any, horizon: int | None = None, reward_range: tuple[float, float] = (0.0, 1.0)
) -> Spec:
    """The spec of an environment with Discrete spaces. `horizon` defaults to its time limit.

    States and actions count from 0, whatever the spaces' `start`. Gymnasium does not tell the
    range of the rewards, so state it unless it is (0, 1).
    """
    env = toy_text.make(env)
    n_states, n_actions = (toy_text.discrete(env, name)[0] for name in _SPACES)
    return Spec(n_states, n_actions, toy_text.horizon_of(env, horizon), reward_range, True)


def run_gymnasium(agent: Agent, env: Any, episodes: int, *, seed: seeds.Seed = None) -> Result:
    """Let `agent` learn from the rewards that it receives in `env`, an environment or its id.

    An episode ends when the environment terminates or truncates it, or after H steps. Only
    termination tells the agent that nothing more can be earned. The result has `returns` alone,
    since exact values need a model. Ctrl-C raises `Interrupted`.
    """
    checks.instance("agent", agent, Agent, "an agent on finitely many states, such as CountOPPO")
    episodes, env, spec = checks.integer("episodes", episodes, 0), toy_text.make(env), agent.spec
    (n_states, first_state), (n_actions, first_action) = (
        toy_text.discrete(env, n) for n in _SPACES
    )
    if n_states > spec.n_states or n_actions != spec.n_actions:
        raise ValueError(
            f"agent: it has {spec.n_states} states and {spec.n_actions} actions, but the "
            f"environment has {n_states} and {n_actions}; build it from gymnasium_spec(env)"
        )
    agent._check_feedback(OBSERVED)
    root = seeds.sequence(seed)
    agent._adopt_seed(None if seed is None else root)
    env_seed = int(seeds.generator(root, seeds.Purpose.ENVIRONMENT).integers(2**31))
    returns: list[float] = []
    try:
        for k in range(episodes):
            observation, _ = env.reset(seed=env_seed if k == 0 and seed is not None else None)
            states, actions, rewards = [int(observation) - first_state], [], []
            for h in range(spec.horizon):
                actions.append(agent.act(h, states[-1]))
                observation, reward, terminated, truncated, _ = env.step(actions[-1] + first_action)
                states.append(int(observation) - first_state)
                rewards.append(float(reward))
                if terminated or truncated:
                    break
            with interrupts.deferred():
                agent.observe(states, actions, rewards, terminated=bool(terminated))
                returns.append(sum(rewards))
    except KeyboardInterrupt:
        raise Interrupted(Result(np.array(returns))) from None
    return Result(np.array(returns))


_SPACES = "observation_space", "action_space"
