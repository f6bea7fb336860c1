import numpy as np
import pytest
import scipy.sparse as sp

import fastoppo as fo
from fastoppo.features import Bilinear, Canonical, Dense, Mixture

S, A = 11, 3
RNG = np.random.default_rng(0)
PSI = RNG.normal(size=(S, A, S, 5)) * (RNG.random((S, A, S, 5)) < 0.3)
PSI[..., 2] = 2 * PSI[..., 1]
F, G, V = RNG.normal(size=(S, A, 2)), RNG.normal(size=(S, 3)), RNG.normal(size=S)


@pytest.mark.parametrize(
    ("features", "psi"),
    [
        (Dense(PSI), PSI),
        (Dense(0 * PSI), 0 * PSI),
        (Mixture(np.moveaxis(PSI, 3, 0)), PSI),
        (Mixture([sp.coo_array(PSI[..., i].reshape(-1, S)) for i in range(5)]), PSI),
        (Canonical(S, A), np.eye(S * A * S).reshape(S, A, S, -1)),
        (Bilinear(F, G), np.einsum("xai,yj->xayij", F, G).reshape(S, A, S, -1)),
    ],
)
def test_integrate_sums_psi_against_v(features, psi):
    assert features.dimension == psi.shape[3]
    np.testing.assert_allclose(features.integrate(V), np.einsum("xayi,y->xai", psi, V), atol=1e-13)


def test_kernels_may_differ_by_step():
    features = Mixture([np.stack([PSI[..., 0], PSI[..., 3]]), PSI[..., 4]])
    np.testing.assert_allclose(features.integrate(V, h=1), V @ PSI[..., 3:], atol=1e-13)


def test_storage_follows_the_nonzeros_when_kernels_share_none():
    n, d = 50_000, 16
    kernels = [
        sp.csr_array((np.ones(n), (np.arange(n) + i) % n, np.arange(n + 1))) for i in range(d)
    ]
    features = Mixture(kernels)
    assert sum(group.weights.size for group in features._groups) == n * d
    assert features.integrate(np.arange(n))[7, 0].tolist() == list(range(7, 7 + d))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Dense(PSI[0]), "psi: expected shape"),
        (lambda: Dense(PSI + np.nan), "psi: state 0, action 0, next state 0, feature 0 is nan"),
        (lambda: Mixture([]), "at least one"),
        (lambda: Mixture([PSI[..., 0], PSI[:, :2, :, 0]]), r"kernels\[1\]"),
        (lambda: Bilinear(F, G[1:]), "g: expected shape"),
        (lambda: Dense(PSI).integrate(V[1:]), "v: expected shape"),
        (lambda: fo.OPPO(fo.Spec(S + 1, A, 2), Dense(PSI)), "features: they are for 11 states"),
    ],
)
def test_wrong_features_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
