"""Large problems: memory, threads, forks and limits."""

import multiprocessing
import pickle
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from fastoppo._solvers.induction import reachable
from samples import canonical, paper_counts, policy_of, python

import fastoppo as fo
from fastoppo._native import pool
from fastoppo._support import memory


@pytest.mark.parametrize("make", [fo.CountOPPO, paper_counts])
def test_an_agent_on_a_million_states_holds_only_what_it_visited(make):
    mdp = fo.envs.random_sparse(1_000_000, 2, 50, branching=2)
    agent = make(mdp.spec, share_steps=False)
    fo.run(agent, mdp, 100, regret=False, seed=0)
    agent.update(np.arange(51) * 19_999, np.zeros(50, int), mdp.rewards)
    assert agent.policy(3, [999_999, 0]).sum() == pytest.approx(2)
    assert len(pickle.dumps(agent)) < mdp.rewards.nbytes + 3e6
    assert np.shares_memory(agent._learner.rewards.sequence.tables, mdp.rewards)


def test_canonical_features_with_four_million_dimensions_take_little_memory():
    mdp = fo.envs.random_sparse(1000, 4, 10)
    agent = fo.OPPO(mdp.spec, canonical(mdp.spec), share_steps=False)
    fo.run(agent, mdp, 50, regret=False, seed=0)
    assert len(pickle.dumps(agent)) < 2e7


def test_regret_looks_only_at_reachable_states():
    states, spans = reachable(fo.envs.grid_world(300, 300, 3, slip=0)._dynamics)
    assert [states[a:b].tolist() for a, b in spans] == [[0], [0, 1, 300], [0, 1, 2, 300, 301, 600]]


def learn_something_large(kind):
    mdp, features = fo.envs.random_mixture(3001, 3, 6, 8)
    agent = {
        "mixture": lambda: fo.OPPO(mdp.spec, features),
        "canonical": lambda: fo.OPPO(mdp.spec, canonical(mdp.spec)),
        "counts": lambda: fo.CountOPPO(mdp.spec),
    }[kind]()
    seen = [0]

    def look(done):
        seen.append(pool.helpers())

    episodes = 3000 if kind == "counts" else 20
    values = fo.run(agent, mdp, episodes, regret_every=10, seed=0, progress=look).values
    return np.append(policy_of(agent), values), max(seen)


def wait_for_the_helpers_to_end():
    while pool.helpers():
        time.sleep(0.001)


@pytest.mark.parametrize("kind", ["mixture", "canonical", "counts"])
def test_results_do_not_depend_on_the_number_of_threads(kind):
    wait_for_the_helpers_to_end()
    fo.set_threads(1)
    alone, helpers = learn_something_large(kind)
    fo.set_threads(3)
    together, _ = learn_something_large(kind)
    assert helpers == 0
    np.testing.assert_array_equal(alone, together)


def test_large_problems_start_threads_and_small_ones_do_not():
    fo.set_threads(2)
    wait_for_the_helpers_to_end()
    mdp = fo.envs.river_swim()
    fo.run(fo.CountOPPO(mdp.spec), mdp, 1000)
    assert pool.helpers() == 0
    with ThreadPoolExecutor(1) as other:
        job, seen = other.submit(fo.solve, fo.envs.random_sparse(200_000)), 0
        while not job.done():
            seen = max(seen, pool.helpers())
    assert seen == 1


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_python_threads_and_forked_children_get_the_same_result():
    fo.set_threads(2)
    expected, _ = learn_something_large("mixture")
    with ThreadPoolExecutor(3) as threads:
        results = list(threads.map(learn_something_large, ["mixture"] * 3))
    with multiprocessing.get_context("fork").Pool(1) as children:
        results.append(children.apply_async(learn_something_large, ["mixture"]).get(timeout=300))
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


def test_indices_are_right_past_two_to_the_31():
    spec = fo.Spec(2**31 - 1, 4, 3)
    agent, last = fo.CountOPPO(spec), spec.n_states - 1
    for _ in range(20):
        agent.observe([last, last - 2**30, 5, 5], [3, 2, 1], [0, 0, 0])
    assert agent.q(0, last).argmin() == 3
    assert np.ptp(agent.q(0, last - 2**30)) == 0


