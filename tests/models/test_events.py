"""Describing known dynamics, and speaking to an agent in their labels."""

import io
import math

import numba
import numpy as np
import pandas as pd
import pytest

import fastoppo as fo
from fastoppo.features import Events

CHANCES = [0.1, 0.5, 0.4]


def step(state, order, asked):
    left = max(state[0] - asked, 0)
    return (min(left + state[1], 5), order), 4.5 * (state[0] - left) - order


def orders(state):
    return range(1, 4 if state[0] < 4 else 2)


def law(state, order):
    return 7 if state[0] > 2 else 3


def listed(state, order):
    return [(p, *step(state, order, asked)) for asked, p in enumerate(CHANCES)]


SHOP = Events(step, range(3), orders, (2, 1))


def test_plain_and_compiled_functions_give_the_model_of_from_function():
    compiled = Events(numba.njit(step), range(3), numba.njit(orders), (2, 1), law=numba.njit(law))
    plain, right = (
        Events(step, range(3), orders, (2, 1), law=law),
        fo.MDP.from_function(listed, orders, 6, (2, 1)),
    )
    assert plain.state_labels == compiled.state_labels
    assert (
        (plain.laws, plain.action_labels)
        == (compiled.laws, compiled.action_labels)
        == ((3, 7), (1, 2, 3))
    )
    assert plain.state_labels[0] == (2, 1)
    for events in plain, compiled:
        mdp = events.model({3: CHANCES, 7: dict(enumerate(CHANCES))}, 6)
        order = [mdp.state_labels.index(state) for state in right.state_labels]
        np.testing.assert_allclose(fo.solve(mdp).v[:, order], fo.solve(right).v)
        as_table = fo.MDP(mdp.transitions, mdp.rewards, 6)
        np.testing.assert_allclose(fo.solve(as_table).v, fo.solve(mdp).v)


@pytest.mark.parametrize("compiled", [False, True])
def test_states_from_zero_are_their_own_numbers(compiled):
    def sell(left, price, asked):
        return max(left - asked, 0), price * min(left, asked)

    market = Events(numba.njit(sell) if compiled else sell, range(2), [2.5, 1.0], 4)
    assert (market.state_labels, market.action_labels) == ((0, 1, 2, 3, 4), (2.5, 1.0))
    assert fo.solve(market.model([0, 1], 9)).value == 10


def test_any_labels_ends_and_costs():
    def wear(state, action, luck):
        return ("scrap", 5) if action == "sell" else ("worn" if luck == "bad" else state, 2)

    machine = Events(
        wear, ["good", "bad"], lambda x: [] if x == "scrap" else ["run", "sell"], "new", costs=True
    )
    assert fo.solve(machine.model({"good": 0.9, "bad": 0.1}, math.inf, 0.9)).value == pytest.approx(
        5
    )


