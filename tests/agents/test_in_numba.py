import numba
import numpy as np
import pytest
from samples import python

import fastoppo as fo


def play(agent, kernel, rewards, draws, shown):
    for row in draws:
        states, actions = np.zeros(len(row) + 1, np.int64), np.zeros(len(row), np.int64)
        paid = np.zeros(len(row))
        for h in range(len(row)):
            actions[h] = agent.act(h, states[h])
            paid[h] = rewards[states[h], actions[h]]
            states[h + 1] = np.searchsorted(kernel[states[h], actions[h]].cumsum(), row[h])
        if shown:
            agent.update(states, actions, rewards)
        else:
            agent.observe(states, actions, paid)


@pytest.mark.parametrize("shown", [False, True])
def test_a_compiled_loop_learns_exactly_what_python_does(shown):
    rng = np.random.default_rng(0)
    given = rng.dirichlet(np.ones(5), (5, 3)), rng.random((5, 3)), rng.random((300, 6)), shown
    ours, theirs = (fo.CountOPPO(fo.Spec(5, 3, 6, stationary=True), seed=1) for _ in range(2))
    numba.njit(play)(ours, *given)
    play(theirs, *given)
    np.testing.assert_array_equal(ours.q(0), theirs.q(0))
    assert ours.counts().shape == (15, 5)
    assert ours.counts().sum() == 300 * 6


def test_the_checks_hold_in_compiled_code():
    agent = fo.CountOPPO(fo.Spec(5, 3, 2))
    observe = numba.njit(lambda agent, *episode: agent.observe(*episode))
    with pytest.raises(ValueError, match="state"):
        numba.njit(lambda agent: agent.act(0, 5))(agent)
    with pytest.raises(ValueError, match="actions"):
        observe(agent, np.array([0, 1, 2]), np.array([0, 3]), np.zeros(2))
    with pytest.raises(ValueError, match="rewards"):
        observe(agent, np.array([0, 1, 2]), np.array([0, 1]), np.array([0, np.nan]))
    assert agent.episodes == 0


def test_an_agent_can_be_returned_and_kept():
    agents = [fo.CountOPPO(fo.Spec(3, n, 2), seed=0) for n in (1, 50)]
    assert numba.njit(lambda agent: agent)(agents[0]) is agents[0]
    listed = numba.typed.List(agents)
    assert listed[1] is agents[1]
    assert numba.njit(lambda agents: agents[0].act(0, 0))(listed) == 0

    @numba.experimental.jitclass([("agent", numba.typeof(agents[0]))])
    class Holder:
        def __init__(self, agent):
            self.agent = agent

    @numba.njit
    def moves(agent):
        for h in range(2):
            yield agent.act(h, 0)

    assert Holder(agents[1]).agent is agents[1]
    assert list(moves(fo.CountOPPO(fo.Spec(3, 1, 2)))) == [0, 0]


def test_agents_learn_in_prange_and_an_error_there_is_heard():
    code = """
import os; os.environ["NUMBA_NUM_THREADS"] = "2"
import numba, numpy as np, fastoppo as fo

@numba.njit(parallel=True)
def teach(agents, states, actions, rewards):
    for k in numba.prange(len(states)):
        agents[np.int64(k) * len(agents) // len(states)].observe(states[k], actions[k], rewards[k])

data = np.zeros((4000, 4), np.int64), np.zeros((4000, 3), np.int64), np.zeros((4000, 3))
for count in 1, 2:
    spec = fo.Spec(2, 2, 3, stationary=True)
    agents = numba.typed.List([fo.CountOPPO(spec) for _ in range(count)])
    teach(agents, *data)
    print([int(agent.counts().sum()) for agent in agents])
data[1][-1] = 7
try:
    teach(agents, *data)
except ValueError as error:
    print(str(error)[:7])
"""
    assert python(code, timeout=200).splitlines() == ["[12000]", "[6000, 6000]", "actions"]
