"""The compiled defaults against the transcription of docs/defaults.md, and what they are for."""

import gymnasium
import numpy as np
import pytest
import reference_defaults
from samples import q_of, random_episode

import fastoppo as fo


def tables(kind, shape, rng):
    first, second = rng.random((2, *shape))
    for k in range(150):
        flipping = first if k < 20 else second
        yield {"fixed": first, "noisy": rng.random(shape), "flipping": flipping}[kind]


@pytest.fixture(autouse=True)
def always_explores(monkeypatch):
    """These tests are of the optimistic policy. test_budget.py has the plan that may replace it."""
    monkeypatch.setattr(reference_defaults.c, "RANGE_CREDIT", 1e9)


@pytest.mark.parametrize("kind", ["fixed", "noisy", "flipping"])
@pytest.mark.parametrize("S", [3, 90])
def test_count_oppo_is_as_documented(S, kind, monkeypatch):
    if S == 90:  # or, under rewards that change, it would still sweep in every episode
        monkeypatch.setattr(reference_defaults.c, "CALL_COST", 0)
    spec, rng = fo.Spec(S, 3, 4, stationary=True), np.random.default_rng(0)
    agent, literal = fo.CountOPPO(spec), reference_defaults.Counts(S, 3, 4)
    for table in tables(kind, (S, 3), rng):
        episode = random_episode(spec, rng)
        for each in agent, literal:
            each.update(*episode, table)
        rows = literal.visited
        np.testing.assert_allclose(q_of(agent)[:, rows], literal.Q[:, rows], rtol=0, atol=1e-7)
    assert (literal.sweeps == 150) == (S == 3)  # the larger one backs up single rows
    assert bool(literal.step.rows) == (kind != "fixed")


@pytest.mark.parametrize(("S", "episodes"), [(6, 50), (60, 200)])
def test_observed_rewards_are_as_documented(S, episodes):
    spec, rng = fo.Spec(S, 3, 4, stationary=True), np.random.default_rng(0)
    agent, literal = fo.CountOPPO(spec), reference_defaults.Counts(S, 3, 4)
    for _ in range(episodes):
        episode = *random_episode(spec, rng), rng.choice([0, 0.25, 0.5], 4, p=[0.8, 0.1, 0.1])
        for each in agent, literal:
            each.observe(*episode)
        rows = literal.visited
        np.testing.assert_allclose(q_of(agent)[:, rows], literal.Q[:, rows], rtol=0, atol=1e-7)


@pytest.mark.parametrize("kind", ["fixed", "noisy", "flipping"])
def test_oppo_is_as_documented(kind):
    spec, rng = fo.Spec(5, 3, 4, stationary=True), np.random.default_rng(0)
    psi = rng.dirichlet(np.full(5, 0.3), (5, 3, 4)).swapaxes(2, 3)
    agent, literal = fo.OPPO(spec, fo.features.Dense(psi)), reference_defaults.Regression(psi, 4)
    for table in tables(kind, (5, 3), rng):
        episode = random_episode(spec, rng)
        for each in agent, literal:
            each.update(*episode, table)
        np.testing.assert_allclose(q_of(agent), literal.Q, rtol=0, atol=1e-7)
    policy = agent.policy()
    for row in literal.step.rows:
        np.testing.assert_allclose(policy[row], literal.step.policy(row), atol=1e-7)


@pytest.mark.parametrize("feedback", ["full", "observed"])
def test_a_goal_that_pays_once_does_not_promise_more_at_each_step(feedback):
    mdp = fo.MDP.from_gymnasium(gymnasium.make("FrozenLake8x8-v1", is_slippery=False))
    agent = fo.CountOPPO(mdp.spec)
    fo.run(agent, mdp, 1500, feedback=feedback, regret=False, seed=0)
    assert q_of(agent).max() <= 3 + 1500 / (4 * 50) ** 2  # k/p² allows for a little more


def test_a_lucky_return_does_not_keep_it_searching():
    """Beside the goal, a shown mean reward can be collected many times in one episode."""
    mdp = fo.MDP.from_gymnasium("FrozenLake8x8-v1")
    runs = [fo.run(fo.CountOPPO(mdp.spec), mdp, 3000, regret_every=30, seed=s) for s in range(4)]
    assert np.mean([run.values for run in runs]) > 0.85 * fo.solve(mdp).value


def test_a_prize_that_ends_the_task_does_not_hide_a_richer_room():
    P, r = np.eye(4)[[[1, 2], [1, 1], [1, 3], [3, 3]]], [[1, 0], [0, 0], [0, 0], [0.5, 0.5]]
    mdp = fo.MDP(P, r, 12)
    for seed in range(10):
        assert (
            fo.run(fo.CountOPPO(mdp.spec), mdp, 300, feedback="observed", seed=seed)
            .values[-50:]
            .mean()
            > 4
        )


@pytest.mark.parametrize("seed", range(3))
def test_rewards_that_drift_are_followed(seed):
    mdp, rng = fo.envs.random_sparse(20, 3, 8, seed=seed), np.random.default_rng(seed)
    adversary = fo.adversaries.Switch(rng.random((4, 20, 3)), 500)

    def regret(alpha):
        return fo.run(
            fo.CountOPPO(mdp.spec, alpha=alpha), mdp, 2000, adversary=adversary, seed=0
        ).regret[-1]

    assert regret("adaptive") < min(0, *map(regret, (0.1, 1, 10)))


def test_one_spike_in_the_rewards_is_not_promised_for_good():
    rng, hour = np.random.default_rng(0), np.arange(24)
    prices = 60 + 30 * np.cos(np.pi * hour / 6) + rng.normal(0, 10, (600, 24))

    def late_profit(spike):
        prices[5, 18] = spike
        mdp, _, tables = fo.envs.battery(prices)
        days = fo.adversaries.Cycle(tables)
        return fo.run(fo.CountOPPO(mdp.spec), mdp, 600, adversary=days, seed=0).values[300:].mean()

    assert late_profit(5000) > 0.85 * late_profit(60)
