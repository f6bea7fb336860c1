"""Widths and policies are right to about 1%, or the call is refused, in Python and in Numba."""

import numba
import numpy as np
import pandas as pd
import pytest
from samples import python
from scipy.special import softmax

from fastoppo.kernels import bonus, exp_weights, rank_k_update, rank_one_update

UPDATE = numba.njit(lambda inverse, rows, weights: rank_k_update(inverse, rows, weights))
STEP = numba.njit(lambda logits, q, alpha: exp_weights(logits, q, alpha))
updates = pytest.mark.parametrize("update", [rank_k_update, UPDATE], ids=["python", "numba"])
steps = pytest.mark.parametrize("step", [exp_weights, STEP], ids=["python", "numba"])


def error_of_widths(inverse, rows):
    root = np.linalg.qr(np.vstack([np.eye(len(inverse)), rows]), "r")
    return np.abs(
        bonus(inverse, rows) / np.linalg.norm(np.linalg.solve(root.T, rows.T), axis=0) - 1
    ).max()


@updates
@pytest.mark.parametrize(("scale", "dtype"), [(10, "f4"), (100, "f4"), (500_000, "f8")])
def test_a_batch_of_unscaled_features_is_right(update, scale, dtype):
    rows = (np.random.default_rng(0).random((20_000, 3)) * [0, scale, scale] + [1, 0, 0]).astype(
        dtype
    )
    update(inverse := np.eye(3, dtype=dtype), rows, np.ones(len(rows)))
    assert error_of_widths(inverse, rows) < 1e-3


def test_updates_are_refused_before_widths_are_one_percent_off():
    errors = []
    for offset in np.geomspace(1, 3000, 40):
        rows = (offset + np.random.default_rng(0).normal(size=(1000, 3))).astype("f4")
        inverse = np.eye(3, dtype="f4")
        try:
            for row in rows:
                rank_one_update(inverse, row)
        except ValueError:
            break
        errors.append(error_of_widths(inverse, rows))
    assert 15 < len(errors) < 40
    assert max(errors) < 0.01


@updates
def test_removals_come_after_all_additions(update):
    update(inverse := np.eye(30), np.eye(30)[[0] * 41], np.array([-36.0] + [1] * 40))
    assert inverse[0, 0] == pytest.approx(1 / 5)


@updates
def test_matrices_that_share_memory_are_refused(update):
    stack = np.lib.stride_tricks.as_strided(np.eye(2), (3, 2, 2), (0, 16, 8))
    with pytest.raises(ValueError, match="share memory"):
        update(stack, np.ones((3, 1, 2)), np.ones((3, 1)))


def test_float16_is_not_written_to():
    with pytest.raises(TypeError, match="float16"):
        exp_weights(np.zeros(2, "f2"), [1, 0], 1.0)


@steps
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_float32_logits_keep_small_differences_and_do_not_overflow(step, dtype):
    q, logits = np.array([100.01, 100], dtype), np.zeros(2, "f4")
    policy = [step(logits, q, 0.01) for _ in range(20_000)][-1]
    np.testing.assert_allclose(policy, softmax(200 * q.astype(float)), rtol=0.01)
    with pytest.raises(ValueError, match="overflows"):
        step(logits, q, 1e37)
    assert np.isfinite(logits).all()


@steps
@pytest.mark.parametrize("alpha", [0.0, -1.0])
def test_an_action_is_ruled_out_at_any_step_size(step, alpha):
    np.testing.assert_allclose(step(np.zeros(3), np.array([1, -np.inf, 1]), alpha), [0.5, 0, 0.5])


@steps
def test_logits_may_overlap_q(step):
    memory = np.arange(401.0) / 100
    wanted = memory[1:] + memory[:-1]
    step(memory[1:].reshape(100, 4), memory[:-1].reshape(100, 4), 1.0)
    np.testing.assert_allclose(memory[1:], wanted)


def test_a_row_of_numbers_and_booleans_is_read():
    assert bonus(np.eye(2), pd.DataFrame({"x": [0.75], "paid": [True]}).iloc[0]) == 1.25


def test_a_refusal_in_prange_is_raised_and_the_other_rows_are_done():
    code = """
import os; os.environ["NUMBA_NUM_THREADS"] = "2"
import numba, numpy as np
from fastoppo.kernels import bonus

@numba.njit(parallel=True)
def widths(inverse, rows, out):
    for i in numba.prange(len(rows)):
        out[i] = bonus(inverse, rows[i])[()]

rows, out = np.ones((8, 1)), np.zeros(8)
rows[6] = np.nan
try:
    widths(np.eye(1), rows, out)
except ValueError:
    print(out[5:].tolist())
"""
    assert python(code, timeout=200) == "[1.0, nan, 1.0]"


def test_a_caller_that_was_cached_under_other_signatures_says_so(tmp_path):
    (tmp_path / "own.py").write_text(
        "import numba\nfrom fastoppo.kernels import bonus\n"
        "@numba.njit(cache=True)\ndef width(m, x):\n    return bonus(m, x)[()]\n"
    )
    call = "import numpy as np, sys; sys.path.append('.'); import own\n"
    call += "try: print(own.width(np.eye(1), np.ones(1)))\nexcept RuntimeError as e: print(e)"
    upgrade = "from fastoppo.kernels._checked import MESSAGES; MESSAGES[1] = 'reworded'\n"
    assert python(call, cwd=tmp_path) == python(call, cwd=tmp_path) == "1.0"
    assert "cached by Numba under another version" in python(upgrade + call, cwd=tmp_path)
