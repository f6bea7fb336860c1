"""Families, forgetting, censored data and confidence intervals."""

import math

import numpy as np
import pytest
from samples import small_mdp
from scipy import optimize, stats

import fastoppo as fo

PRICES = np.linspace(3, 12, 25).round(3).tolist()


def bakery(top=40):
    def step(_, baked, asked):
        return 0, 4 * min(baked, asked) - baked

    return fo.features.Events(step, range(top), range(30), 0)


def told_of(baked, asked, top=40, **options):
    shop = bakery(top)
    agent, baked = fo.OPPO(shop.spec(math.inf, 0.9), shop, **options), baked + 0 * asked
    agent.observe([0] * (len(asked) + 1), baked, 4 * np.minimum(baked, asked) - baked)
    return agent


def sale():
    def step(_, price, asked):
        return 0, price * asked

    return fo.features.Events(step, range(12), PRICES, 0, law=lambda _, price: price)


def curve(price, level=1.0, slope=0.05):
    return stats.poisson(np.exp(level - slope * price))


@pytest.mark.parametrize("family", [stats.poisson, lambda law, mu=3.0: stats.poisson(mu)])
def test_a_family_is_fitted_by_the_censored_likelihood(family):
    asked = np.random.default_rng(0).poisson(9, 2000)

    def loss(mu):
        each = np.where(asked < 8, stats.poisson.logpmf(asked, mu), stats.poisson.logsf(7, mu))
        return -each.sum()

    wanted = optimize.minimize_scalar(loss, bounds=(1, 30)).x
    for top in 25, 90:
        agent = told_of(8, asked, top, family=family)
        assert np.ravel(agent.parameters["mu"]) == pytest.approx([wanted], abs=0.02)
        assert agent.recommend().actions[0] == stats.poisson.ppf(0.75, 9)


def test_without_a_family_a_tail_that_was_never_located_is_refused():
    with pytest.raises(ValueError, match="family="):
        told_of(8, np.random.default_rng(0).poisson(9, 500)).recommend()


@pytest.mark.filterwarnings("error")
def test_a_tail_that_does_not_matter_is_not_warned_of():
    agent = told_of(14, np.random.default_rng(0).poisson(9, 3000))
    assert agent.recommend().actions[0] == 11


def test_the_estimate_converges_under_heavy_censoring():
    asked = np.random.default_rng(0).choice(4, 50_000, p=[0.1, 0.05, 0.05, 0.8])
    agent = told_of(np.where(np.arange(len(asked)) < 40, 3, 1), asked, top=4)
    seen = np.bincount(asked[:40], minlength=4)[1:] + 1 / 4
    wanted = np.mean(asked > 0) * seen / seen.sum()
    np.testing.assert_allclose(agent.theta[0, 1:], wanted, atol=1e-3)


def regret(world, episodes, seed, **options):
    agent = fo.OPPO(world.spec, sale(), **options)
    return fo.run(agent, world, episodes, feedback="observed", seed=seed).regret


def test_a_curve_shares_what_each_price_shows():
    world = sale().model({price: curve(price, 2.2, 0.2) for price in PRICES}, 10)
    shared, apart = (
        np.mean([regret(world, 20, seed, family=family)[-1] for seed in range(4)])
        for family in (curve, None)
    )
    assert shared < apart / 2


def test_a_wrong_family_does_not_lock_in():
    demand = {price: curve(price, 2.2 + (price == PRICES[20]), 0.2) for price in PRICES}
    world = sale().model(demand, 10)
    for seed in range(3):
        late = np.diff(regret(world, 8000, seed, family=curve))[-200:].mean()
        assert late < 0.1 * fo.solve(world).value


def test_parameters_at_which_the_family_fails_do_no_harm():
    def fragile(law, mu=3.0):
        if mu > 6:
            raise OverflowError
        return stats.poisson(mu)

    agent = told_of(20, np.random.default_rng(0).poisson(9, 3000), family=fragile)
    with pytest.raises(ValueError, match="boundary"):
        _ = agent.parameters
    assert agent.theta[0] @ np.arange(40) == pytest.approx(9, abs=0.3)


