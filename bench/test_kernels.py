import numpy as np
import plain
import pytest
import workloads

from fastoppo.kernels import bonus, exp_weights, feature_integral, rank_one_update

ROWS = 100_000


def random(*shape):
    return np.random.default_rng(0).random(shape)


@pytest.mark.parametrize("actions", [4, 16], ids="A={}".format)
def test_exp_weights(report, actions):
    logits, q, out = random(3, ROWS, actions)

    def baseline():
        return plain.softmax(np.add(logits, 0.1 * q, out=logits))

    report.race(lambda: exp_weights(logits, q, 0.1, out), ROWS, "rows", baseline, rounds=9)
    np.testing.assert_allclose(out, plain.softmax(logits))


@pytest.mark.parametrize("d", [16, 64, 512], ids="d={}".format)
def test_rank_one_update(report, d):
    samples, ours, theirs = random(200, d), np.eye(d), np.eye(d)

    def updates(update, inverse):
        return lambda: [update(inverse, x) for x in samples]

    baseline = updates(plain.sherman_morrison, theirs)
    report.race(updates(rank_one_update, ours), len(samples), "updates", baseline, rounds=9)
    np.testing.assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize("d", [16, 64, 512, 2048], ids="d={}".format)
def test_bonus(report, d):
    phi, inverse = random(min(ROWS, 6_400_000 // d), d), np.eye(d) + 0.1
    report.race(
        lambda: bonus(inverse, phi), len(phi), "rows", lambda: plain.widths(inverse, phi), rounds=7
    )
    np.testing.assert_allclose(bonus(inverse, phi), plain.widths(inverse, phi))


def test_feature_integral(report):
    _, kernels = workloads.mixture(100_000, 16)
    matrix, v = plain.stacked(kernels), random(100_000)
    arguments = kernels[0].indptr, kernels[0].indices, np.column_stack([k.data for k in kernels]), v

    def integrate():
        return feature_integral(*arguments)

    report.race(integrate, matrix.nnz, "nonzeros", lambda: matrix @ v, rival="SciPy", rounds=9)
    np.testing.assert_allclose(integrate().ravel(), matrix @ v)


def test_lin_ucb_loop(report):
    contexts, theta = random(500, 100, 32) - 0.5, random(32)

    def loop(widths, update):
        inverse, moment = np.eye(32), np.zeros(32)
        for arms in contexts:
            x = arms[np.argmax(arms @ (inverse @ moment) + widths(inverse, arms))]
            update(inverse, x)
            moment += (x @ theta) * x
        return moment

    ours, theirs = (bonus, rank_one_update), (plain.widths, plain.sherman_morrison)
    report.race(lambda: loop(*ours), len(contexts), "rounds", lambda: loop(*theirs), rounds=9)
    np.testing.assert_allclose(loop(*ours), loop(*theirs))
