import numpy as np
import pytest
import scipy.sparse as sp

from fastoppo.kernels import feature_integral


@pytest.mark.parametrize("d", [1, 3, 4, 8, 16, 31, 64])
@pytest.mark.parametrize("dtype", [np.int32, np.int64, np.uint16])
def test_it_is_a_sparse_product_for_each_feature(d, dtype):
    rng = np.random.default_rng(0)
    pattern = sp.csr_array(rng.random((3000, 50)) < 0.05)
    psi, v, out = rng.normal(size=(pattern.nnz, d)), rng.random(50), np.empty((3000, d), order="F")
    expected = [
        sp.csr_array((w, pattern.indices, pattern.indptr), pattern.shape) @ v for w in psi.T
    ]
    indptr, indices = pattern.indptr.astype(dtype), pattern.indices.astype(dtype)
    assert feature_integral(indptr, indices, psi, v, out) is out
    np.testing.assert_allclose(out.T, expected, atol=1e-13)


@pytest.mark.parametrize(
    ("indptr", "indices", "psi", "v", "message"),
    [
        ([0, 3], [0, 1], [[1], [1]], [1, 1], "indptr: entry 1 is 3"),
        ([2, 1], [0, 1], [[1], [1]], [1, 1], "indptr must be non-decreasing"),
        ([0, 2], [0, 2], [[1], [1]], [1, 1], "indices: entry 1 is 2"),
        ([0, 2], np.int32([-1, 0]), [[1], [1]], [1, 1], "indices: entry 0 is -1"),
        ([0, 2], [0, 2**32], [[1], [1]], [1, 1], "indices: entry 1 is 4294967296"),
        ([0, 2], [0], [[1], [1]], [1, 1], "indices: expected shape"),
        ([0, 2], [0, 1], [1, 1], [1, 1], "psi: expected shape"),
        ([0, 2], [0, 1], [[1], [np.nan]], [1, 1], "psi: row 1"),
        ([0, 2], [0, 1], [[1], [1]], [1, np.inf], "v: state 1"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(indptr, indices, psi, v, message):
    out = np.zeros((1, 1))
    with pytest.raises(ValueError, match=message):
        feature_integral(indptr, indices, psi, v, out)
    assert not out.any()
