"""Time to learn: from a new default agent to a small gap, as a share of the uniform policy's.

The unit is a *planning*: one backward induction in SciPy on the known model, or without a horizon,
2/(1 − γ) sweeps.
"""

import math
from functools import partial

import plain
import pytest
import workloads

import fastoppo as fo


def maze(side):
    grid = fo.envs.grid_world(side, side)
    return fo.MDP(grid.transitions, grid.rewards, math.inf, discount=1 - 0.5 / side)


TABLES = {
    "random,S=1e4": lambda: fo.envs.random_sparse(10**4),
    "random,S=1e5": lambda: fo.envs.random_sparse(10**5),
    "random,S=1e6": lambda: fo.envs.random_sparse(10**6),
    "grid,30x30": lambda: fo.envs.grid_world(30, 30),
    "grid,100x100": lambda: fo.envs.grid_world(100, 100),
    "deep-sea,50": lambda: fo.envs.deep_sea(50),
    "deep-sea,100": lambda: fo.envs.deep_sea(100),
    "discounted-grid,100x100": lambda: maze(100),
    "discounted-grid,300x300": lambda: maze(300),
}
EVENTS = {
    "lost-sales,lead=4": lambda: fo.envs.lost_sales(4),
    "lost-sales,lead=5": lambda: fo.envs.lost_sales(5),
    "queues,3x20": fo.envs.queues,
    "pricing": fo.envs.pricing,
}


def measure(report, timer, mdp, make, goal, stride, **options):
    """The time is that of the seed with the median number of episodes."""
    gap = workloads.Gap(mdp)

    def needed(seed):
        run = fo.Run(make(mdp.spec), mdp, regret=False, seed=seed, **options)
        while not run.episodes or gap(run.agent) > goal:
            run.play(max(stride, run.episodes // 12))
        return run.episodes, seed

    runs = sorted(map(needed, range(9 if mdp.spec.n_states < 50_000 else 3)))
    episodes, seed = runs[len(runs) // 2]
    seconds = report.time(workloads.episodes(make, mdp, episodes, seed=seed, **options), 1, False)
    spec, steps = mdp.spec, min(mdp.spec.horizon, 20)
    sweeps = spec.horizon if spec.horizon < math.inf else 2 / (1 - spec.discount)
    planning = timer(partial(plain.solve, mdp.transitions, mdp.rewards, steps), 2) * sweeps / steps
    text = f"{seconds:>14.2f} s {seconds / planning:>6.1f} plannings {episodes:>10,} episodes"
    text += f" ({runs[0][0]:,} to {runs[-1][0]:,} over {len(runs)} seeds)"
    report.say(text, seconds=seconds, episodes=episodes, plannings=seconds / planning)


@pytest.mark.parametrize("name", TABLES)
def test_time_to_learn(report, timer, name):
    mdp = TABLES[name]()
    measure(
        report,
        timer,
        mdp,
        fo.CountOPPO,
        0.05,
        max(mdp.spec.n_states // min(mdp.spec.horizon, 50), 100),
    )


@pytest.mark.parametrize("name", EVENTS)
def test_time_to_learn_events(report, timer, name):
    mdp, events = EVENTS[name]()
    measure(report, timer, mdp, partial(fo.OPPO, features=events), 0.01, 2, feedback="observed")
