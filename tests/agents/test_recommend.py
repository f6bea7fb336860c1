import numpy as np
import pytest
from samples import AGENTS, assert_same_agent, small_mdp

import fastoppo as fo
from fastoppo import baselines

MDP = small_mdp(initial=[0.5, 0.5, 0, 0, 0])
MAKERS = {
    **{name: AGENTS[name] for name in ("counts", "paper counts", "canonical")},
    "by step": lambda spec: fo.CountOPPO(spec, share_steps=False),
    "psrl": baselines.PSRL,
    "lsvi-ucb": baselines.LSVIUCB,
    "ideal": lambda spec: baselines.Ideal(MDP),
}


def random_log(episodes, rng):
    states, actions = np.zeros((episodes, 5), int), rng.integers(3, size=(episodes, 4))
    for k in range(episodes):
        states[k, 0] = MDP.sample_start(rng)
        for h in range(4):
            states[k, h + 1] = MDP.sample_next(h, states[k, h], actions[k, h], rng)
    return states, actions, MDP.rewards[states[:, :-1], actions]


LOG = random_log(3000, np.random.default_rng(0))


@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.parametrize("feedback", ["full", "observed"])
def test_it_plans_on_the_estimates_and_leaves_the_agent_alone(name, feedback):
    agent, twin = MAKERS[name](MDP.spec), MAKERS[name](MDP.spec)
    for each in agent, twin:
        fo.run(each, MDP, 0, feedback=feedback, seed=0)
        each.update(*LOG[:2], MDP.rewards) if feedback == "full" else each.observe(*LOG)
    plan, best = agent.recommend(), fo.solve(MDP).value
    assert plan.value == pytest.approx(best, rel=0.03)
    assert fo.evaluate(MDP, plan.policy) > 0.99 * best
    for each in agent, twin:
        fo.run(each, MDP, 3, feedback=feedback, seed=0)
    assert_same_agent(agent, twin)


def test_it_keeps_to_tried_pairs_and_heads_for_no_unknown_state():
    agent = fo.CountOPPO(fo.Spec(3, 3, 4, (-1, 1), stationary=True))
    agent.observe([0, 0, 0, 1], [1, 1, 2], [-0.2, -0.2, -0.3], terminated=False)
    assert 0 in [agent.policy(h, 0).argmax() for h in range(4)]  # exploring plays the untried
    assert agent.recommend().actions[:, 0].tolist() == [1] * 4
    assert agent.recommend().value == pytest.approx(-0.8)


def test_q_learning_says_that_it_has_no_estimates():
    with pytest.raises(TypeError, match="no model"):
        baselines.QLearning(MDP.spec).recommend()


def test_a_live_run_evaluates_it_without_learning(tmp_path):
    agent, env = fo.CountOPPO(MDP.spec), MDP.to_gymnasium()
    agent.observe(*LOG)
    returns = fo.run_gymnasium(agent, env, 3000, recommended=True, seed=0).returns
    assert agent.episodes == 3000
    assert returns.mean() == pytest.approx(fo.evaluate(MDP, agent.recommend().actions), rel=0.02)
    fo.write_policy(tmp_path / "plan.csv", agent.recommend())
    rows = np.loadtxt(tmp_path / "plan.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(rows[:, 2], agent.recommend().actions.ravel())
