"""Less usual ways to give a model or a policy, each beside the plain way to say the same."""

import math

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import fastoppo as fo
from fastoppo.features import Factored, Stage

RNG = np.random.default_rng(0)
KERNEL, REWARDS = RNG.dirichlet(np.ones(3), (3, 2)), RNG.random((3, 2))
STATES, ACTIONS = ["low", "mid", "high"], ["wait", "act"]


def test_a_solution_serves_a_model_with_its_names_in_another_order():
    mdp = fo.MDP(KERNEL, REWARDS, 4, state_names=STATES, action_names=ACTIONS)
    order = [2, 0, 1]
    other = fo.MDP(
        KERNEL[order, ::-1][..., order],
        REWARDS[order, ::-1],
        4,
        initial=1,
        state_names=[STATES[i] for i in order],
        action_names=ACTIONS[::-1],
    )
    assert fo.evaluate(other, fo.solve(mdp)) == pytest.approx(fo.solve(mdp).value)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_other_rewards_may_be_on_transitions(is_sparse):
    mdp, paid = fo.MDP(KERNEL, REWARDS, 4), RNG.random((3, 2, 3))
    table = sp.csr_array(paid.reshape(6, 3)) if is_sparse else paid
    expected = fo.solve(mdp, rewards=(KERNEL * paid).sum(axis=2))
    np.testing.assert_allclose(fo.solve(mdp, rewards=table).v, expected.v)


def test_q_under_the_average_criterion_has_the_bias_as_its_maximum():
    mdp = fo.MDP(KERNEL, REWARDS, math.inf, criterion="average")
    best = fo.solve(mdp)
    np.testing.assert_allclose(fo.q_values(mdp, best).max(axis=1), best.v, atol=1e-5)


def test_a_log_may_have_lists_or_arrays_for_a_state():
    points = RNG.integers(2, size=(201, 2))
    steps = {"action": RNG.integers(2, size=200), "reward": RNG.random(200)}
    values = []
    for kind in tuple, list, np.array:
        states = [kind(x) for x in points.tolist()]
        log = pd.DataFrame({"state": states[:-1], **steps, "next_state": states[1:]})
        values.append(fo.solve(fo.MDP.from_log(log, 5)).value)
    assert values[1] == values[2] == values[0]


def move(x, luck):
    return {"place": np.minimum(x["place"] + luck, 3) * (1 - x["stop"])}, x["place"] * x["stop"]


def walk(law=None, function=move, **settings):
    return Factored({"place": 4}, {"stop": 2}, [Stage(function, range(2), law=law)], **settings)


@pytest.mark.parametrize(
    ("law", "keys"),
    [
        (lambda x: x["place"] / 2, [0, 0.5, 1, 1.5]),
        (lambda x: (x["place"] // 2, x["place"] % 2), [(0, 0), (0, 1), (1, 0), (1, 1)]),
    ],
)
def test_a_laws_key_may_be_a_fraction_or_a_tuple(law, keys):
    chances = RNG.dirichlet(np.ones(2), 4)
    plain = walk(lambda x: x["place"]).model({"move": dict(enumerate(chances))}, 6)
    keyed = walk(law).model({"move": dict(zip(keys, chances, strict=True))}, 6)
    np.testing.assert_allclose(fo.solve(keyed).v, fo.solve(plain).v)


def test_boolean_variables_add_up_as_numbers():
    def count(x):
        busy = x["a"] & x["b"]
        busy += x["b"]
        return {}, busy + x["a"] - x["b"]

    flags = Factored({"a": [False, True], "b": [False, True]}, {"wait": 1}, [Stage(count)])
    assert fo.solve(flags.model({}, 1)).v[0].tolist() == [0, 0, 1, 2]


def test_a_start_on_stages_may_be_a_distribution():
    for initial in {(1,): 0.25, (3,): 0.75}, [0, 0.25, 0, 0.75]:
        best = fo.solve(walk(initial=initial).model({"move": [0.4, 0.6]}, 6))
        assert best.value == pytest.approx(best.v[0] @ [0, 0.25, 0, 0.75])


def test_a_run_on_stages_pays_the_terminal_reward():
    steps = walk()
    world = steps.model({"move": [0.4, 0.6]}, 3, 0.9, terminal_reward=lambda x: 5 * x["place"])
    result = fo.run(fo.OPPO(world.spec, steps), world, 4000, feedback="observed", seed=0)
    assert result.values[-1] == pytest.approx(fo.solve(world).value)
    assert result.returns.mean() == pytest.approx(result.values.mean(), rel=0.03)


def test_an_agent_on_stages_without_a_horizon_has_an_interval_and_a_table(tmp_path):
    steps = walk()
    world = steps.model({"move": [0.4, 0.6]}, math.inf, 0.8)
    agent = fo.OPPO(world.spec, steps)
    fo.run(agent, world, 200, feedback="observed", seed=0)
    low, high = agent.interval(level=0.999)
    assert low < fo.evaluate(world, agent.recommend()) < high < 1.3 * low
    fo.write_policy(tmp_path / "policy.csv", agent)
    assert (
        pd.read_csv(tmp_path / "policy.csv")["stop"].tolist() == agent.policy().argmax(1).tolist()
    )


def test_limits_on_stages_under_the_average_criterion():
    def counting(x, luck):
        return *move(x, luck), {"stops": x["stop"]}

    world = walk(function=counting).model({"counting": [0.4, 0.6]}, math.inf, criterion="average")
    for most in {"stops": 0.1}, {"stops": 0}:
        expected = fo.solve(world.to_events(), at_most=most).value
        assert fo.solve(world, at_most=most).value == pytest.approx(expected, abs=1e-5)
