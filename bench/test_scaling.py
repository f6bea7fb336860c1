"""Time and peak memory, each case in a process of its own. Peak memory includes the model."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

MEASURE = """
import json, time, numpy as np, fastoppo as fo
from workloads import *
{setup}
start = time.perf_counter()
{job}
seconds = time.perf_counter() - start
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1e3
print(json.dumps([seconds, peak]))
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads peak memory from /proc")


def measure(setup, job, **environment):
    code = MEASURE.format(setup=setup, job=job)
    options = {"cwd": Path(__file__).parent, "env": {**os.environ, **environment}}
    return json.loads(subprocess.check_output([sys.executable, "-c", code], **options))


def scale(report, setup, job, count, unit="episode"):
    figures = []
    report.time(lambda: figures.append(measure(setup, job)), rounds=1, warm=False)
    seconds, peak = figures[-1]
    text = f"{1e6 * seconds / count:>14,.1f} us/{unit:<8} {peak:>8,.0f} MB peak"
    report.say(text, seconds_each=seconds / count, peak_megabytes=peak)


def learn(report, setup, agent, count):
    scale(report, setup, f"fo.run({agent}, mdp, {count}, regret=False, seed=0)", count)


@pytest.mark.parametrize("agent", ["paper_counts", "fo.CountOPPO"])
@pytest.mark.parametrize("count", [500, 5000], ids="K={}".format)
def test_counts_at_a_million_states(report, agent, count):
    learn(report, "mdp = fo.envs.random_sparse(10**6, 4, 50)", f"{agent}(mdp.spec)", count)


@pytest.mark.parametrize(
    ("states", "d", "count"),
    [(1e3, 16, 200), (1e4, 16, 50), (1e5, 16, 10), (1e4, 4, 100), (1e4, 64, 20), (1e4, 256, 5)],
    ids="{:g}".format,
)
def test_mixture_over_states_and_dimension(report, states, d, count):
    setup = f"mdp, features = fo.envs.random_mixture({states:.0f}, 4, {d})"
    learn(report, setup, "fo.OPPO(mdp.spec, features, **PAPER)", count)


@pytest.mark.parametrize("count", [100, 1000], ids="K={}".format)
def test_canonical_at_four_million_dimensions(report, count):
    agent = "fo.OPPO(mdp.spec, fo.features.Canonical(1000, 4), share_steps=False)"
    learn(report, "mdp = fo.envs.random_sparse(1000, 4, 10)", agent, count)


@pytest.mark.parametrize("rows", [500_000, 10_000_000], ids="{:g}".format)
def test_csv_rows(report, rows, tmp_path):
    path, states = tmp_path / "model.csv", rows // 8
    with path.open("w") as file:
        file.write("state,action,next_state,probability,reward\n")
        file.writelines(
            f"s{i // 8},a{i // 2 % 4},s{i * 7919 % states},0.5,0.25\n" for i in range(rows)
        )
    scale(report, "", f"fo.MDP.from_csv({str(path)!r}, 10)", rows, "row")


def test_first_result_in_a_new_process(report, tmp_path):
    """There is no cache to fill, so every start is like the first."""
    job = "mdp = fo.envs.river_swim(); fo.run(fo.CountOPPO(mdp.spec), mdp, 100)"
    seconds = report.time(lambda: measure("", job, NUMBA_CACHE_DIR=str(tmp_path)), warm=False)
    report.say(f"{seconds:>14.2f} s", seconds=seconds)
