"""Redraw guarantees.png, and print the table of guarantees.md."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fastoppo as fo

EPISODES, SEEDS = 20_000, range(5)
MODELS = {
    "RiverSwim": (fo.envs.river_swim(), None),
    "a lock": (fo.envs.combination_lock(), None),
    "random, S = 50": (fo.envs.random_sparse(50, 4, 10), None),
    "a grid of 8×8": (fo.envs.grid_world(8, 8), None),
    "a mixture of 8, S = 100": fo.envs.random_mixture(100),
    "pricing, from sales": fo.envs.pricing(),
}


def regrets(mdp: fo.MDP, features: object) -> tuple[dict[str, np.ndarray], float]:
    """Each agent's mean curve, and the mean gap that the proved agent can certify."""
    kind, given = (fo.OPPO, (mdp.spec, features)) if features else (fo.CountOPPO, (mdp.spec,))
    feedback = "observed" if isinstance(features, fo.features.Events) else "full"
    makers = {
        "from_theorem": partial(kind.from_theorem, *given, EPISODES),
        "confidence=0.95": partial(kind, *given, confidence=0.95),
        "the default": partial(kind, *given),
    }
    agents = {name: [make() for _ in SEEDS] for name, make in makers.items()}
    play = partial(fo.run, mdp=mdp, episodes=EPISODES, feedback=feedback, regret_every=10)
    curves = {
        name: np.mean([play(agent, seed=seed).regret for seed, agent in enumerate(each)], axis=0)
        for name, each in agents.items()
    }
    return curves, np.mean([agent.certificate().gap for agent in agents["confidence=0.95"]])


left, right = Figure((9, 3.6), 130, layout="constrained").subplots(1, 2)
print("| Model | `from_theorem` | `confidence=0.95` | The default | Certified gap |")
print("|---|---:|---:|---:|---:|")
for title, (mdp, features) in MODELS.items():
    uniform = np.full(mdp.rewards.shape, 1 / mdp.spec.n_actions)
    unit, (curves, gap) = fo.solve(mdp).value - fo.evaluate(mdp, uniform), regrets(mdp, features)
    figures = [curve[-1] / EPISODES / unit for curve in curves.values()] + [gap / unit]
    print(f"| {title} | {' | '.join(f'{x:.2g}' for x in figures)} |", flush=True)
    if title == "RiverSwim":
        for name, curve in curves.items():
            left.loglog(np.arange(1, EPISODES + 1), curve, label=name)

river = fo.envs.river_swim()
result = fo.run(fo.CountOPPO(river.spec, confidence=0.95), river, 10**6, until_gap=0, seed=0)
right.fill_between(*result.bounds[1:].T, alpha=0.3, label="certified bounds")
right.axhline(fo.solve(river).value, color="black", lw=1, label="the optimum")
left.set(xlabel="episodes", ylabel="regret", title="RiverSwim, mean of 5 seeds")
right.set(xlabel="episodes", ylabel="value", xscale="log", title="One run with confidence=0.95")
left.legend(), right.legend()
left.figure.savefig(Path(__file__).with_name("guarantees.png"))
