"""Stacks, weights, forgetting and other precisions, against plain linear algebra."""

import os
import subprocess
import sys

import numba
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from fastoppo.kernels import bonus, exp_weights, rank_k_update, rank_one_update


def gram(rng, *shape):
    rows = rng.normal(size=(*shape[:-1], 2 * shape[-1], shape[-1]))
    return rows.swapaxes(-1, -2) @ rows + np.eye(shape[-1])


def inverse_of(matrix, dtype=np.float64, order="C"):
    inverse = np.linalg.inv(matrix)
    return np.array((inverse + inverse.swapaxes(-1, -2)) / 2, dtype, order=order)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(("dtype", "order"), [("f8", "C"), ("f8", "F"), ("f4", "C")])
@pytest.mark.parametrize("k", [1, 5, 70])
def test_an_update_with_weights_and_forgetting(k, dtype, order, compiled):
    rng = np.random.default_rng(0)
    before, rows, weights = gram(rng, 7), rng.normal(size=(k, 7)).astype(dtype), rng.random(k)
    inverse, after = inverse_of(before, dtype, order), 0.9 * before + (rows.T * weights) @ rows
    update = numba.njit(lambda *given: rank_k_update(*given)) if compiled else rank_k_update
    gain, tolerance = update(inverse, rows, weights, 0.9), 1e-4 if dtype == "f4" else 1e-11
    np.testing.assert_allclose(inverse, np.linalg.inv(after), atol=tolerance)
    rise = np.linalg.slogdet(after)[1] - np.linalg.slogdet(before)[1]
    assert gain == pytest.approx(rise, abs=10 * tolerance)


def test_a_stack_is_broadcast():
    rng = np.random.default_rng(0)
    before, x, weights = gram(rng, 3, 4, 5), rng.normal(size=(4, 5)), rng.random((3, 1))
    inverse = inverse_of(before)
    gains = rank_one_update(inverse, x, weights)
    after = before + weights[..., None, None] * x[..., None] * x[:, None]
    np.testing.assert_allclose(inverse, np.linalg.inv(after), atol=1e-12)
    np.testing.assert_allclose(gains, np.linalg.slogdet(after)[1] - np.linalg.slogdet(before)[1])
    for shape in (5,), (4, 5), (3, 4, 5), (20, 1, 1, 5), (3, 1, 5):
        phi = rng.normal(size=shape)
        squares = np.einsum("...i,...ij,...j", phi, inverse, phi)
        np.testing.assert_allclose(bonus(inverse, phi, 2.0), 2 * np.sqrt(squares))


def test_a_sample_is_removed_only_if_it_was_there():
    inverse, x = np.eye(3), np.array([1.0, 2, 3])
    assert rank_one_update(inverse, x, 2.0) == pytest.approx(-rank_one_update(inverse, x, -2.0))
    np.testing.assert_allclose(inverse, np.eye(3), atol=1e-13)
    stack = np.array([np.eye(3)] * 2)
    with pytest.raises(ValueError, match="removing this sample"):
        rank_one_update(stack, x, [1, -1])
    np.testing.assert_array_equal(stack, [np.eye(3)] * 2)


@pytest.mark.parametrize("instructions", ["baseline", "avx2", "all"])
def test_symmetry_is_kept_to_the_last_bit(instructions):
    code = """if True:
        import numpy as np
        from fastoppo.kernels import rank_k_update, rank_one_update
        rng = np.random.default_rng(0)
        for d in range(1, 41):
            for dtype in np.float64, np.float32:
                inverse = np.eye(d, dtype=dtype)
                for rows in rng.normal(size=(5, 4, d)).astype(dtype):
                    rank_one_update(inverse, rows[0], 0.7, 0.99)
                    assert (inverse == inverse.T).all(), (d, dtype)
                    rank_k_update(inverse, rows[1:], None, 0.99)
                    assert (inverse == inverse.T).all(), (d, dtype)
    """
    if instructions == "all":
        exec(code)
    else:
        environment = os.environ | {"FASTOPPO_INSTRUCTIONS": instructions}
        subprocess.run([sys.executable, "-P", "-c", code], env=environment, check=True)


def test_lost_precision_is_reported():
    rng, inverse = np.random.default_rng(0), np.eye(3)
    collinear = rng.normal(size=(5000, 2)) @ [[1, 0, 1], [0, 1, 1]]
    cause = "drop collinear features"
    with pytest.raises(ValueError, match=cause):
        [rank_one_update(inverse, x, decay=0.98) for x in collinear]
    assert np.isfinite(inverse).all()
    with pytest.raises(ValueError, match="not positive definite"):
        bonus(np.diag([1.0, -1.0]), [[0, 1]])


def test_minus_infinity_or_a_mask_rules_an_action_out():
    assert exp_weights(np.zeros(3), [0, -np.inf, 0], 1.0).tolist() == [0.5, 0, 0.5]
    masked = np.ma.array(np.zeros(3), mask=[True, False, False])
    assert exp_weights(masked, np.zeros(3), 1.0).tolist() == [0, 0.5, 0.5]


def test_frames_sparse_rows_buffers_and_tensors():
    class Tensor:
        def __init__(self, array):
            self._array = array

        def __dlpack__(self, **options):
            return self._array.__dlpack__(**options)

        def __dlpack_device__(self):
            return self._array.__dlpack_device__()

    rows = np.array([[3.0, 1], [4, 0]])
    frame = pd.DataFrame({"size": [3.0, 4], "member": [True, False]})
    for phi in frame, sp.csr_array(rows), memoryview(rows), Tensor(rows):
        assert bonus(np.eye(2), phi) == pytest.approx([10**0.5, 4])
    rank_one_update(memoryview(inverse := np.eye(2)), [1, 0])
    assert inverse[0, 0] == pytest.approx(0.5)
    with pytest.raises(TypeError, match="in place"):
        rank_one_update([[1.0, 0], [0, 1]], [1, 0])
