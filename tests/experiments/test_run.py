import os
import signal
import threading

import numpy as np
import pytest
import reference
from samples import (
    AGENTS,
    assert_same_agent,
    dense_model,
    paper_counts,
    play_by_hand,
    policy_of,
    small_mdp,
)

import fastoppo as fo
from fastoppo.adversaries import Adaptive, Cycle, Drift, Switch

S, A, H = 12, 3, 4
P, R = dense_model(S, A)
START = np.r_[0.3, 0.7, np.zeros(S - 2)]
MDP = fo.MDP(P, R, H, START)
TABLES = np.random.default_rng(1).random((3, S, A))
STEPWISE = np.random.default_rng(2).random((H, S, A))


def worst_for_the_past(k, past):
    earned = [
        sum(0.5**age * t[s[:-1], a].sum() for age, (s, a) in enumerate(past[::-1])) for t in TABLES
    ]
    return TABLES[np.argmin(earned)]


def reacting(k, last):
    return R if last is None else STEPWISE if k % 4 == 3 else TABLES[last[1][0]]


# Each adversary, and its rule written out.
ADVERSARIES = {
    "none": (None, lambda k, past: R),
    "cycle": (Cycle([R, STEPWISE]), lambda k, past: [R, STEPWISE][k % 2]),
    "switch": (Switch(TABLES, 4), lambda k, past: TABLES[k // 4 % 3]),
    "drift": (
        Drift(TABLES, 5),
        lambda k, past: (1 - k % 5 / 5) * TABLES[k // 5 % 3] + k % 5 / 5 * TABLES[(k // 5 + 1) % 3],
    ),
    "adaptive": (Adaptive(TABLES, memory=0.5), worst_for_the_past),
    "function": (reacting, lambda k, past: reacting(k, past[-1] if past else None)),
}


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize("opponent", ADVERSARIES)
def test_run_agrees_with_stepping_by_hand_and_its_regret_is_exact(name, opponent):
    (adversary, rule), K = ADVERSARIES[opponent], 30
    agent, by_hand = (AGENTS[name](MDP.spec, alpha=0.4, seed=5) for _ in range(2))
    result = fo.run(agent, MDP, K, adversary=adversary, seed=7)
    rng, past, total, earned = np.random.default_rng(7), [], np.zeros((H, S, A)), 0
    for k in range(K):
        reward = np.broadcast_to(rule(k, past), total.shape)
        value = reference.values(P, reward, H, policy_of(by_hand))[0] @ START
        states, actions = play_by_hand(by_hand, MDP, rng)
        by_hand.update(states, actions, rule(k, past))
        past.append((states, actions))
        total, earned = total + reward, earned + value
        assert result.returns[k] == pytest.approx(reward[range(H), states[:-1], actions].sum())
        assert result.values[k] == pytest.approx(value, abs=1e-11)
        assert result.regret[k] == pytest.approx(
            reference.values(P, total, H)[0] @ START - earned, abs=1e-10
        )
    assert_same_agent(agent, by_hand, atol=1e-11)


def test_the_runs_seed_settles_an_agent_that_has_none():
    one, other = (fo.run(fo.CountOPPO(MDP.spec), MDP, 50, seed=3) for _ in range(2))
    np.testing.assert_array_equal(one.returns, other.returns)


def test_an_agent_can_go_on_to_another_reward():
    agent, by_hand = paper_counts(MDP.spec, seed=0), paper_counts(MDP.spec, seed=0)
    for seed, reward in enumerate([R, STEPWISE, R, R]):
        mdp, rng = fo.MDP(P, reward, H), np.random.default_rng(seed)
        fo.run(agent, mdp, 2, seed=seed)
        for _ in range(2):
            by_hand.update(*play_by_hand(by_hand, mdp, rng), reward)
    assert_same_agent(agent, by_hand)


@pytest.mark.parametrize("adversary", [None, Cycle(TABLES[:2])])
def test_regret_at_every_nth_episode_is_a_close_and_labelled_estimate(adversary):
    exact, rough = (
        fo.run(fo.CountOPPO(MDP.spec), MDP, 3005, adversary=adversary, regret_every=n, seed=0)
        for n in (1, 10)
    )
    assert (exact.estimated, rough.estimated) == (False, True)
    np.testing.assert_array_equal(rough.returns, exact.returns)
    np.testing.assert_array_equal(rough.values[9::10], exact.values[9::10])
    np.testing.assert_allclose(rough.regret, exact.regret, atol=10 if adversary is None else 60)


def test_without_regret_only_returns_are_kept():
    result = fo.run(fo.CountOPPO(MDP.spec), MDP, 5, regret=False)
    assert (len(result.returns), result.values, result.regret) == (5, None, None)


def test_regret_on_threads_is_exact():
    mdp = fo.envs.random_sparse(200_000, 2, 16)
    result = fo.run(fo.CountOPPO(mdp.spec), mdp, 1, seed=0)
    uniform = fo.evaluate(mdp, np.full((200_000, 2), 0.5))
    assert result.regret[0] == pytest.approx(fo.solve(mdp).value - uniform)


def test_the_output_policy_is_one_of_those_played_drawn_uniformly():
    mdp, picks = small_mdp(), []
    for seed in range(400):
        result = fo.run(fo.baselines.Ideal(mdp, alpha=0.5), mdp, 4, output_policy=True, seed=seed)
        (match,) = np.flatnonzero(
            np.abs(result.values - fo.evaluate(mdp, result.output_policy)) < 1e-12
        )
        picks.append(match)
    np.testing.assert_allclose(np.bincount(picks) / 400, 0.25, atol=0.07)


def test_ctrl_c_stops_at_an_episodes_end_and_the_run_can_go_on():
    run = fo.Run(fo.CountOPPO(MDP.spec), MDP, seed=0)
    run.play(1)
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(fo.Interrupted) as caught:
        run.play(10**12)
    done = len(caught.value.result.regret)
    assert run.agent.episodes == done > 1
    unbroken = fo.run(fo.CountOPPO(MDP.spec), MDP, done + 10, seed=0)
    np.testing.assert_array_equal(run.play(10).regret, unbroken.regret)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        (fo.Spec(S, A, H + 1), {}, "its horizon is 5"),
        (fo.Spec(S, A, H, (0, 0.5)), {}, "does not cover"),
        (MDP.spec, {"adversary": Cycle([R, 2 * R])}, "adversary: table 1, state 0"),
        (MDP.spec, {"adversary": Cycle([R.T])}, "each table: expected shape"),
        (MDP.spec, {"adversary": lambda k, last: R + np.nan}, "adversary, episode 0: state 0"),
        (MDP.spec, {"feedback": "some"}, "feedback"),
        (MDP.spec, {"noise": 2}, "noise"),
    ],
)
def test_a_wrong_run_is_refused_before_it_starts(spec, options, message):
    agent = fo.CountOPPO(spec)
    with pytest.raises(ValueError, match=message):
        fo.run(agent, MDP, 5, **options)
    assert agent.episodes == 0


def test_auto_takes_exact_values_seldom_on_a_large_model_and_marks_them():
    mdp = fo.envs.random_sparse(10_000)
    rough, exact = (
        fo.run(fo.CountOPPO(mdp.spec), mdp, 300, regret_every=n, seed=0) for n in ("auto", 1)
    )
    assert (rough.estimated, exact.estimated) == (True, False)
    assert 1 < rough.exact.sum() < 30
    np.testing.assert_array_equal(rough.values[rough.exact], exact.values[rough.exact])
    assert not fo.run(fo.CountOPPO(MDP.spec), MDP, 5000, regret_every="auto").estimated


def test_minutes_of_exact_regret_are_announced():
    def stop(done):
        raise KeyboardInterrupt

    mdp = fo.envs.random_sparse(10_000)
    with (
        pytest.warns(UserWarning, match='minutes.*regret_every="auto"'),
        pytest.raises(fo.Interrupted),
    ):
        fo.run(fo.CountOPPO(mdp.spec), mdp, 10**6, progress=stop)


def test_a_bar_is_shown_on_request(capsys):
    fo.run(fo.CountOPPO(MDP.spec), MDP, 1200, progress=True)
    assert "1,200/1,200 episodes" in capsys.readouterr().err
