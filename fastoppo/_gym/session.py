"""Step an environment, or a vector of them, and hand its episodes to an agent."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._agents import assumptions
from .._agents.agent import Agent, borrow, features_of
from .._core import units
from .._models.factored import Factored
from .._readers.gym import layers
from .._support import extras
from .clock import Clock
from .numbering import MASK, Numbering

_PLAIN = float, int


class Session:
    """What the episodes of one call share. With a `plan`, which is a `Solution` and a generator to
    draw from it, the agent neither acts nor learns."""

    def __init__(
        self,
        agent: Agent,
        states: Numbering,
        actions: Numbering,
        clock: Clock,
        limit: int,
        asks: bool,
        plan: Any,
    ) -> None:
        self.agent, self.states, self.actions, self.clock = agent, states, actions, clock
        self.limit, self.plan = limit, plan
        self.asks = asks  # whether the task has a method `action_masks`
        self.discount = 1 if agent.spec.prediscounted else agent.spec.discount
        self.returns: list[float] = []
        self._masks: dict[int, bytes] = {}
        self._takes_masks = not isinstance(features_of(agent), Factored)  # stages have their own

    def mask(self, observation: Any, info: Any, asked: Any) -> Any:
        """The actions that are allowed, from wherever the task gives them; or None."""
        if (given := info.get(MASK)) is None and isinstance(observation, Mapping):
            given = observation.get(MASK)
        if given is not None:
            return self.actions._allowed(given, False)
        return None if asked is None else self.actions._allowed(asked, True)

    def choose(self, h: int, state: int, allowed: Any) -> int:
        if self.plan is not None:
            action = self.plan[0]._draw(h, state, self.plan[1])
            return action if allowed is None or allowed[action] else _first_allowed(allowed)
        if allowed is None:
            return self.agent.act(h, state)
        if self._takes_masks:
            self._restrict(state, allowed)
        if not allowed[action := self.agent.act(h, state)]:
            raise ValueError(
                f"{MASK}: it forbids action {self.actions.observation(action)!r} at the "
                f"observation {self.states.observation(state)!r}, but the stages allow it; "
                "rule it out there too, with `available`"
            )
        return action

    def finish(
        self, states: list[int], actions: list[int], rewards: list[float], ended: bool
    ) -> None:
        weights = None if self.discount == 1 else units.weights(self.discount, len(rewards))
        self.returns.append(sum(rewards) if weights is None else float(weights @ rewards))
        if self.plan is None:
            self.agent.observe(states, actions, rewards, terminated=ended)
            if self.clock.record(states, actions, rewards, ended):
                self.check_clock()

    def check_clock(self) -> None:
        """Only `share_steps=True` lets an agent go on pooling steps that differ."""
        if cause := self.clock.dependence(self.states.observation):
            self.agent._break_assumption(cause)
            if not self.agent._settings.get("share_steps"):
                raise ValueError(f"env: {cause}. To pool them anyway, pass share_steps=True")

    def _restrict(self, state: int, allowed: Any) -> None:
        """Tell the agent a state's actions, unless it knows them."""
        if self._masks.get(state) == (key := allowed.tobytes()):
            return
        if (available := self.agent.spec.available) is not None:
            allowed = allowed & available[state]
        if not allowed.any():
            where = f"observation {self.states.observation(state)!r}"
            raise ValueError(f"{MASK}: it allows no action at the {where}")
        with borrow(self.agent) as learner:
            known = learner.table.allowed(state)
            stated = True if available is None else available[state]
            was_given = state in self._masks or (known != stated).any()
            if was_given and (known != allowed).any():
                self.agent._break_assumption(assumptions.VARYING_MASK)
            learner.restrict(state, allowed)
        self._masks[state] = key


class _Episode:
    """One episode in progress."""

    def __init__(self, session: Session, observation: Any) -> None:
        self._session, self._states = session, [session.states.number(observation)]
        self._actions: list[int] = []
        self._rewards: list[float] = []

    def act(self, allowed: Any) -> Any:
        action = self._session.choose(len(self._actions), self._states[-1], allowed)
        self._actions.append(action)
        return self._session.actions.observation(action)

    def record(self, observation: Any, reward: Any, terminated: Any, cut: Any) -> bool:
        """Returns whether the episode is over, and the agent has learned from it."""
        session = self._session
        self._states.append(session.states.number(observation))
        self._rewards.append(float(reward) if isinstance(reward, _PLAIN) else _scalar(reward))
        if not (terminated or cut or len(self._actions) == session.limit):
            return False
        session.finish(self._states, self._actions, self._rewards, bool(terminated))
        return True


