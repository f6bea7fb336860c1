"""Every answer is right within its stated error, or is refused for a true reason."""

import io
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import fastoppo as fo

# Exact references, for a few states


def exact_solve(matrix, right):
    rows = [[*row, b] for row, b in zip(matrix, right, strict=True)]
    for i in range(len(rows)):
        pivot = next(j for j in range(i, len(rows)) if rows[j][i])
        rows[i], rows[pivot] = rows[pivot], rows[i]
        rows[i] = [x / rows[i][i] for x in rows[i]]
        for j in set(range(len(rows))) - {i}:
            rows[j] = [x - rows[j][i] * y for x, y in zip(rows[j], rows[i], strict=True)]
    return [row[-1] for row in rows]


def exact_value(P, table, actions, criterion):
    """The average and the total are limits of discounts, and this one is 1 − 10⁻²⁰⁰."""
    n, gamma = len(P), Fraction(0.9) if criterion is None else 1 - Fraction(1, 10**200)
    moves = [[Fraction(p) for p in P[x, a]] for x, a in enumerate(actions)]
    system = [
        [(x == y) - gamma * p / sum(row) for y, p in enumerate(row)] for x, row in enumerate(moves)
    ]
    value = exact_solve(system, [Fraction(table[x, actions[x]]) for x in range(n)])[0]
    return value * (1 - gamma) if criterion == "average" else value


