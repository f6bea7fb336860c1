"""Learn on a live Gymnasium environment, or a vector of them, through `reset` and `step` alone."""

from typing import Any

import numpy as np

from ..._agents.public.agent import Agent, borrow
from ..._agents.engine.learner import Feedback
from ..._experiments.result import Interrupted, Result
from ..._models.spec import MAX_STATES, Spec
from ..._support import checks, extras, seeds
from . import layers
from .numbering import Numbering


def gymnasium_spec(
    env: Any, horizon: int | None = None, reward_range: tuple[float, float] | None = None
) -> Spec:
    """The spec of an environment with finite spaces. `horizon` defaults to its time limit.

    `env` may be an id or a vector environment. States and actions are numbered as by `Numbering`.
    Gymnasium does not tell the range of the rewards, so state it unless it is (0, 1).
    """
    env = _environment(env)
    states, actions = _numberings(env)
    if states.size > MAX_STATES:
        raise ValueError(f"{layers.title(env)} has {states.size:.3g} observations, over 2³¹ - 1")
    # An environment from `to_gymnasium` knows whether it differs between steps.
    known = getattr(env.unwrapped, "model_spec", None) or Spec(1, 1, 1, stationary=True)
    return Spec(
        states.size,
        actions.size,
        layers.horizon_of(env, horizon),
        known.reward_range if reward_range is None else reward_range,
        known.stationary,
        step_rewards=known.step_rewards,
    )


def run_gymnasium(agent: Agent, env: Any, episodes: int, *, seed: seeds.Seed = None) -> Result:
    """Let `agent` learn from the rewards that it receives in `env`.

    `env` is an environment, its id, or a vector environment in any autoreset mode. An episode ends
    when the environment terminates or truncates it, or after H steps. Only termination tells the
    agent that nothing more can be earned. The agent keeps to `info["action_mask"]` if there is one.

    The result has `returns` alone, in the order in which episodes ended, since exact values need a
    model. Ctrl-C raises `Interrupted`.
    """
    with borrow(agent) as learner:
        episodes, env, spec = checks.integer("episodes", episodes, 0), _environment(env), agent.spec
        states, actions = _numberings(env)
        if states.size > spec.n_states or actions.size != spec.n_actions:
            raise ValueError(
                f"agent: it has {spec.n_states} states and {spec.n_actions} actions, but the "
                f"environment has {states.size} and {actions.size}; use gymnasium_spec(env)"
            )
        learner.check_feedback(Feedback.OBSERVED)
        root = seeds.sequence(seed)
        learner.adopt_seed(None if seed is None else root)
    env_seed = int(seeds.generator(root, seeds.Purpose.ENVIRONMENT).integers(2**31))
    session, before = _Session(agent, states, actions), agent.episodes
    play = _play_vector if layers.is_a(env, "VectorEnv") else _play
    try:
        if episodes:
            play(session, env, episodes, None if seed is None else env_seed)
    except KeyboardInterrupt:
        raise Interrupted(Result(np.array(session.returns[: agent.episodes - before]))) from None
    return Result(np.array(session.returns))


def _environment(env: Any) -> Any:
    env, gymnasium = layers.make(env), extras.load("gymnasium", "gym")
    wanted = "a Gymnasium environment, its id, or a vector environment"
    checks.instance("env", env, gymnasium.Env | gymnasium.vector.VectorEnv, wanted)
    return env


def _numberings(env: Any) -> list[Numbering]:
    prefix = "single_" if layers.is_a(env, "VectorEnv") else ""
    try:
        return [
            Numbering(getattr(env, f"{prefix}{kind}_space")) for kind in ("observation", "action")
        ]
    except ValueError as error:
        raise ValueError(f"{layers.title(env)}: {error}") from None


class _Session:
    """What the episodes of one call share."""

    def __init__(self, agent: Agent, states: Numbering, actions: Numbering) -> None:
        self.agent, self.states, self.actions = agent, states, actions
        self.returns: list[float] = []
        self._masks: dict[int, bytes] = {}

    def restrict(self, state: int, mask: Any) -> None:
        """Tell the agent a state's actions, unless it knows them."""
        allowed, spec = np.ravel(mask) != 0, self.agent.spec
        if self._masks.get(state) == (key := allowed.tobytes()):
            return
        checks.shape('info["action_mask"]', allowed, (spec.n_actions,))
        if spec.available is not None:
            allowed &= spec.available[state]
        if not allowed.any():
            where = f"observation {self.states.observation(state)!r}"
            raise ValueError(f'info["action_mask"]: it allows no action at the {where}')
        with borrow(self.agent) as learner:
            learner.restrict(state, allowed)
        self._masks[state] = key