@pytest.mark.parametrize(
    ("family", "words"),
    [
        (lambda law: None, "parameters"),
        (lambda law, mu: None, "default"),
        (lambda law, mu=1.0: 1 / 0, "ZeroDivisionError"),
        (lambda law, mu=1.0: [0.5, 0.5], "family"),
        (stats.poisson(3), "without parameters"),
        (stats.norm, "discrete"),
    ],
)
def test_a_family_that_cannot_work_is_refused(family, words):
    with pytest.raises((TypeError, ValueError), match=words):
        fo.OPPO(bakery().spec(3), bakery(), family=family)


@pytest.mark.parametrize("family", [curve, stats.nbinom])
def test_a_checkpoint_takes_a_function_again_and_goes_on_bit_for_bit(family, tmp_path):
    world = sale().model(stats.poisson(3), 5)
    agents = (fo.OPPO(world.spec, sale(), family=family, half_life=9) for _ in range(2))
    run, unbroken = (fo.Run(agent, world, feedback="observed", seed=0) for agent in agents)
    run.play(7)
    fo.save(run, tmp_path / "run")
    if family is curve:
        with pytest.raises(ValueError, match="family"):
            fo.load(tmp_path / "run")
    loaded = fo.load(tmp_path / "run", **({"family": curve} if family is curve else {}))
    np.testing.assert_array_equal(loaded.play(8).regret, unbroken.play(15).regret)


@pytest.mark.parametrize("family", [None, stats.poisson])
def test_old_observations_are_forgotten_by_their_half_life(family):
    shop, rng = bakery(), np.random.default_rng(0)
    agent, weights, means = fo.OPPO(shop.spec(50), shop, half_life=3, family=family), [], []
    for k in range(26):
        asked = rng.poisson(14 if k < 20 else 4, 50)
        agent.observe([0] * 51, [29] * 50, 4 * asked - 29)
        weights, means = [*weights, 2 ** (k / 3)], [*means, asked.mean()]
    assert agent.theta[0] @ np.arange(40) == pytest.approx(np.average(means, 0, weights), abs=0.1)


def test_a_price_that_was_never_tried_is_not_recommended():
    user = fo.Labelled(fo.OPPO(sale().spec(1), sale()))
    for asked in 1, 0, 2:
        user.observe([0, 0], [3.0], [3.0 * asked])
    assert user.recommend(0, 0) == 3


@pytest.mark.parametrize("kind", ["events", "family", "table"])
def test_intervals_hold_the_true_value_about_as_often_as_they_say(kind):
    mdp = small_mdp(4, 2, 5) if kind == "table" else bakery(20).model(stats.poisson(6), 10)
    family, policy = stats.poisson if kind == "family" else None, [1 if kind == "table" else 7]
    policy, held = policy * mdp.spec.n_states, []
    for seed in range(60):
        if kind == "table":
            agent = fo.CountOPPO(mdp.spec, alpha=0)
        else:
            agent = fo.OPPO(mdp.spec, bakery(20), family=family)
        fo.run(agent, mdp, 200 if kind == "table" else 12, feedback="observed", seed=seed)
        low, high = agent.interval(policy, level=0.8)
        held.append(low <= fo.evaluate(mdp, policy) <= high)
    assert 0.65 < np.mean(held) < 0.97


def test_an_interval_is_wide_where_the_policy_goes_beyond_the_data():
    agent = fo.CountOPPO(fo.Spec(1, 2, 4, stationary=True))
    for _ in range(100):
        agent.observe([0] * 5, [0] * 4, [0.5] * 4)
    assert agent.interval([0]) == pytest.approx((2, 2), abs=0.05)
    assert agent.interval([1]) == (0, 4)
    with pytest.raises(ValueError, match="level"):
        agent.interval(level=95)
