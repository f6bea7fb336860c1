"""Metrics, and solving within limits, against SciPy's linear program on the occupancies."""

import collections
import csv
import io
import math

import numba
import numpy as np
import pandas as pd
import pytest
from samples import dense_model
from scipy.optimize import linprog

import fastoppo as fo

S, A = 6, 3
SETTINGS = {
    "horizon": (5, {}),
    "horizon and discount": (5, {"discount": 0.8}),
    "discount": (math.inf, {"discount": 0.9}),
    "average": (math.inf, {"criterion": "average"}),
}


def model(seed, horizon, options):
    metrics = {name: dense_model(S, A, seed + i)[1] for i, name in enumerate("uvw", 50)}
    return fo.MDP(*dense_model(S, A, seed), horizon, metrics=metrics, **options), metrics


def by_linear_program(seed, mdp, rows, bounds):
    (moves, rewards), spec = dense_model(S, A, seed), mdp.spec
    leaves, enters, steps = np.repeat(np.eye(S), A, axis=1), moves.reshape(-1, S).T, 1
    if spec.criterion:
        flows, sources = np.vstack([leaves - enters, np.ones(S * A)]), np.eye(S + 1)[-1]
    elif spec.horizon == math.inf:
        flows, sources = leaves - spec.discount * enters, mdp.initial
    else:
        steps = spec.horizon
        flows = np.kron(np.eye(steps), leaves) - spec.discount * np.kron(
            np.eye(steps, k=-1), enters
        )
        sources = np.kron(np.eye(steps)[0], mdp.initial)
    tables = np.tile(np.reshape([-rewards, *rows], (-1, S * A)), steps)
    return linprog(tables[0], tables[1:], bounds, flows, sources)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("setting", SETTINGS)
def test_the_optimum_and_its_multipliers_are_those_of_the_linear_program(setting, seed):
    mdp, tables = model(seed, *SETTINGS[setting])
    uniform = fo.totals(mdp, np.full((S, A), 1 / A))
    u, v, w = 0.9 * uniform["u"], uniform["v"], 1.05 * uniform["w"]
    wanted = by_linear_program(seed, mdp, [tables["u"], tables["v"], -tables["w"]], [u, v, -w])
    best = fo.solve(mdp, at_most={"u": u, "v": v}, at_least={"w": w})
    assert best.value == pytest.approx(-wanted.fun, abs=1e-5)
    assert best.totals == pytest.approx(fo.totals(mdp, best.policy))
    assert max(best.totals["u"] - u, best.totals["v"] - v, w - best.totals["w"]) < 1e-6
    prices = -wanted.ineqlin.marginals * [1, 1, -1]
    assert [best.multipliers[name] for name in "uvw"] == pytest.approx(prices, abs=1e-3)


def test_a_slack_limit_changes_nothing():
    mdp, _ = model(0, 5, {})
    best = fo.solve(mdp, at_most={"u": 100})
    assert (best.value, best.multipliers) == (pytest.approx(fo.solve(mdp).value), {"u": 0})


def test_limits_that_cannot_be_kept_and_unknown_names_are_explained():
    machine = fo.MDP([[[1], [1]]], [[1, 2]], 10, metrics={"wear": [[0.5, 1]], "noise": [[0, 0]]})
    with pytest.raises(ValueError, match=r"'wear' at most 3.*'wear' = 5"):
        fo.solve(machine, at_most={"wear": 3})
    with pytest.raises(ValueError, match=r"'tear'.*'wear', 'noise'"):
        fo.solve(machine, at_least={"tear": 3})
    with pytest.raises(ValueError, match="metrics"):
        fo.MDP([[[1], [1]]], [[1, 2]], 10, metrics={"wear": [[np.nan, 1]]})


