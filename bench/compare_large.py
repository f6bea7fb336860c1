"""Compare `CountOPPO` with Q-learning on large tables: `python bench/compare_large.py`.

It prints the table, and draws the returns. Q-learning gets the best of a grid of settings on each
problem, chosen on a seed of its own.
"""

import time
from itertools import product
from pathlib import Path

import numba
import numpy as np
from matplotlib.figure import Figure
from workloads import Gap

import fastoppo as fo

SEEDS, TUNING_SEED = range(3), 1000
SETTINGS = list(product((0.1, 0.5), (0.02, 0.1)))  # the rate, and ε
PROBLEMS = {
    "Sokoban, three boxes": (lambda: fo.envs.sokoban(3), 200_000),
    "Sokoban, two boxes": (fo.envs.sokoban, 25_000),
    "lost sales, lead 4": (lambda: fo.envs.lost_sales(lead=4)[0], 30_000),
    "random, five successors": (lambda: fo.envs.random_sparse(100_000, branching=5), 100_000),
}


@numba.njit
def q_learning(starts, successors, chances, rewards, first, horizon, episodes, rate, epsilon, rng):
    """It has one table for all steps, and replays each episode backward."""
    q, returns = np.zeros(rewards.shape), np.zeros(episodes)
    states, actions = np.full(horizon + 1, first), np.zeros(horizon, np.int64)
    n_actions, discount = rewards.shape[1], 1 - 1 / horizon
    for k in range(episodes):
        for h in range(horizon):
            state, action = states[h], int(rng.random() * n_actions)
            if rng.random() > epsilon:
                for other in range(n_actions):
                    if q[state, other] > q[state, action]:
                        action = other
            pair, draw = state * n_actions + action, rng.random()
            for entry in range(starts[pair], starts[pair + 1]):
                draw -= chances[entry]
                if draw < 0:
                    break
            actions[h], states[h + 1] = action, successors[entry]
            returns[k] += rewards[state, action]
        for h in range(horizon - 1, -1, -1):
            pair = states[h], actions[h]
            q[pair] += rate * (rewards[pair] + discount * q[states[h + 1]].max() - q[pair])
    return returns


def timed(job):
    """The mean returns over the seeds, and the seconds of one run."""
    start = time.process_time()
    returns = np.mean([job(seed) for seed in SEEDS], axis=0)
    return returns, (time.process_time() - start) / len(SEEDS)


def compare(mdp, episodes):
    moves = mdp.transitions
    model = moves.indptr, moves.indices, moves.data, np.array(mdp.rewards), mdp.initial.argmax()

    def ours(seed):
        agent = fo.CountOPPO(mdp.spec)
        return fo.run(agent, mdp, episodes, feedback="observed", regret=False, seed=seed).returns

    def theirs(seed, setting):
        rng = np.random.default_rng(seed)
        return q_learning(*model, mdp.spec.horizon, episodes, *setting, rng)

    best = max(SETTINGS, key=lambda setting: theirs(TUNING_SEED, setting).mean())
    return {"CountOPPO": timed(ours), "Q-learning, tuned": timed(lambda seed: theirs(seed, best))}


def main():
    fo.set_threads(1)
    figure = Figure((8, 5.4), 130, layout="constrained")
    for axes, (name, (make, episodes)) in zip(
        figure.subplots(2, 2).flat, PROBLEMS.items(), strict=True
    ):
        mdp = make()
        gap, cells = Gap(mdp), [name, f"{mdp.spec.n_states:,}", f"{episodes:,}"]
        for agent, (returns, seconds) in compare(mdp, episodes).items():
            cells += [f"{(gap.best - returns.mean()) / gap.span:.3f}", f"{seconds:.2f}"]
            means = returns.reshape(100, -1).mean(axis=1)
            axes.plot(np.linspace(0.01, 1, 100) * episodes, means, label=agent)
        axes.axhline(gap.best, color="grey", linestyle="--", label="optimum")
        axes.set(title=f"{name}: {cells[1]} states", xlabel="episode", ylabel="return")
        axes.locator_params("x", nbins=4)
        print("|", " | ".join(cells), "|", flush=True)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(Path(__file__).parents[1] / "docs/figures/large.png")


if __name__ == "__main__":
    main()
