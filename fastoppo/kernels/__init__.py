"""The compiled kernels that the agents run on, callable from Python, Numba and Cython."""

from . import _overloads  # noqa: F401 - teaches Numba the three names
from ._api import bonus, exp_weights, rank_one_update

__all__ = ["bonus", "exp_weights", "rank_one_update"]
