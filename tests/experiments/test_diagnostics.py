import warnings

import numpy as np
import pytest
from samples import AGENTS, canonical, paper_counts, play_by_hand, small_mdp

import fastoppo as fo

MDP = small_mdp(S=9, initial=np.full(9, 1 / 9), reward_range=(-1, 1))
ADVERSARY = fo.adversaries.Cycle([MDP.rewards, -(MDP.rewards**2)])
saturates = pytest.mark.filterwarnings("ignore:beta is too large")


@pytest.mark.parametrize("make", [*AGENTS.values(), fo.baselines.UCBVI])
@pytest.mark.parametrize("feedback", ["full", "observed"])
def test_the_three_terms_add_up_to_the_regret_and_change_nothing(make, feedback):
    plain, result = (
        fo.run(
            make(MDP.spec), MDP, 60, adversary=ADVERSARY, feedback=feedback, diagnostics=on, seed=0
        )
        for on in (False, True)
    )
    terms = result.diagnostics
    total = terms.policy_term + terms.martingale_term + terms.model_term
    assert total == pytest.approx(result.regret[-1], abs=1e-8)
    assert 0 < terms.bonus_sum <= terms.bonus_bound
    assert plain.diagnostics is None
    np.testing.assert_array_equal(plain.regret, result.regret)


def test_with_known_transitions_the_model_costs_nothing():
    terms = fo.run(fo.baselines.Ideal(MDP), MDP, 30, diagnostics=True, seed=0).diagnostics
    assert terms.model_term == pytest.approx(0, abs=1e-10)
    assert terms.optimism_failures == terms.bonus_sum == 0


@saturates
@pytest.mark.parametrize("linear", [False, True])
def test_under_the_theorems_beta_the_error_lies_between_minus_two_bonuses_and_zero(linear):
    mdp, K = small_mdp(S=2, A=2, H=2), 1500
    arguments = (canonical(mdp.spec), K) if linear else (K,)
    agent = (fo.OPPO if linear else fo.CountOPPO).from_theorem(mdp.spec, *arguments)
    run = fo.Run(agent, mdp, diagnostics=True, seed=0)
    for _ in range(K // 10):
        terms = run.play(10).diagnostics
        assert (-2 * terms.bonus - 1e-12 <= terms.prediction_error).all()
    assert terms.optimism_failures == 0
    assert terms.ceiling_share < 1


def test_without_a_bonus_optimism_fails():
    terms = fo.run(fo.baselines.NoBonus(MDP.spec), MDP, 30, diagnostics=True, seed=0).diagnostics
    assert terms.optimism_failures > 0.5


@saturates
def test_the_bonus_bound_is_the_elliptical_potential():
    mdp, K, beta = small_mdp(), 40, 5.0
    agent, by_hand = (paper_counts(mdp.spec, beta=beta, seed=0) for _ in range(2))
    terms = fo.run(agent, mdp, K, diagnostics=True, seed=1).diagnostics
    visits, rng, bonus_sum = np.zeros((4, 5, 3)), np.random.default_rng(1), 0
    for _ in range(K):
        states, actions = play_by_hand(by_hand, mdp, rng)
        by_hand.update(states, actions, mdp.rewards)
        met = range(4), states[:-1], actions
        bonus_sum += np.minimum(beta / np.sqrt(visits[met] + 1), 4).sum()
        visits[met] += 1
    assert terms.bonus_sum == pytest.approx(bonus_sum)
    assert terms.bonus_bound == pytest.approx(beta * np.sqrt(2 * 4 * K * np.log1p(visits).sum()))


def test_a_saturated_run_says_that_beta_is_too_large():
    mdp = fo.envs.river_swim()
    with pytest.warns(UserWarning, match="beta is too large to learn"):
        fo.run(fo.CountOPPO.from_theorem(mdp.spec, 100), mdp, 100, seed=0)
    with warnings.catch_warnings(action="error"):
        fo.run(paper_counts(mdp.spec), mdp, 100, seed=0)
        fo.run(fo.CountOPPO(mdp.spec), mdp, 1, seed=0)
