"""The rivals against plain statements of their papers. Returns are cut off at H − h, not H."""

import numpy as np
import pytest
from samples import policy_of, q_of, random_episode

import fastoppo as fo
from fastoppo.baselines import LSVIUCB, PSRL, QLearning

S, A, H = 6, 3, 4
SPEC = fo.Spec(S, A, H)


def episodes(count):
    rng = np.random.default_rng(0)
    return [(*random_episode(SPEC, rng), rng.random(H)) for _ in range(count)]


def test_q_learning_is_algorithm_1_of_jin_et_al_2018():
    agent, ceilings = QLearning(SPEC, beta=0.3), np.arange(H, -1, -1.0)
    Q, N = np.ones((H + 1, S, A)) * ceilings[:, None, None], np.zeros((H, S, A))
    for states, actions, rewards in episodes(200):
        agent.observe(states, actions, rewards)
        for h, pair in enumerate(zip(range(H), states, actions, strict=False)):
            t = N[pair] = N[pair] + 1
            rate, ahead = (H + 1) / (H + t), min(ceilings[h + 1], Q[h + 1, states[h + 1]].max())
            Q[pair] = (1 - rate) * Q[pair] + rate * (rewards[h] + ahead + 0.3 / np.sqrt(t))
        np.testing.assert_allclose(
            q_of(agent), np.minimum(Q, ceilings[:, None, None])[:H], atol=1e-12
        )
    assert (policy_of(agent).argmax(2) == q_of(agent).argmax(2)).all()


@pytest.mark.parametrize("one_hot", [False, True])
def test_lsvi_ucb_is_algorithm_1_of_jin_et_al_2020(one_hot):
    phi = np.eye(S * A).reshape(S, A, -1) if one_hot else np.random.default_rng(1).random((S, A, 5))
    agent, history = LSVIUCB(SPEC, None if one_hot else phi, beta=0.4, lam=0.7), episodes(40)
    for k, episode in enumerate(history):
        agent.observe(*episode)
        V = np.zeros(S)
        for h in reversed(range(H)):
            rows = np.array([phi[x[h], a[h]] for x, a, _ in history[: k + 1]])
            targets = np.array([r[h] + V[x[h + 1]] for x, _, r in history[: k + 1]])
            inverse = np.linalg.inv(rows.T @ rows + 0.7 * np.eye(phi.shape[2]))
            widths = np.sqrt(np.einsum("xai,ij,xaj->xa", phi, inverse, phi))
            Q = np.clip(phi @ inverse @ rows.T @ targets + 0.4 * widths, 0, H - h)
            np.testing.assert_allclose(agent.q(h), Q, atol=1e-10)
            V = Q.max(axis=1)


@pytest.mark.parametrize("lam", [0.5, 3.0])
def test_psrl_plans_in_draws_from_the_dirichlet_posterior(lam):
    """At step 0 of 2, Q is r + P·V for a drawn P. Its law is set against NumPy's own draws."""
    agent, reward = PSRL(fo.Spec(4, 2, 2), lam=lam, seed=0), np.outer([0, 0.2, 0.5, 1], [1, 1])
    for successor in 1, 1, 1, 2:
        agent.update([0, successor, 0], [0, 0], reward)
    draws = []
    for _ in range(4000):
        agent.update([3, 3, 3], [1, 1], reward)
        draws.append(agent.q(0, 0)[0])
    plain = (
        np.random.default_rng(0).dirichlet(lam / 4 + np.array([0, 3, 1, 0]), 100_000) @ reward[:, 0]
    )
    quantiles = [0.05, 0.25, 0.5, 0.75, 0.95]
    np.testing.assert_allclose(
        np.quantile(draws, quantiles), np.quantile(plain, quantiles), atol=0.015
    )


def test_psrl_draws_mean_rewards_from_its_normal_posterior():
    agent, draws = PSRL(fo.Spec(1, 2, 1, (-4, 4)), seed=0), []
    for reward in 1, 2, 3:
        agent.observe([0, 0], [0], [reward])
    for _ in range(4000):
        agent.observe([0, 0], [1], [0])
        draws.append(agent.q(0, 0)[0])
    assert (np.mean(draws), np.std(draws)) == pytest.approx((6 / 4, np.sqrt(2 + 16) / 4), abs=0.05)


@pytest.mark.parametrize("make", [PSRL, QLearning, LSVIUCB])
@pytest.mark.parametrize("feedback", ["full", "observed"])
def test_they_learn(make, feedback):
    mdp = fo.envs.river_swim(4, 10)
    values = fo.run(make(mdp.spec), mdp, 20_000, feedback=feedback, seed=0).values
    assert values[-1000:].mean() > 0.9 * fo.solve(mdp).value
