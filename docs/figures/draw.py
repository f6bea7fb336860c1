"""Redraw the figures beside this file: `python docs/figures/draw.py`."""

import math
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree

import fastoppo as fo
from fastoppo._experiments.plots import plot_comparison

HERE = Path(__file__).resolve().parent


def draw(
    name: str,
    title: str,
    agents: dict,
    mdp: fo.MDP,
    episodes: int,
    log: bool = False,
    **options: object,
) -> None:
    points = (np.geomspace if log else np.linspace)(10, episodes, 150).astype(int)
    rows = fo.sweep(agents, mdp, episodes, seeds=10, points=points, **options)
    plot_comparison(rows, HERE / name, title, log)


draw(
    "lock.png",
    "A combination lock with H = 10 and A = 4",
    {"CountOPPO": fo.CountOPPO, "no bonus (plain PPO/NPG)": fo.baselines.NoBonus},
    fo.envs.combination_lock(10, 4),
    1000,
)

model = fo.envs.random_sparse(10, 3, 10)
draw(
    "alternating.png",
    "Two reward tables in turn (random MDP, S = 10, A = 3, H = 10)",
    {
        "CountOPPO": fo.CountOPPO,
        "UCBVI (greedy)": fo.baselines.UCBVI,
        "policy iteration (greedy, known transitions)": fo.baselines.PolicyIteration,
    },
    model,
    20_000,
    adversary=fo.adversaries.Cycle([model.rewards, 0.8 * (1 - model.rewards)]),
)

draw(
    "slope.png",
    "RiverSwim with S = 6 and H = 20",
    {
        "CountOPPO": fo.CountOPPO,
        "CountOPPO, a model for each step": partial(fo.CountOPPO, share_steps=False),
        "CountOPPO, the theorem's constants": partial(fo.CountOPPO.from_theorem, episodes=100_000),
    },
    fo.envs.river_swim(),
    100_000,
    log=True,
)

# Rooms of 50×50 cells, with doors along a random spanning tree. The far corner pays 1 a step.
side, rng = 300, np.random.default_rng(1)
row, column = np.divmod(np.arange(side * side), side)
wall = (row % 50 == 0) & (row > 0) | (column % 50 == 0) & (column > 0)
rooms = np.array(list(np.ndindex(6, 6)))
adjacent = np.triu(abs(rooms[:, None] - rooms).sum(axis=2) == 1)
for ends in zip(*minimum_spanning_tree(adjacent * rng.random((36, 36))).nonzero(), strict=True):
    door = 25 + 50 * rooms[list(ends)].mean(axis=0)
    wall[(abs(row - door[0]) < 6) & (abs(column - door[1]) < 6)] = False
grid = fo.envs.grid_world(side, side)
moves = grid.transitions.tocoo()
blocked = sp.coo_array(
    (moves.data, (moves.row, np.where(wall[moves.col], moves.row // 4, moves.col))), moves.shape
)
maze = fo.MDP(blocked, grid.rewards, math.inf, discount=0.999)
agent = fo.CountOPPO(maze.spec)
fo.run(agent, maze, 20_000, regret=False, seed=0)
plan = agent.recommend()
print("maze:", fo.evaluate(maze, plan.actions), "of", fo.solve(maze).value)
title = "Learned values of a maze of 90,000 cells (γ = 0.999)"
fo.plot_values(np.where(wall, np.nan, plan.v), (side, side), HERE / "maze.png", title)
