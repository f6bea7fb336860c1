import math
import pickle

import numpy as np
import pytest
from scipy.special import softmax

import fastoppo as fo

PAPER = {"share_steps": False, "optimistic_prior": False}


def shrinking(k):
    return 2 / math.sqrt(k)


def hoeffding(n, variance, steps_left, k):
    return 0.3 / math.sqrt(n + 1)


def growing(log_det, steps_left, k):
    return 0.05 * steps_left * math.sqrt(log_det + 1) + 1 / k


def episodes(spec, count, seed=0):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        states = rng.integers(spec.n_states, size=spec.horizon + 1)
        actions = rng.integers(spec.n_actions, size=spec.horizon)
        yield states, actions, rng.random((spec.n_states, spec.n_actions))


@pytest.mark.parametrize("growth", [0, 0.02])
@pytest.mark.parametrize("lifts", [(0.1, 0.2, 0.3, 0.4), (0.1, 1.5, 0.1, 9), (9, 0.1, 2.5, 0.1)])
def test_a_bonus_and_a_step_follow_the_literal_algorithm(growth, lifts):
    def bonus(n, variance, steps_left, k):
        untried = lifts[steps_left - 1] * 1.0 + growth * (k // 20)
        return np.sqrt(variance * np.log(k + 1) / (n + 1)) + untried / (n + 1)

    lifts = np.array(lifts)
    spec, counts, logits = fo.Spec(50, 3, 4), np.zeros((4, 50, 3, 50)), np.zeros((4, 50, 3))
    agent = fo.CountOPPO(spec, alpha=shrinking, bonus=bonus, **PAPER)
    for k, (states, actions, reward) in enumerate(episodes(spec, 60), 1):
        agent.update(states, actions, reward)
        v = np.zeros(50)
        for h in reversed(range(4)):
            n = counts[h].sum(2)
            p = counts[h] / n.clip(1)[..., None]
            variance = (p * (v - (p @ v)[..., None]) ** 2).sum(2)
            q = np.clip(reward + counts[h] @ v / (n + 1) + bonus(n, variance, 4 - h, k), 0, 4 - h)
            v = (q * softmax(logits[h], 1)).sum(1)
            logits[h] += shrinking(k) * q
            counts[h, states[h], actions[h], states[h + 1]] += 1
            np.testing.assert_allclose(agent.q(h), q, atol=1e-6)
    np.testing.assert_allclose(agent.policy(), softmax(logits, 2), atol=1e-6)


@pytest.mark.parametrize("changes", [False, True])
def test_a_step_is_right_at_states_that_have_no_row(changes):
    def drifting(n, variance, steps_left, k):  # so that every state gets a row
        return 0.3 / math.sqrt(n + 1) + 1e-13 * k

    spec, fixed = fo.Spec(200, 3, 4), np.random.default_rng(1).random((200, 3))
    few = fo.CountOPPO(spec, alpha=shrinking, beta=0.3, **PAPER)
    every = fo.CountOPPO(spec, alpha=shrinking, bonus=drifting, **PAPER)
    for k, (states, actions, reward) in enumerate(episodes(spec, 40)):
        for agent in few, every:
            agent.update(states, actions, reward if changes and k % 7 == 3 else fixed)
    np.testing.assert_allclose(few.policy(), every.policy(), atol=1e-9)


def test_the_regression_can_be_read():
    mdp = fo.envs.river_swim(3, 5)
    maps = fo.features.Canonical(3, 2), fo.features.Mixture(np.eye(18).reshape(18, 3, 2, 3))
    agents = [fo.OPPO(mdp.spec, x, alpha=0.1, beta=growing, share_steps=False) for x in maps]
    for episode in episodes(mdp.spec, 12):
        for agent in agents:
            agent.update(*episode)
    for blocks, dense in zip(*(agent.regression(1) for agent in agents), strict=True):
        np.testing.assert_allclose(blocks, dense, atol=1e-9)
    assert np.abs(agents[0].regression(1)[0]).max() > 0.1
    with pytest.raises(TypeError, match="this agent has none"):
        fo.CountOPPO(mdp.spec).regression(0)


def test_theta_of_a_mixture_nears_the_true_weights():
    parts = np.random.default_rng(0).dirichlet(np.full(8, 0.2), (2, 8, 2))
    mdp = fo.MDP(0.7 * parts[0] + 0.3 * parts[1], np.linspace(0, 1, 16).reshape(8, 2), 10)
    agent = fo.OPPO(mdp.spec, fo.features.Mixture(parts))
    fo.run(agent, mdp, 2000, regret=False, seed=0)
    np.testing.assert_allclose(agent.theta, [0.7, 0.3], atol=0.05)


def late_nan(n, variance, steps_left, k):
    return math.nan if k == 6 and steps_left == 3 else 1 / math.sqrt(n + 1)


def late_error(n, variance, steps_left, k):
    if k == 6 and steps_left == 3:
        raise ArithmeticError("too late")
    return 1 / math.sqrt(n + 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bonus": late_nan}, "bonus: at n=.*steps_left=3, k=6 it returned nan"),
        ({"bonus": late_error}, "it raised ArithmeticError: too late"),
        ({"alpha": lambda k: 5.5 - k, "beta": 1}, "alpha: at k=6 it returned -0.5"),
    ],
)
@pytest.mark.parametrize("feedback", ["full", "observed"])
def test_a_function_that_fails_leaves_the_agent_as_it_was(settings, message, feedback):
    mdp = fo.envs.river_swim(4, 5)
    failed, twin = (fo.CountOPPO(mdp.spec, **settings) for _ in range(2))
    with pytest.raises(ValueError, match=message):
        fo.run(failed, mdp, 10, feedback=feedback, seed=0)
    fo.run(twin, mdp, 5, feedback=feedback, seed=0)
    assert failed.episodes == 5
    np.testing.assert_array_equal(failed.policy(), twin.policy())
    np.testing.assert_array_equal(failed.q(4), twin.q(4))
    np.testing.assert_array_equal(failed.recommend().v, twin.recommend().v)


