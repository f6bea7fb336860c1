"""Live environments: composite spaces, action masks and vectors."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from samples import canonical

import fastoppo as fo

MODES = list(getattr(gymnasium.vector, "AutoresetMode", []))


class Counter(gymnasium.Env):
    """Action 1 pays 1 and moves on, and the third move ends it. It checks what it is given."""

    observation_space = spaces.Dict({"at": spaces.Discrete(4), "flags": spaces.MultiBinary(2)})
    action_space = spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        self.at = 0
        return self.look()

    def look(self):
        observation = {"at": self.at, "flags": np.int8([self.at % 2, 1])}
        return observation, {"action_mask": np.int8([self.at != 1, 1, 0])}

    def step(self, action):
        assert self.at < 3
        assert self.look()[1]["action_mask"][action]
        self.at += int(action == 1)
        observation, info = self.look()
        return observation, float(action == 1), self.at == 3, False, info


@pytest.mark.parametrize(
    "space",
    [
        spaces.Discrete(3, start=-1),
        spaces.MultiDiscrete([[2, 3], [1, 2]], start=[[0, 5], [1, -1]]),
        spaces.Tuple(
            [spaces.Discrete(2), Counter.observation_space, spaces.Box(1, 2, (2,), np.int8)]
        ),
    ],
)
def test_observations_and_numbers_map_one_to_one(space):
    numbering = fo.Numbering(space)
    observations = [numbering.observation(number) for number in range(numbering.size)]
    assert all(map(space.contains, observations))
    assert list(map(numbering.number, observations)) == list(range(numbering.size))
    assert 0 <= numbering.number(space.sample()) < numbering.size
    for bad in None, 0.5, 99, (0, 1), "a", np.nan:
        with pytest.raises(ValueError, match=r"observation: .* is not in"):
            numbering.number(bad)


def test_blackjack_is_learned():
    env = gymnasium.make("Blackjack-v1")
    agent = fo.CountOPPO(fo.gymnasium_spec(env, 12, (-1, 1)))
    assert fo.run_gymnasium(agent, env, 40_000, seed=0).returns[-15_000:].mean() > -0.12
    assert agent.policy(0, fo.Numbering(env.observation_space).number((20, 6, 0))).argmax() == 0


@pytest.mark.parametrize(
    "make",
    [
        fo.CountOPPO,
        lambda spec: fo.CountOPPO(spec, alpha=2, beta=0.5, share_steps=False),
        lambda spec: fo.OPPO(spec, canonical(spec)),
    ],
)
def test_the_action_mask_is_kept_to_and_saved(make, tmp_path):
    agent = make(fo.gymnasium_spec(Counter(), 3))
    assert fo.run_gymnasium(agent, Counter(), 1000, seed=0).returns[-100:].mean() > 2.9
    fo.save(agent, tmp_path / "agent")
    second = fo.Numbering(Counter.observation_space).number({"at": 1, "flags": [1, 1]})
    assert fo.load(tmp_path / "agent").policy(2, second).tolist() == [0, 1, 0]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", ["SyncVectorEnv", "AsyncVectorEnv"])
@pytest.mark.parametrize(("horizon", "limit"), [(None, 4), (2, 9), (5, 9)])
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_vector_environment_gives_whole_true_episodes(mode, kind, horizon, limit):
    seen = []

    class Recording(fo.CountOPPO):
        def observe(self, states, actions, rewards, *, terminated):
            seen.append((np.array(states) // 4, actions, rewards, terminated))
            super().observe(states, actions, rewards, terminated=terminated)

    spec = gymnasium.envs.registration.EnvSpec(
        "Counter-v0", Counter, max_episode_steps=limit, disable_env_checker=True
    )
    env = getattr(gymnasium.vector, kind)([lambda: gymnasium.make(spec)] * 3, autoreset_mode=mode)
    agent = Recording(fo.gymnasium_spec(env, horizon))
    returns = fo.run_gymnasium(agent, env, 301, seed=0).returns
    env.close()
    assert len(returns) == agent.episodes == 301
    for places, actions, rewards, terminated in seen:
        assert places.tolist() == np.cumsum([0, *rewards]).tolist()
        assert rewards == [float(action == 1) for action in actions]
        assert terminated == (places[-1] == 3)
        assert terminated or len(actions) == (horizon or limit)
    assert returns[-30:].mean() > 0.9 * min(horizon or limit, 3)
