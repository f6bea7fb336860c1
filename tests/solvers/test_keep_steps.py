import numpy as np
import pytest

import fastoppo as fo


@pytest.mark.parametrize("discount", [1, 0.9])
@pytest.mark.parametrize("kept", [1, 2, 6, 7, 30])
def test_the_kept_steps_are_those_of_the_whole_solution(kept, discount):
    rng = np.random.default_rng(0)
    moves, last = rng.dirichlet(np.ones(9), (9, 3)), rng.random(9)
    mdp = fo.MDP(moves, rng.random((9, 3)), 7, discount=discount, terminal_reward=last)
    whole, part = fo.solve(mdp), fo.solve(mdp, keep_steps=kept)
    assert part.value == whole.value
    np.testing.assert_array_equal(part.v, whole.v[:kept])
    np.testing.assert_array_equal(part.actions, whole.actions[:kept])


def test_a_part_of_a_solution_is_no_policy(tmp_path):
    mdp = fo.envs.river_swim()
    fo.save(fo.solve(mdp, keep_steps=1), tmp_path / "part")
    part = fo.load(tmp_path / "part")
    for use in fo.evaluate, fo.occupancy, lambda _, x: fo.write_policy(tmp_path / "p.csv", x):
        with pytest.raises(ValueError, match="keep_steps"):
            use(mdp, part)
