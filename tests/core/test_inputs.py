"""Models as people have them, through every constructor."""

import json
from types import SimpleNamespace

import mdptoolbox.mdp
import numpy as np
import pytest
import quantecon.markov as qe
import scipy.sparse as sp
from samples import dense_model

import fastoppo as fo
from fastoppo._cli import main

S, A, H = 5, 3, 6
P, R = dense_model(S, A)
PAID = np.random.default_rng(1).uniform(-2, 3, P.shape)
LAST = np.arange(S) - 1.0


def optimum(P, r, discount=1.0, v=0 * LAST):
    for _ in range(H):
        v = (r + discount * P @ v).max(axis=1)
    return v[0]


def listed(P, paid, x, a):
    return [(P[x, a, y], y, paid[x, a, y]) for y in range(S)]


def as_csv(P, paid, folder):
    rows = [
        f"{x},{a},{y},{float(p)!r},{r}"
        for x, a in np.ndindex(S, A)
        for p, y, r in listed(P, paid, x, a)
    ]
    (folder / "m.csv").write_text("\n".join(["s,a,s',prob,r", *rows]))
    return folder / "m.csv"


def constructors(P, paid, folder, terminal_reward=None, **options):
    """One model with rewards on transitions, by every road."""
    flat, table = P.reshape(-1, S), [[listed(P, paid, x, a) for a in range(A)] for x in range(S)]
    by_label = None if terminal_reward is None else dict(enumerate(terminal_reward))
    with_array = {**options, "terminal_reward": terminal_reward}
    yield fo.MDP(P, paid, H, **with_array)
    yield fo.MDP(sp.coo_array(flat), sp.csr_array(paid.reshape(-1, S)), H, **with_array)
    yield fo.MDP([P] * H, [paid] * H, H, **with_array)
    yield fo.MDP.from_mdptoolbox(P.swapaxes(0, 1), paid.swapaxes(0, 1), H, **with_array)
    yield fo.MDP.from_gymnasium(table, H, 0, **with_array)
    yield fo.MDP.from_csv(as_csv(P, paid, folder), H, **options, terminal_reward=by_label)
    yield fo.MDP.from_function(
        lambda x, a: table[x][a], range(A), H, 0, **options, terminal_reward=by_label
    )


def test_rewards_on_transitions_a_discount_and_a_terminal_reward(tmp_path):
    expected = optimum(P, (P * PAID).sum(2), 0.8, LAST)
    for mdp in constructors(P, PAID, tmp_path, LAST, discount=0.8):
        solution = fo.solve(mdp)
        assert (solution.value, fo.evaluate(mdp, solution.policy)) == pytest.approx((expected,) * 2)
        plain = fo.MDP(mdp.transitions, mdp.rewards, H, available=mdp.spec.available)
        np.testing.assert_allclose(fo.solve(plain).v, solution.v, atol=1e-12)
        result = fo.run(fo.CountOPPO(mdp.spec), mdp, 4000, feedback="observed", seed=0)
        assert result.returns.mean() == pytest.approx(result.values.mean(), abs=0.15)
        assert result.values[-500:].mean() > expected - 0.25


def test_an_observer_gets_the_reward_of_the_transition_that_happened():
    table = {0: {0: [(0.5, 0, 2.0, True), (0.5, 0, -1.0, True)]}}
    mdp = fo.MDP.from_gymnasium(table, 1, 0)
    returns = {
        feedback: set(fo.run(fo.CountOPPO(mdp.spec), mdp, 50, feedback=feedback, seed=0).returns)
        for feedback in ("observed", "full")
    }
    assert returns == {"observed": {2, -1}, "full": {0.5}}
    assert mdp.transitions.toarray().tolist() == [[0, 1], [0, 1]]


@pytest.mark.parametrize("way", ["zeros", "-inf"])
def test_unavailable_actions(way, tmp_path):
    means, masked = (P * PAID).sum(2), np.zeros((S, A, 1), bool)
    masked[range(S), means.argmax(1)] = True
    expected = optimum(P, np.where(masked[..., 0], -np.inf, means))
    model = (P * ~masked, PAID) if way == "zeros" else (P, np.where(masked, -np.inf, PAID))
    for mdp in constructors(*model, tmp_path):
        assert fo.solve(mdp).value == pytest.approx(expected)
        assert (~mdp.spec.available).sum() == S


def test_rounding_is_forgiven_and_more_needs_normalize(tmp_path):
    expected = optimum(P, (P * PAID).sum(2))
    for chances, options in (
        (P.round(6), {}),
        (P.astype("f4").astype(float), {}),
        (7 * P, {"normalize": True}),
    ):
        for mdp in constructors(chances, PAID, tmp_path, **options):
            assert fo.solve(mdp).value == pytest.approx(expected, abs=1e-4)
    with pytest.raises(ValueError, match="normalize=True"):
        fo.MDP.from_csv(as_csv(0.98 * P, PAID, tmp_path), H)


