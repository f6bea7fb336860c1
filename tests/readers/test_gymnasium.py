import sys

import gymnasium
import numpy as np
import pytest
from samples import policy_of

import fastoppo as fo


def task(stem, **options):
    """The newest version that this Gymnasium has."""
    return gymnasium.make(
        max(n for n in gymnasium.registry if n.startswith(f"{stem}-v")), **options
    )


@pytest.mark.parametrize(
    ("name", "horizon", "optimum"),
    [
        ("FrozenLake", None, 0.7441902878),
        ("FrozenLake8x8", 200, 0.9132201502),
        ("CliffWalking", 50, -13),
        ("Taxi", None, 7.93),
    ],
)
def test_the_known_optima(name, horizon, optimum):
    assert fo.solve(fo.MDP.from_gymnasium(task(name), horizon)).value == pytest.approx(
        optimum, abs=1e-9
    )


def test_a_table_that_is_not_the_dynamics_is_refused_by_name():
    taxi = task("Taxi")
    taxi.unwrapped.fickle_passenger = True
    with pytest.raises(ValueError, match="fickle_passenger"):
        fo.MDP.from_gymnasium(taxi)
    with pytest.raises(ValueError, match="TransformReward"):
        fo.MDP.from_gymnasium(gymnasium.wrappers.TransformReward(task("FrozenLake"), lambda r: -r))
    with pytest.raises(ValueError, match="no table"):
        fo.MDP.from_gymnasium("CartPole-v1")
    with pytest.raises(ValueError, match="no time limit"):
        fo.MDP.from_gymnasium(task("CliffWalking"))


def test_a_missing_extra_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[gym\]"'):
        fo.MDP.from_gymnasium("FrozenLake-v1")


def test_frozen_lake_is_learned_live():
    agent = fo.CountOPPO(fo.gymnasium_spec("FrozenLake-v1"))
    result = fo.run_gymnasium(agent, "FrozenLake-v1", 20_000, seed=0)
    policy = np.pad(policy_of(agent), ((0, 0), (0, 1), (0, 0)), constant_values=0.25)
    assert fo.evaluate(fo.MDP.from_gymnasium("FrozenLake-v1"), policy) >= 0.70
    assert result.returns[-2000:].mean() > 0.65


class Shifted(gymnasium.Env):
    """Action -1 pays 0.5 and is then cut off. Action 0 pays 1 and ends the task."""

    observation_space = gymnasium.spaces.Discrete(2, start=10)
    action_space = gymnasium.spaces.Discrete(2, start=-1)

    def reset(self, *, seed=None, options=None):
        return 11, {}

    def step(self, action):
        return 11, {-1: 0.5, 0: 1.0}[action], action == 0, action == -1, {}


def test_live_play_honours_start_and_tells_termination_from_truncation():
    agent = fo.CountOPPO(fo.gymnasium_spec(Shifted(), horizon=3))
    fo.run_gymnasium(agent, Shifted(), 3000, seed=0)
    # Two cut-off steps and the end. Mistaking one kind of ending for the other gives 0.5 or 2.5.
    assert agent.q(0, 1)[0] == pytest.approx(2, abs=0.1)


def test_spaces_must_be_discrete():
    with pytest.raises(ValueError, match="only Discrete"):
        fo.gymnasium_spec("CartPole-v1")