def _scalar(reward: Any) -> float:
    if np.size(reward) != 1 or np.asarray(reward).dtype.kind not in "biuf":
        raise ValueError(
            f"reward: the task gave {reward!r}, but an agent needs one number; weigh several "
            "objectives into one, as with gymnasium.wrappers.TransformReward"
        )
    return float(np.asarray(reward).item())


def play(session: Session, env: Any, episodes: int, seed: int | None) -> None:
    ask = env.get_wrapper_attr("action_masks") if session.asks else None
    for k in range(episodes):
        observation, info = env.reset(seed=None if k else seed)
        episode, over = _Episode(session, observation), False
        while not over:
            masked = ask or MASK in info or type(observation) is not int
            allowed = session.mask(observation, info, ask and ask()) if masked else None
            observation, reward, terminated, truncated, info = env.step(episode.act(allowed))
            over = episode.record(observation, reward, terminated, truncated)


def play_vector(session: Session, env: Any, episodes: int, seed: int | None) -> None:
    """The episodes that count are the first to begin: the first to end would favour short ones."""
    tools, count, core = extras.load("gymnasium.vector.utils", "gym"), env.num_envs, env.unwrapped
    # Gymnasium 1.1 to 1.3 share the metadata between instances, but not the attribute.
    given = getattr(core, "autoreset_mode", None) or env.metadata.get("autoreset_mode")
    mode = getattr(given, "name", "NEXT_STEP")
    partial = mode == "DISABLED" or (given and layers.is_a(core, "SyncVectorEnv", "AsyncVectorEnv"))
    playing: list[_Episode | None] = [None] * count
    masks: list[Any] = [None] * count
    due = np.zeros(count, bool)  # will be reset by the next step

    def look(chosen: Any, observations: Any, infos: Any) -> list[Any]:
        each = list(tools.iterate(env.observation_space, observations))
        asked = core.call("action_masks") if session.asks else [None] * count
        for i in np.flatnonzero(chosen).tolist():
            masks[i] = session.mask(each[i], _info_of(infos, i), asked[i])
        return each

    def begin(chosen: Any, each: list[Any]) -> None:
        nonlocal episodes
        for i in np.flatnonzero(chosen)[:episodes].tolist():
            playing[i], episodes = _Episode(session, each[i]), episodes - 1

    everyone = np.ones(count, bool)
    begin(everyone, look(everyone, *env.reset(seed=seed)))
    while episodes or any(playing):
        actions = [
            episode.act(mask) if episode else session.actions.observation(_first_allowed(mask))
            for episode, mask in zip(playing, masks, strict=True)
        ]
        batch = tools.create_empty_array(env.single_action_space, count)
        observations, rewards, terminated, truncated, infos = env.step(
            tools.concatenate(env.single_action_space, actions, batch)
        )
        ended, cut = np.logical_or(terminated, truncated), np.zeros(count, bool)
        each = look(everyone, observations, infos)
        for i, episode in enumerate(playing):
            last = _info_of(infos, i)["final_obs"] if ended[i] and mode == "SAME_STEP" else each[i]
            if episode and episode.record(last, rewards[i], terminated[i], truncated[i]):
                playing[i], cut[i] = None, not ended[i]
        begin(ended if mode == "SAME_STEP" else due, each)
        due = ended & (mode == "NEXT_STEP")
        if partial and (stuck := cut | (ended & (mode == "DISABLED"))).any():
            begin(stuck, look(stuck, *env.reset(options={"reset_mask": stuck.copy()})))
        elif episodes and not any(playing) and not due.any():  # all wait at the horizon
            begin(everyone, look(everyone, *env.reset()))


def _info_of(infos: Any, i: int) -> dict[str, Any]:
    """What matters of one environment's info, from a dict of arrays or a list of dicts."""
    if not isinstance(infos, Mapping):
        return infos[i]
    present = (key for key in (MASK, "final_obs") if key in infos)
    return {key: _entry(infos[key], i) for key in present if infos.get(f"_{key}", {i: True})[i]}


def _entry(batched: Any, i: int) -> Any:
    """A dict is batched key by key, with a mask for each under its name with an underscore."""
    if not isinstance(batched, Mapping):
        return batched[i]
    return {key: _entry(part, i) for key, part in batched.items() if not str(key).startswith("_")}


def _first_allowed(mask: Any) -> int:
    return 0 if mask is None else int(np.argmax(mask))
