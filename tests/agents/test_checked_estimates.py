"""Fits, intervals and learned models are right, or say that they may not be."""

import csv
import math
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastoppo as fo
from fastoppo._cli import main


def baker(family, events, baked, sold):
    def step(_, baked, asked):
        return 0, 4 * min(baked, asked) - baked, {"sold": min(baked, asked)}

    shop = fo.features.Events(step, events, sorted({baked, *events[::10]}), 0)
    agent = fo.OPPO(shop.spec(1), shop, family=family)
    fo.Labelled(agent).learn(pd.DataFrame({"state": 0, "action": baked, "sold": sold}))
    return agent


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("family", [stats.poisson, lambda law, mu=5.0: stats.poisson(mu)])
@pytest.mark.parametrize(("mean", "step"), [(60, 1), (2000, 10)])
def test_a_fit_finds_data_that_are_far_from_its_first_guess(family, mean, step):
    asked = stats.poisson(mean).ppf((np.arange(200) + 0.5) / 200) // step * step
    agent = baker(family, range(0, 2 * mean, step), mean, np.minimum(asked, mean).astype(int))
    assert agent.parameters["mu"] == pytest.approx(mean, rel=0.02)


@pytest.mark.parametrize(
    ("family", "sold", "words"),
    [
        (stats.poisson, [8] * 60, "sold out"),
        (lambda law, a=1.0, b=2.0: stats.poisson(a + b), [2, 3, 4, 5] * 20, "not identified"),
        (stats.nbinom, [5, 6, 6, 7] * 100, "boundary"),
        (lambda law, p=0.5: stats.binom(3, p), [5, 6, 7] * 20, "impossible"),
    ],
)
def test_a_fit_that_cannot_be_trusted_says_so(family, sold, words):
    agent = baker(family, range(60), 8, sold)
    with pytest.raises(ValueError, match=f"family: .*{words}"):
        _ = agent.parameters


def test_a_negative_binomial_keeps_the_mean_of_steady_demand():
    demand = np.random.default_rng(1).binomial(10, 0.6, 300)
    agent = baker(stats.nbinom, range(60), 8, np.minimum(demand, 8).tolist())
    means = np.linspace(5, 7, 2001)  # the likeliest fit is at the Poisson limit
    likelihoods = stats.poisson.logpmf(demand[demand < 8, None], means).sum(axis=0)
    likelihoods += (demand >= 8).sum() * stats.poisson.logsf(7, means)
    assert agent.theta[0] @ np.arange(60) == pytest.approx(means[likelihoods.argmax()], rel=0.03)


def test_families_that_cannot_be_fitted_are_refused_by_name():
    for name in {"poisson_binom", "Binomial", "Normal"} & set(dir(stats)):
        with pytest.raises((TypeError, ValueError), match=r"^family"):
            baker(getattr(stats, name), range(30), 8, [1])


def test_fitting_on_two_threads_leaves_the_warning_filters_alone():
    shop, demand = fo.envs.lost_sales(1, 4)

    def fit():
        agent = fo.OPPO(shop.spec, demand, family=lambda law, mu=3.0: stats.poisson(mu))
        fo.run(agent, shop, 20, feedback="observed", seed=0)
        seen.append(list(warnings.filters))

    seen = []
    fit()
    threads = [threading.Thread(target=fit) for _ in range(4)]
    [thread.start() for thread in threads], [thread.join() for thread in threads]
    assert seen[1:] == seen[:1] * 4


def test_an_interval_allows_for_a_failure_that_was_not_seen_yet():
    mdp = fo.MDP([[[0.99, 0.01]], [[0, 1]]], [[1], [0]], 20)
    (agent := fo.CountOPPO(mdp.spec)).update(
        np.zeros((5, 21), int), np.zeros((5, 20), int), mdp.rewards
    )
    low, high = agent.interval()
    assert 10 < low <= fo.solve(mdp).value <= high


