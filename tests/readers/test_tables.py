"""Third-party tables, subclasses that depart from theirs, and models as environments."""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.toy_text.frozen_lake import FrozenLakeEnv
from gymnasium.utils.env_checker import check_env
from samples import dense_model

import fastoppo as fo

LAKE = fo.solve(fo.MDP.from_gymnasium(FrozenLakeEnv(), 30)).value
TABLE = {
    0: {"go": [(0.5, 1, 1.0, False), (0.5, 2, 0.0, False)], "wait": []},
    1: {"wait": [(1.0, 1, 2.0, True)]},
    2: {},
}


def lake_with(change, **options):
    class Changed(FrozenLakeEnv):
        steps = 0

        def step(self, action):
            self.steps += 1
            return change(self, super().step, action)

    return Changed(**options)


def doubled_at_the_goal(env, step, action):
    state, reward, *rest = step(action)
    return state, 2 * reward, *rest


def less_slippery(env, step, action):
    before, answer = env.s, step(action)
    if env.np_random.random() < 0.3:
        _, env.s, reward, ended = env.P[before][action][len(env.P[before][action]) // 2]
        return env.s, reward, ended, False, {}
    return answer


@pytest.mark.parametrize(
    "env",
    [
        lake_with(doubled_at_the_goal, map_name="8x8"),
        lake_with(less_slippery),
        lake_with(lambda env, step, action: step((action + 1) % 4)),
        lake_with(lambda env, step, action: (*step(action)[:2], False, False, {})),
        lake_with(lambda env, step, action: (*step(action)[:3], env.steps % 50 == 0, {})),
    ],
)
def test_a_step_that_departs_from_the_table_is_refused(env):
    with pytest.raises(ValueError, match=r"`step`.*run_gymnasium"):
        fo.MDP.from_gymnasium(env, 30)


def test_a_reset_that_departs_is_refused_unless_the_start_is_given():
    class Moved(FrozenLakeEnv):
        def reset(self, **options):
            super().reset(**options)
            self.s = 4 * int(self.np_random.random() < 0.1)
            return self.s, {}

    with pytest.raises(ValueError, match="`reset` starts at state"):
        fo.MDP.from_gymnasium(Moved(), 30)
    assert fo.solve(fo.MDP.from_gymnasium(Moved(), 30, initial=0)).value == LAKE


def test_one_that_only_logs_works_and_is_left_as_it_was(tmp_path):
    class Limit(gymnasium.wrappers.TimeLimit):
        def step(self, action):
            self.actions.append(action)
            return super().step(action)

    env = Limit(lake_with(lambda env, step, action: step(action)), 30)
    env.actions = []
    env.reset(seed=3)
    env.step(1)
    before = pickle.dumps((env.actions, env._elapsed_steps, vars(env.unwrapped)))
    with open(tmp_path / "log", "w") as env.file:
        assert fo.solve(fo.MDP.from_gymnasium(env)).value == LAKE
    assert pickle.dumps((env.actions, env._elapsed_steps, vars(env.unwrapped))) == before


def test_a_table_on_a_wrapper():
    class Doubled(gymnasium.RewardWrapper):
        def __init__(self, env):
            super().__init__(env)
            rows = env.unwrapped.P.items()
            self.P = {
                x: {a: [(p, y, 2 * r, end) for p, y, r, end in row[a]] for a in row}
                for x, row in rows
            }

        def reward(self, reward):
            return 2 * reward

    mdp = fo.MDP.from_gymnasium(Doubled(gymnasium.make("FrozenLake-v1")), 30)
    assert fo.solve(mdp).value == pytest.approx(2 * LAKE)


def test_a_bare_table_and_an_old_style_environment():
    class Old:
        P, isd = TABLE, np.array([1.0, 0, 0])

        def reset(self):
            self.s = 0
            return 0

        def step(self, action):
            entries = self.P[self.s][action]
            _, self.s, reward, done = entries[np.random.randint(len(entries))]  # noqa: NPY002
            return self.s, reward, done, {}

    for mdp in fo.MDP.from_gymnasium(TABLE, 4, initial=0), fo.MDP.from_gymnasium(Old(), 4):
        assert (fo.solve(mdp).value, mdp.action_names) == (1.5, ("go", "wait"))
    with pytest.raises(ValueError, match="give the start"):
        fo.MDP.from_gymnasium(TABLE, 4)
    with pytest.raises(ValueError, match="state 0, action 0 leads to the unknown state 7"):
        fo.MDP.from_gymnasium([[[(1, 7, 0, False)]]], 4, 0)


@pytest.mark.parametrize("options", [{}, {"discount": 0.7, "terminal_reward": np.arange(5)}])
def test_a_model_as_an_environment_pays_its_value(options):
    P, _ = dense_model()
    mdp = fo.MDP(P, np.random.default_rng(0).normal(size=P.shape), 4, **options)
    env, solution, earned = mdp.to_gymnasium(), fo.solve(mdp), 0
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=0)
    for _ in range(5000):
        (state, info), truncated = env.reset(), False
        while not truncated:
            state, reward, _, truncated, info = env.step(solution.actions[info["step"], state])
            earned += reward
    assert earned / 5000 == pytest.approx(solution.value, abs=0.1)
    assert fo.gymnasium_spec(env) == mdp.spec


def test_an_environment_with_unavailable_actions():
    mdp = fo.MDP.from_gymnasium(TABLE, 4, initial=0)
    env, lenient = mdp.to_gymnasium(), mdp.to_gymnasium(unavailable_reward=-5)
    assert env.reset()[1]["action_mask"].tolist() == [1, 0]
    with pytest.raises(ValueError, match="1 is unavailable in state 0"):
        env.step(1)
    lenient.reset()
    assert lenient.step(1)[:2] == (0, -5)
    assert fo.solve(fo.MDP.from_gymnasium(env)).value == 1.5
