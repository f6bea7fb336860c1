import numpy as np
import pytest
import reference
import scipy.sparse as sp
from samples import dense_model, small_mdp

import fastoppo as fo

S, A, H = 5, 3, 4
P, R = dense_model(S, A)


def changed(array, index, value):
    copy = array.copy()
    copy[index] = value
    return copy


@pytest.mark.parametrize(
    "form",
    [
        P.tolist(),
        P.astype(np.float32),
        np.asfortranarray(P),
        np.broadcast_to(P, (H, S, A, S)),
        sp.coo_matrix(P.reshape(-1, S)),
        sp.csc_array(P.reshape(-1, S).astype(np.float32)),
        [sp.csr_array(P.reshape(-1, S))] * H,
    ],
)
def test_every_form_of_the_transitions_gives_the_same_optimum(form):
    solution = fo.solve(fo.MDP(form, R, H))
    np.testing.assert_allclose(solution.v, reference.values(P, R, H)[:-1], atol=1e-6)


def test_a_model_larger_than_the_cache_is_solved():
    mdp, v = fo.envs.random_sparse(50_177, 2, 3), np.zeros(50_177)
    for _ in range(3):
        v = (mdp.rewards + (mdp.transitions @ v).reshape(-1, 2)).max(axis=1)
    np.testing.assert_allclose(fo.solve(mdp).v[0], v, rtol=1e-14)


def test_stepwise_models_and_start_distributions_are_solved_and_evaluated():
    rng = np.random.default_rng(1)
    kernels, rewards = rng.dirichlet(np.ones(S), (H, S, A)), rng.normal(size=(H, S, A))
    start, policy = rng.dirichlet(np.ones(S)), rng.dirichlet(np.ones(A), (H, S))
    mdp = fo.MDP(kernels, rewards, H, start)
    best = reference.values(kernels, rewards, H)[0] @ start
    assert not mdp.spec.stationary
    assert fo.solve(mdp).value == pytest.approx(best)
    assert fo.evaluate(mdp, fo.solve(mdp).policy) == pytest.approx(best)
    assert fo.evaluate(mdp, policy) == pytest.approx(
        reference.values(kernels, rewards, H, policy)[0] @ start
    )
    np.testing.assert_allclose(mdp.transitions[2].toarray(), kernels[2].reshape(-1, S))


@pytest.mark.parametrize(
    ("rewards", "expected"),
    [(R / 2, (0, 1)), (R - 5, (R.min() - 5, R.max() - 5)), (0 * R - 2, (-2, 0))],
)
def test_the_reward_range_is_the_unit_interval_or_the_rewards_own(rewards, expected):
    assert fo.MDP(P, rewards, H).spec == fo.Spec(S, A, H, expected, stationary=True)


def test_the_model_neither_changes_its_input_nor_follows_it():
    matrix, rewards = sp.csr_array(([0.5, 0.5, 1], [1, 1, 0], [0, 2, 3]), (2, 2)), np.eye(2, 1)
    mdp = fo.MDP(matrix, rewards, 3)
    assert matrix.data.tolist() == [0.5, 0.5, 1]
    matrix.indices[:], rewards[:] = 0, 0
    assert fo.solve(mdp).value == 2
    with pytest.raises(ValueError, match="WRITEABLE"):
        mdp.rewards.flags.writeable = True


def test_a_sparse_model_too_large_to_be_dense_is_solved():
    n = 1_000_000
    shift = sp.csr_array((np.ones(n), (np.arange(n) + 1) % n, np.arange(n + 1)), (n, n))
    assert fo.solve(fo.MDP(shift, (np.arange(n) == 2)[:, None], 3)).value == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            (changed(P, (3, 1), 0.9 * P[3, 1]), R, H),
            "transitions: state 3, action 1 sums to 0.9, not 1",
        ),
        ((changed(P, (3, 1), (1 - 1e-4) * P[3, 1]), R, H), "sums to 0.9999,.*normalize=True"),
        ((changed(P, (2, 0, 4), np.nan), R, H), "state 2, action 0, next state 4 is nan"),
        ((changed(P, (2, 0), [2, -1, 0, 0, 0]), R, H), "next state 1 is -1, a negative"),
        ((np.stack([P, 0 * P]), R, 2), "step 1: state 0, action 0 sums to 0"),
        ((np.stack([P, P]), R, 3), "2 steps, but the horizon is 3"),
        ((P[:, :, :4], R, H), "transitions: expected"),
        ((sp.csr_array(([1.0], [5], [0, 1]), (1, 1)), [[0]], H), "malformed"),
        ((P, R.T, H), "rewards: expected shape"),
        ((P, changed(R, (1, 2), np.inf), H), "rewards: state 1, action 2 is inf"),
        ((P, R, 0), "horizon: 0 is out of range"),
        ((P, R, H, S), "initial: 5 is out of range"),
        ((P, R, H, np.ones(S)), "initial: it sums to 5"),
    ],
)
def test_a_wrong_model_is_refused_with_the_place(arguments, message):
    with pytest.raises(ValueError, match=message):
        fo.MDP(*arguments)


@pytest.mark.parametrize("arguments", [("P", R, H), (P, R + 0j, H), (P, R, 2.0), (P, R, H, 1.5)])
def test_a_wrong_type_is_refused(arguments):
    with pytest.raises(TypeError, match="expected"):
        fo.MDP(*arguments)


def test_a_stated_range_must_hold_the_rewards():
    with pytest.raises(ValueError, match=r"outside the reward range \(0, 0.5\)"):
        fo.MDP(P, R, H, reward_range=(0, 0.5))


def test_a_wrong_policy_is_refused():
    with pytest.raises(ValueError, match="policy: step 0, state 0 sums to 3"):
        fo.evaluate(small_mdp(), np.ones((H, S, A)))


def test_samples_follow_the_transitions():
    mdp, rng = small_mdp(), np.random.default_rng(0)
    draws = [mdp.sample_next(0, 2, 1, rng) for _ in range(20_000)]
    np.testing.assert_allclose(np.bincount(draws, minlength=S) / 20_000, P[2, 1], atol=0.015)


def test_solving_does_not_depend_on_the_threads():
    mdp, values = fo.envs.random_sparse(60_001, horizon=3), []
    for count in 1, 3:
        fo.set_threads(count)
        values.append(fo.solve(mdp).v)
    np.testing.assert_array_equal(*values)


def test_the_performance_difference_lemma_holds():
    mdp, rng = small_mdp(), np.random.default_rng(2)
    one, other = rng.dirichlet(np.ones(A), (2, H, S))
    V, reached, total = reference.values(P, R, H, one), np.eye(S)[0], 0
    for h in range(H):
        total += reached @ ((R + P @ V[h + 1]) * (other[h] - one[h])).sum(axis=1)
        reached = np.einsum("x,xa,xay->y", reached, other[h], P)
    assert fo.evaluate(mdp, other) - fo.evaluate(mdp, one) == pytest.approx(total, abs=1e-12)
