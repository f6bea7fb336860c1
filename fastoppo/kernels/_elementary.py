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

_EXP_SERIES = tuple(1 / math.factorial(i) for i in range(13))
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
