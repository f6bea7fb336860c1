# The kernels, for `from fastoppo.kernels cimport ...`.
from fastoppo.kernels._integral cimport feature_integral  # no-cython-lint
from fastoppo.kernels._ridge cimport bonus, rank_one_update  # no-cython-lint
from fastoppo.kernels._update cimport rank_k_update  # no-cython-lint
from fastoppo.kernels._weights cimport exp_weights  # no-cython-lint
