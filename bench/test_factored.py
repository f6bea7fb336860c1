"""Factored models beside `Events` and beside MDPax, and the largest one."""

import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import fastoppo as fo

LARGEST = """if True:
    import math, resource, time, fastoppo as fo
    started = time.perf_counter()
    world = fo.envs.two_products(3, max_order=15)[0]._with(math.inf, 1, "average")
    gain = fo.solve(world, tolerance=5e-5).value
    print(gain, time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def test_against_events(report):
    """Both solve a model that is built already."""
    world = fo.envs.perishable(3, 30)[0]
    flat = world.to_events()
    report.race(lambda: fo.solve(world), 30, "sweeps", lambda: fo.solve(flat), rival="Events")
    assert fo.solve(world).value == pytest.approx(fo.solve(flat).value)


def test_against_mdpax(report):
    """MDPax's compilation is not timed, and our building of the stages' matrices is."""
    python = os.environ.get("MDPAX_PYTHON") or pytest.skip("MDPAX_PYTHON is not set")
    script = Path(__file__).with_name("mdpax_perishable.py")
    theirs = float(subprocess.check_output([python, script, "4"]).split()[-1])
    world = fo.envs.perishable(4, 30)[0]
    report.against(30 / report.time(lambda: fo.solve(world)), "sweeps", theirs, "MDPax")


def test_sixteen_million_states(report):
    printed = []
    report.time(
        lambda: printed.append(subprocess.check_output([sys.executable, "-c", LARGEST])), 1, False
    )
    gain, seconds, peak = map(float, printed[0].split())
    report.say(f"{seconds:.0f} s, peak {peak / 1e6:.2f} GB", seconds=seconds, peak_kilobytes=peak)
    assert math.isclose(gain, 4.8239, abs_tol=2e-4)


def numpy_replenishment(items, horizon, room=13, max_order=9):
    """Backward induction that chooses the orders in turn, as a careful user would write it."""
    stock, size = np.arange(room + 1), room + 1
    net, v = stock[:, None] - np.arange(10), np.zeros(size**items)
    for _ in range(horizon):
        for i in range(items):
            p = np.diff(stats.poisson.cdf(range(9), 1.5 + i / 2), prepend=0, append=1)
            moves = (net.clip(0)[:, None] == stock[:, None]) @ p
            v = moves @ v.reshape(size**i, size, -1)
            v += (np.where(net > 0, net, -19 * net) @ p)[:, None]
        ordered = v
        for i in range(items):
            before = ordered.reshape(size**i, size, -1)
            ordered = before + 0
            dearer = before + 5
            for q in range(1, max_order + 1):
                np.minimum(ordered[:, :-q], dearer[:, q:], out=ordered[:, :-q])
        v = np.minimum(v.ravel(), ordered.ravel() + 30)
    return v[0]


def solve_replenishment(items, horizon):
    return fo.solve(fo.envs.joint_replenishment(items, horizon)[0], keep_steps=1).value


def measured(job):
    """Its value, seconds and peak kilobytes, in a process of its own."""
    code = (
        "import resource, time, test_factored as here; started = time.perf_counter()\n"
        f"print(here.{job}, time.perf_counter() - started, resource.getrusage(0).ru_maxrss)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parent)
    return list(map(float, printed.split()))


def test_a_hundred_million_states(report):
    """NumPy finds only the values, and we find the first step's actions too."""
    found = []
    report.time(lambda: found.extend(measured("solve_replenishment(7, 4)")), 1, False)
    (value, seconds, peak), theirs = found, measured("numpy_replenishment(7, 4)")
    ours = f"{seconds:.1f} s and {peak / 1e6:.1f} GB"
    report.say(f"{ours}; NumPy {theirs[1]:.1f} s and {theirs[2] / 1e6:.1f} GB", seconds=seconds)
    assert value == pytest.approx(theirs[0])
