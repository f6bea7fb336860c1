"""The defaults never lock in, ignore units and outliers, and hold up against adversaries."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mdptoolbox.example import forest
from samples import canonical

import fastoppo as fo

MAKERS = {
    "counts": fo.CountOPPO,
    "counts by step": lambda spec, **k: fo.CountOPPO(spec, share_steps=False, **k),
    "ridge": lambda spec, **k: fo.OPPO(spec, canonical(spec), **k),
    "ridge by step": lambda spec, **k: fo.OPPO(spec, canonical(spec), share_steps=False, **k),
}
every_maker = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


def arms(*chances):
    P, r = np.zeros((3, len(chances), 3)), np.zeros((3, len(chances)))
    P[0, :, 1], P[0, :, 2] = chances, 1 - np.array(chances)
    P[1, :, 1] = P[2, :, 2] = r[1] = 1
    return fo.MDP(P, r, 2)


def door(chance):
    return fo.MDP([[[1, 0], [1 - chance, chance]], [[0, 1], [0, 1]]], [[0.1, 0], [1, 1]], 20)


def shares(agent, mdp, episodes, **options):
    """Each episode's regret, as a share of the uniform policy's."""
    best = fo.solve(mdp).value
    uniform = fo.evaluate(mdp, np.full(mdp.rewards.shape, 1 / mdp.spec.n_actions))
    return (best - fo.run(agent, mdp, episodes, **options).values) / (best - uniform)


@every_maker
@pytest.mark.parametrize("mdp", [arms(0.5, 0.6), arms(0.05, 0.1, 0.2), door(0.05)], ids=str)
def test_no_seed_is_stuck(make, mdp):
    late = [shares(make(mdp.spec), mdp, 10_000, seed=seed)[-2000:].mean() for seed in range(20)]
    assert max(late) < 0.25


def test_bad_luck_far_from_the_usual_path_does_not_lock_in():
    """The old forest pays most, but one early fire makes waiting look useless at some age."""
    mdp = fo.MDP.from_mdptoolbox(*forest(12, r1=6), horizon=30, discount=1)
    runs = (
        shares(fo.CountOPPO(mdp.spec), mdp, 6000, feedback="observed", seed=s) for s in range(20)
    )
    assert max(run[-1000:].mean() for run in runs) < 0.25


def test_near_ties_do_not_lock_in():
    mdp = arms(0.5, 0.55)
    late = [shares(fo.CountOPPO(mdp.spec), mdp, 20_000, seed=s)[10_000:].mean() for s in range(200)]
    assert max(late) < 1  # the worse arm alone would give 2


@pytest.mark.parametrize("make", [MAKERS["counts"], MAKERS["counts by step"]])
def test_bad_luck_one_step_short_of_the_prize_does_not_end_the_search(make):
    river = fo.envs.river_swim()
    ends = [shares(make(river.spec), river, 1000, seed=seed)[-50:].mean() for seed in range(100)]
    assert max(ends) < 0.5


def test_a_neglected_action_is_tried_again_ever_more_seldom():
    mdp = arms(0.0, 1.0)
    failures = np.flatnonzero(fo.run(fo.CountOPPO(mdp.spec), mdp, 10**6, seed=0).returns == 0)
    assert failures[-1] > 10**4
    assert len(failures) < 100


@given(st.integers(2, 8), st.integers(2, 4), st.integers(2, 8), st.integers(0, 2**32), st.data())
def test_regret_per_episode_keeps_falling_on_random_models(S, A, H, seed, data):
    rng = np.random.default_rng(seed)
    P, r = (
        rng.dirichlet(np.full(S, data.draw(st.sampled_from([0.1, 1]))), (S, A)),
        rng.random((S, A)),
    )
    kind = data.draw(st.sampled_from(["dense", "sparse", "rare"]))
    if kind != "dense":
        r *= np.arange(S * A).reshape(S, A) == S * A - 1
    if kind == "rare":
        P[:-1, :, -1] *= 0.05
    mdp, make = (
        fo.MDP(P + 1e-12, r, H, normalize=True),
        data.draw(st.sampled_from(list(MAKERS.values()))),
    )
    feedback = data.draw(st.sampled_from(["full", "observed"]))
    regret = fo.run(make(mdp.spec), mdp, 32_000, feedback=feedback, seed=seed).regret
    early, late = regret[1999] / 2000, (regret[-1] - regret[15_999]) / 16_000
    assert late <= 0.6 * early + 2e-4 * H


@every_maker
@pytest.mark.parametrize("feedback", ["full", "observed"])
def test_the_rewards_units_change_nothing(make, feedback):
    base, returns = fo.envs.random_sparse(6, 3, 5), []
    for unit in 1, 2.0**-40, 2.0**40:
        mdp = fo.MDP(base.transitions, unit * base.rewards, 5, reward_range=(0, unit))
        returns.append(fo.run(make(mdp.spec), mdp, 3000, feedback=feedback, seed=0).returns / unit)
    np.testing.assert_array_equal(returns[0], returns[1])
    np.testing.assert_array_equal(returns[0], returns[2])


@every_maker
@pytest.mark.parametrize("feedback", ["full", "observed"])
@pytest.mark.parametrize("penalty", [-1e6, -1e12])
def test_an_action_forbidden_by_a_huge_penalty_does_no_harm(make, feedback, penalty):
    river = fo.envs.river_swim()
    P = np.concatenate([river.transitions.toarray().reshape(6, 2, 6), np.eye(6)[:, None]], axis=1)
    mdp = fo.MDP(P, np.column_stack([river.rewards, np.full(6, penalty)]), 20)
    assert fo.run(make(mdp.spec), mdp, 20_000, feedback=feedback, seed=0).values[-1] > 3.2


def test_a_loosely_stated_range_does_no_harm():
    river = fo.envs.river_swim()
    loose = fo.MDP(river.transitions, river.rewards, 20, reward_range=(-1e9, 1e9))
    one, other = (fo.run(fo.CountOPPO(m.spec), m, 2000, seed=0).regret[-1] for m in (river, loose))
    assert other < 2 * one


@pytest.mark.parametrize("kind", [fo.adversaries.Cycle, fo.adversaries.Adaptive])
@pytest.mark.parametrize("make", [MAKERS["counts"], MAKERS["counts by step"], MAKERS["ridge"]])
def test_the_default_step_is_near_the_best_fixed_one(make, kind):
    mdp = fo.envs.random_sparse(20, 4, 10)
    adversary = kind([mdp.rewards, 1 - 0.9 * mdp.rewards])

    def regret(alpha):
        agents = [make(mdp.spec, alpha=alpha, seed=seed) for seed in range(4)]
        return np.mean(
            [fo.run(a, mdp, 4000, adversary=adversary, seed=1).regret[-1] for a in agents]
        )

    assert regret("adaptive") < 2 * min(map(regret, (0.1, 0.3, 1.0))) + 3 * np.sqrt(4000)


@pytest.mark.parametrize("states", [5, 500])
def test_regret_against_an_adaptive_adversary_grows_like_the_root_of_k(states):
    mdp = fo.envs.random_sparse(states, 3, 5)
    adversary = fo.adversaries.Adaptive([mdp.rewards, 1 - mdp.rewards])
    regret = sum(
        fo.run(fo.CountOPPO(mdp.spec), mdp, 32_000, adversary=adversary, seed=seed).regret
        for seed in range(4)
    )
    assert 0 < regret[-1] < 6 * regret[1999]


def test_an_adversary_that_answers_seldom_sweeps_gains_little():
    for seed in range(6):
        mdp = fo.envs.random_sparse(500, 4, 10, seed=seed)
        adversary = fo.adversaries.Adaptive([mdp.rewards, 1 - 0.9 * mdp.rewards])
        agent = fo.CountOPPO(mdp.spec)
        result = fo.run(agent, mdp, 4000, adversary=adversary, regret_every=4, seed=seed)
        assert result.regret[-1] < 1000  # following the latest reward costs about 1 in each episode


@pytest.mark.parametrize(("alpha", "share"), [("adaptive", 0.6), (1.0, 0.4)])
def test_returns_under_a_generous_table_do_not_inflate_the_bonus(alpha, share):
    """The mean of these tables differs little between actions, so a large bonus drowns it."""
    mdp = fo.envs.random_sparse(100, 4, 10)
    tables = [mdp.rewards, 1 - 0.9 * mdp.rewards]
    agent, adversary = fo.CountOPPO(mdp.spec, alpha=alpha), fo.adversaries.Switch(tables, 2)
    uniform = fo.CountOPPO(mdp.spec, alpha=0)
    ours, theirs = (fo.run(a, mdp, 4000, adversary=adversary, seed=0) for a in (agent, uniform))
    assert ours.regret[-1] < share * theirs.regret[-1]


@pytest.mark.parametrize(
    ("n_states", "period", "horizon", "discount"), [(200, 1, 10, 1), (20, 2, np.inf, 0.9)]
)
def test_rewards_in_step_with_the_sweeps_cause_no_lasting_regret(
    n_states, period, horizon, discount
):
    model = fo.envs.random_sparse(n_states)
    mdp = fo.MDP(model.transitions, model.rewards, horizon, discount=discount, reward_range=(0, 1))
    switch = fo.adversaries.Switch([model.rewards, 1 - 0.9 * model.rewards], period)
    for seed in range(4):
        regret = fo.run(fo.CountOPPO(mdp.spec), mdp, 6000, adversary=switch, seed=seed).regret
        assert regret[-1] - regret[3000] < 0.05 * 3000
