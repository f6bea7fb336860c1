"""The bonus of `confidence=` against the exact maximum over its confidence set."""

import numpy as np
import pytest
import scipy.sparse as sp
from fastoppo._engine.bonuses.confidence import CountSets, upper_rewards
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

import fastoppo as fo


def radius(counts, level):
    seen, prior, n = counts[counts > 0], 1 / len(counts), counts.sum()
    log_q = (gammaln(seen + prior) - gammaln(prior)).sum() - gammaln(n + 1)
    return (seen @ np.log(seen / n) - log_q + level) / n


def greatest_mean(counts, values, epsilon):
    """Over all p with KL(empirical ‖ p) ≤ ε, by the dual problem."""
    shares, seen, top = counts[counts > 0] / counts.sum(), values[counts > 0], values.max()

    def dual(log_distance):
        nu = top + np.exp(log_distance)
        return nu - np.exp(shares @ np.log(nu - seen) - epsilon)

    return minimize_scalar(dual, bounds=(-30, 8), method="bounded").fun


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_on_counts_lies_between_the_exact_maximum_and_the_bernstein_form(seed):
    rng = np.random.default_rng(seed)
    size, n = rng.integers(2, 9), int(10 ** rng.uniform(0, 4))
    counts, values = rng.multinomial(n, rng.dirichlet(np.full(size, 0.3))), rng.random(size)
    epsilon, mean = radius(counts, 3.0 + np.log(2)), counts @ values / n
    found = CountSets(sp.csr_array(counts[None]), 3.0).upper(values, values.max())[0]
    variance = counts @ (values - mean) ** 2 / n
    assert found >= greatest_mean(counts, values, epsilon) - 1e-7
    assert found <= mean + np.sqrt(2 * variance * epsilon) + (values.max() - mean) * epsilon + 1e-12


def test_an_agents_q_is_the_reward_plus_the_bound_on_its_counts():
    mdp = fo.envs.random_sparse(6, 2, 4)
    agent = fo.CountOPPO(mdp.spec, confidence=0.7, alpha=0.1)
    fo.run(agent, mdp, 300, seed=0)
    counts, played = agent._learner.evaluator.kernel(0).toarray(), agent.policy(2)
    fo.run(agent, mdp, 1, seed=1)  # which the paper's schedule evaluates with the earlier counts
    v = np.append((played * agent.q(2)).sum(axis=1), 0)
    level = np.log(3 / 0.3 * 12)
    bounds = CountSets(sp.csr_array(counts), np.log(3 / 0.3)).upper(v, v.max()).reshape(6, 2)
    ceiling = 3 * mdp.rewards.max()
    np.testing.assert_allclose(agent.q(1), np.minimum(mdp.rewards + bounds, ceiling), rtol=1e-12)
    exact = [greatest_mean(row, v, radius(row, level)) for row in counts]
    assert (bounds.ravel() >= np.array(exact) - 1e-7).all()


def test_bounds_on_rewards_hold_at_all_times():
    draws = (np.random.default_rng(0).random((500, 400)) < 0.1) * 1.0
    n = np.tile(np.arange(1.0, 401), (500, 1))
    means = draws.cumsum(axis=1) / n
    upper = upper_rewards(n, means, n * means * (1 - means), 1, np.log(1 / 0.1))
    assert (upper < 0.1).any(axis=1).mean() <= 0.1
    assert upper[:, -1].mean() < 0.2
