"""exp and log without branches or library calls, so that loops over them vectorise."""

import numpy as np

from bayes_fertility.numerics.compiling import inline

_LOG2_E = 1.4426950408889634
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in a float's lowest bits
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@inline
def exp(x: float) -> float:
    """e^x to a relative 5e-16, with x held within [-700, 700], so never zero or infinite."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    shifted = x * _LOG2_E + _ROUNDER
    k = shifted - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    # A Chebyshev fit on |r| <= log(2) / 2, split into even and odd powers to shorten the dependency chain.
    s = r * r
    odd = (2.5105207064644226e-08 * s + 2.755725542387983e-06) * s + 0.0001984126987480218
    odd = (odd * s + 0.008333333333326136) * s + 0.16666666666666669
    even = (2.7620076916113323e-07 * s + 2.4801521319879672e-05) * s + 0.0013888888917198586
    even = (even * s + 0.04166666666662416) * s + 0.5000000000000001
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return ((odd * r + even) * s + r) * power + power


@inline
def log(x: float) -> float:
    """log x to a relative 5e-16, for finite x of at least 1e-307. Smaller numbers give about -709."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)  # x = m 2^k, with m in [sqrt(1/2), sqrt(2))
    t = (m - 1.0) / (m + 1.0)
    s = t * t
    series = ((((1 / 19 * s + 1 / 17) * s + 1 / 15) * s + 1 / 13) * s + 1 / 11) * s + 1 / 9
    series = ((series * s + 1 / 7) * s + 1 / 5) * s + 1 / 3
    whole = float(np.int32(k))
    # x - x is zero, but passes on a NaN.
    return whole * _LN2_HIGH + (2.0 * (t + t * s * series) + whole * _LN2_LOW) + (x - x)
