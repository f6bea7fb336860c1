"""The average and the total criterion, against all policies of small models and published
optima."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fastoppo as fo


def sparse_model(seed, n_states=4):
    """Most have several closed classes or a period."""
    rng = np.random.default_rng(seed)
    successors = rng.integers(n_states, size=(n_states, 2, 2))
    successors[rng.random(n_states) < 0.6, :, 1:] = -1
    successors = np.where(successors < 0, successors[..., :1], successors)
    return np.eye(n_states)[successors].mean(axis=2), rng.integers(-2, 3, (n_states, 2)) * 1.0


def limit_of(chain):
    """The Cesàro limit of the chain's powers."""
    lazy = (chain + np.eye(len(chain))) / 2
    for _ in range(30):
        lazy = lazy @ lazy
        lazy /= lazy.sum(axis=1, keepdims=True)
    return lazy


def all_chains(moves, rewards):
    states = np.arange(len(moves))
    for actions in itertools.product(range(2), repeat=len(moves)):
        yield moves[states, actions], rewards[states, actions]


@given(st.integers(0, 10**6))
def test_the_gain_is_the_best_of_all_policies_from_every_start(seed):
    moves, rewards = sparse_model(seed)
    gains = np.max([limit_of(chain) @ paid for chain, paid in all_chains(moves, rewards)], axis=0)
    for start, gain in enumerate(gains):
        mdp = fo.MDP(moves, rewards, math.inf, start, criterion="average")
        best = fo.solve(mdp)
        assert [best.value, fo.evaluate(mdp, best)] == pytest.approx([gain] * 2, abs=2e-6)
        shares = limit_of(moves[np.arange(4), best.actions])[start]
        np.testing.assert_allclose(fo.occupancy(mdp, best).sum(axis=1), shares, atol=1e-9)


@given(st.integers(0, 10**6))
def test_a_shortest_path_is_the_best_of_all_policies_or_is_refused(seed):
    moves, costs = sparse_model(seed, 5)
    moves[-1], costs = np.eye(5)[-1], np.abs(costs) * (np.arange(5) < 4)[:, None]
    totals = [
        np.linalg.solve(np.eye(5) - chain + limit_of(chain), paid)[0]
        for chain, paid in all_chains(moves, costs)
        if (limit_of(chain) @ paid)[0] < 1e-9
    ]
    mdp = fo.MDP(moves, costs, math.inf, criterion="total", costs=True)
    if not totals:
        with pytest.raises(ValueError, match="no bound"):
            fo.solve(mdp)
        return
    best = fo.solve(mdp)
    assert [best.value, fo.evaluate(mdp, best)] == pytest.approx([min(totals)] * 2, abs=1e-6)


@pytest.mark.parametrize(("lead", "published"), [(2, 4.40), (3, 4.60), (4, 4.73)])
def test_zipkins_lost_sales_costs(lead, published):
    """Zipkin (2008), for Poisson demand of mean 5, a holding cost of 1 and a penalty of 4."""

    def step(state, order, demand):
        left = max(state[0] - demand, 0)
        return (left + state[1], *state[2:], order), left + 4 * max(demand - state[0], 0)

    def orders(state):
        return range(min(7, 5 * lead + 8 - sum(state)) + 1)

    shop = fo.features.Events(step, range(20), orders, (0,) * lead, costs=True)
    best = fo.solve(shop.model(stats.poisson(5), math.inf, criterion="average"))
    assert round(best.value, 2) == published


def test_the_bias_solves_the_optimality_equation_where_the_chain_mixes_slowly():
    queues = fo.envs.queues(2, 40)[0]
    best = fo.solve(fo.MDP(queues.transitions, queues.rewards, math.inf, criterion="average"))
    q = queues.rewards + (queues.transitions @ best.v).reshape(queues.rewards.shape)
    assert np.abs(q.max(axis=1) - best.v - best.value).max() <= best.error + 1e-9 < 2e-6


def test_the_gambler_bets_boldly_though_a_stake_of_nothing_ties():
    def outcomes(capital, stake):
        won, lost = capital + stake, capital - stake
        return [(0.4, won, float(won == 8 and stake > 0)), (0.6, lost, 0.0)]

    game = fo.MDP.from_function(
        outcomes, lambda x: range(min(x, 8 - x) + 1), math.inf, initial=2, criterion="total"
    )
    best = fo.solve(game)
    assert [best.value, fo.evaluate(game, best)] == pytest.approx([0.16, 0.16])


def test_a_total_that_grows_for_ever_is_refused():
    mdp = fo.MDP(
        [[[1, 0], [0, 1]], [[0, 1], [0, 1]]], [[1, 0], [0, 0]], math.inf, criterion="total"
    )
    for job in (lambda: fo.solve(mdp), lambda: fo.evaluate(mdp, [0, 0])):
        with pytest.raises(ValueError, match=r"no bound.*average"):
            job()
    assert fo.evaluate(mdp, [1, 0]) == 0


@pytest.mark.parametrize(
    ("horizon", "options"),
    [(5, {"criterion": "average"}), (math.inf, {"criterion": "mean"}), (math.inf, {})],
)
def test_a_criterion_that_does_not_fit_is_refused(horizon, options):
    with pytest.raises(ValueError, match="criterion"):
        fo.MDP([[[1]]], [[1]], horizon, **options)


def test_agents_name_the_way_to_a_criterion_and_it_works():
    river = fo.envs.river_swim()
    average = fo.MDP(river.transitions, river.rewards, math.inf, criterion="average")
    with pytest.raises(ValueError, match=r"discount.*model"):
        fo.CountOPPO(average.spec)
    discounted = fo.MDP(river.transitions, river.rewards, math.inf, discount=0.98)
    agent = fo.CountOPPO(discounted.spec)
    fo.run(agent, discounted, 500, seed=0)
    plan = fo.solve(agent.model(criterion="average"))
    assert fo.evaluate(average, plan) == pytest.approx(fo.solve(average).value, abs=1e-5)
