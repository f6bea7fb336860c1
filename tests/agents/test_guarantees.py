"""`confidence=`, certificates, and defaults that never give an action up."""

import math
import warnings

import numpy as np
import pytest
from scipy import stats

import fastoppo as fo

TABLE = fo.envs.random_sparse(8, 3, 5)
MIXED, MIXTURE = fo.envs.random_mixture(8, 3, 3, 5)
MARKET, DEMAND = fo.envs.pricing(8, 4, prices=(3, 6))
KERNEL = TABLE.transitions.toarray().reshape(8, 3, 8)
BILINEAR = fo.features.Bilinear(np.eye(3)[None].repeat(2, 0), np.eye(2))
COIN = fo.MDP([[[0.2, 0.8], [0.9, 0.1], [0.5, 0.5]]] * 2, [[0, 0, 0], [1, 1, 1]], 4)
KINDS = {
    "counts": (TABLE, None),
    "canonical": (TABLE, fo.features.Canonical(8, 3)),
    "dense": (TABLE, fo.features.Dense(np.stack([KERNEL, KERNEL[:, ::-1]], axis=-1))),
    "mixture": (MIXED, MIXTURE),
    "bilinear": (COIN, BILINEAR),
    "events": (MARKET, DEMAND),
}


def make(kind, **settings):
    mdp, features = KINDS[kind]
    agent = (
        fo.OPPO(mdp.spec, features, **settings) if features else fo.CountOPPO(mdp.spec, **settings)
    )
    return agent, mdp


def holds(proof, mdp):
    values = fo.evaluate(mdp, proof.policy), fo.solve(mdp).value
    return proof.lower - 1e-6 <= min(values) and max(values) <= proof.upper + 1e-6


