"""Small models and helpers that several test files use."""

import subprocess
import sys

import numpy as np

import fastoppo as fo


def dense_model(S=5, A=3, seed=0):
    rng = np.random.default_rng(seed)
    return rng.dirichlet(np.full(S, 0.4), (S, A)), rng.random((S, A))


def small_mdp(S=5, A=3, H=4, seed=0, **options):
    return fo.MDP(*dense_model(S, A, seed), H, **options)


def paper_counts(spec, **options):
    paper = {"alpha": 0.3, "beta": 0.2, "optimistic_prior": False, "share_steps": False}
    return fo.CountOPPO(spec, **{**paper, **options})


def canonical(spec):
    return fo.features.Canonical(spec.n_states, spec.n_actions)


def uniform_features(spec):
    """Three fixed random kernels."""
    return fo.features.Mixture([dense_model(spec.n_states, spec.n_actions, i)[0] for i in range(3)])


AGENTS = {
    "counts": lambda spec, **k: fo.CountOPPO(spec, **k),
    "paper counts": paper_counts,
    "mixture": lambda spec, **k: fo.OPPO(spec, uniform_features(spec), **k),
    "canonical": lambda spec, **k: fo.OPPO(spec, canonical(spec), **k),
}


def play_by_hand(agent, mdp, rng):
    states, actions = [mdp.sample_start(rng)], []
    for h in range(mdp.spec.horizon):
        actions.append(agent.act(h, states[-1]))
        states.append(mdp.sample_next(h, states[-1], actions[-1], rng))
    return states, actions


def random_episode(spec, rng):
    H = spec.horizon
    return rng.integers(spec.n_states, size=H + 1), rng.integers(spec.n_actions, size=H)


def policy_of(agent):
    return np.stack([agent.policy(h) for h in range(agent.spec._depth)])


def q_of(agent):
    return np.stack([agent.q(h) for h in range(agent.spec._depth)])


def assert_same_agent(one, other, atol=0.0):
    np.testing.assert_allclose(q_of(one), q_of(other), rtol=0, atol=atol)
    np.testing.assert_allclose(policy_of(one), policy_of(other), rtol=0, atol=atol)


def python(code, **options):
    """Run code in a new process, and return what it printed."""
    done = subprocess.run(
        [sys.executable, "-P", "-c", code], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def random_events(S, A, E, seed=0):
    """With a law for each action; and their chances."""
    rng, law = np.random.default_rng(seed), np.tile(np.arange(A), (S, 1))
    arrays = rng.integers(S, size=(S, A, E)), rng.random((S, A, E))
    return fo.features.Events.from_arrays(*arrays, law=law), rng.dirichlet(np.ones(E), A)