def test_what_cannot_be_compiled_is_refused():
    spec = fo.Spec(2, 2, 2)
    with pytest.raises(TypeError, match="Numba cannot compile"):
        fo.CountOPPO(spec, alpha=lambda k: pickle.dumps(k))
    with pytest.raises(TypeError, match=r"expected a function bonus\(n, variance"):
        fo.CountOPPO(spec, bonus=lambda n: 1.0)
    with pytest.raises(ValueError, match="does not cover a function"):
        fo.CountOPPO(spec, alpha=shrinking, confidence=0.9)


def test_a_closure_is_compiled_with_its_own_constant():
    def agent_with(scale):
        agent = fo.CountOPPO(fo.Spec(2, 2, 1), bonus=lambda n, var, left, k: scale, **PAPER)
        agent.update([0, 0], [0], np.eye(2))
        return agent

    assert [agent_with(x).q(0)[0, 1] for x in (0.25, 0.5)] == [0.25, 0.5]


def test_it_is_saved_without_its_functions_and_pickled_with_them(tmp_path):
    mdp, functions = fo.envs.river_swim(), {"alpha": shrinking, "bonus": hoeffding}
    run = fo.Run(fo.CountOPPO(mdp.spec, **functions), mdp, seed=0, diagnostics=True)
    run.play(20)
    fo.save(run, tmp_path / "run")
    with pytest.raises(ValueError, match="pass it as `alpha`"):
        fo.load(tmp_path / "run")
    copies = fo.load(tmp_path / "run", **functions), pickle.loads(pickle.dumps(run))
    wanted = run.play(20).regret
    for copy in copies:
        np.testing.assert_array_equal(copy.play(20).regret, wanted)
