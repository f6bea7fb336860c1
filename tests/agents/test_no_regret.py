"""The default step under rewards that change, and what researchers build on."""

import math

import numpy as np
import pytest
from samples import AGENTS, canonical, small_mdp

import fastoppo as fo

MAKERS = {"counts": fo.CountOPPO, "ridge": lambda spec: fo.OPPO(spec, canonical(spec))}


@pytest.mark.parametrize(("name", "horizon"), [("counts", 4), ("ridge", 4), ("counts", math.inf)])
def test_regret_is_sublinear_against_a_reward_that_reads_the_policy(name, horizon):
    mdp = small_mdp(5, 3, horizon, discount=0.7 if horizon == math.inf else 1)
    agent = MAKERS[name](mdp.spec)

    def spiteful(k, last):
        return (0.3 * small_mdp().rewards + 0.7) * (1 - agent.policy())

    regret = fo.run(agent, mdp, 4000, adversary=spiteful, seed=0).regret
    assert regret[-1] < 3 * math.sqrt(4000)


@pytest.mark.parametrize("seed", range(3))
def test_at_one_state_the_regret_is_within_the_bound_of_adahedge(seed):
    """de Rooij et al. (2014), corollary 9, for the actions and three forecasts."""
    rng, episodes, entropy = np.random.default_rng(seed), 3000, math.log(4 + 3)
    agent, regrets = fo.CountOPPO(fo.Spec(1, 4, 1)), np.zeros(4)
    for _ in range(episodes):
        policy = agent.policy(0)[0]
        gains = 1.0 * (policy + 0.1 * rng.random(4) < policy.max())
        regrets += gains - policy @ gains
        agent.update([0, 0], [agent.act(0, 0)], gains[None])
    assert regrets.max() < math.sqrt(episodes * entropy) + 16 / 3 * entropy + 4


def test_a_range_that_is_far_too_wide_costs_nothing():
    mdp, rng = small_mdp(10), np.random.default_rng(0)
    noisy = fo.adversaries.Cycle(0.9 * mdp.rewards + 0.1 * rng.random((50, 10, 3)))
    wide = small_mdp(10, reward_range=(0, 50))
    tight, loose = (
        fo.run(fo.CountOPPO(m.spec), m, 2000, adversary=noisy, seed=0).regret[-1]
        for m in (mdp, wide)
    )
    assert loose < 1.5 * tight


def test_a_battery_follows_the_seasons():
    hours, days = np.arange(12), np.arange(240)[:, None]
    mdp, sun, tables = fo.envs.battery(2 + np.sin((hours / 12 + days / 120) * 2 * np.pi), 5)
    result = fo.run(
        fo.OPPO(mdp.spec, sun), mdp, 240, adversary=fo.adversaries.Cycle(tables), seed=0
    )
    foresight = np.mean([fo.solve(mdp, rewards=table).value for table in tables])
    assert result.values.mean() > 0.95 * foresight > fo.solve(mdp).value


@pytest.mark.parametrize("alpha", ["adaptive", 0.5])
@pytest.mark.parametrize("make", AGENTS.values(), ids=AGENTS)
def test_the_recommendation_is_for_the_mean_reward(make, alpha):
    agent = make(fo.Spec(1, 2, 1), alpha=alpha)
    for k in range(10):
        agent.update([0, 0], [k % 2], [[1, 0]] if k < 9 else [[0, 1]])
    assert (agent.recommend().actions[0, 0], agent.recommend().value) == (0, pytest.approx(0.9))


@pytest.mark.parametrize("feedback", ["full", "observed"])
def test_the_learned_model_serves_another_reward(feedback):
    mdp, forecast = small_mdp(), small_mdp(seed=1).rewards
    agent = fo.CountOPPO(mdp.spec, alpha=0)
    fo.run(agent, mdp, 3000, feedback=feedback, seed=0)
    assert fo.solve(agent.model()).value == pytest.approx(agent.recommend().value)
    plan = fo.solve(agent.model(), rewards=forecast)
    best = fo.solve(mdp, rewards=forecast).value
    assert fo.evaluate(mdp, plan, rewards=forecast) > 0.99 * best
    np.testing.assert_array_equal(agent.policy(), [agent.policy(h) for h in range(4)])
