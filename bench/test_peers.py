"""Other libraries, where they are installed. Each does somewhat different work."""

import math
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
import workloads

import fastoppo as fo


@pytest.mark.parametrize(
    ("mdp", "count", "their_count"),
    [(fo.envs.river_swim(), 20_000, 200), (fo.envs.random_sparse(100), 5000, 3)],
    ids=["RiverSwim", "S=100"],
)
def test_rlberry_ucbvi(report, mdp, count, their_count, tmp_path):
    """It plans greedily on a dense table, in Python loops. Both learn a model for each step."""
    python = os.environ.get("RLBERRY_PYTHON") or pytest.skip("RLBERRY_PYTHON is not set")
    spec, path = mdp.spec, tmp_path / "model.npz"
    dense = mdp.transitions.toarray().reshape(spec.n_states, spec.n_actions, -1)
    np.savez(path, transitions=dense, rewards=mdp.rewards)
    command = [
        python,
        Path(__file__).with_name("rlberry_ucbvi.py"),
        path,
        spec.horizon,
        their_count,
    ]
    theirs = float(subprocess.check_output(list(map(str, command)), cwd=tmp_path).split()[-1])
    job = workloads.episodes(lambda spec: fo.CountOPPO(spec, share_steps=False), mdp, count)
    report.against(count / report.time(job), "episodes", theirs, "rlberry")


@pytest.mark.filterwarnings("ignore:infinite horizon")
@pytest.mark.parametrize("states", [100, 100_000], ids=["S=100", "S=1e5"])
def test_quantecon_backward_induction(report, states):
    """It does the same work, on one thread."""
    markov, mdp = pytest.importorskip("quantecon.markov"), fo.envs.random_sparse(states)
    indices = np.divmod(np.arange(mdp.rewards.size), mdp.spec.n_actions)
    ddp = markov.DiscreteDP(mdp.rewards.ravel(), mdp.transitions.copy(), 1, *indices)

    def theirs():
        return markov.backward_induction(ddp, mdp.spec.horizon)[0]

    report.race(lambda: fo.solve(mdp), 1, "solves", theirs, rival="QuantEcon", rounds=7)
    np.testing.assert_allclose(fo.solve(mdp).v, theirs()[:-1])


@pytest.mark.parametrize(
    ("make", "discount"),
    [
        (lambda: fo.envs.random_sparse(100), 0.95),
        (lambda: fo.envs.random_sparse(100_000), 0.99),
        (lambda: fo.envs.grid_world(200, 200), 0.9975),
        (lambda: fo.envs.queues(3, 30)[0], 0.99),
    ],
    ids=["S=100", "S=1e5", "grid,200x200", "queues,3x30"],
)
def test_quantecon_modified_policy_iteration(report, make, discount):
    """Both stop once the values are within 1e-6. It has one thread."""
    markov, model = pytest.importorskip("quantecon.markov"), make()
    mdp = fo.MDP(model.transitions, model.rewards, math.inf, discount=discount)
    indices = np.divmod(np.arange(mdp.rewards.size), mdp.spec.n_actions)
    ddp = markov.DiscreteDP(mdp.rewards.ravel(), mdp.transitions.copy(), discount, *indices)

    def theirs():
        return ddp.solve("modified_policy_iteration", epsilon=1e-6, max_iter=10**6).v

    report.race(lambda: fo.solve(mdp), 1, "solves", theirs, rival="QuantEcon", rounds=5)
    np.testing.assert_allclose(fo.solve(mdp).v, theirs(), rtol=0, atol=2e-6)
