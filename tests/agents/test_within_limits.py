"""Learning within limits."""

import math

import numpy as np
import pytest
from samples import dense_model

import fastoppo as fo


def table_problem(seed, horizon):
    wear = dense_model(6, 3, seed + 9)[1]
    options = {"discount": 0.85} if horizon == math.inf else {}
    mdp = fo.MDP(*dense_model(6, 3, seed), horizon, metrics={"wear": wear}, **options)
    free, least = fo.solve(mdp).totals["wear"], -fo.solve(mdp, rewards=-wear).value
    return mdp, wear, (free + least) / 2, (free - least) / 2


@pytest.mark.parametrize("feedback", ["full", "observed"])
@pytest.mark.parametrize("horizon", [6, math.inf])
@pytest.mark.parametrize("seed", range(2))
def test_a_table_is_learned_within_its_limit(seed, horizon, feedback):
    mdp, wear, bound, room = table_problem(seed, horizon)
    agent = fo.CountOPPO(mdp.spec, metrics={"wear": wear}, at_most={"wear": bound})
    result = fo.run(agent, mdp, 3000, feedback=feedback, seed=seed)
    best = fo.solve(mdp, at_most={"wear": bound}).value
    assert result.totals["wear"].mean() < bound + 0.1 * room
    assert result.regret[-1] == pytest.approx((best - result.values).sum(), abs=0.05)
    assert result.values[-500:].mean() > 0.97 * best
    assert agent.recommend().totals["wear"] == pytest.approx(bound, abs=1e-5)


def test_a_service_level_is_kept_though_lost_sales_are_never_seen():
    shop, demand = fo.envs.lost_sales(2, 15)
    limit = {"lost": 0.7 * fo.solve(shop).totals["lost"] + 0.3 * 10}
    agent = fo.OPPO(shop.spec, demand, at_most=limit)
    fo.run(agent, shop, 300, feedback="observed", seed=0)
    found = fo.totals(shop, agent.recommend())
    assert found["lost"] == pytest.approx(limit["lost"], rel=0.03)
    assert found["reward"] == pytest.approx(fo.solve(shop, at_most=limit).value, rel=0.03)


def test_out_of_reach_it_comes_as_near_as_it_can_and_says_so():
    mdp, wear, bound, room = table_problem(0, 6)
    agent = fo.CountOPPO(mdp.spec, metrics={"wear": wear}, at_most={"wear": 0})
    assert fo.run(agent, mdp, 1000, seed=0).totals["wear"][-1] < bound - 0.9 * room
    with pytest.raises(ValueError, match="no policy keeps 'wear'"):
        agent.recommend()


def test_a_run_within_limits_goes_on_bit_for_bit(tmp_path):
    mdp, wear, bound, _ = table_problem(0, 6)
    settings = {"metrics": {"wear": wear}, "at_most": {"wear": bound}}
    run, unbroken = (fo.Run(fo.CountOPPO(mdp.spec, **settings), mdp, seed=0) for _ in range(2))
    run.play(33)
    fo.save(run, tmp_path / "run")
    found, wanted = fo.load(tmp_path / "run").play(27), unbroken.play(60)
    np.testing.assert_array_equal(found.totals["wear"], wanted.totals["wear"])
    np.testing.assert_array_equal(found.regret, wanted.regret)


def test_limits_that_the_agent_cannot_know_are_refused():
    shop, demand = fo.envs.lost_sales()
    with pytest.raises(ValueError, match=r"'waste'.*'lost'"):
        fo.OPPO(shop.spec, demand, at_most={"waste": 1})
    with pytest.raises(ValueError, match="not a metric"):
        fo.CountOPPO(shop.spec, at_most={"lost": 1})