class _Episode:
    """One episode in progress."""

    def __init__(self, session: _Session, observation: Any, mask: Any) -> None:
        self._session, self._mask, self._horizon = session, mask, session.agent.spec.horizon
        self._states = [session.states.number(observation)]
        self._actions: list[int] = []
        self._rewards: list[float] = []

    def act(self) -> Any:
        session = self._session
        if self._mask is not None:
            session.restrict(self._states[-1], self._mask)
        action = session.agent.act(len(self._actions), self._states[-1])
        self._actions.append(action)
        return session.actions.observation(action)

    def record(self, observation: Any, reward: Any, terminated: Any, cut: Any, mask: Any) -> bool:
        """Returns whether the episode is over, and the agent has learned from it."""
        session, self._mask = self._session, mask
        self._states.append(session.states.number(observation))
        self._rewards.append(float(reward))
        if not (terminated or cut or len(self._actions) == self._horizon):
            return False
        session.returns.append(sum(self._rewards))
        session.agent.observe(
            self._states, self._actions, self._rewards, terminated=bool(terminated)
        )
        return True


def _play(session: _Session, env: Any, episodes: int, seed: int | None) -> None:
    for k in range(episodes):
        observation, info = env.reset(seed=None if k else seed)
        episode, over = _Episode(session, observation, info.get("action_mask")), False
        while not over:
            observation, reward, terminated, truncated, info = env.step(episode.act())
            over = episode.record(
                observation, reward, terminated, truncated, info.get("action_mask")
            )


def _play_vector(session: _Session, env: Any, episodes: int, seed: int | None) -> None:
    """The episodes that count are the first to begin: the first to end would favour short ones."""
    tools, count = extras.load("gymnasium.vector.utils", "gym"), env.num_envs
    mode = getattr(env.metadata.get("autoreset_mode"), "name", "NEXT_STEP")
    partial = mode == "DISABLED" or (
        "autoreset_mode" in env.metadata
        and layers.is_a(env.unwrapped, "SyncVectorEnv", "AsyncVectorEnv")
    )
    playing: list[_Episode | None] = [None] * count
    masks: list[Any] = [None] * count
    due = np.zeros(count, bool)  # will be reset by the next step

    def begin(chosen: Any, observations: Any, infos: dict[str, Any]) -> None:
        nonlocal episodes
        each = list(tools.iterate(env.observation_space, observations))
        for i in np.flatnonzero(chosen).tolist():
            masks[i] = _mask_of(infos, i)
            if episodes:
                playing[i], episodes = _Episode(session, each[i], masks[i]), episodes - 1

    begin(~due, *env.reset(seed=seed))
    while episodes or any(playing):
        actions = [
            episode.act() if episode else session.actions.observation(_first_allowed(mask))
            for episode, mask in zip(playing, masks, strict=True)
        ]
        batch = tools.create_empty_array(env.single_action_space, count)
        observations, rewards, terminated, truncated, infos = env.step(
            tools.concatenate(env.single_action_space, actions, batch)
        )
        ended, cut = np.logical_or(terminated, truncated), np.zeros(count, bool)
        for i, observation in enumerate(tools.iterate(env.observation_space, observations)):
            masks[i], episode = _mask_of(infos, i), playing[i]
            last = infos["final_obs"][i] if ended[i] and mode == "SAME_STEP" else observation
            if episode and episode.record(last, rewards[i], terminated[i], truncated[i], masks[i]):
                playing[i], cut[i] = None, not ended[i]
        if (fresh := ended if mode == "SAME_STEP" else due).any():
            begin(fresh, observations, infos)
        due = ended & (mode == "NEXT_STEP")
        if partial and (stuck := cut | (ended & (mode == "DISABLED"))).any():
            begin(stuck, *env.reset(options={"reset_mask": stuck.copy()}))
        elif episodes and not any(playing) and not due.any():  # all wait at the horizon
            begin(~due, *env.reset())


def _mask_of(infos: dict[str, Any], i: int) -> Any:
    given = "action_mask" in infos and infos.get("_action_mask", {i: True})[i]
    return infos["action_mask"][i] if given else None


def _first_allowed(mask: Any) -> int:
    """An action for an environment whose steps do not count."""
    return 0 if mask is None else int(np.argmax(mask))
