"""Large problems: memory, threads, forks and limits."""

import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from samples import canonical, paper_counts, policy_of

import fastoppo as fo
from fastoppo._models.planning import reachable
from fastoppo._models.rewards import Reward, reward_at


@pytest.mark.parametrize("make", [fo.CountOPPO, paper_counts])
def test_an_agent_on_a_million_states_holds_only_what_it_visited(make):
    mdp = fo.envs.random_sparse(1_000_000, 2, 50, branching=2)
    agent = make(mdp.spec, share_steps=False)
    fo.run(agent, mdp, 100, regret=False, seed=0)
    agent.update(np.arange(51) * 19_999, np.zeros(50, int), mdp.rewards)
    assert agent.policy(3, [999_999, 0]).sum() == pytest.approx(2)
    assert len(pickle.dumps(agent._learner)) < 3e6
    assert np.shares_memory(agent._reward, mdp.rewards)


def test_canonical_features_with_four_million_dimensions_take_little_memory():
    mdp = fo.envs.random_sparse(1000, 4, 10)
    agent = fo.OPPO(mdp.spec, canonical(mdp.spec), share_steps=False)
    fo.run(agent, mdp, 50, regret=False, seed=0)
    assert len(pickle.dumps(agent)) < 2e7


def test_regret_looks_only_at_reachable_states():
    states, spans = reachable(fo.envs.grid_world(300, 300, 3, slip=0))
    assert [states[a:b].tolist() for a, b in spans] == [[0], [0, 1, 300], [0, 1, 2, 300, 301, 600]]


def learn_something_large(kind):
    mdp, features = fo.envs.random_mixture(3001, 3, 6, 8)
    agent = {
        "mixture": lambda: fo.OPPO(mdp.spec, features),
        "canonical": lambda: fo.OPPO(mdp.spec, canonical(mdp.spec)),
        "counts": lambda: fo.CountOPPO(mdp.spec),
    }[kind]()
    fo.run(agent, mdp, 1500 if kind == "counts" else 20, regret=False, seed=0)
    with agent._crew(100) as crew:
        return policy_of(agent), len(crew.scratch)


@pytest.mark.parametrize("kind", ["mixture", "canonical", "counts"])
def test_results_do_not_depend_on_the_number_of_threads(kind):
    fo.set_threads(1)
    alone, one = learn_something_large(kind)
    fo.set_threads(3)
    together, many = learn_something_large(kind)
    assert (one, many) == (1, 3)
    np.testing.assert_array_equal(alone, together)


def test_small_problems_start_no_thread():
    fo.set_threads(8)
    with fo.CountOPPO(fo.Spec(6, 2, 20))._crew(10**6) as crew:
        assert len(crew.scratch) == 1


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_python_threads_and_forked_children_get_the_same_result():
    fo.set_threads(2)
    expected, _ = learn_something_large("mixture")
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(learn_something_large, ["mixture"] * 3))
    with multiprocessing.get_context("fork").Pool(1) as pool:
        results.append(pool.apply_async(learn_something_large, ["mixture"]).get(timeout=300))
    for policy, _ in results:
        np.testing.assert_array_equal(policy, expected)


def test_the_environment_variable_sets_the_default(monkeypatch):
    monkeypatch.setenv("FASTOPPO_THREADS", "5")
    assert fo.get_threads() == 5
    monkeypatch.setenv("FASTOPPO_THREADS", "many")
    with pytest.raises(ValueError, match="FASTOPPO_THREADS"):
        fo.get_threads()


def test_what_cannot_fit_is_refused_with_its_size_and_an_alternative():
    features = fo.features.Bilinear(np.ones((2, 1, 1000)), np.ones((2, 1000)))
    with pytest.raises(MemoryError, match=r"d = 1,000,000 would need 24 TB.*Canonical"):
        fo.OPPO(fo.Spec(2, 1, 2), features)
    with pytest.raises(MemoryError, match="d = 1,000,000"):
        fo.OPPO(fo.Spec(1, 1, 2), fo.features.Dense(np.ones((1, 1, 1, 10**6))))
    huge = fo.Spec(10**9, 10, 1000)
    with pytest.raises(MemoryError, match="CountOPPO"):
        fo.OPPO(huge, canonical(huge))


def test_indices_are_right_past_two_to_the_31(tmp_path):
    spec = fo.Spec(2**31 - 1, 4, 3)
    agent, last = fo.CountOPPO(spec), spec.n_states - 1
    for _ in range(20):
        agent.observe([last, last - 2**30, 5, 5], [3, 2, 1], [0, 0, 0])
    assert agent.q(0, last).argmin() == 3
    assert np.ptp(agent.q(0, last - 2**30)) == 0
    table = np.memmap(tmp_path / "holes", np.float64, "w+", shape=(3, 2**28, 4))
    table[2, -1, 3] = 0.25
    assert reward_at(Reward.of(np.asarray(table)), 2, 2**28 - 1, 3) == 0.25


def test_32_bit_sparse_indices_are_widened_before_they_are_multiplied():
    n = 100_000
    jump = sp.csr_array((np.ones(n), np.full(n, n - 1, np.int32), np.arange(n + 1, dtype=np.int32)))
    mdp = fo.MDP(jump, (np.arange(n) == n - 1)[:, None], 3)
    assert fo.run(fo.CountOPPO(mdp.spec), mdp, 2, seed=0).values.tolist() == [2, 2]
