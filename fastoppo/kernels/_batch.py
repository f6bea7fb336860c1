"""The update of Λ⁻¹ by many rows, through Λ itself.

Adding to Λ cancels nothing, and Cholesky's method ignores the scale of each feature. So this is
both faster and more accurate than the Sherman-Morrison formula, once there are over 2·d rows.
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
    own = np.array(inverse, np.float64)
    with np.errstate(all="ignore"):
        scales = np.sqrt(own.diagonal())
        if not (decay > 0 and (np.abs(own - own.T) <= TOLERATED * np.outer(scales, scales)).all()):
            return None
        scaled = rows if weights is None else rows * np.sqrt(weights)[:, None]
        gram, log_det_before = _invert((own + own.T) / 2)
        gram = decay * gram + scaled.T @ scaled
        updated, log_det = _invert(gram)
        # Rounding Λ⁻¹ moves a quadratic form by about this share.
        error = np.finfo(inverse.dtype).eps * (gram.diagonal() @ updated.diagonal())
    if not (error <= TOLERATED and updated.max() < np.finfo(inverse.dtype).max):
        return None
    inverse[...] = updated
    return log_det + log_det_before


def _invert(matrix: Floats) -> tuple[Floats, float]:
    """The inverse and ln det of a symmetric matrix. They are NaN unless it is positive definite."""
    from scipy.linalg import lapack  # imported here to keep start-up quick

    root, failed = lapack.dpotrf(matrix.T, lower=True)
    if failed:
        return np.full(matrix.shape, np.nan), math.nan
    log_det = 2 * float(np.log(root.diagonal()).sum())
    lower = lapack.dpotri(root, lower=True, overwrite_c=True)[0]
    whole = lower + lower.T
    np.fill_diagonal(whole, lower.diagonal())
    return whole, log_det
