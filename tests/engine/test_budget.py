"""The default `CountOPPO` explores within a budget."""

import numpy as np
import pytest
from samples import assert_same_agent

import fastoppo as fo
from fastoppo._engine import defaults

PUZZLE = fo.envs.sokoban(2, 40)


def returns(mdp, episodes, feedback="observed", seed=0):
    agent = fo.CountOPPO(mdp.spec)
    return fo.run(agent, mdp, episodes, feedback=feedback, regret=False, seed=seed).returns


@pytest.mark.parametrize("feedback", ["full", "observed"])
def test_a_large_table_does_not_get_worse_with_time(feedback, monkeypatch):
    fifths = returns(PUZZLE, 25_000, feedback).reshape(5, -1).mean(axis=1)
    assert fifths[-1] > fifths[1] - 0.1
    assert fifths[-1] > 0.9 * fo.solve(PUZZLE).value
    monkeypatch.setattr(defaults, "RANGE_CREDIT", 1e9)
    assert returns(PUZZLE, 25_000, feedback)[-5000:].mean() < fifths[-1] - 1


def test_the_policy_is_the_one_that_is_played():
    agent, rng, kinds = fo.CountOPPO(PUZZLE.spec), np.random.default_rng(0), set()
    run = fo.Run(agent, PUZZLE, feedback="observed", regret=False, seed=0)
    run.play(4000)
    for _ in range(400):
        run.play(1)
        kinds.add(agent._learner.schedule.follows_plan)
        state = 0
        for h in range(12):
            action = agent.act(h, state)
            assert agent.policy(h, state)[action] > 0
            state = PUZZLE.sample_next(h, state, action, rng)
    assert kinds == {False, True}


def test_exact_values_agree_with_the_returns():
    mdp = fo.envs.sokoban(1, 25)
    result = fo.run(fo.CountOPPO(mdp.spec), mdp, 3000, feedback="observed", seed=0)
    errors = result.returns - result.values
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(len(errors))


@pytest.mark.parametrize("seed", range(3))
def test_a_sure_reward_does_not_stop_the_search(seed):
    """Action 0 at the start pays 0.3 and ends the task. Twelve right moves in a row pay 1."""
    successors, rewards = np.full((13, 2), -1), np.zeros((13, 2))
    successors[:-1, 1], rewards[0, 0], rewards[-1, 1] = np.arange(1, 13), 0.3, 1
    assert (
        returns(fo.MDP.from_successors(successors, rewards, 13), 3000, seed=seed)[-500:].mean()
        > 0.9
    )


def test_the_budget_is_saved(tmp_path):
    options = {"feedback": "observed", "regret": False, "seed": 0}
    run, unbroken = (fo.Run(fo.CountOPPO(PUZZLE.spec), PUZZLE, **options) for _ in range(2))
    run.play(8000)
    assert run.agent._learner.schedule.plan_episodes > 0
    fo.save(run, tmp_path / "run")
    run = fo.load(tmp_path / "run")
    np.testing.assert_array_equal(run.play(1000).returns, unbroken.play(9000).returns)
    assert_same_agent(run.agent, unbroken.agent)
