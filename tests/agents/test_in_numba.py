import numba
import numpy as np
import pytest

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
