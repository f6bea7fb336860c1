"""The agents against the literal transcriptions, on the same trajectories."""

import pickle

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from samples import (
    canonical,
    paper_counts,
    policy_of,
    q_of,
    random_episode,
)

import fastoppo as fo
from fastoppo._agents import settings
from fastoppo._checkpoint import version_5

specs = st.builds(fo.Spec, st.integers(1, 19), st.integers(1, 5), st.integers(1, 4))
numbers = st.fixed_dictionaries(
    {
        "alpha": st.floats(0, 2),
        "beta": st.sampled_from([0, 0.1, 0.6, 1, 2.5]),
        "lam": st.floats(0.2, 3),
    }
)
reward_kinds = st.sampled_from(["fixed", "changing", "stepwise", "mixed"])
seeds = st.integers(0, 2**32)


def reward_sequence(kind, spec, rng, episodes):
    shape = spec.horizon, spec.n_states, spec.n_actions
    table = rng.random(shape[1:])
    for _ in range(episodes):
        if kind != "fixed" and (kind != "mixed" or rng.random() < 0.4):
            stepwise = kind == "stepwise" or (kind == "mixed" and rng.random() < 0.3)
            table = rng.random(shape if stepwise else shape[1:])
        yield table


def assert_follows(agent, literal, kind, seed, episodes=12, atol=1e-9):
    rng = np.random.default_rng(seed)
    for reward in reward_sequence(kind, agent.spec, rng, episodes):
        episode = random_episode(agent.spec, rng)
        agent.update(*episode, reward)
        literal.update(*episode, reward)
        np.testing.assert_allclose(q_of(agent), literal.Q, rtol=0, atol=atol)
        np.testing.assert_allclose(policy_of(agent), literal.pi, rtol=0, atol=atol)


def sizes(spec):
    return spec.n_states, spec.n_actions, spec.horizon


@given(specs, numbers, st.booleans(), reward_kinds, seeds)
def test_algorithm_2(spec, numbers, shared, kind, seed):
    agent = paper_counts(spec, share_steps=shared, **numbers)
    assert_follows(agent, reference.Algorithm2(*sizes(spec), shared=shared, **numbers), kind, seed)


@given(specs, st.integers(1, 6), numbers, st.booleans(), reward_kinds, seeds)
def test_algorithm_1_with_sparse_signed_features(spec, d, numbers, shared, kind, seed):
    rng, shape = np.random.default_rng(seed), (spec.n_states, spec.n_actions, spec.n_states, d)
    psi = rng.normal(size=shape) * (rng.random(shape) < 0.4)
    features = fo.features.Dense(psi) if seed % 2 else fo.features.Mixture(np.moveaxis(psi, 3, 0))
    agent = fo.OPPO(spec, features, share_steps=shared, **numbers)
    assert_follows(
        agent, reference.Algorithm1(psi, spec.horizon, shared=shared, **numbers), kind, seed
    )


@given(specs, st.sampled_from([1, 5, 14, 26]), numbers, st.booleans(), seeds)
def test_algorithm_1_with_few_successors_and_many_features(spec, horizon, numbers, shared, seed):
    (S, A, _), rng = sizes(spec), np.random.default_rng(seed)
    spec, psi = fo.Spec(S, A, horizon), np.zeros((S, A, S, 7))
    for x, a in np.ndindex(S, A):
        successors = rng.permutation(S)[: rng.choice(4, p=[0.05, 0.1, 0.25, 0.6])]
        psi[x, a, successors] = rng.random((len(successors), 7)) / 7
    agent = fo.OPPO(spec, fo.features.Dense(psi), share_steps=shared, **numbers)
    literal = reference.Algorithm1(psi, horizon, shared=shared, **numbers)
    assert_follows(agent, literal, "changing", seed, 4, 1e-8)
    assert_follows(pickle.loads(pickle.dumps(agent)), literal, "changing", seed + 1, 2, 1e-8)


def test_the_forms_of_the_pairs_stay_as_accurate_as_the_inverse(monkeypatch):
    mdp, features = fo.envs.random_mixture(30, dimension=16)
    projecting = fo.OPPO(mdp.spec, features, alpha=0.0, beta=1.0, seed=0)
    monkeypatch.setattr(settings, "repays_projection", lambda *_: False)
    plain = fo.OPPO(mdp.spec, features, alpha=0.0, beta=1.0, seed=0)
    assert type(projecting._learner.evaluator) is settings.ProjectedRidge
    for agent in projecting, plain:
        fo.run(agent, mdp, 20_000, regret=False, seed=0)
    np.testing.assert_allclose(q_of(projecting), q_of(plain), rtol=0, atol=1e-7)


def test_an_agent_of_version_5_goes_on_without_forms(monkeypatch):
    mdp, features = fo.envs.random_mixture(30, dimension=16)
    with monkeypatch.context() as patch:
        patch.setattr(settings, "repays_projection", lambda *_: False)
        plain = fo.OPPO(mdp.spec, features, alpha=0.1, beta=0.3, seed=0)
    fo.run(plain, mdp, 20, regret=False, seed=0)
    state, loaded = pickle.loads(pickle.dumps(plain.__getstate__())), fo.OPPO.__new__(fo.OPPO)
    loaded.__setstate__(state | {"learned": version_5._learned(state["learned"], mdp.spec)})
    loaded = pickle.loads(pickle.dumps(loaded))
    assert type(loaded._learner.evaluator) is settings.ProjectedRidge
    for agent in plain, loaded:
        fo.run(agent, mdp, 20, regret=False, seed=1)
    np.testing.assert_array_equal(q_of(loaded), q_of(plain))


