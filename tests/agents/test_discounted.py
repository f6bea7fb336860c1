"""Discounts: without a horizon, and with one."""

import dataclasses
import math

import gymnasium
import numpy as np
import pytest
from samples import assert_same_agent, canonical, paper_counts, play_by_hand, small_mdp

import fastoppo as fo
from fastoppo import baselines


def discounted(mdp, discount):
    return fo.MDP(mdp.transitions, mdp.rewards, math.inf, discount=discount)


RIVER = discounted(fo.envs.river_swim(), 0.95)


@pytest.mark.parametrize("feedback", ["full", "observed"])
@pytest.mark.parametrize("mdp", [RIVER, discounted(fo.envs.grid_world(25, 25), 0.98)], ids=str)
def test_one_policy_is_learned_for_all_steps(mdp, feedback):
    agent = fo.CountOPPO(mdp.spec)
    fo.run(agent, mdp, 4000, feedback=feedback, regret=False, seed=0)
    np.testing.assert_array_equal(agent.policy(0), agent.policy(10**6))
    for policy in agent.policy(0), agent.recommend().policy:
        assert fo.evaluate(mdp, policy) > 0.95 * fo.solve(mdp).value


@pytest.mark.parametrize("discount", [0, 0.5, 0.9])
def test_returns_estimate_the_values_without_bias(discount):
    mdp = discounted(small_mdp(), discount)
    result = fo.run(baselines.Ideal(mdp, alpha=0), mdp, 40_000, seed=0)
    assert result.values == pytest.approx(fo.evaluate(mdp, np.full((5, 3), 1 / 3)), abs=1e-5)
    assert abs(result.returns.mean() - result.values[0]) < 4 * result.returns.std() / 200


@pytest.mark.parametrize("make", [fo.CountOPPO, paper_counts])
def test_regret_against_an_adversary_is_in_discounted_values(make):
    mdp = discounted(small_mdp(), 0.8)
    tables = [mdp.rewards, 0.7 * (1 - mdp.rewards)]
    result = fo.run(make(mdp.spec), mdp, 2000, adversary=fo.adversaries.Cycle(tables), seed=0)
    best = fo.solve(fo.MDP(mdp.transitions, sum(tables) / 2, math.inf, discount=0.8)).value
    assert result.regret[-1] == pytest.approx(2000 * best - result.values.sum(), abs=0.01)
    assert result.regret[-1] < 0.03 * 2000 * best


@pytest.mark.parametrize(("terminated", "expected"), [(True, -1.5), (False, -2), (None, -2)])
def test_an_end_is_told_from_a_time_out(terminated, expected):
    agent = fo.CountOPPO(fo.Spec(2, 1, math.inf, (-1, 0), discount=0.5))
    for _ in range(500):
        agent.observe([0, 1, 0], [0, 0], [-1, -1], terminated=terminated)
    assert agent.q(0, 0) == pytest.approx([expected], abs=0.01)
    assert agent.recommend().value == pytest.approx(expected, abs=1e-5)


def test_a_trajectory_may_have_any_length():
    agent, rng = fo.CountOPPO(RIVER.spec), np.random.default_rng(0)
    for length in 1, 20_000, 3:
        states, actions = [0], rng.choice(2, length, p=[0.1, 0.9])
        for h, action in enumerate(actions):
            states.append(RIVER.sample_next(h, states[-1], action, rng))
        agent.observe(states, actions, RIVER.rewards[states[:-1], actions])
    assert agent.recommend().actions.tolist() == [1] * 6


def test_it_learns_live():
    env = gymnasium.make("FrozenLake-v1")
    agent = fo.CountOPPO(fo.gymnasium_spec(env, math.inf, discount=0.99))
    fo.run_gymnasium(agent, env, 2000, seed=0)
    lake = fo.MDP.from_gymnasium(env, math.inf, discount=0.99)
    assert fo.evaluate(lake, agent.recommend().actions) > 0.95 * fo.solve(lake).value


@pytest.mark.parametrize(
    "make",
    [
        baselines.PSRL,
        baselines.QLearning,
        baselines.LSVIUCB,
        lambda spec: fo.OPPO(spec, canonical(spec)),
        lambda spec: fo.CountOPPO.from_theorem(spec, 10),
    ],
)
def test_an_agent_that_needs_a_horizon_says_so(make):
    with pytest.raises(ValueError, match=r"needs a finite one.*CountOPPO"):
        make(RIVER.spec)


@pytest.mark.parametrize("noise", [0, 0.5])
def test_a_discount_near_1_with_a_horizon_costs_no_more_than_none(noise):
    grid, regrets = fo.envs.grid_world(8, 8), []
    for discount in 1, 1 - 1e-9:
        mdp = fo.MDP(grid.transitions, grid.rewards, 32, discount=discount)
        options = {"feedback": "observed", "noise": noise, "seed": 0}
        regrets.append(fo.run(fo.CountOPPO(mdp.spec), mdp, 1500, **options).regret[-1])
        assert not mdp._made  # no (H, S, A) table
    assert regrets[1] < 1.5 * regrets[0]


@pytest.mark.parametrize("feedback", ["full", "observed"])
def test_rewards_come_with_the_discount_or_without_as_the_spec_says(feedback):
    mdp, plain = small_mdp(discount=0.5), small_mdp()
    counted = fo.CountOPPO(mdp.spec, seed=0)
    paid = fo.CountOPPO(dataclasses.replace(mdp.spec, prediscounted=False), seed=0)
    rng = np.random.default_rng(0)
    for _ in range(50):
        states, actions = play_by_hand(counted, mdp, rng)
        for agent, table in (counted, mdp.rewards), (paid, np.array([plain.rewards] * 4)):
            if feedback == "full":
                agent.update(states, actions, table)
            else:
                agent.observe(states, actions, table[range(4), states[:-1], actions])
    np.testing.assert_allclose(counted.recommend().v, paid.recommend().v, atol=1e-12)
    if feedback == "observed":
        assert_same_agent(counted, paid, atol=1e-12)
        with pytest.raises(ValueError, match="prediscounted=False"):
            counted.observe(states, actions, [0.9] * 4)


def test_an_agent_that_knows_no_discount_gets_it_in_its_rewards():
    mdp = small_mdp(discount=0.5)
    agent = fo.CountOPPO(fo.Spec(5, 3, 4, stationary=True, step_rewards=True))
    fo.run(agent, mdp, 4000, feedback="observed", seed=0)
    assert agent.recommend().value == pytest.approx(fo.solve(mdp).value, rel=0.02)
