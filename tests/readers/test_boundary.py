"""Input is converted once, by what it is: not by its text, its address or its class's name."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from scipy import stats

import fastoppo as fo

FLOATS = some.floats(-1e9, 1e9) | some.sampled_from([1.125, 2.375, 87.5, 1e-300])
NOISE = some.text(max_size=5) | some.sampled_from(["3,5", "1.250,00", "reward", "#"]) | some.none()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(some.lists(some.tuples(FLOATS, NOISE), min_size=1, max_size=6), some.booleans())
def test_a_table_keeps_its_floats_exactly_whatever_an_ignored_column_holds(rows, as_frame):
    rewards, noise = map(list, zip(*rows, strict=True))
    log = {"cell": noise, "state": "s", "action": range(len(rows)), "reward": rewards}
    log |= {"state": ["s"] * len(rows), "next_state": ["s"] * len(rows)}
    mdp = fo.MDP.from_log(pd.DataFrame(log) if as_frame else log, 1, columns={"ignore": "cell"})
    assert mdp.rewards[0].tolist() == rewards


def test_an_ignored_column_of_a_file_does_not_set_the_decimal_mark():
    text = 'state,action,next_state,reward,cell\na,x,a,1.125,"3,5"\n'
    assert fo.MDP.from_log(io.StringIO(text), 1, columns={"ignore": "cell"}).rewards == 1.125


def test_labels_with_a_decimal_comma_put_a_point_in_doubt():
    text = "state\taction\tnext_state\treward\na\t2,5\ta\t2.100\na\t3,5\ta\t87.500\n"
    with pytest.raises(ValueError, match=r"'2.100' may be 2.1 or 2100"):
        fo.MDP.from_log(io.StringIO(text), 1)
    assert fo.MDP.from_log(io.StringIO(text), 1, decimal=",").rewards.tolist() == [[2100, 87500]]


@pytest.mark.parametrize("options", [{"discount": 0.5}, {"costs": True}, {}], ids=str)
def test_other_rewards_are_read_as_the_constructor_reads_them(options):
    table = np.array([[0.1, 0], [0, 1]])
    mdp = fo.MDP([[[1, 0], [0.5, 0.5]], [[1, 0], [0, 1]]], table, 5, **options)
    for other in mdp.rewards, table, -table:
        wanted = fo.solve(fo.MDP(mdp.transitions, other, 5, **options)).value
        assert fo.solve(mdp, rewards=other).value == pytest.approx(wanted)


def mean_on(events, law):
    draw = fo.features.Events(lambda state, action, event: (0, event), events, [0], 0)
    return fo.solve(draw.model(law, horizon=1)).value


def test_draws_between_the_integers_go_to_the_nearest_event():
    law = stats.rv_discrete(values=([1.1, 2.2, 3.3], [0.2, 0.3, 0.5]))
    assert mean_on(range(10), law) == pytest.approx(2.3)
    assert mean_on(np.arange(6) / 2, stats.rv_discrete(values=([1, 1.5], [0.5, 0.5]))) == 1.25


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="this SciPy lacks the newer classes")
def test_scipys_newer_distributions_keep_their_means():
    bell = stats.Normal(mu=10, sigma=2)
    both = stats.Mixture([bell, stats.Normal(mu=20, sigma=2)])
    assert mean_on(range(40), both) == pytest.approx(15, abs=0.01)
    assert mean_on(range(40), stats.truncate(bell, lb=0)) == pytest.approx(10, abs=0.01)
    assert mean_on(np.arange(42) / 2, stats.Binomial(n=20, p=0.25)) == pytest.approx(5)


def games():
    miss, score = [(0, 0, 0), (1, 0, 0)], [(0, 0, 0), (1, 0, 9)]
    played = [score, miss + score] * 10
    rows = [(i, step, *row) for i, game in enumerate(played) for step, row in enumerate(game)]
    return pd.DataFrame(rows, columns=["episode", "step", "state", "action", "reward"])


def test_the_last_row_of_an_episode_keeps_its_reward():
    mdp = fo.MDP.from_log(games(), 2)
    assert fo.solve(mdp).value == pytest.approx(6)
    fo.Labelled(agent := fo.CountOPPO(mdp.spec), mdp).learn(games())
    assert agent.recommend().value == pytest.approx(6)


def test_steps_that_restart_under_one_id_are_refused_until_the_id_is_set_aside():
    rows = [(i, *row) for i in "km" for row in [(1, "a", 0, 0), (2, "b", 0, 2), (3, "c", 0, 1)] * 4]
    log = pd.DataFrame(rows, columns=["episode", "step", "state", "action", "reward"])
    with pytest.raises(ValueError, match="each restart begins an episode"):
        fo.MDP.from_log(log, 9)
    with pytest.raises(ValueError, match="terminated=True"):
        fo.MDP.from_log(log, 9, columns={"ignore": "episode"})
    mdp = fo.MDP.from_log(log, 9, columns={"ignore": "episode"}, terminated=True)
    assert fo.solve(mdp).value == pytest.approx(3)


def test_a_log_of_single_decisions_needs_no_next_state():
    times = pd.Timestamp("2031-03-01") + pd.to_timedelta([0, 300, 320, 340], "s")
    log = pd.DataFrame({"date": times, "state": list("nnno"), "action": 0, "reward": [1, 0, 0, 1]})
    mdp = fo.MDP.from_log(log, 1)
    fo.Labelled(agent := fo.CountOPPO(mdp.spec), mdp).learn(log)
    assert [fo.solve(mdp).value, agent.recommend().value] == pytest.approx([0.5, 0.5])


def test_rewards_may_be_given_by_state():
    moves = np.eye(2)[[[0, 1], [1, 1]]]
    by_label = pd.Series({"top": 10.0, "low": -1.0})
    mdp = fo.MDP(moves, by_label, math.inf, state_names=["low", "top"], discount=0.5)
    assert fo.solve(mdp).value == pytest.approx(9)
    assert fo.solve(mdp, rewards=[0, 1]).value == pytest.approx(1)
