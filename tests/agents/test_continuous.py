import copy

import numpy as np
import pytest
from samples import random_episode

import fastoppo as fo
from fastoppo.features import Quadrature

S, A, H = 7, 5, 3
RNG = np.random.default_rng(0)
PSI, F, G = RNG.random((S, A, S, 4)) / S, RNG.random((S, A, 3)), RNG.random((S, 2)) / S
WEIGHTS = RNG.random(S) + 0.5


def pair_of_features(bilinear, weights):
    if bilinear:
        quadrature = Quadrature.bilinear(lambda x, a: F[x, a], lambda y: G[y], range(S), weights)
        return quadrature, fo.features.Bilinear(F, G * weights[:, None])
    quadrature = Quadrature(lambda x, a, nodes: PSI[x, a, nodes], range(S), weights)
    return quadrature, fo.features.Dense(PSI * weights[:, None])


@pytest.mark.parametrize("bilinear", [False, True])
@pytest.mark.parametrize("weights", [np.ones(S), WEIGHTS])
@pytest.mark.parametrize(
    "settings", [{"alpha": 0.3, "beta": 0.4, "share_steps": False}, {"share_steps": True}]
)
def test_on_a_finite_state_set_it_equals_the_finite_agent(bilinear, weights, settings):
    quadrature, features = pair_of_features(bilinear, weights)
    spec, rng = fo.Spec(S, A, H, (-1, 1)), np.random.default_rng(1)
    finite = fo.OPPO(spec, features, **settings)
    agent = fo.ContinuousOPPO(quadrature, A, H, (-1, 1), **settings)
    tables = rng.uniform(-1, 1, (3, H, S, A))
    functions = [lambda h, x, table=table: table[h, x] for table in tables]
    for choice in rng.integers(3, size=25):
        episode = random_episode(spec, rng)
        finite.update(*episode, tables[choice])
        agent.update(*episode, functions[choice])
    for h, x in np.ndindex(H, S):
        np.testing.assert_allclose(agent.q(h, x), finite.q(h, x), rtol=0, atol=1e-9)
        np.testing.assert_allclose(agent.policy(h, x), finite.policy(h, x), rtol=0, atol=1e-9)


def test_a_state_off_the_nodes_is_treated_like_a_node_of_weight_zero():
    def agent_on(nodes, weights):
        features = Quadrature(lambda x, a, ys: np.cos(np.outer(ys - x, [1, 2]) + a), nodes, weights)
        return fo.ContinuousOPPO(features, 2, 2, alpha=0.5, beta=0.3)

    def reward(h, x):
        return [x, 1 - x * x]

    agents = agent_on([0, 0.5, 1], [0.3] * 3), agent_on([0, 0.5, 1, 0.77], [0.3, 0.3, 0.3, 0])
    for states in np.random.default_rng(0).choice([0.1, 0.77], (10, 3)):
        for agent in agents:
            agent.update(states, [0, 1], reward)
    at_the_node = agents[1]._learner.read("policy", 0, np.array([3]))[0]
    np.testing.assert_allclose(agents[0].policy(0, 0.77), at_the_node, atol=1e-12)


def test_a_bad_reward_changes_nothing():
    agent = fo.ContinuousOPPO(pair_of_features(True, np.ones(S))[0], A, H)
    agent.update([0] * 4, [0] * 3, lambda h, x: np.linspace(0, 1, A))
    twin = copy.deepcopy(agent)
    with pytest.raises(ValueError, match="reward at step 0, state 6: action 0 is 2"):
        agent.update([0] * 4, [0] * 3, lambda h, x: np.full(A, 2 * (x == 6)))
    assert agent.episodes == 1
    np.testing.assert_array_equal(agent.q(0, 3), twin.q(0, 3))