@pytest.mark.parametrize("feedback", ["full", "observed"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_proved_agent_is_optimistic_and_learns(kind, feedback):
    agent, mdp = make(kind, confidence=0.95)
    run, best = fo.Run(agent, mdp, feedback=feedback, seed=0), fo.solve(mdp)
    for episodes in 1, 10, 100, 8000:
        values = run.play(episodes).values
        assert all((agent.q(h).max(1) >= best.v[h] - 1e-9).all() for h in range(mdp.spec.horizon))
    assert best.value - values[-500:].mean() < 0.25 * (best.value - values[0])


@pytest.mark.parametrize("kind", ["counts", "mixture", "events"])
def test_under_changing_rewards_no_q_of_a_proved_agent_is_too_low(kind):
    agent, mdp = make(kind, confidence=0.95)
    tables = fo.adversaries.Cycle([mdp.rewards, mdp.rewards[::-1]])
    result = fo.run(agent, mdp, 100, adversary=tables, diagnostics=True, seed=0)
    assert result.diagnostics.optimism_failures == 0


@pytest.mark.parametrize("kind", ["counts", "mixture", "events"])
@pytest.mark.parametrize("seed", range(8))
def test_q_stays_an_upper_bound_when_the_best_paid_step_changes(kind, seed):
    agent, mdp = make(kind, confidence=0.95)
    rng, (low, high), H = np.random.default_rng(seed), mdp.spec.reward_range, mdp.spec.horizon

    def table(k, last):
        scales = rng.random(H) * (rng.random(H) < 0.5)
        return low + (high - low) * scales[:, None, None] * rng.random(mdp.rewards.shape)

    result = fo.run(agent, mdp, 60, adversary=table, diagnostics=True, seed=seed)
    assert result.diagnostics.optimism_failures == 0


@pytest.mark.filterwarnings("ignore:beta is too large")
@pytest.mark.parametrize(
    "settings", [{}, {"confidence": 0.9}, {"beta": 0.5, "alpha": 0.5}], ids=str
)
@pytest.mark.parametrize("kind", KINDS)
def test_certificates_hold_however_often_they_are_asked_for(kind, settings):
    failures, gaps = 0, []
    for seed in range(10):
        agent, mdp = make(kind, **settings)
        options = {"feedback": "observed", "noise": seed % 2 / 2} if seed > 3 else {}
        run, true = fo.Run(agent, mdp, regret=False, seed=seed, **options), True
        uniform = np.full(mdp.rewards.shape, 1 / mdp.spec.n_actions)
        for episodes in 0, 1, 20, 600:
            run.play(episodes)
            proofs = [agent.certificate(policy, confidence=0.9) for policy in (None, uniform)]
            true &= all(holds(proof, mdp) for proof in proofs)
            gaps.append(proofs[0].gap)
        failures += not true
    assert failures <= 1
    assert np.mean(gaps[3::4]) < np.mean(gaps[::4])


@pytest.mark.parametrize("kind", KINDS)
def test_asking_for_a_certificate_does_not_change_what_is_learned(kind):
    runs = [fo.Run(*make(kind), feedback="observed", seed=0) for _ in range(2)]
    runs[0].play(60, until_gap=0)
    np.testing.assert_array_equal(runs[0].result.returns, runs[1].play(60).returns)


@pytest.mark.parametrize(
    "options",
    [
        {"horizon": math.inf, "discount": 0.8},
        {"horizon": 4, "discount": 0.8},
        {"horizon": 4, "costs": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("feedback", ["full", "observed"])
def test_certificates_are_in_the_models_own_units(options, feedback):
    mdp = fo.MDP(KERNEL, TABLE.rewards, initial=np.full(8, 1 / 8), **options)
    fo.run(agent := fo.CountOPPO(mdp.spec), mdp, 20_000, feedback=feedback, regret=False, seed=0)
    proof = agent.certificate()
    assert holds(proof, mdp)
    assert 0 < proof.gap < 0.3 * fo.CountOPPO(mdp.spec).certificate().gap


def test_certificates_on_events_hold_without_a_horizon_and_with_a_family():
    shop, demand = fo.envs.lost_sales(1, math.inf, mean=2, discount=0.8)
    agent = fo.OPPO(shop.spec, demand, family=stats.poisson)
    fo.run(agent, shop, 2000, feedback="observed", regret=False, seed=0)
    assert holds(proof := agent.certificate(), shop)
    assert proof.gap < 0.5 * proof.upper


def test_a_run_stops_once_the_gap_is_certified(tmp_path):
    agent, mdp = make("counts", confidence=0.95)
    result = fo.run(agent, mdp, 10**6, until_gap=0.3, seed=0)
    assert agent.certificate().gap <= 0.3 < np.ptp(result.bounds[-2, 1:])
    assert len(result.returns) == result.bounds[-1, 0] < 10**5
    assert len(fo.plot_result(result, tmp_path / "bounds.png").axes) == 2
    with pytest.warns(UserWarning, match="the certified gap is still"):
        fo.run(make("counts")[0], mdp, 10, until_gap=0.01)


def test_settings_that_the_proof_does_not_cover_are_refused():
    for settings in {"family": stats.poisson}, {"half_life": 5}, {"beta": 1.0}:
        with pytest.raises(ValueError, match=f"does not cover {next(iter(settings))}"):
            make("events", confidence=0.95, **settings)
    with pytest.raises(ValueError, match="does not cover limits"):
        make("counts", confidence=0.95, metrics={"w": TABLE.rewards}, at_most={"w": 1})
    with pytest.raises(ValueError, match="finite horizon"):
        fo.CountOPPO(fo.Spec(2, 2, math.inf, discount=0.5), confidence=0.95)
    with pytest.raises(ValueError, match="below 1"):
        make("counts", confidence=95)
    with pytest.raises(ValueError, match='feedback="full"'):
        fo.run(*make("counts", confidence=0.9), 1, adversary=lambda *_: 0, feedback="observed")


def small_model(seed):
    """A sure payment beside tosses for a state that goes on paying, or random moves among traps."""
    rng = np.random.default_rng(seed)
    S, H = rng.integers(3, 6), int(rng.integers(10, 30))
    P, r = np.zeros((S, 2, S)), np.zeros((S, 2))
    for state in range(S - 2):
        p, targets = rng.uniform(0.3, 0.8), [state + 1, S - 1]
        P[state, 0, -1], r[state, 0] = 1, rng.uniform(0.2, 1)
        P[state, 1, targets if seed % 2 else rng.choice(S, 2, replace=False)] = p, 1 - p
    P[-2, :, -2], P[-1, :, -1], r[-2] = 1, 1, rng.uniform(0.5, 1)
    return fo.MDP(P, r, H)


@pytest.mark.parametrize("feedback", ["full", "observed"])
def test_the_default_never_stays_with_a_poor_action(feedback):
    for seed in range(60):
        mdp = small_model(seed)
        best, uniform = fo.solve(mdp).value, fo.evaluate(mdp, np.full(mdp.rewards.shape, 0.5))
        values = fo.run(fo.CountOPPO(mdp.spec), mdp, 10_000, feedback=feedback, seed=seed).values
        assert best - values[5000:].mean() < 0.3 * (best - uniform) + 0.01, seed


def test_a_slack_limit_keeps_the_regret_of_the_step():
    mdp, episodes = fo.MDP([[[1], [1]]], [[1, 0]], 1), 8000
    paying = (np.log(np.arange(episodes) + 1) // np.log(1.32) % 2).astype(int)
    agent = fo.CountOPPO(mdp.spec, metrics={"wear": [[0, 1]]}, at_most={"wear": 1})
    tables = lambda k, _: np.eye(2)[[paying[k]]]  # noqa: E731
    result = fo.run(agent, mdp, episodes, adversary=tables, regret=False, seed=0)
    assert np.bincount(paying).max() - result.returns.sum() < 3 * episodes**0.5


def test_a_binding_limit_is_kept_on_average_under_changing_rewards():
    mdp = fo.MDP([[[1], [1]]], [[0.0, 1]], 4)
    agent = fo.CountOPPO(mdp.spec, metrics={"wear": [[0, 1]]}, at_most={"wear": 1})
    tables = fo.adversaries.Cycle([[[0, 0.9]], [[0, 1]]])
    with warnings.catch_warnings(action="error"):
        returns = fo.run(agent, mdp, 8000, adversary=tables, regret=False, seed=0).returns
    assert returns.mean() == pytest.approx(0.95, abs=0.08)  # each unit of wear earns 0.95
