"""The defaults learn, and the baselines behave as the paper says."""

import numpy as np
import pytest
from samples import canonical, policy_of, small_mdp

import fastoppo as fo
from fastoppo import baselines


def share_of_optimum(agent, mdp, episodes, seed=0, **options):
    fo.run(agent, mdp, episodes, regret=False, seed=seed, **options)
    return fo.evaluate(mdp, policy_of(agent)) / fo.solve(mdp).value


def alternating():
    """Two states, and two tables that pay for opposite actions."""
    mdp = fo.MDP(np.full((2, 2, 2), 0.5), np.zeros((2, 2)), 5)
    return mdp, fo.adversaries.Cycle([[[1, 0], [1, 0]], [[0, 0.9], [0, 0.9]]])


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_oppo_opens_the_lock_on_every_seed(seed, shared):
    mdp = fo.envs.combination_lock(10, 4, seed=seed)
    assert share_of_optimum(fo.CountOPPO(mdp.spec, share_steps=shared), mdp, 20_000, seed) > 0.99


@pytest.mark.parametrize("seed", range(10))
def test_algorithm_1_opens_the_lock_on_every_seed(seed):
    mdp = fo.envs.combination_lock(10, 4, seed=seed)
    assert share_of_optimum(fo.OPPO(mdp.spec, canonical(mdp.spec)), mdp, 5000, seed) > 0.98


def test_without_the_bonus_the_lock_stays_shut():
    mdp = fo.envs.combination_lock(10, 4)
    assert share_of_optimum(baselines.NoBonus(mdp.spec), mdp, 5000) < 0.1


@pytest.mark.parametrize(
    "make",
    [
        fo.CountOPPO,
        baselines.UCBVI,
        lambda spec: fo.OPPO(spec, canonical(spec)),
        lambda spec: baselines.UCRLVTR(spec, canonical(spec)),
    ],
)
@pytest.mark.parametrize("feedback", ["full", "observed"])
def test_river_swim_is_learned(make, feedback):
    mdp = fo.envs.river_swim()
    assert share_of_optimum(make(mdp.spec), mdp, 5000, feedback=feedback, noise=1) > 0.95


def test_a_linear_mixture_is_learned():
    mdp, features = fo.envs.random_mixture()
    assert share_of_optimum(fo.OPPO(mdp.spec, features), mdp, 1000) > 0.995


@pytest.mark.parametrize("general", [False, True])
def test_alternating_rewards_cost_oppo_little(general):
    mdp, adversary = alternating()
    if general:
        mdp = small_mdp(S=6, H=8)
        adversary = fo.adversaries.Cycle([mdp.rewards, 1 - mdp.rewards**2])
    regret = fo.run(fo.CountOPPO(mdp.spec), mdp, 64_000, adversary=adversary, seed=0).regret
    assert regret[-1] <= 4 * max(regret[3999], 10)


@pytest.mark.parametrize("make", [baselines.PolicyIteration, lambda mdp: baselines.UCBVI(mdp.spec)])
def test_alternating_rewards_cost_greedy_play_linear_regret(make):
    mdp, adversary = alternating()
    regret = fo.run(make(mdp), mdp, 16_000, adversary=adversary, seed=0).regret
    assert regret[-1] > 15 * regret[999] > 10_000


@pytest.mark.parametrize("kind", [fo.adversaries.Cycle, fo.adversaries.Adaptive])
def test_the_ideal_setting_keeps_its_regret_bound(kind):
    mdp, K = small_mdp(H=2), 20_000
    adversary = kind([mdp.rewards, mdp.rewards[::-1], mdp.rewards**3])
    bound = np.sqrt(2 * 2**3 * (2 * K) * np.log(3))
    ideal, idle = baselines.Ideal.from_theorem(mdp, K), baselines.Ideal(mdp, alpha=0)
    regrets = [fo.run(a, mdp, K, adversary=adversary, seed=0).regret[-1] for a in (ideal, idle)]
    assert regrets[0] <= bound < regrets[1]


def test_policy_iteration_is_optimal_after_h_episodes():
    mdp = small_mdp(S=11, H=6)
    values = fo.run(baselines.PolicyIteration(mdp), mdp, 7, seed=0).values
    assert values[0] < values[6] == pytest.approx(fo.solve(mdp).value, abs=1e-12)


def test_ucbvi_plans_with_the_episode_just_seen():
    agent = baselines.UCBVI(fo.Spec(2, 2, 2), beta=0, optimistic_prior=False)
    agent.update([0, 1, 0], [0, 0], [[0, 0.2], [0.4, 1]])
    np.testing.assert_allclose(agent.q(0, 0), [0.5, 0.2])
    assert agent.policy(0, 0).tolist() == [1, 0]