def test_32_bit_sparse_indices_are_widened_before_they_are_multiplied():
    n = 100_000
    jump = sp.csr_array((np.ones(n), np.full(n, n - 1, np.int32), np.arange(n + 1, dtype=np.int32)))
    mdp = fo.MDP(jump, (np.arange(n) == n - 1)[:, None], 3)
    assert fo.run(fo.CountOPPO(mdp.spec), mdp, 2, seed=0).values.tolist() == [2, 2]


def gap(agent, mdp):
    """As a share of the uniform policy's."""
    best, uniform = (
        fo.solve(mdp).value,
        fo.evaluate(mdp, np.ones(mdp.rewards.shape) / mdp.spec.n_actions),
    )
    return (best - fo.evaluate(mdp, policy_of(agent))) / (best - uniform)


@pytest.mark.parametrize(
    ("mdp", "episodes", "options"),
    [
        (fo.envs.random_sparse(10_000), 50_000, {}),
        (fo.envs.random_sparse(5000), 25_000, {"feedback": "observed"}),
        (fo.envs.grid_world(30, 30), 5000, {}),
        (fo.envs.deep_sea(50), 2500, {}),
        (fo.envs.deep_sea(30, slip=1 / 30), 2500, {"feedback": "observed"}),
    ],
)
@pytest.mark.parametrize("make", [fo.CountOPPO, partial(fo.baselines.UCBVI, backups="trajectory")])
def test_large_models_are_learned(make, mdp, episodes, options):
    agent = make(mdp.spec)
    fo.run(agent, mdp, episodes, regret=False, seed=0, **options)
    assert gap(agent, mdp) < 0.05


def test_a_large_model_is_learned_with_a_model_for_each_step_and_with_a_mask():
    mdp = fo.envs.random_sparse(1000, horizon=10)
    masked = fo.MDP(
        mdp.transitions, mdp.rewards, 10, available=mdp.rewards < mdp.rewards.max(1)[:, None]
    )
    agent = fo.CountOPPO(masked.spec, share_steps=False)
    result = fo.run(agent, masked, 60_000, regret_every=1000, seed=0)
    best, late = fo.solve(masked).value, np.median(result.values[result.exact][-10:])
    assert best - late < 0.05 * (best - result.values[0])


@pytest.mark.parametrize("alpha", ["adaptive", 0.5])
def test_a_row_that_is_seldom_backed_up_answers_to_every_reward(alpha):
    """Sweeps come every few dozen episodes, and the tables that they meet are mostly misleading."""
    mdp = fo.envs.random_sparse(3000, horizon=3)
    start = fo.MDP(mdp.transitions, mdp.rewards, 3, np.full(3000, 1 / 3000))
    tables = [mdp.rewards, *[(1 - mdp.rewards) / 8] * 4]
    agent = fo.CountOPPO(start.spec, alpha=alpha)
    fo.run(agent, start, 100_000, adversary=fo.adversaries.Cycle(tables), regret=False, seed=0)
    assert (agent.policy(2).argmax(1) == mdp.rewards.argmax(1)).mean() > 0.97


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_a_run_that_cannot_fit_stops_with_an_agent_that_can_be_saved(tmp_path):
    code = f"""
import resource, fastoppo as fo
fo.set_threads(1)
mdp = fo.envs.random_sparse(200_000, 2, 200)
run = fo.Run(fo.CountOPPO(mdp.spec), mdp, regret=False, seed=0)
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 200_000_000, -1))
try:
    run.play(100_000)
except MemoryError:
    fo.save(run, {str(tmp_path / "run")!r})
    print(run.episodes)
"""
    assert int(python(code)) == fo.load(tmp_path / "run").agent.episodes > 10


def test_growth_beyond_the_free_memory_is_refused_and_the_run_can_go_on(monkeypatch):
    mdp = fo.envs.random_sparse(50_000)
    run, unbroken = (fo.Run(fo.CountOPPO(mdp.spec), mdp, regret=False, seed=0) for _ in range(2))
    with monkeypatch.context() as patch:
        patch.setattr(memory, "available", lambda: 1e7)
        with pytest.raises(MemoryError, match="visited states would need"):
            run.play(3000)
    np.testing.assert_array_equal(
        run.play(3000 - run.episodes).returns, unbroken.play(3000).returns
    )
