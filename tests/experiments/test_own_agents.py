import math
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

import fastoppo as fo


class Fixed:
    def __init__(self, policy):
        self.given, self.seen = policy, []

    def policy(self):
        return self.given

    def update(self, *episode):
        self.seen.append(episode)

    observe = update


@pytest.mark.parametrize(
    "policy", [np.full((6, 2), 0.5), np.ones(6, int), [[0.2, 0.8]] * 6, lambda x: int(x > 1)]
)
@pytest.mark.parametrize("horizon", [(12,), (12, 0.9), (math.inf, 0.9)])
def test_any_form_of_policy_is_played_and_valued(policy, horizon):
    river = fo.envs.river_swim()
    mdp = fo.MDP(river.transitions, river.rewards, horizon[0], discount=(*horizon, 1)[1])
    agent = Fixed(policy)
    result = fo.run(agent, mdp, 3000, seed=0)
    np.testing.assert_allclose(result.values, fo.evaluate(mdp, agent), atol=1e-5)
    assert abs(result.returns.mean() - result.values[0]) <= 4 * result.returns.std() / 54 + 1e-5
    assert len(agent.seen) == 3000


def test_it_is_shown_the_adversarys_rewards_or_those_received():
    tables = -np.array([[[1.0, 2]], [[3, 0]]])  # agents deal in the negatives of costs
    mdp, turns = fo.MDP(np.ones((1, 2, 1)), [[0, 3]], 2, costs=True), fo.adversaries.Cycle(tables)
    for feedback, wanted in ("full", tables), ("observed", [[-1, -1], [-3, -3]]):
        agent = Fixed([0])
        result = fo.run(agent, mdp, 2, adversary=turns, feedback=feedback)
        np.testing.assert_array_equal([episode[2] for episode in agent.seen], wanted)
        assert result.regret.tolist() == [0, 4]


def test_a_bad_agent_is_refused():
    mdp = fo.envs.river_swim()
    with pytest.raises(ValueError, match=r"policy.*sums to 1.2"):
        fo.run(Fixed(np.full((6, 2), 0.6)), mdp, 1)
    with pytest.raises(TypeError, match="with `policy`"):
        fo.run(object(), mdp, 1)
    with pytest.raises(TypeError, match="diagnostics"):
        fo.run(Fixed([0] * 6), mdp, 1, diagnostics=True)


def test_a_subclass_is_honoured():
    class Counting(fo.CountOPPO):
        calls = 0

        def update(self, *episode):
            self.calls += 1
            super().update(*episode)

    class Lazy(fo.CountOPPO):
        def act(self, h, state):
            return 0

    mdp = fo.envs.river_swim()
    agent = Counting(mdp.spec)
    assert fo.run(agent, mdp, 600, seed=0).values[-1] > 3
    assert agent.calls == agent.episodes == 600
    np.testing.assert_allclose(fo.run(Lazy(mdp.spec), mdp, 5, regret=False).returns, 0.1)
    with pytest.raises(TypeError, match="override `policy` too"):
        fo.run(Lazy(mdp.spec), mdp, 5)


def test_a_run_is_pickled_and_a_sweep_takes_it():
    mdp, uniform = fo.envs.river_swim(), np.full((6, 2), 0.5)
    run = fo.Run(Fixed(uniform), mdp, seed=0, output_policy=True)
    run.play(5)
    copy = pickle.loads(pickle.dumps(run))
    np.testing.assert_array_equal(copy.play(30).returns, run.play(30).returns)
    rows = fo.sweep({"own": lambda spec, seed: Fixed(uniform)}, mdp, 10, seeds=2)
    assert [row["value"] for row in rows] == pytest.approx([fo.evaluate(mdp, uniform)] * 2)


def test_q_values_satisfy_the_bellman_equation():
    mdp, policy = fo.envs.river_swim(), np.tile([0.3, 0.7], (6, 1))
    q = fo.q_values(mdp, policy)
    ahead = mdp.transitions @ (q[1] * policy).sum(axis=1)
    np.testing.assert_allclose(q[0], mdp.rewards + ahead.reshape(6, 2))
    assert q[0, 0] @ policy[0] == pytest.approx(fo.evaluate(mdp, policy))


def example(name):
    return runpy.run_path(str(Path(__file__).parents[2] / f"docs/examples/{name.lower()}.py"))[name]


@pytest.mark.parametrize("name", ["ucrl_vtr", "ucbvi", "powers", "POMD"])
def test_the_examples_learn(name):
    mdp, count = fo.envs.river_swim(3, 12), 5000 if name == "powers" else 20_000
    kernel = mdp.transitions.toarray().reshape(3, 2, 3)
    given = ([kernel, kernel[:, ::-1]], count, 1, 0.05, 0.01) if name == "powers" else (count,)
    feedback = "observed" if name == "POMD" else "full"
    result = fo.run(example(name)(mdp.spec, *given), mdp, count, feedback=feedback, seed=0)
    losses = np.diff(result.regret)
    assert losses[-500:].mean() < 0.6 * losses[:500].mean()


def test_pomd_withstands_an_adversary_whose_rewards_are_only_observed():
    arms = fo.MDP(np.ones((1, 2, 1)), [[0, 1]], 1)
    options = {"adversary": fo.adversaries.Adaptive(np.eye(2)[:, None]), "feedback": "observed"}
    agent = example("POMD")(arms.spec, 10_000)
    assert fo.run(agent, arms, 10_000, seed=0, **options).regret[-1] < 500
