"""Another library's learner, where it is installed."""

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