def spread_model(seed, criterion):
    """Probabilities, rewards and a metric over twenty orders of magnitude."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 5))

    def wide(*shape):
        return 10.0 ** np.where(
            rng.random(shape) < 0.3, rng.uniform(-10, 10, shape), rng.random(shape)
        )

    P = wide(n, 2, n) * (rng.random((n, 2, n)) < 0.5) + np.eye(n)[rng.integers(n, size=(n, 2))]
    P /= P.sum(axis=2, keepdims=True)
    rewards, metric = wide(n, 2) * rng.choice([-1, 0, 1], (n, 2), p=[0.6, 0.2, 0.2]), wide(n, 2)
    if criterion == "total":
        P[-1], rewards[-1], metric[-1] = np.eye(n)[-1], 0, 0
    options = {"criterion": criterion} if criterion else {"discount": 0.9}
    mdp = fo.MDP(P, rewards, math.inf, metrics={"risk": metric}, **options)
    policies = list(itertools.product(range(2), repeat=n))
    return mdp, [
        [exact_value(P, x, actions, criterion) for x in (rewards, metric)] for actions in policies
    ]


def outcome(job):
    """The result; or None if rounding has kept it from the tolerance."""
    try:
        return job()
    except ValueError as error:
        if not str(error).startswith("tolerance"):
            raise


@pytest.mark.parametrize("criterion", [None, "average", "total"])
def test_the_optimum_is_within_its_error_bound(criterion):
    answered = 0
    for seed in range(150):
        mdp, points = spread_model(seed, criterion)
        best = max(value for value, _ in points)
        if abs(best) > 10**100:
            with pytest.raises(ValueError, match="no bound"):
                fo.solve(mdp)
            answered += 1
        elif found := outcome(lambda: fo.solve(mdp)):  # noqa: B023
            assert abs(found.value - float(best)) <= found.error + 1e-14 * abs(best) + 1e-100, seed
            answered += 1
    assert answered > 120


@pytest.mark.parametrize("criterion", [None, "average", "total"])
def test_a_limit_is_kept_at_the_least_loss_or_truly_refused(criterion):
    asked = answered = 0
    for seed in range(100):
        mdp, points = spread_model(seed, criterion)
        if any(abs(x) > 10**100 for point in points for x in point):
            continue  # a policy that never ends is no vertex, and has tests of its own
        asked += 1
        risks = sorted(float(risk) for _, risk in points)
        bound = [0.5 * risks[0], 2 * risks[0], math.sqrt(risks[0] * risks[-1]) * 1.01][seed % 3]
        mixtures = [
            value + (other - value) * (Fraction(bound) - risk) / (more - risk)
            if more > bound
            else value
            for (value, risk), (other, more) in itertools.product(points, points)
            if risk <= bound
        ]
        try:
            found = outcome(lambda: fo.solve(mdp, at_most={"risk": bound}))  # noqa: B023
        except ValueError as error:
            assert "a policy would have to" in str(error) or not mixtures, seed  # noqa: PT017
            answered += not mixtures
            continue
        if found:
            best = float(max(mixtures))
            assert found.totals["risk"] <= bound * (1 + 1e-6), seed
            assert abs(found.value - best) <= found.error + 1e-6 * abs(best), seed
            answered += 1
    assert answered >= 0.95 * asked > 50


# Limits


@pytest.mark.parametrize("price", [1, 5e7, 1e15])
def test_a_limit_is_kept_however_much_that_costs(price):
    plant = fo.MDP([[[1], [1]]], [[0, price]], 1, metrics={"co2": [[100, 0]]}, costs=True)
    best = fo.solve(plant, at_most={"co2": 50})
    assert [best.totals["co2"], best.value] == pytest.approx([50, price / 2])


def test_a_limit_is_judged_by_its_own_size():
    mdp = fo.MDP([[[1], [1], [1]]], [[0, 1, 2]], 10, metrics={"risk": [[5e-9, 1, 1e9]]})
    assert fo.solve(mdp, at_most={"risk": 5}).value == pytest.approx(5)
    with pytest.raises(ValueError, match="no policy keeps"):
        fo.solve(mdp, at_most={"risk": 1e-8})


def test_limits_on_a_total_allow_for_waiting():
    P, steps = [[[1, 0], [0, 1], [0.75, 0.25]], [[0, 1]] * 3], [[1, 1, 1], [0, 0, 0]]
    metrics = {"steps": steps, "fuel": [[0, 4, 0.5], [0, 0, 0]]}
    trip = fo.MDP(P, steps, math.inf, criterion="total", costs=True, metrics=metrics)
    assert fo.solve(trip, at_most={"fuel": 3}).value == pytest.approx(2.5)
    assert fo.solve(trip, at_least={"steps": 7}).value == pytest.approx(7)
    free = fo.MDP(
        P, [[0, 1, 0.1], [0, 0, 0]], math.inf, criterion="total", metrics={"fuel": metrics["fuel"]}
    )
    with pytest.raises(ValueError, match="stay in some states for ever"):
        fo.solve(free, at_most={"fuel": 1})


def test_too_large_a_model_for_limits_is_refused_before_the_work(monkeypatch):
    big = fo.envs.random_sparse(5000, 4, 1)
    mdp = fo.MDP(big.transitions, big.rewards, 100, metrics={"wear": big.rewards})
    monkeypatch.setattr("fastoppo._support.memory.available", lambda: 3e7)
    with pytest.raises(MemoryError, match="within limits"):
        fo.solve(mdp, at_most={"wear": 50})


# Chains that mix slowly


def walk(ups, rewards):
    """`ups` has the (S, A) probabilities of a step up."""
    pairs, states = np.arange(ups.size), np.arange(ups.size) // ups.shape[1]
    targets = np.r_[(states + 1).clip(max=len(ups) - 1), (states - 1).clip(0)]
    P = sp.csr_array((np.r_[ups.ravel(), 1 - ups.ravel()], (np.r_[pairs, pairs], targets)))
    return fo.MDP(P, rewards, math.inf, criterion="average")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("n", "p"), [(1000, 0.6), (2000, 0.9), (3000, 0.3)])
def test_the_average_of_a_long_biased_walk(n, p):
    best = fo.solve(walk(np.tile([p, 1 - p], (n, 1)), np.arange(n) == n - 1))
    assert abs(best.value - (1 - min(p, 1 - p) / max(p, 1 - p))) <= best.error + 1e-15


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [100, 1000])
def test_two_wells_share_the_time_evenly(n):
    upper = np.arange(n) >= n // 2
    mdp = walk(np.where(upper, 0.75, 0.25)[:, None], upper)
    assert [fo.evaluate(mdp, np.zeros(n, int)), fo.solve(mdp).value] == pytest.approx([0.5, 0.5])


def test_wells_that_are_too_deep_for_floating_point_are_refused():
    upper = np.arange(4000) >= 2000
    with pytest.raises(ValueError, match="tolerance"):
        fo.evaluate(walk(np.where(upper, 0.75, 0.25)[:, None], upper), np.zeros(4000, int))


@pytest.mark.filterwarnings("error")
def test_the_mean_time_to_a_rare_failure():
    P, hours = np.diag([1e-4] * 6, 1) + np.diag([0.1] * 5 + [0], -1), [0]
    for _ in range(6):
        hours.append((1 + 0.1 * hours[-1]) / 1e-4)
    P += np.diag(1 - P.sum(axis=1))
    store = fo.MDP(P[:, None], [1] * 6 + [0], math.inf, criterion="total")
    assert fo.solve(store).value == pytest.approx(sum(hours), rel=1e-9)


def test_states_that_can_be_avoided_or_never_reached_leave_a_total_bounded():
    table = "state,action,next_state,p,reward\ndoor,leave,out,1,1\ndoor,enter,vault,1,0\n"
    table += "vault,grab,jail,1,5\njail,sit,jail,1,-1\nmint,sit,mint,1,1\nmint,leave,out,1,0\n"
    mdp = fo.MDP.from_csv(io.StringIO(table), math.inf, terminal="out", criterion="total")
    assert fo.solve(mdp).value == 1


def test_a_named_goal_that_the_best_policy_misses_gives_a_warning():
    table = "state,action,next_state,p,cost\nlane,wait,lane,1,0\nlane,merge,road,1,1\n"
    mdp = fo.MDP.from_csv(io.StringIO(table), math.inf, terminal="road", criterion="total")
    with pytest.warns(UserWarning, match="never reach a terminal state.*'lane'"):
        assert fo.solve(mdp).value == 0


def test_an_unbounded_total_beside_a_state_that_is_never_reached():
    P = np.eye(3)[[[0, 2], [2, 2], [2, 2]]]
    with pytest.raises(ValueError, match="no bound"):
        fo.solve(fo.MDP(P, [[1, 0], [-1, -1], [0, 0]], math.inf, criterion="total"))


@pytest.mark.parametrize("fails", [1e-6, 1e-10, 1e-12, 1e-13])
def test_a_small_gain_on_each_of_very_many_rounds_is_found(fails):
    P = np.eye(4)[[[1, 1], [0, 2], [0, 0], [3, 3]]]
    P[0, :, 1], P[0, :, 3] = 1 - fails, fails
    rewards = [[2, 2], [-1, -0.5], [-0.49, -0.49], [0, 0]]
    best = fo.solve(fo.MDP(P, rewards, math.inf, criterion="total"))
    assert best.value == pytest.approx(1.01 / fails + 0.99, rel=1e-9, abs=best.error)


def test_integers_that_could_be_actions_or_probabilities_are_refused():
    mdp = fo.MDP(np.eye(2)[:, None].repeat(2, axis=1), [[0, 1], [1, 0]], 2)
    with pytest.raises(ValueError, match="could be"):
        fo.evaluate(mdp, fo.solve(mdp).actions)
    assert fo.evaluate(mdp, np.eye(2)[fo.solve(mdp).actions]) == 2
