import numpy as np
import pytest
from samples import canonical, policy_of

import fastoppo as fo

MAKERS = [fo.CountOPPO, lambda spec, **k: fo.OPPO(spec, canonical(spec), **k)]


@pytest.mark.parametrize("make", MAKERS)
def test_estimates_start_optimistic_and_approach_the_mean(make):
    agent, rng = make(fo.Spec(1, 2, 1)), np.random.default_rng(0)
    for _ in range(3000):
        agent.observe([0, 0], [0], [float(rng.random() < 0.3)])
    tried, untried = agent.q(0, 0)
    assert 0.29 < tried < 0.35
    assert untried == 1


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize(("terminated", "expected"), [(None, -1), (True, -1), (False, -3)])
def test_termination_ends_the_costs_and_truncation_does_not(make, terminated, expected):
    agent = make(fo.Spec(1, 1, 3, (-1, 0), stationary=True))
    for _ in range(2000):
        agent.observe([0, 0], [0], [-1], terminated=terminated)
    assert agent.q(0, 0) == pytest.approx([expected], abs=0.05)


@pytest.mark.parametrize("seed", range(10))
def test_bad_luck_does_not_rule_out_the_best_arm(seed):
    mdp = fo.MDP(np.ones((1, 3, 1)), [[0.4, 0.5, 0.3]], 1)
    result = fo.run(fo.CountOPPO(mdp.spec), mdp, 20_000, feedback="observed", noise=1, seed=seed)
    assert set(result.returns) == {0, 1}
    assert result.values[-5000:].mean() > 0.48
    assert result.returns.mean() == pytest.approx(result.values.mean(), abs=0.015)


def test_rewards_that_differ_by_step_are_not_pooled():
    mdp = fo.MDP(np.ones((1, 2, 1)), [[[1, 0]], [[0, 1]]], 2)
    agent = fo.CountOPPO(mdp.spec)
    fo.run(agent, mdp, 2000, feedback="observed", seed=0)
    assert fo.evaluate(mdp, policy_of(agent)) > 1.95


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 0], [0], [3]), "rewards: step 0 is 3, outside"),
        (([0, 0], [0], [1, 1]), "rewards: expected shape"),
        (([0, 0], [0], [1]), "must include 0"),
        (([0] * 4, [0] * 3, [1] * 3), "the horizon is 2"),
    ],
)
def test_bad_observations_are_refused(arguments, message):
    agent = fo.CountOPPO(fo.Spec(1, 1, 2, (1, 2)))
    with pytest.raises(ValueError, match=message):
        agent.observe(*arguments)
    assert agent.episodes == 0
