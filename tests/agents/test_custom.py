import copy

import numpy as np
import pytest
from samples import assert_same_agent, paper_counts, small_mdp

import fastoppo as fo


class Counts:
    def __init__(self, spec):
        self.n = np.zeros((spec.horizon, spec.n_states, spec.n_actions, spec.n_states))
        self.broken = False

    def estimate(self, h, v_next):
        total = self.n[h].sum(axis=2) + 1
        return self.n[h] @ v_next / total, np.nan if self.broken and h == 0 else 0.2 / np.sqrt(
            total
        )

    def fit(self, h, state, action, next_state, v_next):
        self.n[h, state, action, next_state] += 1


def test_algorithm_2_in_plain_python_equals_the_compiled_one():
    mdp = small_mdp(S=11, reward_range=(-1, 2))
    agents = fo.CustomOPPO(mdp.spec, Counts(mdp.spec), alpha=0.3), paper_counts(mdp.spec)
    adversary = fo.adversaries.Cycle([mdp.rewards, -mdp.rewards])
    mine, theirs = (fo.run(agent, mdp, 50, adversary=adversary, seed=0) for agent in agents)
    np.testing.assert_allclose(mine.regret, theirs.regret, atol=1e-10)
    assert_same_agent(*agents, atol=1e-12)


def test_a_failing_evaluator_leaves_the_agent_as_it_was():
    mdp = small_mdp()
    evaluator = Counts(mdp.spec)
    agent = fo.CustomOPPO(mdp.spec, evaluator)
    fo.run(agent, mdp, 5, seed=0)
    twin, evaluator.broken = copy.deepcopy(agent), True
    with pytest.raises(ValueError, match="the bonus at step 0: state 0, action 0 is nan"):
        agent.update([0] * 5, [0] * 4, 1 - mdp.rewards)
    assert agent.episodes == 5
    assert_same_agent(agent, twin)


def test_an_evaluator_needs_both_methods():
    with pytest.raises(TypeError, match="no method `estimate`"):
        fo.CustomOPPO(fo.Spec(2, 2, 2), object())