def test_an_interval_allows_for_actions_that_the_agent_abandoned():
    mdp, uniform, covered = fo.envs.random_sparse(20, 3, 8, seed=3), np.full((20, 3), 1 / 3), 0
    for seed in range(20):
        agent = fo.CountOPPO(mdp.spec)
        fo.run(agent, mdp, 2000, feedback="observed", noise=1.0, regret=False, seed=seed)
        low, high = agent.interval(uniform)
        covered += low <= fo.evaluate(mdp, uniform) <= high
    assert covered >= 17


@pytest.mark.parametrize("feedback", ["full", "observed"])
@pytest.mark.parametrize("kind", ["canonical", "one-hot", "mixture"])
def test_the_model_of_an_agent_on_features_is_what_it_recommends_by(kind, feedback):
    mdp, features = fo.envs.random_mixture(6) if kind == "mixture" else (fo.envs.river_swim(), None)
    one_hot = fo.features.Dense(np.eye(72).reshape(6, 2, 6, 72))
    features = features or (one_hot if kind == "one-hot" else fo.features.Canonical(6, 2))
    fo.run(agent := fo.OPPO(mdp.spec, features), mdp, 1000, feedback=feedback, seed=0)
    assert fo.solve(agent.model()).value == pytest.approx(agent.recommend().value, abs=1e-9)
    assert fo.evaluate(mdp, agent.recommend()) > 0.95 * fo.solve(mdp).value


def test_a_live_recommendation_draws_from_its_random_policy():
    mdp = fo.MDP([[[1], [1]]], [[0.0, 1]], 1, metrics={"wear": [[0, 1]]})
    agent = fo.CountOPPO(mdp.spec, metrics=mdp.metrics, at_most={"wear": 0.6})
    fo.run(agent, mdp, 200, feedback="observed", seed=0)
    result = fo.run_gymnasium(agent, mdp.to_gymnasium(), 2000, seed=0, recommended=True)
    assert result.returns.mean() == pytest.approx(0.6, abs=0.05)


def test_resumed_totals_are_the_same_bit_for_bit(tmp_path):
    table = fo.envs.random_sparse(30)
    metrics = {"wear": table.rewards[::-1]}
    mdp = fo.MDP(table.transitions, table.rewards, math.inf, discount=0.9, metrics=metrics)
    (run := fo.Run(fo.CountOPPO(mdp.spec), mdp, seed=0)).play(20)
    fo.save(run, tmp_path / "run")
    resumed = fo.load(tmp_path / "run").play(20)
    np.testing.assert_array_equal(resumed.totals["wear"], run.play(20).totals["wear"])


def run_model(folder, model, flags):
    (folder / "model.py").write_text(f"import fastoppo as fo\nmodel = fo.MDP({model})")
    return main(["run", str(folder / "model.py"), "--episodes", "2", *map(str, flags)])


def test_a_checkpoint_of_a_model_that_differs_at_a_later_step_is_refused(tmp_path):
    stay, swap = [[[1, 0]], [[0, 1]]], [[[0, 1]], [[1, 0]]]
    flags = "--checkpoint", tmp_path / "run"
    assert [run_model(tmp_path, f"{[stay, x, x]}, [[0], [1]], 3", flags) for x in (stay, swap)] == [
        0,
        1,
    ]


def test_metrics_in_the_curves_stay_text_and_replace_no_column(tmp_path):
    model = "[[[1]]], [[1]], 3, metrics={'=1+1': [[7]], 'regret': [[2]]}"
    run_model(tmp_path, model, ["--curves", tmp_path / "curves.csv"])
    header, first, _ = csv.reader((tmp_path / "curves.csv").read_text().splitlines())
    assert dict(zip(header[3:], first[3:], strict=True)) == {
        "regret": "0.0",
        "'=1+1": "21.0",
        "total_regret": "6.0",
    }
