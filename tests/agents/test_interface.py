import copy
import pickle
import random

import numpy as np
import pytest
from samples import AGENTS, assert_same_agent, paper_counts, random_episode, small_mdp

import fastoppo as fo

SPEC = fo.Spec(4, 2, 2)
HALF = np.full((4, 2), 0.5)


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda a: a.update([0, 4, 0], [0, 0], HALF), ValueError, "states: step 1 is 4"),
        (lambda a: a.update([0, 0, 0], [0, -1], HALF), ValueError, "actions: step 1 is -1"),
        (lambda a: a.update([0, 0], [0, 0], HALF), ValueError, "states: expected 3"),
        (lambda a: a.update([0, 0], [0], HALF), ValueError, "actions: expected 2"),
        (lambda a: a.update([0, 0.5, 0], [0, 0], HALF), TypeError, "states: expected integers"),
        (lambda a: a.update([0, 0, 0], [0, 0], HALF.T), ValueError, "reward: expected shape"),
        (lambda a: a.update([0, 0, 0], [0, 0], 3 * HALF), ValueError, "state 0, action 0 is 1.5"),
        (lambda a: a.update([0, 0, 0], [0, 0], HALF * np.nan), ValueError, "is nan"),
        (
            lambda a: a.update([0, 0, 0], [0, 0], changes={(0, 0): 0, (4, 0): 1}),
            ValueError,
            "state of",
        ),
        (lambda a: a.update([0, 0, 0], [0, 0], changes={(0, 0): 2}), ValueError, "outside"),
        (lambda a: a.observe([0, 0, 0], [0, 0], [0, 0]), ValueError, "cannot mix"),
        (lambda a: a.act(2, 0), ValueError, "h: 2 is out of range"),
        (lambda a: a.act(0, -1), ValueError, "state: -1 is out of range"),
        (lambda a: a.q(-1), ValueError, "h: -1"),
        (lambda a: a.policy(0, [0, 9]), ValueError, "states: entry 1 is 9"),
    ],
)
def test_bad_input_is_named_and_leaves_the_agent_as_it_was(name, call, error, message):
    agent = AGENTS[name](SPEC, seed=0)
    agent.update([0, 1, 2], [0, 1], HALF)
    twin = copy.deepcopy(agent)
    with pytest.raises(error, match=message):
        call(agent)
    for each in agent, twin:
        each.update([1, 2, 3], [each.act(0, 1), each.act(1, 2)])
    assert_same_agent(agent, twin)


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ({"alpha": -1}, ValueError),
        ({"alpha": "fast"}, ValueError),
        ({"beta": np.nan}, ValueError),
        ({"lam": 0}, ValueError),
        ({"share_steps": "yes"}, TypeError),
        ({"seed": 1.5}, TypeError),
        ({"seed": -1}, ValueError),
    ],
)
def test_bad_settings_are_named(settings, error):
    with pytest.raises(error, match=next(iter(settings))):
        fo.CountOPPO(SPEC, **settings)


def test_the_first_update_needs_a_table():
    with pytest.raises(ValueError, match="first update"):
        fo.CountOPPO(SPEC).update([0, 0, 0], [0, 0])


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize("shared", [False, True])
def test_sparse_changes_and_edits_in_place_equal_fresh_tables(name, shared):
    spec, rng = fo.Spec(30, 2, 3), np.random.default_rng(0)
    fresh, in_place, sparse = (AGENTS[name](spec, alpha=0.3, share_steps=shared) for _ in range(3))
    table, episode = np.tile(rng.random((30, 2)), (3, 1, 1)), random_episode(spec, rng)
    sparse.update(*episode, table[0])
    for k in range(30):
        fresh.update(*episode, table.copy())
        in_place.update(*episode, table)
        assert_same_agent(fresh, in_place)
        assert_same_agent(fresh, sparse, atol=1e-12)
        episode, key = (
            random_episode(spec, rng),
            (rng.integers(3), rng.integers(30), rng.integers(2)),
        )
        changes = {key[k < 15 :]: rng.random()} if k % 3 else {}
        for place, value in changes.items():
            table[(..., *place)] = value
        sparse.update(*episode, changes=changes or None)


def test_a_later_edit_of_the_callers_table_does_not_reach_the_agent():
    agent, table = paper_counts(SPEC), HALF.copy()
    agent.update([0, 0, 0], [0, 0], table)
    before = agent.q(0)
    table[:] = 0
    np.testing.assert_array_equal(agent.q(0), before)


@pytest.mark.parametrize("name", AGENTS)
def test_reading_a_few_states_gives_rows_of_the_table(name):
    mdp = small_mdp(S=20)
    agent = AGENTS[name](mdp.spec)
    fo.run(agent, mdp, 3, seed=0)
    for read in agent.q, agent.policy:
        np.testing.assert_array_equal(read(1, [17, 2]), read(1)[[17, 2]])
        np.testing.assert_array_equal(read(1, 5), read(1)[5])


def test_actions_follow_the_policy():
    agent = paper_counts(fo.Spec(1, 3, 1), alpha=1, beta=0, seed=0)
    agent.update([0, 0], [0], [[0, 0.5, 1]])
    shares = np.bincount([agent.act(0, 0) for _ in range(20_000)]) / 20_000
    np.testing.assert_allclose(shares, agent.policy(0, 0), atol=0.015)


@pytest.mark.parametrize("make", [int, np.random.SeedSequence, np.random.default_rng])
def test_any_kind_of_seed_repeats_and_global_state_is_untouched(make):
    mdp, before = small_mdp(), (random.getstate(), pickle.dumps(np.random.get_state()))  # noqa: NPY002
    returns = [
        fo.run(fo.CountOPPO(mdp.spec, seed=make(s)), mdp, 30, seed=make(s)).returns
        for s in (1, 1, 2)
    ]
    np.testing.assert_array_equal(returns[0], returns[1])
    assert (returns[0] != returns[2]).any()
    assert before == (random.getstate(), pickle.dumps(np.random.get_state()))  # noqa: NPY002


def masked_mdp():
    available = np.random.default_rng(0).random((12, 3)) < 0.5
    available[np.arange(12), np.arange(12) % 3] = True
    full = small_mdp(S=12)
    return fo.MDP(
        full.transitions, np.where(available, full.rewards, np.inf), 4, available=available
    )


@pytest.mark.parametrize("feedback", ["full", "observed"])
@pytest.mark.parametrize(
    "make",
    [
        *(lambda mdp, make=make: make(mdp.spec) for make in AGENTS.values()),
        lambda mdp: fo.baselines.UCBVI(mdp.spec),
        lambda mdp: fo.baselines.NoBonus(mdp.spec),
        fo.baselines.PolicyIteration,
    ],
)
def test_unavailable_actions_are_never_played(make, feedback):
    mdp = masked_mdp()
    agent, masked = make(mdp), ~mdp.spec.available
    for episodes in 0, 1, 40:
        fo.run(agent, mdp, episodes, feedback=feedback, seed=0)
        for h in range(4):
            assert not agent.policy(h)[masked].any()
            np.testing.assert_allclose(agent.policy(h).sum(axis=1), 1)
    assert not fo.solve(mdp).policy[:, masked].any()


def test_an_episode_with_an_unavailable_action_is_refused():
    mdp = masked_mdp()
    state, action = np.argwhere(~mdp.spec.available)[0]
    with pytest.raises(
        ValueError, match=f"step 0: action {action} is unavailable in state {state}"
    ):
        fo.CountOPPO(mdp.spec).update([state] * 5, [action] * 4, mdp.rewards)
