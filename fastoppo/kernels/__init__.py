"""The four kernels that the agents run on, callable from Python, Numba and Cython."""

from ._api import bonus, exp_weights, feature_integral, rank_one_update

__all__ = ["bonus", "exp_weights", "feature_integral", "rank_one_update"]
