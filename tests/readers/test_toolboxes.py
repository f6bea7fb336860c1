import mdptoolbox.example
import mdptoolbox.mdp
import numpy as np
import pytest
import quantecon.markov as qe
import scipy.sparse as sp

import fastoppo as fo

H = 6


def toolbox_values(P, R, discount=1):
    solver = mdptoolbox.mdp.FiniteHorizon(P, R, discount, H)
    solver.run()
    return solver.V[:, 0]


def sparse(matrices):
    return [sp.csr_matrix(matrix) for matrix in matrices]


@pytest.mark.parametrize("discount", [1, 0.9])
@pytest.mark.parametrize("example", [mdptoolbox.example.forest, mdptoolbox.example.small])
def test_mdptoolboxs_examples(example, discount):
    P, R = example()
    for rewards, table in (R, R), (R[:, 0], R[:, [0, 0]]):
        mdp = fo.MDP.from_mdptoolbox(P, rewards, H, discount=discount)
        np.testing.assert_allclose(fo.solve(mdp).v[0], toolbox_values(P, table, discount))


def test_mdptoolboxs_sparse_forest():
    mdp = fo.MDP.from_mdptoolbox(*mdptoolbox.example.forest(20, is_sparse=True), H)
    np.testing.assert_allclose(fo.solve(mdp).v[0], toolbox_values(*mdptoolbox.example.forest(20)))


@pytest.mark.parametrize(("S", "A"), [(6, 2), (3, 3)])
def test_rewards_on_transitions_in_every_container(S, A):
    np.random.seed(0)  # noqa: NPY002 - the example draws from the global state
    P, R = mdptoolbox.example.rand(S, A)
    boxed = np.empty(A, object)
    boxed[:] = list(R)
    for forms in (P, R), (sparse(P), sparse(R)), (list(P), boxed), (P.tolist(), R.tolist()):
        np.testing.assert_allclose(
            fo.solve(fo.MDP.from_mdptoolbox(*forms, H)).v[0], toolbox_values(P, R)
        )


def test_another_layout_is_refused_and_not_guessed():
    P, R = mdptoolbox.example.forest()
    with pytest.raises(ValueError, match="action first"):
        fo.MDP.from_mdptoolbox(P.swapaxes(0, 1), R, H)
    with pytest.raises(ValueError, match="R: expected shape"):
        fo.MDP.from_mdptoolbox(P, R.T, H)


def quantecon_examples():
    """Puterman's two-state example, which QuantEcon's docs use, and its random models."""
    rows = [(0.5, 0.5), (0, 1), (0, 1)]
    yield qe.DiscreteDP([[5, 10], [-1, -np.inf]], [rows[:2], [rows[2], rows[0]]], 0.95)
    yield qe.DiscreteDP([5, 10, -1], rows, 0.95, [0, 0, 1], [0, 1, 0])
    for options in {}, {"sa_pair": True}, {"sparse": True}:
        yield qe.random_discrete_dp(4, 4, 0.8, k=2, random_state=0, **options)


@pytest.mark.parametrize("ddp", list(quantecon_examples()))
def test_quantecons_forms_with_their_discount_and_unavailable_actions(ddp):
    values, actions = qe.backward_induction(ddp, H)
    solution = fo.solve(fo.MDP.from_quantecon(ddp, H))
    np.testing.assert_allclose(solution.v[0], values[0])
    np.testing.assert_array_equal(solution.actions, actions)


def test_the_discount_goes_only_when_asked():
    mdp = fo.MDP.from_quantecon(next(quantecon_examples()), H, 1, discount=1)
    assert fo.solve(mdp).value == -H
    assert mdp.spec.available.tolist() == [[True, True], [True, False]]


def test_a_table_of_successors_ends_at_minus_one():
    mdp = fo.MDP.from_successors([[1, 0], [2, 0], [-1, 0]], [[0, 1], [0, 0], [9, 0]], 5)
    assert mdp.spec.n_states == 4
    assert fo.solve(mdp).value == 11  # two turns on the spot, and then the prize once
    assert fo.MDP.from_successors([[1], [0]], [[1], [0]], 3).spec.n_states == 2


@pytest.mark.parametrize(
    ("successors", "message"),
    [([[0], [2]], "state 1, action 0 is 2"), ([[0], [-2]], "is -2"), ([[0.5], [0]], "integers")],
)
def test_a_wrong_successor_is_named(successors, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fo.MDP.from_successors(successors, [[0], [0]], 2)