def test_the_command_line_agrees(tmp_path, capsys):
    path = as_csv(P, PAID, tmp_path)
    main(["solve", str(path), "--horizon", str(H), "--discount", "0.8", "--json"])
    expected = optimum(P, (P * PAID).sum(2), 0.8)
    assert json.loads(capsys.readouterr().out)["optimal_value"] == pytest.approx(expected)


def test_float32_duplicates_and_unsigned_indices():
    n = 100_000
    entries = np.full(n, 1 / n, np.float32), (np.zeros(n, np.uint32), np.zeros(n, np.uint64))
    compressed = sp.csr_array(np.ones((1, 1)))
    compressed.indices, compressed.indptr = np.uint64([0]), np.uint8([0, 1])
    for matrix in sp.coo_array(entries), compressed:
        assert fo.solve(fo.MDP(matrix, [[1]], 2, np.uint64(0))).value == 2
        assert fo.solve(fo.MDP.from_mdptoolbox([matrix], [1], 2)).value == 2


def test_a_state_with_only_zeros_is_an_end_unless_it_pays():
    chances = [[[0, 1]], [[0, 0]]]
    assert fo.solve(fo.MDP(chances, [[1], [0]], 5)).value == 1
    with pytest.raises(ValueError, match="every row of state 1 sums to 0, yet it has a reward"):
        fo.MDP(chances, [[1], [2]], 5)
    with pytest.raises(ValueError, match="state 0 has no available action"):
        fo.MDP([[[1]]], [[-np.inf]], 5)


def test_a_cube_that_reads_two_ways_is_refused():
    square, cube = dense_model(3, 3)[0], PAID[:3, :, :3]
    with pytest.raises(ValueError, match="two readings"):
        fo.MDP(square, cube, 3)
    np.testing.assert_allclose(fo.MDP(square, np.repeat(cube[..., None], 3, -1), 3).rewards, cube)
    np.testing.assert_allclose(
        fo.MDP(square, cube.reshape(9, 3), 3).rewards, (square * cube).sum(2)
    )


@pytest.mark.parametrize("n_actions", [2, 3])
def test_a_toolbox_solvers_own_arrays(n_actions):
    chances, rewards = dense_model(3, n_actions)
    solver = mdptoolbox.mdp.FiniteHorizon(chances.swapaxes(0, 1), rewards, 0.9, H, h=LAST[:3])
    solver.run()
    mdp = fo.MDP.from_mdptoolbox(solver.P, solver.R, H, discount=0.9, terminal_reward=LAST[:3])
    np.testing.assert_allclose(fo.solve(mdp).v[0], solver.V[:, 0])


def test_late_actions_survive_a_small_discount():
    ddp = qe.DiscreteDP(R, P, 0.1)
    solution = fo.solve(fo.MDP.from_quantecon(ddp, 500, terminal_reward=LAST))
    np.testing.assert_array_equal(solution.actions, qe.backward_induction(ddp, 500, LAST)[1])


def test_a_repeated_quantecon_pair_is_named():
    ddp = SimpleNamespace(
        R=[1, 2, 3], Q=np.eye(2)[[0, 1, 1]], beta=0.9, s_indices=[0, 1, 1], a_indices=[0, 0, 0]
    )
    with pytest.raises(ValueError, match="state 1, action 0 is repeated"):
        fo.MDP.from_quantecon(ddp, 3)


@pytest.mark.parametrize("blank", [0, np.nan])
def test_a_policy_may_be_blank_only_where_that_changes_nothing(blank):
    lock = fo.envs.combination_lock(3, 2)
    policy = np.full((3, 4, 2), blank, float)
    policy[range(3), range(3)] = 0.5
    assert fo.evaluate(lock, policy) == 0.125
    policy[1, 1] = blank
    with pytest.raises(ValueError, match="step 1, state 1 is blank"):
        fo.evaluate(lock, policy)


def test_a_function_model_keeps_its_labels(tmp_path):
    def outcomes(place, move):
        return [(0.5, (place[0] + (move == "on"), "b"), 1), (0.5, place, 0), (0, "nowhere", 9)]

    mdp = fo.MDP.from_function(outcomes, lambda place: ["on", "stay"][: 2 - place[0]], 2, (0, "a"))
    fo.save(mdp, tmp_path / "mdp")
    assert fo.load(tmp_path / "mdp").state_labels == ((0, "a"), (1, "b"), (0, "b"), (2, "b"))
    assert (mdp.action_names, fo.solve(mdp).value) == (("on", "stay"), 1)


@pytest.mark.parametrize(
    ("outcomes", "error", "message"),
    [
        (lambda x, a: [(1, x + 1, 0)], ValueError, "limit of 1,000 states"),
        (lambda x, a: [(1, [x], 0)], TypeError, "state 0, action 'go' gave"),
        (lambda x, a: [(0.5, x, 0)], ValueError, "state 0, action 'go' sums to 0.5"),
        (lambda x, a: None, TypeError, "gave None"),
    ],
)
def test_a_wrong_function_is_named(outcomes, error, message):
    with pytest.raises(error, match=message):
        fo.MDP.from_function(outcomes, ["go"], 2000, 0, max_states=1000)
