"""What a factored model shares with a flat one, and the ways in which people write stages."""

import math

import numpy as np
import pytest

import fastoppo as fo
from fastoppo.features import Factored, Stage


@pytest.fixture(scope="module")
def models():
    world = fo.envs.joint_replenishment(2, 5, room=5, max_order=3)[0]
    return world, world.to_events()


@pytest.mark.parametrize(("items", "room"), [(2, 40), (3, 6), (4, 3)])
def test_actions_that_are_chosen_in_turn_are_the_best(items, room):
    world = fo.envs.joint_replenishment(items, 3, room=room, max_order=3)[0]
    best = fo.solve(world)
    q = fo.q_values(world, best)
    np.testing.assert_allclose(q.min(axis=2), best.v[:3])
    np.testing.assert_allclose(
        np.take_along_axis(q, best.actions[..., None], 2)[..., 0], best.v[:3]
    )


def test_the_solvers_agree_with_the_flat_form(models):
    world, flat = models
    policy = np.random.default_rng(0).dirichlet(np.ones(16), (5, 36))
    table = np.random.default_rng(1).random((36, 16))
    most = {"lost": 0.7 * fo.solve(world).totals["lost"]}
    for ask in (
        lambda mdp: fo.occupancy(mdp, policy),
        lambda mdp: fo.q_values(mdp, policy),
        lambda mdp: fo.solve(mdp, rewards=table).v,
        lambda mdp: fo.solve(mdp, at_most=most).value,
    ):
        np.testing.assert_allclose(ask(world), ask(flat), rtol=1e-6, atol=1e-9)


def test_it_withstands_rewards_that_change(models):
    world = models[0]
    tables = -100 * np.random.default_rng(0).random((2, 36, 16))
    turns = fo.adversaries.Cycle(tables)
    regret = fo.run(fo.OPPO(world.spec, world.features), world, 400, adversary=turns, seed=0).regret
    assert regret[-1] - regret[199] < 0.5 * regret[199] + 1
    flat = fo.run(fo.baselines.Ideal(world), world, 2, adversary=turns, seed=0).regret
    assert flat[0] > 0


def test_a_certificate_and_an_interval_hold_the_truth(models):
    world = models[0]
    agent = fo.OPPO(world.spec, world.features, confidence=0.95)
    fo.run(agent, world, 3000, feedback="observed", regret=False, seed=0)
    proof, best = agent.certificate(), fo.solve(world).value
    assert proof.lower <= best <= fo.evaluate(world, proof.policy) <= proof.upper < 1.3 * best
    low, high = agent.interval(level=0.999)
    assert low < fo.evaluate(world, agent.recommend()) < high < low + 0.1 * best


def test_it_learns_in_its_own_environment_and_as_a_subclass(models):
    class Logging(fo.OPPO):
        def observe(self, *episode):
            super().observe(*episode)

    world = models[0]
    live, own = fo.OPPO(world.spec, world.features), Logging(world.spec, world.features)
    fo.run_gymnasium(live, world.to_gymnasium(), 60, seed=0)
    fo.run(own, world, 60, feedback="observed", regret=False, seed=0)
    for agent in live, own:
        assert fo.evaluate(world, agent.recommend()) < 1.03 * fo.solve(world).value


def test_an_agent_on_tables_keeps_to_the_available_actions():
    def sell(x, demand):
        stock = x["stock"] + x["order"]
        return {"stock": np.maximum(stock - demand, 0)}, np.minimum(stock, demand) - x["order"] / 3

    fits = {"available": lambda x: x["stock"] + x["order"] < 4}
    world = Factored({"stock": 4}, {"order": 3}, [Stage(sell, range(3))], **fits).model(
        [0.3, 0.3, 0.4], 5
    )
    agent = fo.CountOPPO(world.spec)
    fo.run(agent, world, 500, seed=0)
    assert fo.evaluate(world, agent.recommend()) > 0.98 * fo.solve(world).value


def test_a_heavy_queue_has_its_known_mean():
    def tick(x, arrives):
        return {"n": np.clip(x["n"] + 2 * arrives - 1, 0, 300)}, x["n"]

    queue = Factored({"n": 301}, {"idle": 1}, [Stage(tick, [0, 1])], costs=True)
    world = queue.model([1 / 1.9, 0.9 / 1.9], math.inf, criterion="average")
    assert fo.solve(world).value == pytest.approx(9, abs=1e-4)


def test_variables_have_values_and_minus_infinity_rules_an_action_out():
    def trade(x):
        net = x["net"] + np.where(x["open"], x["amount"], 0)
        reward = np.where(net >= -1, -x["amount"] * x["open"], -np.inf)
        return {"net": np.clip(net, -1, 1), "open": ~x["open"]}, reward

    states = {"net": [-1, -0.5, 0, 0.5, 1], "open": [False, True]}
    market = Factored(states, {"amount": [-1.5, -0.5, 0]}, [Stage(trade)], {"net": 1, "open": True})
    assert fo.solve(market.model({}, 4)).value == 2


def test_numpy_habits_are_read_rightly_or_refused():
    def total(x):
        return {}, sum(x.values())

    fleet = Factored({"a": 3, "b": 4}, {"c": 2}, [Stage(total)], {"a": 2, "b": 3})
    assert fo.solve(fleet.model({}, 1)).value == 6
    with pytest.raises(ValueError, match="differs between one input and an array"):
        fo.evaluate(fleet.model({}, 1), lambda x: x["a"] > x["a"].mean())
