import numpy as np
import pytest
import scipy.linalg

from fastoppo.kernels import bonus, rank_one_update


@pytest.mark.parametrize("d", [1, 2, 3, 8, 17, 64, 131])
def test_updates_and_bonus_match_a_direct_inverse(d):
    rng = np.random.default_rng(d)
    samples, phi, inverse = rng.normal(size=(30, d)), rng.normal(size=(77, d)), np.eye(d) / 0.5
    for x in samples:
        rank_one_update(inverse, x)
    direct = np.linalg.inv(0.5 * np.eye(d) + samples.T @ samples)
    np.testing.assert_allclose(inverse, direct, atol=1e-11)
    np.testing.assert_array_equal(inverse, inverse.T)
    np.testing.assert_allclose(bonus(inverse, phi, 3), 3 * np.sqrt(((phi @ direct) * phi).sum(1)))


@pytest.mark.parametrize("scale", [1, 20])
def test_widths_survive_200_000_nearly_collinear_updates(scale):
    rng, d = np.random.default_rng(0), 16
    samples = scale * (rng.random(d) + 1e-6 * rng.normal(size=(200_000, d)))
    inverse = np.eye(d)
    for x in samples:
        rank_one_update(inverse, x)
    phi = np.vstack([samples[:50], rng.normal(size=(50, d))])
    factor = np.linalg.qr(np.vstack([samples, np.eye(d)]), mode="r")
    exact = np.linalg.norm(scipy.linalg.solve_triangular(factor, phi.T, trans="T"), axis=0)
    np.testing.assert_allclose(bonus(inverse, phi), exact, rtol=1e-6, equal_nan=False)


def test_bonus_keeps_leading_axes_and_fills_out():
    phi, out = np.random.default_rng(0).random((4, 3, 5)), np.empty((4, 3), np.float32)
    assert bonus(np.eye(5), phi, out=out) is out
    np.testing.assert_allclose(out, np.linalg.norm(phi, axis=2), rtol=1e-6)
    assert bonus(np.eye(5), np.empty((0, 5))).shape == (0,)


def test_bonus_is_the_same_on_any_number_of_threads():
    import fastoppo as fo

    phi, results = np.random.default_rng(0).random((100_001, 9)), []
    for count in 1, 3:
        fo.set_threads(count)
        results.append(bonus(np.eye(9), phi))
    np.testing.assert_array_equal(*results)


def test_lists_float32_strided_and_read_only_arrays_are_accepted():
    frozen = np.arange(6.0)[::2]
    frozen.flags.writeable = False
    expected = np.linalg.inv(np.eye(3) + np.outer(frozen, frozen))
    for x in frozen, [0, 2, 4], frozen.astype(np.float32):
        for inverse in np.eye(3), np.eye(3, dtype=np.float32), np.eye(6)[::2, ::2]:
            rank_one_update(inverse, x)
            np.testing.assert_allclose(inverse, expected, atol=1e-6)
        assert bonus(np.eye(3).tolist(), [x]) == pytest.approx([20**0.5])


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([1, np.nan], "x: entry 1 is nan"),
        ([1, 2, 3], r"x: expected shape \(2,\)"),
        ([1e200, 0], "overflows"),
    ],
)
def test_a_bad_update_changes_nothing(x, message):
    inverse = np.eye(2)
    with pytest.raises(ValueError, match=message):
        rank_one_update(inverse, np.array(x, float))
    np.testing.assert_array_equal(inverse, np.eye(2))


def test_the_matrix_must_be_writable_in_place():
    with pytest.raises(TypeError, match="in place"):
        rank_one_update([[1.0]], [1.0])
    with pytest.raises(ValueError, match="read-only"):
        rank_one_update(np.broadcast_to(1.0, (1, 1)), [1.0])


@pytest.mark.parametrize(
    ("inverse", "phi", "message"),
    [
        (np.eye(2), [[1, 1], [np.nan, 1]], "phi: row 1, column 0 is nan"),
        (np.eye(2), [[np.inf, 1]], "phi: row 0, column 0 is inf"),
        ([[1, np.nan], [0, 1]], [[1, 1]], "inverse: row 0, column 1 is nan"),
        ([[1, 0.5], [0, 1]], [[1, 1]], "symmetric"),
        (np.eye(3), [[1, 1]], "phi: expected shape"),
    ],
)
def test_a_bad_bonus_names_the_cause_and_leaves_out_alone(inverse, phi, message):
    out = np.full(len(phi), 7.0)
    with pytest.raises(ValueError, match=message):
        bonus(np.array(inverse, float), phi, out=out)
    assert (out == 7).all()


@pytest.mark.parametrize(("d", "n"), [(256, 33), (301, 1100)])
def test_a_large_bonus_goes_through_blas_to_the_same_widths(d, n):
    rng = np.random.default_rng(0)
    root, phi = rng.normal(size=(d, d)), rng.random((n, d))
    inverse = np.linalg.inv(np.eye(d) + root @ root.T)
    expected = 2 * np.sqrt(np.einsum("nd,nd->n", phi @ inverse, phi))
    np.testing.assert_allclose(bonus(inverse, phi, 2), expected, rtol=1e-10)
    phi[-1, 3] = np.nan
    with pytest.raises(ValueError, match=f"row {n - 1}, column 3 is nan"):
        bonus(inverse, phi)


@pytest.mark.parametrize("size", [1e3, 1e6, 3e6, 1.7e9, 1e12])
def test_a_huge_feature_gives_the_right_bonus_or_is_refused(size):
    rows = np.column_stack([size + 60.0 * np.arange(50), np.random.default_rng(0).random((50, 2))])
    inverse = np.eye(3)
    if size > 1e7:
        with pytest.raises(ValueError, match="scale the features"):
            rank_one_update(inverse, rows[0])
        np.testing.assert_array_equal(inverse, np.eye(3))
        return
    for row in rows:
        rank_one_update(inverse, row)
    root = np.linalg.qr(np.vstack([np.eye(3), rows]))[1]
    expected = np.linalg.norm(np.linalg.solve(root.T, rows.T), axis=0)
    np.testing.assert_allclose(bonus(inverse, rows), expected, rtol=0.01)


def test_a_computed_inverse_that_is_not_quite_symmetric_gives_numpys_widths():
    rng = np.random.default_rng(1)
    X = np.column_stack(
        [np.ones(50_000), np.eye(5)[rng.integers(5, size=50_000)], rng.uniform(1e4, 2e5, 50_000)]
    )
    inverse = np.linalg.inv(1e-6 * np.eye(7) + X.T @ X)
    assert (inverse != inverse.T).any()
    np.testing.assert_allclose(
        bonus(inverse, X[:9]), np.sqrt(((X[:9] @ inverse) * X[:9]).sum(1)), rtol=1e-3
    )
