"""The kernels that the agents run on, callable from Python, Numba and Cython."""

from ._api import bonus, exp_weights, feature_integral, rank_k_update, rank_one_update

__all__ = ["bonus", "exp_weights", "feature_integral", "rank_k_update", "rank_one_update"]
