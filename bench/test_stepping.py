"""The cost of driving an agent from other code."""

import gymnasium
import numpy as np
import pytest
import workloads

import fastoppo as fo

MDP, CALLS = fo.envs.river_swim(), 20_000


@pytest.fixture
def agent():
    agent = fo.CountOPPO(MDP.spec)
    fo.run(agent, MDP, 1000, seed=0)
    return agent


def test_act(report, agent):
    table, rng = np.stack([agent.policy(h) for h in range(20)]).cumsum(-1), np.random.default_rng(0)

    def look_up():
        return [int(table[3, 1].searchsorted(rng.random())) for _ in range(CALLS)]

    report.race(lambda: [agent.act(3, 1) for _ in range(CALLS)], CALLS, "calls", look_up, rounds=7)


def test_act_on_a_batch(report, agent):
    table, rng = agent.policy(3).cumsum(-1), np.random.default_rng(0)
    states = rng.integers(6, size=100_000)

    def look_up():
        return (table[states] < rng.random(len(states))[:, None]).sum(1)

    report.race(lambda: agent.act(3, states), len(states), "states", look_up, rounds=7)


def test_sample_next(report):
    table, rng = MDP.transitions.toarray().cumsum(1), np.random.default_rng(0)

    def look_up():
        return [int(table[3].searchsorted(rng.random())) for _ in range(CALLS)]

    def sample():
        return [MDP.sample_next(3, 1, 1, rng) for _ in range(CALLS)]

    report.race(sample, CALLS, "calls", look_up, rounds=7)


@pytest.mark.parametrize("method", ["update", "observe"])
def test_learning_by_hand(report, method):
    rng, agent = np.random.default_rng(0), fo.CountOPPO(MDP.spec)
    rewards = MDP.rewards if method == "update" else np.zeros(20)
    episodes = list(
        zip(rng.integers(6, size=(2000, 21)), rng.integers(2, size=(2000, 20)), strict=True)
    )

    def by_hand():
        return [getattr(agent, method)(*episode, rewards) for episode in episodes]

    whole = workloads.episodes(fo.CountOPPO, MDP, CALLS)
    report.race(by_hand, len(episodes), "episodes", whole, CALLS, rival="run")


class Counted(gymnasium.Wrapper):
    def __init__(self):
        super().__init__(gymnasium.make("FrozenLake-v1"))
        self.actions = []

    def step(self, action):
        self.actions.append(action)
        return self.env.step(action)


def test_live_frozen_lake(report):
    """The baseline takes the same actions in the same environment, and learns nothing."""

    def learn(env):
        fo.run_gymnasium(fo.CountOPPO(fo.gymnasium_spec(env)), env, 1500, seed=0)
        return env.actions

    def replay():
        env = Counted()
        env.reset(seed=0)
        for action in actions:
            if any(env.step(action)[2:4]):
                env.reset()

    actions = learn(Counted())
    report.race(lambda: learn(Counted()), len(actions), "steps", replay, rival="stepping alone")
