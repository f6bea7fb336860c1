"""Redraw the README's figure, and set OPPO against greedy play: `python bench/draw_events.py`."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from workloads import Gap

import fastoppo as fo

MARKS = 1, 3, 10, 30, 100


def curve(make, mdp, gap, seed, marks=MARKS):
    agent = make(mdp.spec)
    run = fo.Run(agent, mdp, feedback="observed", regret=False, seed=seed)
    return [run.play(mark - run.episodes) and gap(agent) for mark in marks]


def base_stock(mdp, gap, lead):
    """The best level to order up to, for someone who knows the demand."""
    positions, most = np.sum(list(mdp.state_labels), axis=1), mdp.spec.available.sum(axis=1) - 1
    levels = range(5 * lead + 2, 5 * lead + 11)
    return min(gap(np.clip(level - positions, 0, most)) for level in levels)


def greedy(mdp, events, gap, episodes, seed):
    """Estimate the probabilities, plan, and act on the plan, which is renewed as the data grow."""
    agent, env, planned = fo.OPPO(mdp.spec, events), mdp.to_gymnasium(), -1
    env.reset(seed=seed)
    for k in range(episodes):
        if k > 1.05 * planned:
            plan, planned = fo.solve(events.model(agent.theta, mdp.spec.horizon)).actions, k
        states, actions, rewards = [env.reset()[0]], [], []
        for h in range(mdp.spec.horizon):
            actions.append(int(plan[h, states[-1]]))
            state, reward, *_ = env.step(actions[-1])
            states.append(state)
            rewards.append(reward)
        agent.observe(states, actions, rewards)
    return gap(fo.solve(events.model(agent.theta, mdp.spec.horizon)))


def against_greedy():
    problems = {
        "lost sales, lead 2": (partial(fo.envs.lost_sales, 2), 100),
        "two queues": (partial(fo.envs.queues, 2, 12), 300),
        "pricing": (fo.envs.pricing, 1000),
    }
    for name, (make, episodes) in problems.items():
        gaps = []
        for seed in range(20):
            mdp, events = make() if name.startswith("lost") else make(seed=seed)
            agent, gap = fo.OPPO(mdp.spec, events), Gap(mdp)
            fo.run(agent, mdp, episodes, feedback="observed", regret=False, seed=seed)
            gaps.append([gap(agent.recommend().actions), greedy(mdp, events, gap, episodes, seed)])
        cells = (f"{x.mean():.2%} | {x.max():.1%}" for x in np.transpose(gaps))
        print(f"| {name} | {episodes:,} | {' | '.join(cells)} |", flush=True)


def draw():
    figure = Figure((7.2, 3.4), 130, layout="constrained")
    for axes, (lead, seeds) in zip(
        figure.subplots(1, 3, sharey=True), {2: 20, 4: 5, 6: 1}.items(), strict=True
    ):
        mdp, demand = fo.envs.lost_sales(lead)
        gap = Gap(mdp)
        makers = {"OPPO on Events": partial(fo.OPPO, features=demand), "CountOPPO": fo.CountOPPO}
        for label, make in makers.items():
            gaps = np.mean([curve(make, mdp, gap, seed) for seed in range(seeds)], axis=0)
            axes.loglog(MARKS, gaps, "o-", ms=3, label=label)
            print(lead, label, gaps.round(4), flush=True)
        rule = base_stock(mdp, gap, lead)
        print(lead, "base stock", round(rule, 4), flush=True)
        axes.axhline(
            rule, color="grey", linestyle="--", label="best base-stock level, demand known"
        )
        axes.set(title=f"lead {lead}: {mdp.spec.n_states:,} states", xlabel="episodes")
        axes.title.set_fontsize("medium")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=1))
        axes.grid(alpha=0.3)
    figure.axes[0].set(ylabel="gap to the optimum\n(uniform policy = 100%)")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.savefig(Path(__file__).parents[1] / "docs/figures/lost-sales.png")


if __name__ == "__main__":
    against_greedy()
    draw()
