"""The sweep by runs, occupancies and the forms of a policy, against plain NumPy."""

import math
import signal

import numpy as np
import pytest
import scipy.sparse as sp
from samples import dense_model, small_mdp

import fastoppo as fo


def shuffled(mdp):
    n_states, n_actions = mdp.rewards.shape
    states, actions = np.random.default_rng(0).permutation(n_states), np.arange(n_actions)[::-1]
    moves = mdp.transitions[(states[:, None] * n_actions + actions).ravel()][:, states]
    return fo.MDP(moves, mdp.rewards[states][:, actions], mdp.spec.horizon)


def with_shared_rows():
    """Some rows are dense, some have holes, and two differ only in their middle."""
    rng = np.random.default_rng(0)
    rows = rng.random((20, 150)) * (rng.random((20, 150)) < np.linspace(0.4, 1.2, 20)[:, None])
    rows /= rows.sum(axis=1, keepdims=True)
    rows[-2] = rows[-1]
    rows[-2, [70, 71]] = rows[-2, [71, 70]]
    return fo.MDP(rows[rng.integers(20, size=(150, 3))], rng.random((150, 3)), 5)


MODELS = {
    "runs along states": lambda: fo.envs.grid_world(37, 41, horizon=9),
    "no runs": lambda: shuffled(fo.envs.grid_world(23, 19, horizon=9)),
    "patterns along states": lambda: fo.envs.queues(2, 35, 9)[0],
    "patterns along actions, and a mask": lambda: fo.envs.lost_sales(3, 9)[0],
    "short rows, on threads": lambda: fo.envs.random_sparse(50_001, 5, 4, branching=7),
    "long rows": lambda: small_mdp(43, 2),
    "long rows that are shared": with_shared_rows,
}
every_model = pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)


def allowed(mdp):
    return np.diff(mdp.transitions.indptr).reshape(mdp.rewards.shape) > 0


def backup(mdp, v):
    q = mdp.rewards + (mdp.transitions @ v).reshape(mdp.rewards.shape)
    return np.where(allowed(mdp), q, -np.inf).max(axis=1)


def random_policy(mdp, *steps):
    weights = np.random.default_rng(1).random((*steps, *mdp.rewards.shape)) * allowed(mdp)
    return weights / weights.sum(axis=-1, keepdims=True)


@every_model
def test_backward_induction_is_that_of_scipy(make):
    mdp = make()
    best, v = fo.solve(mdp), np.zeros(mdp.spec.n_states)
    for h in reversed(range(mdp.spec.horizon)):
        v = backup(mdp, v)
        np.testing.assert_allclose(best.v[h], v, atol=1e-10)
    assert fo.evaluate(mdp, best) == pytest.approx(best.value)


@every_model
@pytest.mark.parametrize("discount", [0.9, 0.999])
def test_discounted_values_are_within_their_bound(make, discount):
    given = make()
    best = fo.solve(fo.MDP(given.transitions, given.rewards, math.inf, discount=discount))
    residual = backup(given, discount * best.v) - best.v
    assert np.abs(residual).max() < 2e-6
    assert best.error <= 1e-6


@every_model
def test_occupancy_is_the_forward_pass_on_any_number_of_threads(make):
    mdp = make()
    for policy in random_policy(mdp, mdp.spec.horizon), fo.solve(mdp).policy:
        found, states = fo.occupancy(mdp, policy), mdp.initial
        for h, layer in enumerate(policy):
            np.testing.assert_allclose(found[h], states[:, None] * layer, atol=1e-13)
            states = found[h].ravel() @ mdp.transitions
    np.testing.assert_allclose(fo.occupancy(mdp, fo.solve(mdp)), found, atol=1e-15)
    fo.set_threads(1)
    np.testing.assert_array_equal(fo.occupancy(mdp, policy), found)


def test_occupancy_without_a_horizon_counts_discounted_visits():
    moves, rewards = dense_model()
    mdp = fo.MDP(moves, rewards, math.inf, discount=0.9)
    policy = random_policy(mdp)
    chain = np.einsum("xa,xay->xy", policy, moves)
    visits = np.linalg.solve(np.eye(5) - 0.9 * chain.T, mdp.initial)
    np.testing.assert_allclose(fo.occupancy(mdp, policy), visits[:, None] * policy)


