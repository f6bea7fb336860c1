"""Time to learn: from a new default agent to a gap under 5% of the uniform policy's.

The unit is one backward induction in SciPy on the known model.
"""

from functools import partial

import plain
import pytest
import workloads

import fastoppo as fo

MODELS = {
    "random,S=1e4": lambda: fo.envs.random_sparse(10**4),
    "random,S=1e5": lambda: fo.envs.random_sparse(10**5),
    "random,S=1e6": lambda: fo.envs.random_sparse(10**6),
    "grid,30x30": lambda: fo.envs.grid_world(30, 30),
    "grid,100x100": lambda: fo.envs.grid_world(100, 100),
    "deep-sea,50": lambda: fo.envs.deep_sea(50),
    "deep-sea,100": lambda: fo.envs.deep_sea(100),
}


@pytest.mark.parametrize("name", MODELS)
def test_time_to_learn(report, timer, name):
    mdp = MODELS[name]()
    *_, (episodes, _, _) = workloads.learning_curve(mdp)
    seconds = report.time(
        workloads.episodes(partial(fo.CountOPPO, seed=0), mdp, episodes), 1, False
    )
    arguments = mdp.transitions, mdp.rewards, mdp.spec.horizon
    plannings = seconds / timer(lambda: plain.solve(*arguments), 2)
    text = f"{seconds:>14.2f} s {episodes:>10,} episodes {plannings:>6.1f} plannings"
    report.say(text, seconds=seconds, episodes=episodes, plannings=plannings)
