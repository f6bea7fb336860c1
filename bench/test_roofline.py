"""How near the large sweeps come to the machine's limits, measured in the same run."""

import numpy as np
import pytest
import workloads

import fastoppo as fo


@pytest.fixture
def limits(timer):
    """Bytes read a second from main memory, and multiply-adds a second, by BLAS on all cores."""
    long, square = np.ones(80_000_000), np.ones((2000, 2000))
    bandwidth = long.nbytes / timer(lambda: long[:40_000_000] @ long[40_000_000:], 5)
    return bandwidth, len(square) ** 3 / timer(
        lambda: square @ long[:4_000_000].reshape(square.shape), 3
    )


def compare(report, limits, job, moved, products):
    floors = {"memory": moved / limits[0], "multiply-add": products / limits[1]}
    binding = max(floors, key=floors.get)
    share = floors[binding] / report.time(job)
    machine = f"{limits[0] / 1e9:.1f} GB/s, {limits[1] / 1e9:.0f} G multiply-adds/s"
    report.say(f"{share:>14.0%} of the {binding} limit ({machine})", share=share, binding=binding)


def mixture_sweeps(states, d):
    """A job of five episodes, and the pairs that it backs up."""
    mdp, kernels = workloads.mixture(states, d)
    agent = fo.OPPO(mdp.spec, fo.features.Mixture(kernels), **workloads.PAPER)
    return workloads.episodes(lambda spec: agent, mdp, 5), 5 * mdp.spec.horizon * mdp.rewards.size


def test_mixture_sweep(report, limits):
    """A pair reads 4d weights, 4 indices and its reward, updates two numbers and writes Q."""
    d = 16
    job, pairs = mixture_sweeps(100_000, d)
    compare(report, limits, job, pairs * (32 * d + 16 + 48), pairs * (d * (d + 1) / 2 + 6 * d))


@pytest.mark.parametrize(("states", "d"), [(10_000, 64), (2000, 512)], ids="{:g}".format)
def test_mixture_sweep_with_a_form_for_each_pair(report, limits, states, d):
    """The weights are read once in ten steps. A form has 14 numbers: read twice, written once."""
    job, pairs = mixture_sweeps(states, d)
    compare(report, limits, job, pairs * (3.2 * d + 16 + 48 + 3 * 112), pairs * (4 * d + 32))


def test_solve_sweep(report, limits):
    """A pair reads 3 entries of 12 bytes, the 3 values that they name, its start and its reward."""
    mdp = fo.envs.random_sparse(100_000)
    pairs = mdp.spec.horizon * mdp.rewards.size
    compare(report, limits, lambda: fo.solve(mdp), pairs * (36 + 24 + 16), pairs * 3)
