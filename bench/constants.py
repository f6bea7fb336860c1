"""Print what halving and doubling each constant of the defaults does: `python bench/constants.py`.

Each is tried on the kind of problem that it bears on. A figure is the mean regret, as a share of
the uniform policy's; under drift, the regret itself.
"""

import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from workloads import Gap, Problem, regret_share, varied

import fastoppo as fo
from fastoppo._engine import defaults

SEEDS, OBSERVED = range(4), {"feedback": "observed"}


def tables():
    return np.mean([regret_share(fo.CountOPPO, problem, SEEDS) for problem in varied().values()])


def maze():
    grid = fo.envs.grid_world(60, 60)
    mdp = fo.MDP(grid.transitions, grid.rewards, math.inf, discount=0.99)
    return regret_share(fo.CountOPPO, Problem(mdp, 3000, {}), SEEDS)


def events():
    made = fo.envs.lost_sales(), fo.envs.queues(2, 12), fo.envs.pricing()
    makers = ((partial(fo.OPPO, features=own), Problem(mdp, 500, OBSERVED)) for mdp, own in made)
    return np.mean([regret_share(make, problem, range(12)) for make, problem in makers])


def against(make_adversary):
    mdp = fo.envs.random_sparse(30, 3, 10, seed=1)
    play = partial(fo.run, mdp=mdp, episodes=4000, adversary=make_adversary(mdp.rewards))
    return np.mean([play(fo.CountOPPO(mdp.spec), seed=seed).regret[-1] for seed in range(12)])


def drifting(table):
    return fo.adversaries.Drift(np.random.default_rng(0).random((4, *table.shape)), 500)


def puzzle():
    """From the returns, since exact values would take far longer than the learning."""
    mdp = fo.envs.sokoban()
    gap, play = Gap(mdp), partial(fo.run, mdp=mdp, episodes=25_000, regret=False, **OBSERVED)
    returns = [play(fo.CountOPPO(mdp.spec), seed=seed).returns for seed in SEEDS]
    return (gap.best - np.mean(returns)) / gap.span


MEASURES = dict.fromkeys(
    ("EPISODES_PER_PAIR", "VARIANCE_WEIGHT", "RETRY_WEIGHT", "RETURN_WINDOW", "BUDGET"), tables
) | {
    "RANGE_CREDIT": puzzle,
    "GAIN_CREDIT": puzzle,
    "TEMPERATURE_SCALE": maze,
    "WIDTH": events,
    "GROWTH": events,
    "MEMORIES": partial(against, drifting),
}


def row(name):
    fo.set_threads(1)
    usual, origin, figures = getattr(defaults, name), name in ("GROWTH", "MEMORIES"), []
    for factor in 0.5, 1, 2:  # of those two, what exceeds 1
        setattr(defaults, name, (origin + factor * (np.array(usual) - origin)).tolist())
        figures.append(f"{MEASURES[name]():.4g}")
    setattr(defaults, name, usual)
    return f"| `{name}` | {usual} | {' | '.join(figures)} |"


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        print("\n".join(pool.map(row, MEASURES)))
