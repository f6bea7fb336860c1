"""A certificate is true, or is refused with the assumption that fails."""

import dataclasses

import gymnasium
import numpy as np
import pytest

import fastoppo as fo


def coin(chance):
    return np.array([[[1 - chance, chance]]] * 2)


COIN = fo.MDP(coin(0.9), [[0], [1]], 2)


@pytest.mark.parametrize("horizon", [2, 3])
def test_a_task_that_can_end_at_its_last_step_is_estimated_without_bias(horizon):
    agent, value = fo.CountOPPO(fo.Spec(1, 1, horizon, stationary=True)), 2 - 2 * 0.5**horizon
    for length in np.random.default_rng(0).geometric(0.5, 4000).tolist():
        n = min(length, horizon)
        agent.observe([0] * (n + 1), [0] * n, [1.0] * n, terminated=length <= horizon)
    assert agent.recommend().value == pytest.approx(value, rel=0.02)
    assert agent.certificate().lower <= value <= agent.certificate().upper


@pytest.mark.parametrize(
    ("features", "episodes", "cause"),
    [
        (fo.features.Dense(0.01 * np.stack([coin(0), coin(1)], axis=-1)), 0, "need a norm"),
        (fo.features.Mixture([coin(0.45), coin(0.5)]), 300, "the data need"),
        (fo.features.Mixture([coin(0.5), coin(0.5)]), 300, "keep missing"),
    ],
)
def test_features_that_cannot_be_right_give_no_certificate(features, episodes, cause):
    fo.run(agent := fo.OPPO(COIN.spec, features), COIN, episodes, seed=0)
    with pytest.raises(ValueError, match=cause):
        agent.certificate()


def test_a_broken_assumption_is_remembered(tmp_path):
    agent = fo.CountOPPO(COIN.spec)
    fo.run(agent, COIN, 1, feedback="observed")
    fo.run(agent, COIN, 5, feedback="observed", adversary=fo.adversaries.Cycle([COIN.rewards]))
    fo.save(agent, tmp_path / "agent")
    with pytest.raises(ValueError, match="adversary"):
        fo.load(tmp_path / "agent").certificate()


def test_pooled_steps_that_differ_give_no_certificate():
    model = fo.MDP(np.array([coin(0), coin(1)]), [[0], [1]], 2)
    fo.run(agent := fo.CountOPPO(model.spec, share_steps=True), model, 5)
    with pytest.raises(ValueError, match="differs between steps"):
        agent.certificate()
    with pytest.raises(ValueError, match="differs between steps"):
        fo.run(fo.CountOPPO(model.spec, share_steps=True, confidence=0.9), model, 5)


def test_forgetting_gives_no_certificate():
    shop, demand = fo.envs.lost_sales(1, 3)
    with pytest.raises(ValueError, match="half_life"):
        fo.OPPO(shop.spec, demand, half_life=3).certificate()


def test_a_range_from_a_log_bounds_only_the_model_of_that_log():
    log = {"episode": [0, 1], "state": ["s"] * 2, "action": ["lend"] * 2, "reward": [1, 1]}
    model = fo.MDP.from_log(log, 1)
    fo.run(agent := fo.CountOPPO(model.spec), model, 5)
    assert agent.certificate().upper == 1
    agent.update([0, 0], [0])
    with pytest.raises(ValueError, match="taken from a log"):
        agent.certificate()
    stated = dataclasses.replace(model.spec, reward_range=(-60, 1), estimated=False)
    fo.Labelled(agent := fo.CountOPPO(stated), model).learn(log)
    assert agent.certificate().lower < 0


class Menu(gymnasium.Env):
    observation_space, action_space = gymnasium.spaces.Discrete(1), gymnasium.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {"action_mask": np.int8([1, self.np_random.random() < 0.5])}

    def step(self, action):
        return 0, float(action), True, False, {}


@pytest.mark.parametrize(
    ("env", "options", "cause"),
    [(Menu(), {}, "mask"), ("MountainCar-v0", {"bins": 3, "reward_range": (-1, 0)}, "bins")],
)
def test_observations_that_are_not_markov_give_no_certificate(env, options, cause):
    fo.run_gymnasium(agent := fo.CountOPPO(fo.gymnasium_spec(env, 1, **options)), env, 20, seed=0)
    with pytest.raises(ValueError, match=cause):
        agent.certificate()


def test_a_setting_cannot_be_assigned():
    agent = fo.CountOPPO(COIN.spec, alpha=0.1)
    agent.alpha = 0.1
    with pytest.raises(AttributeError, match="fixed"):
        agent.alpha = 2