@given(specs, numbers, st.booleans(), seeds)
def test_algorithm_1_with_bilinear_features(spec, numbers, shared, seed):
    (S, A, H), rng = sizes(spec), np.random.default_rng(seed)
    f, g = rng.random((S, A, 3)), rng.random((S, 2)) / S
    literal = reference.Algorithm1(
        np.einsum("xai,yj->xayij", f, g).reshape(S, A, S, 6), H, shared=shared, **numbers
    )
    agent = fo.OPPO(spec, fo.features.Bilinear(f, g), share_steps=shared, **numbers)
    assert_follows(agent, literal, "changing", seed)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(("S", "A", "episodes"), [(1, 2, 10), (3, 2, 50), (9, 1, 110)])
def test_canonical_blocks_across_the_switch_from_dual_to_primal(S, A, episodes, shared):
    spec, numbers = fo.Spec(S, A, 3), {"alpha": 0.3, "beta": 0.2, "lam": 0.7}
    agent = fo.OPPO(spec, canonical(spec), share_steps=shared, **numbers)
    literal = reference.Algorithm1(
        np.eye(S * A * S).reshape(S, A, S, -1), 3, shared=shared, **numbers
    )
    assert_follows(agent, literal, "changing", 0, episodes)
    assert (agent._learner.evaluator.state()["samples"] == S).sum() > 1


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("kind", ["fixed", "changing", "mixed"])
def test_the_adaptive_step_is_adahedge_at_visited_and_unvisited_states(kind, shared):
    spec = fo.Spec(150, 3, 3)
    agent = paper_counts(spec, alpha="adaptive", beta=0.0, share_steps=shared)
    literal = reference.Algorithm2(*sizes(spec), "adaptive", 0.0, shared=shared)
    assert_follows(agent, literal, kind, 1, episodes=90)


@given(specs, st.booleans(), reward_kinds, seeds)
def test_a_numeric_beta_keeps_its_prior_and_its_whole_evaluation(spec, shared, kind, seed):
    agent = fo.CountOPPO(spec, alpha=0.5, beta=0.1, lam=0.8, share_steps=shared)
    literal = reference.Prior(*sizes(spec), 0.5, 0.1, 0.8, shared)
    assert_follows(agent, literal, kind, seed, episodes=25)


@pytest.mark.parametrize("linear", [False, True])
def test_from_theorem_uses_the_papers_constants(linear):
    (S, A, H), K, c, zeta = (3, 2, 4), 50, 0.01, 0.1
    spec, T, d = fo.Spec(S, A, H, stationary=True), H * K, S * S * A
    alpha = np.sqrt(2 * np.log(A) / (H * T))
    if linear:
        agent = fo.OPPO.from_theorem(spec, canonical(spec), K, zeta, c)
        beta = c * np.sqrt(d * H**2 * np.log(d * T / zeta))
        literal = reference.Algorithm1(np.eye(d).reshape(S, A, S, d), H, alpha=alpha, beta=beta)
    else:
        agent = fo.CountOPPO.from_theorem(spec, K, zeta, c)
        literal = reference.Algorithm2(
            S, A, H, alpha, c * H * np.sqrt(S * np.log(S * A * T / zeta))
        )
    assert_follows(agent, literal, "changing", 0)


@pytest.mark.parametrize("linear", [False, True])
def test_rewards_q_alpha_and_beta_are_in_the_users_units(linear):
    def make(bounds, alpha, beta):
        spec = fo.Spec(6, 2, 3, bounds)
        if linear:
            return fo.OPPO(spec, canonical(spec), alpha=alpha, beta=beta)
        return paper_counts(spec, alpha=alpha, beta=beta)

    unit, wide, rng = make((0, 1), 0.4, 0.2), make((-30, 10), 0.01, 8), np.random.default_rng(0)
    for reward in rng.random((10, 6, 2)):
        episode = random_episode(unit.spec, rng)
        unit.update(*episode, reward)
        wide.update(*episode, 40 * reward - 30)
    np.testing.assert_allclose(policy_of(wide), policy_of(unit), atol=1e-12)
    np.testing.assert_allclose(wide.q(1), 40 * unit.q(1) - 60, atol=1e-11)


def test_a_huge_step_neither_overflows_nor_loses_an_action():
    agent = paper_counts(fo.Spec(1, 2, 1), alpha=1e300, beta=0)
    for reward, expected in ([1, 0], [1, 0]), ([0, 1], [0.5, 0.5]), ([0, 1], [0, 1]):
        agent.update([0, 0], [0], [reward])
        assert agent.policy(0, 0).tolist() == expected


def test_the_one_step_descent_lemma_holds():
    spec, alpha, rng = fo.Spec(4, 3, 3), 0.2, np.random.default_rng(0)
    agent, target = paper_counts(spec, alpha=alpha), rng.dirichlet(np.ones(3), (3, 4))
    for reward in rng.random((40, 4, 3)):
        before = policy_of(agent)
        agent.update(*random_episode(spec, rng), reward)
        gain = (q_of(agent) * (target - before)).sum(axis=2)
        progress = (target * np.log(policy_of(agent) / before)).sum(axis=2)
        assert (gain <= alpha * spec.horizon**2 / 2 + progress / alpha).all()
