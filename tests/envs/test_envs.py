import numpy as np
import pytest

import fastoppo as fo


def test_river_swim_has_the_usual_dynamics():
    P = fo.envs.river_swim(3).transitions.toarray().reshape(3, 2, 3)
    np.testing.assert_allclose(P[:, 0], [[1, 0, 0], [1, 0, 0], [0, 1, 0]])
    np.testing.assert_allclose(P[:, 1], [[0.4, 0.6, 0], [0.05, 0.6, 0.35], [0, 0.4, 0.6]])


def test_the_lock_has_exactly_one_key():
    mdp = fo.envs.combination_lock(5, 3)
    assert fo.solve(mdp).value == 1
    assert fo.evaluate(mdp, np.full((6, 3), 1 / 3)) == pytest.approx(3.0**-5)


def test_the_grid_pays_for_each_step_at_the_goal():
    assert fo.solve(fo.envs.grid_world(3, 4, 10, slip=0)).value == 5
    assert 0 < fo.solve(fo.envs.grid_world(3, 4, 10)).value < 5


def test_a_random_model_has_the_branching_asked_for():
    assert set(np.diff(fo.envs.random_sparse(5, branching=4).transitions.indptr)) == {4}


def test_a_random_mixture_is_linear_in_its_features():
    mdp, features = fo.envs.random_mixture()
    v = np.random.default_rng(0).random(20)
    theta, residual, *_ = np.linalg.lstsq(
        features.integrate(v).reshape(80, 8), mdp.transitions @ v, rcond=None
    )
    assert residual < 1e-20
    assert theta.sum() == pytest.approx(1)


def test_sokoban_pays_for_the_last_push():
    room = "######", "#@$ .#", "######"
    values = [fo.solve(fo.envs.sokoban(horizon=h, slip=0.1, room=room)).value for h in (1, 2, 3)]
    assert values == pytest.approx([0, 11 * 0.9**2, 11 * (0.9**2 + 2 * 0.1 * 0.9**2)])
