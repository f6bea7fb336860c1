"""Factored models beside `Events` and beside MDPax, and the largest one."""

import math
import os
import subprocess
import sys
from pathlib import Path

import pytest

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
