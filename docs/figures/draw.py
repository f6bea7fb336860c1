"""Redraw the figures beside this file: `python docs/figures/draw.py`."""

import re
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np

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
    {"OPPO": fo.CountOPPO, "no bonus (plain PPO/NPG)": fo.baselines.NoBonus},
    fo.envs.combination_lock(10, 4),
    1000,
)

model = fo.envs.random_sparse(10, 3, 10)
draw(
    "alternating.png",
    "Two reward tables in turn (random MDP, S = 10, A = 3, H = 10)",
    {
        "OPPO": fo.CountOPPO,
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
        "OPPO": fo.CountOPPO,
        "OPPO, a model for each step": partial(fo.CountOPPO, share_steps=False),
        "OPPO, the theorem's constants": partial(fo.CountOPPO.from_theorem, episodes=100_000),
    },
    fo.envs.river_swim(),
    100_000,
    log=True,
)

tutorial = (HERE.parent / "index.md").read_text()
with chdir(HERE):  # the tutorial saves its own picture
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", tutorial, re.DOTALL | re.MULTILINE)), {})
