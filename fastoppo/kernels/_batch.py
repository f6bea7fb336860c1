"""The update of Λ⁻¹ by many rows, through Λ itself.

Adding to Λ cancels nothing, and Cholesky's method ignores the scale of each feature. So this is
both faster and more accurate than the Sherman-Morrison formula, once there are 2·d rows.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats
from ._update import TOLERATED


def update_in_one_step(
    inverse: NDArray[Any], rows: Floats, weights: Floats | None, decay: float
) -> float | None:
    """Returns the rise of ln det Λ. If anything is amiss, it changes nothing and returns None."""
    from scipy.linalg import blas  # imported here to keep start-up quick

    own = np.array(inverse, np.float64, order="C")
    with np.errstate(all="ignore"):
        if not np.array_equal(own, own.T):
            scales = np.sqrt(own.diagonal())
            if not (np.abs(own - own.T) <= TOLERATED * np.outer(scales, scales)).all():
                return None
            own = (own + own.T) / 2
        scaled = rows if weights is None else rows * np.sqrt(weights)[:, None]
        gram, log_det_before = _invert(own.T)
        gram = blas.dsyrk(1.0, scaled.T, decay, gram, lower=True, overwrite_c=True)
        sizes = gram.diagonal().copy()
        updated, log_det = _invert(gram)
        # Rounding Λ⁻¹ moves a quadratic form by about this share.
        error = np.finfo(inverse.dtype).eps * (sizes @ updated.diagonal())
    gain, fits = log_det + log_det_before, updated.max() < np.finfo(inverse.dtype).max
    if not (decay > 0 and math.isfinite(gain) and error <= TOLERATED and fits):
        return None
    np.fill_diagonal(updated, updated.diagonal() / 2)
    np.add(updated, updated.T, out=inverse, casting="same_kind")
    return gain


def _invert(matrix: Floats) -> tuple[Floats, float]:
    """In place on the lower triangle of a symmetric matrix, with zeros above it. Also ln det, which
    is NaN unless the matrix is positive definite."""
    from scipy.linalg import lapack

    root, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    log_det = math.nan if failed else 2 * float(np.log(root.diagonal()).sum())
    return lapack.dpotri(root, lower=True, overwrite_c=True)[0], log_det
