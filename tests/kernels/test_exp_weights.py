import numpy as np
import pytest
from scipy.special import softmax

from fastoppo.kernels import exp_weights


@pytest.mark.parametrize(
    "shape", [(3,), (1, 1), (13, 2), (64, 4), (21, 9), (2, 5, 16), (200_003, 3)]
)
def test_it_is_the_softmax_of_the_stepped_logits(shape):
    rng = np.random.default_rng(0)
    logits, q = 10 * rng.normal(size=shape), rng.random(shape)
    expected = logits + 0.3 * q
    np.testing.assert_allclose(exp_weights(logits, q, 0.3), softmax(expected, axis=-1), rtol=1e-12)
    np.testing.assert_allclose(logits, expected, atol=1e-14)


def test_an_action_that_underflowed_comes_back():
    logits = np.zeros((1, 2))
    assert exp_weights(logits, [[1, 0]], 1e12).tolist() == [[1, 0]]
    assert exp_weights(logits, [[0, 1]], 1e12).tolist() == [[0.5, 0.5]]


def test_minus_infinity_rules_an_action_out():
    assert exp_weights(np.array([0, -np.inf, 0]), [0, 9, 0], 1).tolist() == [0.5, 0, 0.5]


def test_strided_and_float32_arrays_are_updated_in_place():
    logits, out = np.zeros((2, 4), np.float32)[:, ::2], np.zeros((2, 2)).T
    assert exp_weights(logits, [[0, 1], [2, 0]], 1, out=out) is out
    np.testing.assert_array_equal(logits, [[-1, 0], [0, -2]])
    np.testing.assert_allclose(out, softmax([[0, 1], [2, 0]], axis=1))


@pytest.mark.parametrize(
    ("last_logits", "last_q", "message"),
    [
        (0, np.nan, "q: row 19, action 0 is nan"),
        (np.inf, 0, "logits: row 19, action 0 is inf"),
        (-np.inf, 0, "row 19 is all -inf"),
        (0, 1e308, "alpha·q: row 19"),
    ],
)
def test_bad_input_changes_nothing(last_logits, last_q, message):
    logits, q = np.zeros((20, 2)), np.ones((20, 2))
    logits[-1], q[-1] = last_logits, last_q
    with pytest.raises(ValueError, match=message):
        exp_weights(logits, q, 10)
    assert not logits[:-1].any()


def test_out_may_not_be_the_logits():
    logits = np.zeros(2)
    with pytest.raises(ValueError, match="overlaps"):
        exp_weights(logits, [1, 2], 1, out=logits)


def test_exp_is_right_to_a_few_last_places():
    logits = np.column_stack([np.zeros(80_000), -np.geomspace(1e-9, 689, 80_000)])
    policy = exp_weights(logits, 0 * logits, 1)
    np.testing.assert_allclose(policy[:, 1] / policy[:, 0], np.exp(logits[:, 1]), rtol=2e-15)
