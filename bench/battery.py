"""A battery under real prices: `python bench/battery.py PRICES.csv COLUMN`.

The column has a price for each hour, in order, and starts at midnight. Each day is an episode.
The agents learn the sunshine, and the rivals are told it. None sees a day's prices before it plays.
"""

import argparse

import numpy as np
import pandas as pd

import fastoppo as fo


def profits(prices, seeds=range(5)):
    """The mean expected profit a day of each method, from the second day on."""
    mdp, sun, tables = fo.envs.battery(prices)
    days = fo.adversaries.Cycle(tables)

    def planner(memory):
        means = (tables[max(k - memory, 0) : k].mean(axis=0) for k in range(1, len(prices)))
        plans = (fo.solve(mdp, rewards=mean) for mean in means)
        paid = zip(plans, tables[1:], strict=True)
        return np.mean([fo.evaluate(mdp, plan, rewards=table) for plan, table in paid])

    def learner(make):
        runs = (fo.run(make(), mdp, len(prices), adversary=days, seed=seed) for seed in seeds)
        return np.mean([run.values[1:] for run in runs])

    return {
        "OPPO": learner(lambda: fo.OPPO(mdp.spec, sun)),
        "CountOPPO": learner(lambda: fo.CountOPPO(mdp.spec)),
        "planning on yesterday": planner(1),
        "planning on the last week's mean": planner(7),
        "planning on the mean of all days": planner(len(prices)),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("column")
    given = parser.parse_args()
    table = pd.read_csv(given.file)
    if given.column not in table:
        parser.error(f"{given.file} has no column {given.column!r}, only {list(table)}")
    hours = pd.to_numeric(table[given.column]).to_numpy(float)
    for name, profit in profits(hours[: len(hours) // 24 * 24].reshape(-1, 24)).items():
        print(f"{name:<34} {profit:10.2f}")


if __name__ == "__main__":
    main()
