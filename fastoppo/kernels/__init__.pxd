# The Cython kernels, for `from fastoppo.kernels cimport bonus, rank_one_update`.
from fastoppo.kernels._ridge cimport bonus, rank_one_update  # no-cython-lint
