"""Live tasks in the forms that people give them."""

import warnings
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from samples import small_mdp

import fastoppo as fo


class Ending(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return 0 if truncated else observation, reward, terminated or truncated, False, info


@pytest.mark.filterwarnings("error")
def test_terminating_at_the_last_step_says_nothing_about_other_steps():
    mdp = small_mdp()
    agent = fo.CountOPPO(mdp.spec)
    fo.run_gymnasium(agent, Ending(mdp.to_gymnasium()), 3000, seed=0)
    assert agent.recommend().value == pytest.approx(fo.solve(mdp).value, rel=0.02)


@pytest.mark.parametrize(
    ("mdp", "message"),
    [
        (
            fo.MDP(np.ones((1, 2, 1)), [[[0.2, 0]], [[0.2, 0]], [[0.9, 1]], [[0.2, 0]]], 4),
            "step 2.*rewards",
        ),
        (
            fo.MDP([np.full((2, 1, 2), [p, 1 - p]) for p in (0.7, 0.4, 0.7, 0.7)], [[0], [1]], 4),
            "step 1.*outcomes",
        ),
    ],
)
def test_a_hidden_clock_is_named_and_can_be_learned(mdp, message):
    env, sizes = mdp.to_gymnasium(), (mdp.spec.n_states, mdp.spec.n_actions, 4)
    with pytest.raises(ValueError, match=message):
        fo.run_gymnasium(fo.CountOPPO(fo.Spec(*sizes, stationary=True)), env, 2000, seed=0)
    agent = fo.CountOPPO(fo.gymnasium_spec(env, stationary=False))
    with warnings.catch_warnings(action="error"):
        fo.run_gymnasium(agent, env, 2000, seed=0)
    assert agent.recommend().value == pytest.approx(fo.solve(mdp).value, rel=0.05)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(5))
def test_noise_raises_no_alarm(seed):
    rng, mdp = np.random.default_rng(seed), small_mdp(S=3, H=10, seed=seed)
    env = gymnasium.wrappers.TransformReward(mdp.to_gymnasium(), lambda r: r * rng.random() ** 4)
    assert len(fo.run_gymnasium(fo.CountOPPO(mdp.spec), env, 1500, seed=seed).returns) == 1500


class Picky(gymnasium.Env):
    """Only the action (1, 0) is allowed, and it says so in one of several ways."""

    action_space, parts = spaces.MultiDiscrete([2, 2]), (np.int8([0, 1]), np.int8([1, 0]))

    def __init__(self, way):
        self.way, self.observation_space = way, spaces.Discrete(1)
        if way == "observation":
            mask = spaces.Box(0, 1, (4,))
            self.observation_space = spaces.Dict(place=spaces.Discrete(1), action_mask=mask)
        if way == "method":
            self.action_masks = lambda: np.concatenate(self.parts)

    def reset(self, *, seed=None, options=None):
        info = {"action_mask": self.parts} if self.way == "tuple" else {}
        seen = {"place": 0, "action_mask": np.float32([0, 0, 1, 0])}
        return seen if self.way == "observation" else 0, info

    def step(self, action):
        observation, info = self.reset()
        return observation, 1.0 if tuple(action) == (1, 0) else 0.0, True, False, info


