"""Exact values without a horizon."""

import math

import mdptoolbox.example
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quantecon.markov import random_discrete_dp
from samples import dense_model

import fastoppo as fo


def exactly(P, r, discount, policy):
    moves, paid = np.einsum("xa,xay->xy", policy, P), (policy * r).sum(axis=1)
    return np.linalg.solve(np.eye(len(P)) - discount * moves, paid)


def model(kind, S, seed):
    P, r = dense_model(S, 3, seed)
    if kind == "cycles":
        P = np.eye(S)[np.random.default_rng(seed).integers(S, size=(S, 3))]
    if kind == "river":
        river = fo.envs.river_swim(max(S, 2))
        P, r = river.transitions.toarray().reshape(-1, 2, max(S, 2)), river.rewards
    return P, r


@given(
    st.sampled_from(["dense", "cycles", "river"]),
    st.integers(1, 120),
    st.sampled_from([0, 0.5, 0.95, 0.9999]),
    st.integers(0, 2**32),
)
def test_values_are_within_the_stated_error(kind, S, discount, seed):
    P, r = model(kind, S, seed)
    mdp = fo.MDP(P, r, math.inf, discount=discount)
    plan, soft = fo.solve(mdp), np.random.default_rng(seed).dirichlet(np.ones(r.shape[1]), len(r))
    v = exactly(P, r, discount, plan.policy)
    assert plan.error <= 1e-6
    np.testing.assert_allclose(plan.v, v, rtol=0, atol=2e-6)
    assert (r + discount * P @ v).max(axis=1) == pytest.approx(v, abs=2e-6)
    assert fo.evaluate(mdp, soft) == pytest.approx(exactly(P, r, discount, soft)[0], abs=1.1e-6)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_cost_no_accuracy(unit):
    P, r = model("river", 30, 0)
    one, other = (fo.solve(fo.MDP(P, u * r, math.inf, discount=0.99)).v / u for u in (1, unit))
    np.testing.assert_allclose(one, other, atol=2e-6)


def test_threads_change_nothing_and_the_tolerance_is_heeded():
    grid, plans = fo.envs.grid_world(80, 80), []
    mdp = fo.MDP(grid.transitions, grid.rewards, math.inf, discount=0.995)
    for threads in 1, 2:
        fo.set_threads(threads)
        plans.append(fo.solve(mdp, tolerance=1e-9))
    np.testing.assert_array_equal(plans[0].v, plans[1].v)
    assert plans[0].error <= 1e-9


def test_importers_need_no_horizon():
    ddp = random_discrete_dp(20, 3, 0.9, k=4, sa_pair=True, random_state=0)
    np.testing.assert_allclose(fo.solve(fo.MDP.from_quantecon(ddp)).v, ddp.solve().v, atol=1e-6)
    forest = fo.MDP.from_mdptoolbox(*mdptoolbox.example.forest(), discount=0.9)
    np.testing.assert_allclose(fo.solve(forest).v, [26.244, 29.484, 33.484], atol=1e-6)


def test_a_blank_row_is_refused_only_where_the_policy_comes():
    mdp = fo.MDP(
        np.eye(3)[[[0, 1], [1, 2], [2, 2]]], [[1, 0], [0, 0], [0, 1]], math.inf, discount=0.5
    )
    assert fo.evaluate(mdp, [[1, 0], [0, 0], [0.0, 0]]) == pytest.approx(2)
    with pytest.raises(ValueError, match="state 2 is blank"):
        fo.evaluate(mdp, [[0, 1], [0, 1], [0.0, 0]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, 'criterion="average".*a discount below 1'),
        ({"discount": 0.9, "terminal_reward": [1]}, "no step is the last"),
        ({"discount": 0.9, "rewards": np.ones((2, 1, 2))}, "rewards: expected shape"),
    ],
)
def test_what_needs_a_horizon_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fo.MDP(np.ones((1, 2, 1)), horizon=math.inf, **{"rewards": [[0, 1]], **options})
