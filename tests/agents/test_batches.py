import copy

import numpy as np
import pytest
from samples import AGENTS, assert_same_agent, random_episode, small_mdp

import fastoppo as fo

MDP = small_mdp()
RNG = np.random.default_rng(0)
STATES, ACTIONS = map(
    np.array, zip(*(random_episode(MDP.spec, RNG) for _ in range(9)), strict=True)
)
REWARDS = RNG.random(ACTIONS.shape)


@pytest.mark.parametrize("name", AGENTS)
def test_acting_on_an_array_is_acting_on_each_state(name):
    agent = AGENTS[name](MDP.spec, seed=0)
    agent.update(STATES[0], ACTIONS[0], MDP.rewards)
    twin = copy.deepcopy(agent)
    expected = [[twin.act(1, state) for state in row] for row in STATES]
    assert agent.act(1, STATES.astype(np.uint8)).tolist() == expected
    assert agent.act(0, []).shape == (0,)
    with pytest.raises(ValueError, match="state: entry 1 is 5"):
        agent.act(0, [0, 5])


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize("form", [np.int64, np.int16, list])
def test_a_batch_is_learned_like_its_episodes_in_turn(name, form):
    states, actions = (a.tolist() if form is list else a.astype(form) for a in (STATES, ACTIONS))
    together, apart, seen, seen_apart = (AGENTS[name](MDP.spec) for _ in range(4))
    together.update(states, actions, MDP.rewards)
    seen.observe(states, actions, REWARDS, terminated=np.arange(9) % 2 == 0)
    for k in range(9):
        apart.update(STATES[k], ACTIONS[k], MDP.rewards)
        seen_apart.observe(STATES[k], ACTIONS[k], REWARDS[k], terminated=k % 2 == 0)
    assert together.episodes == seen.episodes == 9
    assert_same_agent(together, apart)
    assert_same_agent(seen, seen_apart)


def test_observed_episodes_may_differ_in_length():
    together, apart = fo.CountOPPO(MDP.spec), fo.CountOPPO(MDP.spec)
    episodes = ([0, 1], [2], [0.5]), ([0, 2, 3], [1, 1], [0, 1])
    together.observe(*zip(*episodes, strict=True))
    for episode in episodes:
        apart.observe(*episode)
    assert_same_agent(together, apart)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda a: a.update(STATES, ACTIONS + (np.arange(9) == 8)[:, None] * 3, MDP.rewards),
            "actions: episode 8: step 0",
        ),
        (lambda a: a.update(STATES[:8], ACTIONS, MDP.rewards), "states: expected 9 episodes"),
        (lambda a: a.update(STATES, ACTIONS, 9 * MDP.rewards), "outside the reward range"),
        (lambda a: a.observe(STATES, ACTIONS, REWARDS + np.eye(9, 4, -7)), "rewards: episode 7"),
        (
            lambda a: a.observe(STATES, ACTIONS, REWARDS, terminated=[True]),
            "terminated: expected 9",
        ),
    ],
)
def test_a_refused_batch_changes_nothing(call, message):
    agent, twin = fo.CountOPPO(MDP.spec), fo.CountOPPO(MDP.spec)
    with pytest.raises(ValueError, match=message):
        call(agent)
    for each in agent, twin:
        each.update(STATES, ACTIONS, MDP.rewards)
    assert agent.episodes == 9
    assert_same_agent(agent, twin)