@pytest.mark.parametrize(
    ("lead", "penalty", "published"), [(1, 4, 4.04), (2, 9, 6.09), (3, 19, 8.36)]
)
def test_lost_sales_has_the_optimal_costs_of_zipkin_2008(lead, penalty, published):
    short, long = (
        fo.solve(fo.envs.lost_sales(lead, H, penalty=penalty)[0]).value for H in (100, 200)
    )
    assert 5 * penalty - (long - short) / 100 == pytest.approx(published, abs=0.005)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (
            lambda x, a, e: (x + e, 6 // (3 - x)),
            ValueError,
            "state 3, action 0, event 0 it raised Zero",
        ),
        (lambda x, a, e: x + e, TypeError, r"gave 0; expected \(next state, reward\)"),
        (lambda x, a, e: (min(x + e, 5), math.nan if x == 4 else 0), TypeError, "state 4.*finite"),
        (lambda x, a, e: (x + e, 0), ValueError, "limit of 500 states"),
    ],
)
def test_a_bad_step_is_named(function, error, message, compiled):
    with pytest.raises(error, match=message):
        Events(numba.njit(function) if compiled else function, range(2), [0], 0, max_states=500)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SHOP.model([0.1, 0.5, 0.3], 5), "chances: .*sums to 0.9"),
        (lambda: SHOP.model([0.5, 0.5], 5), "chances: expected shape"),
        (lambda: SHOP.model({9: 1}, 5), "9 is not one of the events"),
        (lambda: Events.from_arrays([[[0, 2]]], [[[0, 0]]]), "state 0, action 0, event 1 is 2"),
        (lambda: Events.from_arrays([[[0, 0]]], [[[0, np.nan]]]), "event 1 is nan"),
        (lambda: fo.OPPO(fo.Spec(SHOP.n_states, 3, 5), SHOP), "build it with their `spec`"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_model_past_the_memory_is_refused_before_it_is_built():
    for make in (
        lambda: fo.envs.lost_sales(14),
        lambda: fo.envs.queues(9),
        lambda: fo.envs.river_swim(10**12),
    ):
        with pytest.raises(MemoryError, match="would need"):
            make()


def sales_log(days=400):
    rng, state, rows = np.random.default_rng(0), (2, 1), []
    for _ in range(days):
        order, asked = rng.choice(orders(state)), rng.choice(3, p=CHANCES)
        after, paid = step(state, order, asked)
        rows.append((*state, order, paid, asked, state, after))
        state = tuple(map(int, after))
    frame = pd.DataFrame(rows, columns=["stock", "coming", "action", "reward", "event", "s", "sp"])
    return frame.assign(sp=[tuple(map(int, after)) for after in frame.sp])


@pytest.mark.parametrize(
    ("kept", "columns"),
    [
        (["s", "action", "reward", "sp"], None),
        (["stock", "coming", "action", "reward", "event"], {"state": ["stock", "coming"]}),
    ],
)
@pytest.mark.parametrize(
    "form", [lambda frame: frame, lambda frame: io.StringIO(frame.to_csv(sep=";", decimal=","))]
)
def test_a_log_is_learned_in_its_own_labels(kept, columns, form):
    buyer = fo.Labelled(fo.OPPO(SHOP.spec(30), SHOP))
    buyer.learn(form(sales_log()[kept]), columns=columns)
    np.testing.assert_allclose(buyer.agent.theta[0], CHANCES, atol=0.05)
    assert buyer.agent.episodes == 14
    best = fo.solve(SHOP.model(CHANCES, 30))
    assert buyer.recommend(5, (2, 1)) == SHOP.action_labels[best.actions[5, 0]]
    assert buyer.act(0, (5, 1)) == 1
    assert buyer.policy(0, (5, 1)) == {1: 1}
    assert list(buyer.q(0, (5, 1))) == [1]


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("reward", 0.77, "line 72: .*no event"), ("action", 9, "line 72: .*no action '9'")],
)
def test_a_wrong_row_is_named_by_its_line_and_nothing_is_learned(column, value, message):
    log, buyer = (
        sales_log()[["s", "action", "reward", "sp"]],
        fo.Labelled(fo.OPPO(SHOP.spec(30), SHOP)),
    )
    log.loc[70, column] = value
    with pytest.raises(ValueError, match=message):
        buyer.learn(log)
    assert buyer.agent.episodes == 0


def test_labels_serve_a_model_from_a_function_too():
    mdp = fo.MDP.from_function(listed, orders, 2, (2, 1))
    buyer, twin = fo.Labelled(fo.CountOPPO(mdp.spec), mdp), fo.CountOPPO(mdp.spec)
    states = [(2, 1), (2, 3), (3, 1)]
    buyer.observe(states, [3, 1], [1.5, 8])
    twin.observe(list(map(mdp.state_labels.index, states)), [2, 0], [1.5, 8])
    assert list(buyer.q(0, (2, 1)).values()) == twin.q(0, 0).tolist()
    with pytest.raises(ValueError, match=r"no state \(9, 9\)"):
        buyer.act(0, (9, 9))


def test_tuples_as_events_stay_compiled_and_tuples_as_actions_warn(recwarn):
    import numba

    def step(state, action, event):
        return (state + action + event[0]) % 5, event[1]

    events = [(0, 0.5), (1, 1.5), (3, 0.0)]
    plain, compiled = (Events(f, events, range(2), 0) for f in (step, numba.njit(step)))
    values = [fo.solve(own.model([0.2, 0.3, 0.5], 4)).v for own in (plain, compiled)]
    np.testing.assert_array_equal(*values)
    assert not recwarn
    paired = numba.njit(lambda state, action, event: ((state + action[0]) % 5, action[1] * event))
    with pytest.warns(UserWarning, match="called from Python"):
        Events(paired, range(2), [(0, 1), (1, 0)], 0)


@pytest.mark.parametrize("kinds", [3, 10**6])
def test_large_arrays_give_the_same_model_whether_or_not_their_rows_repeat(kinds):
    rng, (S, A, E) = np.random.default_rng(0), (9000, 3, 6)
    successors = rng.integers(S, size=(S, A, E))
    rewards = rng.integers(kinds, size=(S, A, 1)) * np.arange(E)
    available = (rng.random((S, A)) < 0.8) | (np.arange(A) == 1)
    successors[~available], available[0, 0] = -7, False
    options = {"available": available, "metrics": {"double": 2 * rewards}}
    mdp = Events.from_arrays(successors, rewards, **options).model(np.full(E, 1 / E), 2)
    v = rng.random(S)
    means = (mdp.transitions @ v).reshape(S, A)
    np.testing.assert_allclose(means[available], v[successors].mean(axis=2)[available])
    np.testing.assert_allclose(mdp.rewards[available], rewards.mean(axis=2)[available])
    np.testing.assert_allclose(mdp.metrics["double"][available], 2 * mdp.rewards[available])
