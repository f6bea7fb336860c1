"""The calls of an agent on a factored model, beside those of one on its flat form."""

import pickle

import numpy as np
import pytest
import scipy.stats

import fastoppo as fo
from fastoppo.features import Factored, Stage

H = 4


def receive(x):
    return {"stock": np.minimum(x["stock"] + x["order"], 5)}, -x["order"]


def sell(x, demand):
    left = np.maximum(x["stock"] - demand, 0)
    sold = x["stock"] - left
    return {"stock": left}, 2 * sold - 0.5 * left, {"lost": demand - sold}


SHOP = Factored({"stock": 6}, {"order": 4}, [Stage(receive), Stage(sell, range(6))])
DEMAND = np.array([0.1, 0.2, 0.3, 0.2, 0.1, 0.1])
WORLD = SHOP.model({"sell": DEMAND}, H)


def episodes(count, most_ordered=3):
    """Their states, actions, rewards, demands and lost sales."""
    rng = np.random.default_rng(0)
    orders, demands = (
        rng.integers(most_ordered + 1, size=(count, H)),
        rng.choice(6, (count, H), p=DEMAND),
    )
    states, rewards, lost = (
        np.zeros((count, H + 1), int),
        np.zeros((count, H)),
        np.zeros((count, H)),
    )
    for h in range(H):
        stocked, cost = receive({"stock": states[:, h], "order": orders[:, h]})
        left, income, metrics = sell(stocked, demands[:, h])
        states[:, h + 1], rewards[:, h], lost[:, h] = left["stock"], income + cost, metrics["lost"]
    return states, orders, rewards, demands, lost


def new_agent(**settings):
    return fo.OPPO(WORLD.spec, SHOP, **settings)


def test_a_batch_teaches_what_its_episodes_do():
    data, together, singly = episodes(30)[:3], new_agent(), new_agent()
    together.observe(*data)
    for episode in zip(*data, strict=True):
        singly.observe(*episode)
    assert together.episodes == singly.episodes == 30
    np.testing.assert_allclose(together.theta["sell"], singly.theta["sell"], atol=1e-6)


@pytest.mark.parametrize("is_flat", [False, True])
def test_lost_sales_tell_as_much_as_the_demand(is_flat):
    states, orders, rewards, demands, lost = episodes(40, most_ordered=1)
    features = SHOP.to_events() if is_flat else SHOP
    told, counted, censored = (fo.OPPO(WORLD.spec, features) for _ in range(3))
    told.observe(states, orders, rewards, demands if is_flat else {"sell": demands})
    counted.observe(states, orders, rewards, metrics={"lost": lost})
    censored.observe(states, orders, rewards)
    thetas = [x.theta if is_flat else x.theta["sell"] for x in (told, counted, censored)]
    np.testing.assert_allclose(thetas[1], thetas[0], atol=1e-6)
    assert np.abs(thetas[2] - thetas[0]).max() > 0.01
    with pytest.raises(ValueError, match="metrics: 'sold' is not"):
        counted.observe(states[0], orders[0], rewards[0], metrics={"sold": lost[0]})


def test_a_bad_batch_is_named_and_changes_nothing():
    (states, orders, rewards), agent = episodes(3)[:3], new_agent()
    with pytest.raises(ValueError, match="rewards: expected 3 episodes"):
        agent.observe(states, orders, rewards[:2])
    rewards[2, 1] += 0.123
    with pytest.raises(ValueError, match="episode 2, step 1"):
        agent.observe(states, orders, rewards)
    assert agent.episodes == 0


def test_its_model_has_its_estimates():
    agent = new_agent()
    agent.observe(*episodes(50)[:3])
    expected = fo.solve(SHOP.model(agent.theta, H)).value
    assert fo.solve(agent.model()).value == pytest.approx(expected)
    assert agent.recommend().value == pytest.approx(expected)