@pytest.mark.parametrize("way", ["tuple", "method", "observation"])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda make: make(),
        lambda make: SyncVectorEnv([make] * 2),
        lambda make: AsyncVectorEnv([make] * 2),
        lambda make: gymnasium.wrappers.vector.DictInfoToList(SyncVectorEnv([make] * 2)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_masks_are_kept_to_however_they_come(way, wrap):
    env = wrap(partial(Picky, way))
    returns = fo.run_gymnasium(fo.CountOPPO(fo.gymnasium_spec(env, 1)), env, 30, seed=0).returns
    env.close()
    assert returns.tolist() == [1] * 30


def test_an_agent_on_stages_refuses_a_mask_that_they_do_not_state():
    world, features = fo.envs.two_products(3, max_order=2)
    env, allowed = gymnasium.Wrapper(world.to_gymnasium()), np.ones(world.spec.n_actions, bool)
    env.action_masks = lambda: allowed
    agent = fo.OPPO(world.spec, features)
    assert len(fo.run_gymnasium(agent, env, 2, seed=0).returns) == 2
    allowed[:] = False
    with pytest.raises(ValueError, match="rule it out there too, with `available`"):
        fo.run_gymnasium(agent, env, 2, seed=0)
    assert agent.episodes == 2


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("kind", [SyncVectorEnv, AsyncVectorEnv])
def test_a_vector_of_models_keeps_their_spec(kind):
    mdp = small_mdp(discount=0.5, reward_range=(-1, 3))
    env = kind([mdp.to_gymnasium] * 2)
    assert fo.gymnasium_spec(env) == mdp.spec
    env.close()


def test_the_autoreset_mode_is_the_instances_own():
    env = SyncVectorEnv([partial(Picky, "tuple")] * 2)
    if not hasattr(env, "autoreset_mode"):
        pytest.skip("this Gymnasium has one mode")
    env.metadata = {"autoreset_mode": gymnasium.vector.AutoresetMode.SAME_STEP}
    assert fo.run_gymnasium(fo.CountOPPO(fo.gymnasium_spec(env, 1)), env, 9).returns.sum() == 9


def test_continuous_observations_are_binned_in_one_argument():
    env = gymnasium.make("MountainCar-v0")
    with pytest.raises(ValueError, match="pass bins="):
        fo.gymnasium_spec(env)
    agent = fo.CountOPPO(fo.gymnasium_spec(env, reward_range=(-1, 0), bins=12))
    assert fo.run_gymnasium(agent, env, 700, seed=0).returns.max() > -200
    states = fo.Numbering(env.observation_space, (3, 2))
    assert [states.number(x) for x in ([-1.2, -0.07], [0.6, 0.07], states.observation(3))] == [
        0,
        5,
        3,
    ]
    with pytest.raises(ValueError, match=r"axis 1 .* no bound"):
        fo.gymnasium_spec("CartPole-v1", bins=5)


def test_images_and_vector_rewards_are_refused_in_words():
    env = Picky("tuple")
    agent = fo.CountOPPO(fo.gymnasium_spec(env, 1))
    with pytest.raises(ValueError, match="needs one number"):
        fo.run_gymnasium(agent, gymnasium.wrappers.TransformReward(env, lambda r: np.ones(2)), 1)
    env.observation_space = spaces.Box(0, 255, (32, 32, 3), np.uint8)
    with pytest.raises(ValueError, match=r"observations.*images"):
        fo.gymnasium_spec(env, 1)


class Switchboard(gymnasium.Env):
    """One step, which pays the action's number, or −1 if the mask forbids it."""

    def __init__(self, actions, mask, in_observation):
        self.action_space, self.mask, self.in_observation = actions, mask, in_observation
        self.observation_space = spaces.Discrete(1)
        if in_observation:
            masks = spaces.Box(0, 2, mask.shape, np.int8)
            self.observation_space = spaces.Dict(place=spaces.Discrete(1), action_mask=masks)
        actions.seed(0)
        self.number = fo.Numbering(actions).number
        self.allowed = {self.number(actions.sample(mask)) for _ in range(300)}

    def reset(self, *, seed=None, options=None):
        if self.in_observation:
            return {"place": 0, "action_mask": self.mask}, {}
        return 0, {"action_mask": self.mask}

    def step(self, action):
        observation, info = self.reset()
        number = self.number(action)
        return observation, number if number in self.allowed else -1, True, False, info


@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.parametrize(
    ("actions", "mask", "in_observation"),
    [
        (
            spaces.Dict(a=spaces.Discrete(2), b=spaces.Discrete(2)),
            {"b": np.int8([0, 1]), "a": np.int8([1, 0])},
            False,
        ),
        (spaces.MultiBinary(4), np.int8([0, 2, 2, 1]), False),
        (spaces.MultiBinary(4), np.int8([2, 0, 1, 0]), True),
        (spaces.Discrete(40), np.int8(np.arange(40) % 7 == 1), True),
    ],
)
def test_masks_mean_what_gymnasium_samples_by(actions, mask, in_observation, vector):
    make = partial(Switchboard, actions, mask, in_observation)
    env = SyncVectorEnv([make, make]) if vector else make()
    agent = fo.CountOPPO(fo.gymnasium_spec(env, 1, (-1, 40)))
    returns = fo.run_gymnasium(agent, env, 200, seed=0).returns
    assert set(returns) <= make().allowed
    assert np.median(returns[-50:]) == max(make().allowed)


def test_a_bin_holds_its_lower_edge():
    bins = fo.Numbering(spaces.Box(-3, 3, (1,), np.float64), 12)
    assert [bins.number([x]) for x in np.arange(-6, 7) / 2] == [*range(12), 11]