def test_each_step_may_have_its_own_transitions():
    moves = np.array([dense_model(seed=h)[0] for h in range(3)])
    mdp, policy = fo.MDP(moves, dense_model()[1], 3), np.full((5, 3), 1 / 3)
    assert (fo.occupancy(mdp, policy) * mdp.rewards).sum() == pytest.approx(
        fo.evaluate(mdp, policy)
    )


@pytest.mark.parametrize("options", [{}, {"discount": 0.8}, {"costs": True}])
@pytest.mark.parametrize("horizon", [4, math.inf])
def test_other_rewards_are_as_if_the_model_were_rebuilt(horizon, options):
    options = {"discount": 0.5} | options if horizon == math.inf else options
    (moves, rewards), other = dense_model(), 7 * dense_model(seed=1)[1] - 3
    mdp, rebuilt = (fo.MDP(moves, table, horizon, **options) for table in (rewards, other))
    np.testing.assert_allclose(fo.solve(mdp, rewards=other).v, fo.solve(rebuilt).v, atol=1e-5)
    assert fo.evaluate(mdp, [0] * 5, rewards=other) == pytest.approx(fo.evaluate(rebuilt, [0] * 5))
    with pytest.raises(ValueError, match="rewards"):
        fo.solve(mdp, rewards=other[:2])


def test_a_policy_may_be_a_solution_an_agent_a_function_or_a_dict():
    machine = fo.MDP(*dense_model(3, 2), 5, state_names=list("abc"), action_names=["run", "mend"])
    table = np.array([[1, 0], [0.25, 0.75], [0, 1]])
    choices = {"c": "mend", "a": "run", "b": {"mend": 0.75, "run": 0.25}}
    agent, best = fo.CountOPPO(machine.spec), fo.solve(machine)
    fo.run(agent, machine, 5, seed=0)
    forms = (choices, table), (choices.get, table), (agent, agent.policy()), (best, best.policy)
    for given, array in forms:
        assert fo.evaluate(machine, given) == pytest.approx(fo.evaluate(machine, array))
        np.testing.assert_allclose(fo.occupancy(machine, given), fo.occupancy(machine, array))
    with pytest.raises(ValueError, match="scrap"):
        fo.evaluate(machine, lambda state: "scrap")
    with pytest.raises(ValueError, match="policy"):
        fo.evaluate(machine, {"a": "run"})


def test_a_deterministic_cycle_is_solved_at_any_discount():
    n, discount = 500, 1 - 1e-7
    ring = sp.csr_array((np.ones(n), (np.arange(n), (np.arange(n) + 1) % n)))
    best = fo.solve(fo.MDP(ring, np.eye(n, 1), math.inf, discount=discount))
    assert best.value == pytest.approx(1 / (1 - discount**n))


@pytest.fixture
def ctrl_c():
    """Presses it after so many seconds of this process's own time."""
    before = signal.signal(signal.SIGVTALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    yield lambda seconds: signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    signal.signal(signal.SIGVTALRM, before)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="it needs a timer of POSIX")
@pytest.mark.parametrize("options", [{"discount": 1 - 1e-9}, {"criterion": "average"}])
def test_ctrl_c_stops_a_solve_and_leaves_the_model_whole(options, ctrl_c):
    queues = fo.envs.queues(2, 400)[0]
    mdp = fo.MDP(queues.transitions, queues.rewards, math.inf, **options)
    ctrl_c(0.3)
    with pytest.raises(KeyboardInterrupt) as caught:
        fo.solve(mdp)
    assert any(str(entry.path).endswith(".pyx") for entry in caught.traceback) or (
        "criterion" in options
    )
    assert fo.solve(mdp, rewards=0 * mdp.rewards).value == 0


@pytest.mark.parametrize("kind", ["table", "events"])
def test_a_stationary_policy_has_the_values_of_the_same_actions_at_each_step(kind):
    rng = np.random.default_rng(0)
    if kind == "table":
        plain = fo.envs.random_sparse(6000)
        options = {"discount": 0.9, "terminal_reward": rng.random(6000)}
        mdp = fo.MDP(plain.transitions, plain.rewards, 12, **options)
    else:
        mdp, _ = fo.envs.queues(3, 18, 12)
    actions = rng.integers(mdp.spec.n_actions, size=mdp.spec.n_states)
    np.testing.assert_allclose(
        fo.q_values(mdp, actions), fo.q_values(mdp, np.tile(actions, (12, 1))), rtol=1e-12
    )
    assert fo.evaluate(mdp, actions) == pytest.approx(fo.totals(mdp, actions)["reward"])
