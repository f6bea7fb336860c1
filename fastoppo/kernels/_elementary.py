"""exp and log on lanes, to a few units in the last place. Numba's own are scalar."""

import math

from ._jit import compiled
from ._lanes import Lanes, as_exponent, exponent_field, fma, if_above, maximum, polynomial

_LN2, _SQRT2 = math.log(2), math.sqrt(2)
# ln 2 in two parts, the first so short that its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds to an integer n, and leaves the exponent field of 2ⁿ in the low bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
# Below this exp is taken as 0, which keeps slow subnormal numbers out of the policy.
_UNDERFLOW = -690.0

# The Taylor series, cut down to degree 10 in the Chebyshev basis of |r| ≤ ln(2)/2.
_EXP_SERIES = (
    1.0,
    1.0000000000000067,
    0.5000000000000019,
    0.16666666666554303,
    0.04166666666648794,
    0.008333333385702748,
    0.0013888888952356135,
    0.00019841170226646184,
    2.480148543844738e-05,
    2.7640198843428347e-06,
    2.7632655759332015e-07,
)
_ATANH_SERIES = tuple(2 / (2 * i + 1) for i in range(10))


@compiled
def exp(x: Lanes) -> Lanes:
    """For x ≤ 0: 2ⁿ·exp(r) with |r| ≤ ln(2)/2. −inf and NaN give 0."""
    bounded = maximum(x, _UNDERFLOW)
    rounded = fma(bounded, 1 / _LN2, _ROUNDER)
    n = rounded - _ROUNDER
    rest = fma(n, -_LN2_LOW, fma(n, -_LN2_HIGH, bounded))
    return if_above(x, _UNDERFLOW, polynomial(rest, _EXP_SERIES) * as_exponent(rounded), 0.0)


@compiled
def log(x: Lanes) -> Lanes:
    """For normal x > 0: n·ln 2 + 2·atanh((m − 1)/(m + 1)) with m = x/2ⁿ within √2 of 1."""
    n = exponent_field(x * _SQRT2) - 1023.0
    mantissa = x * as_exponent(_ROUNDER - n)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(n, _LN2, ratio * polynomial(ratio * ratio, _ATANH_SERIES))