def test_its_q_is_optimistic_and_its_policy_greedy():
    agent, best = new_agent(confidence=0.95), fo.q_values(WORLD, fo.solve(WORLD))
    agent.observe(*episodes(200)[:3])
    for h in range(H):
        q, policy = agent.q(h), agent.policy(h)
        assert (q >= best[h] - 1e-9).all()
        np.testing.assert_allclose((q * policy).sum(axis=1), q.max(axis=1))
        np.testing.assert_allclose(agent.q(h, [4, 1]), q[[4, 1]])


def test_shown_tables_move_the_policy_and_a_bad_one_changes_nothing():
    agent, table = new_agent(), np.zeros((6, 4))
    table[:, 2] = 1
    states, orders = episodes(30)[:2]
    with pytest.raises(ValueError, match="reward"):
        agent.update(states[0], orders[0], table * np.nan)
    assert agent.episodes == 0
    for episode in zip(states, orders, strict=True):
        agent.update(*episode, table)
    assert agent.episodes == 30
    assert agent.policy(H - 1)[:, 2].min() > 0.9
    with pytest.raises(TypeError, match="only its stages' own rewards"):
        agent.model()


def test_it_learns_within_a_limit_and_keeps_its_plan_when_stored():
    most = {"lost": 0.6 * fo.solve(WORLD).totals["lost"]}
    agent = new_agent(at_most=most)
    fo.run(agent, WORLD, 1500, feedback="observed", regret=False, seed=0)
    for policy in agent, agent.recommend():
        assert fo.totals(WORLD, policy)["lost"] < 1.1 * most["lost"]
        assert fo.evaluate(WORLD, policy) > 0.9 * fo.solve(WORLD, at_most=most).value
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(agent)).policy(), agent.policy())


@pytest.mark.parametrize("seed", range(8))
def test_an_unseen_metric_does_not_stay_over_its_limit(seed):
    """Without a margin, an early estimate of the tail that is too light is never corrected."""
    most, world = {"lost": 0.6 * fo.solve(WORLD).totals["lost"]}, WORLD.to_events()
    agent = fo.OPPO(world.spec, SHOP.to_events(), at_most=most)
    lost = fo.run(agent, world, 3000, feedback="observed", seed=seed).totals["lost"]
    assert 0.7 * most["lost"] < lost[1500:].mean() < 1.1 * most["lost"]


def test_a_recommendation_that_rests_on_a_censored_tail_needs_a_family():
    data, free = episodes(200, most_ordered=1)[:3], new_agent()
    kept = (data[0].max(axis=1) == 0).nonzero()[0]
    free.observe(*(x[kept] for x in data))
    with pytest.raises(ValueError, match="family"):
        free.recommend()
    fitted = new_agent(family={"sell": scipy.stats.poisson})
    fitted.observe(*(x[kept] for x in data))
    assert fitted.recommend().actions[0, 0] > 1


def test_a_function_of_the_last_episode_sets_the_rewards():
    seen = []

    def rewards(k, last):
        seen.append(last and last[1])
        return np.full((6, 4), float(k % 2))

    result = fo.run(new_agent(), WORLD, 4, adversary=rewards, seed=0)
    np.testing.assert_allclose(result.returns, [0, H, 0, H])
    assert [len(x) for x in seen[1:]] == [H] * 3


@pytest.mark.parametrize("is_flat", [False, True])
def test_labels_and_limits_go_with_episodes_from_outside(is_flat):
    most = {"lost": 0.6 * fo.solve(WORLD).totals["lost"]}
    features, (states, orders, rewards, demands, _) = (
        SHOP.to_events() if is_flat else SHOP,
        episodes(300),
    )
    plain, named = (fo.OPPO(WORLD.spec, features, at_most=most) for _ in range(2))
    for x, a, r, e in zip(states, orders, rewards, demands, strict=True):
        events = e if is_flat else {"sell": e}
        plain.observe(x, a, r, events)
        fo.Labelled(named).observe(x, a, r, events)
    np.testing.assert_allclose(named.policy(), plain.policy())
    assert fo.totals(WORLD, plain)["lost"] == pytest.approx(most["lost"], rel=0.2)
    proof = plain.certificate()
    assert proof.lower <= fo.evaluate(WORLD, plain.recommend()) <= proof.upper