def test_a_random_policy_is_written_and_saved_whole(tmp_path):
    machine = fo.MDP([[[1], [1]]], [[1, 2]], 1, metrics={"wear": [[0, 1]]})
    best = fo.solve(machine, at_most={"wear": 0.25})
    fo.write_policy(tmp_path / "policy.csv", best)
    rows = csv.DictReader((tmp_path / "policy.csv").read_text().splitlines())
    assert [float(row["probability"]) for row in rows] == pytest.approx([0.75, 0.25])
    fo.save(best, tmp_path / "best")
    loaded = fo.load(tmp_path / "best")
    np.testing.assert_array_equal(loaded.policy, best.policy)
    assert (loaded.totals, loaded.multipliers) == (best.totals, best.multipliers)


Seen = collections.namedtuple("Seen", "lost")


def restock(stock, order, demand):
    sold = min(stock, demand)
    return min(stock - sold + order, 2), 3.0 * sold - order, Seen(demand - sold)


def in_a_dict(*arguments):
    *outcome, seen = restock(*arguments)
    return *outcome, seen._asdict()


def outcomes(stock, order):
    return [(1 / 4, *in_a_dict(stock, order, demand)) for demand in range(4)]


ROWS = pd.DataFrame(
    [(x, a, *restock(x, a, e)[:2], max(e - x, 0)) for x, a, e in np.ndindex(3, 2, 4)],
    columns=["state", "action", "next_state", "reward", "lost"],
)
CUBES = ROWS.to_numpy().T.reshape(5, 3, 2, 4)
MOVES, NAMED = np.eye(3)[CUBES[2].astype(int)].mean(axis=2), {"metrics": ["lost"]}
MEANS = ROWS.groupby(["state", "action"]).mean()
SOURCES = {
    "arrays": lambda: fo.MDP(MOVES, CUBES[3].mean(2), 4, metrics={"lost": CUBES[4].mean(2)}),
    "labelled": lambda: fo.MDP(MOVES, MEANS.reward, 4, metrics={"lost": MEANS.lost[::-1]}),
    "function": lambda: fo.MDP.from_function(outcomes, range(2), 4, initial=0),
    "events": lambda: fo.features.Events(in_a_dict, range(4), range(2), 0).model([1 / 4] * 4, 4),
    "numba": lambda: fo.features.Events(numba.njit(restock), range(4), range(2), 0).model(
        [1 / 4] * 4, 4
    ),
    "events from arrays": lambda: fo.features.Events.from_arrays(
        CUBES[2].astype(int), CUBES[3], metrics={"lost": CUBES[4]}
    ).model([1 / 4] * 4, 4),
    "csv": lambda: fo.MDP.from_csv(
        io.StringIO(ROWS.assign(probability=1 / 4).to_csv(index=False)), 4, columns=NAMED
    ),
    "log": lambda: fo.MDP.from_log(ROWS, 4, 0, columns=NAMED),
}


@pytest.mark.parametrize("make", SOURCES.values(), ids=SOURCES)
def test_every_source_of_metrics_gives_the_same_totals_also_after_a_checkpoint(make, tmp_path):
    states, wanted = np.eye(3)[0], np.zeros(2)
    for _ in range(4):
        wanted, states = wanted + CUBES[3:].mean(axis=(2, 3)) @ states, states @ MOVES.mean(axis=1)
    fo.save(make(), tmp_path / "model")
    for mdp in make(), fo.load(tmp_path / "model"):
        found = fo.totals(mdp, np.full((3, 2), 0.5))
        assert found == pytest.approx({"reward": wanted[0], "lost": wanted[1]})


def test_a_run_has_the_curve_of_each_metric():
    mdp, _ = model(0, 5, {})
    run = fo.Run(fo.CountOPPO(mdp.spec), mdp, seed=0)
    run.play(7)
    wanted, result = fo.totals(mdp, run.agent), run.play(1)
    assert {name: result.totals[name][7] for name in "uvw"} == pytest.approx(
        {name: wanted[name] for name in "uvw"}
    )
