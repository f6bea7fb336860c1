"""Input that carries labels, masks or costs, and policies in other forms."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from samples import dense_model

import fastoppo as fo

P, R = dense_model(3, 2)
STATES, ACTIONS = ["well", "sick", "dead"], ["wait", "treat"]
NAMES = {"state_names": STATES, "action_names": ACTIONS}
RIGHT = fo.solve(fo.MDP(P, R, 5, [0.2, 0.8, 0], terminal_reward=[3, 2, 1])).value
CUBE = xr.DataArray(P, {"state": STATES, "action": ACTIONS, "next_state": STATES})
FRAME = pd.DataFrame(R, pd.Index(STATES, name="state"), pd.Index(ACTIONS, name="action"))


@pytest.mark.parametrize("names", [NAMES, {}])
@pytest.mark.parametrize(
    ("transitions", "rewards"),
    [
        (CUBE, FRAME.sort_index().sort_index(axis=1)),
        (CUBE.transpose("action", "next_state", "state"), FRAME.T),
        (CUBE.sortby("next_state"), FRAME.stack().sort_index()),
        (CUBE.to_series().unstack(), xr.DataArray(FRAME).sortby("action")),
    ],
)
def test_labelled_input_is_aligned(transitions, rewards, names):
    start, last = (
        pd.Series([0.8, 0, 0.2], ["sick", "dead", "well"]),
        pd.Series([1, 2, 3], STATES[::-1]),
    )
    mdp = fo.MDP(transitions, rewards, 5, start, terminal_reward=last, **names)
    assert fo.solve(mdp).value == pytest.approx(RIGHT)
    assert set(mdp.state_names) == set(STATES)


def test_a_polars_table_goes_by_its_titles():
    table = pl.DataFrame({"treat": R[::-1, 1], "state": STATES[::-1], "wait": R[::-1, 0]})
    np.testing.assert_array_equal(fo.MDP(P, table, 5, **NAMES).rewards, R)


def test_a_sparse_series_stays_sparse():
    states = np.arange(100_000)  # as a dense array it would take 80 GB
    index = pd.MultiIndex.from_arrays([states, 0 * states, states[::-1]])
    assert fo.MDP(pd.Series(1.0, index), np.ones(len(states)), 2).transitions.nnz == len(states)


def test_numbers_as_labels_are_aligned_too():
    mdp = fo.MDP(P, pd.DataFrame(R).iloc[::-1, ::-1], 5)
    np.testing.assert_array_equal(mdp.rewards, R)


def test_labels_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match="has 'ill', which the model lacks"):
        fo.MDP(P, FRAME.rename({"sick": "ill"}), 5, **NAMES)


def test_a_masked_entry_is_unavailable():
    mask = np.array([[0, 1], [0, 0], [1, 0]], bool)
    rows = np.ma.array(P, mask=np.repeat(mask[..., None], 3, axis=2))
    for mdp in fo.MDP(P, np.ma.array(R, mask=mask), 5), fo.MDP(rows, R, 5):
        np.testing.assert_array_equal(mdp.spec.available, ~mask)
    with pytest.raises(ValueError, match="masked"):
        fo.MDP(P, R, 5, np.ma.array([0.5, 0.5, 0], mask=[0, 1, 0]))


def test_a_model_in_costs_reads_as_costs():
    costs = np.where([[0, 1], [0, 0], [0, 0]], np.inf, R)
    mdp, plain = (
        fo.MDP(P, costs, 5, terminal_reward=1, costs=True),
        fo.MDP(P, -costs, 5, terminal_reward=-1),
    )
    np.testing.assert_array_equal(fo.solve(mdp).v, -fo.solve(plain).v)
    assert fo.evaluate(mdp, fo.solve(mdp).policy) == pytest.approx(fo.solve(mdp).value)
    agent = fo.CountOPPO(mdp.spec)
    result, other = (
        fo.run(agent, mdp, 500, seed=0),
        fo.run(fo.CountOPPO(plain.spec), plain, 500, seed=0),
    )
    np.testing.assert_array_equal(result.returns, -other.returns)
    np.testing.assert_array_equal(result.regret, other.regret)
    assert agent.recommend().value == pytest.approx(fo.solve(mdp).value, rel=0.1)


def test_a_policy_may_be_actions_or_labels_and_may_lack_the_end_state():
    lake = fo.MDP.from_gymnasium("FrozenLake-v1", 20)
    plan = fo.solve(lake)
    for policy in plan.actions, plan.actions[:, :16], plan.policy[:, :16]:
        assert fo.evaluate(lake, policy) == pytest.approx(plan.value)
    assert fo.evaluate(lake, [1] * 16) == fo.evaluate(lake, np.eye(4)[[1] * 17])
    mdp, chosen = (
        fo.MDP(P, R, 5, **NAMES),
        pd.Series({"dead": "wait", "sick": "treat", "well": "treat"}),
    )
    assert fo.evaluate(mdp, chosen) == fo.evaluate(mdp, [1, 1, 0])
    with pytest.raises(ValueError, match="shape"):
        fo.evaluate(mdp, [1, 1])


def test_the_start_may_be_named():
    np.testing.assert_array_equal(fo.MDP(CUBE, FRAME, 5, "sick").initial, [0, 1, 0])


def test_a_labelled_agent_aligns_a_reward_table():
    mdp = fo.MDP(P, R, 1, **NAMES)
    user = fo.Labelled(fo.CountOPPO(mdp.spec), mdp)
    user.update(["well", "sick"], ["wait"], FRAME.iloc[::-1, ::-1])
    plain = fo.CountOPPO(mdp.spec)
    plain.update([0, 1], [0], R)
    np.testing.assert_array_equal(user.agent.policy(0), plain.policy(0))
    np.testing.assert_array_equal(user.agent.q(0), plain.q(0))
