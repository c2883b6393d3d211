"""exp, log and the normal and logistic distributions, without branches, so that loops vectorise."""

import numpy as np

from bayes_fertility.numerics.compiling import ordered_jit

_LOG2_E = 1.4426950408889634
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in a float's lowest bits
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@ordered_jit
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


@ordered_jit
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


_PDF_AT_ZERO = 0.3989422804014327


@ordered_jit
def _tail_ratio(t: float) -> tuple[float, float]:
    """P and Q such that Phi(-t) = exp(-t^2 / 2) P / Q, to a relative 7e-13 for all t >= 0 (a minimax fit)."""
    t = 1e12 if t > 1e12 else t
    p = ((5.753763128666085e-05 * t + 0.001044892114509394) * t + 0.009306392811969221) * t
    p = ((p + 0.05137353049585029) * t + 0.1879985675175758) * t + 0.4556225134519123
    p = (p * t + 0.6826133850517957) * t + 0.5
    q = ((0.00014422545343853414 * t + 0.0026191561180261076) * t + 0.023471892843940367) * t
    q = ((q + 0.13139349725409405) * t + 0.4942818787664163) * t + 1.2656084793047697
    q = ((q * t + 2.1371581625076064) * t + 2.1631113308504517) * t + 1.0
    return p, q


@ordered_jit
def normal_pdf(x: float) -> float:
    """phi(x). Beyond |x| = 37.4 it stays at about 1e-304."""
    return _PDF_AT_ZERO * exp(-0.5 * x * x)


@ordered_jit
def normal_cdf(x: float) -> float:
    """Phi(x) to a relative 1e-12, down to x = -37. Beside `normal_pdf(x)` the two share one exp."""
    p, q = _tail_ratio(abs(x))
    tail = exp(-0.5 * x * x) * (p / q)
    return tail if x < 0.0 else 1.0 - tail


@ordered_jit
def normal_parts(x: float) -> tuple[float, float, float]:
    """(e, m, s) with Phi(x) = m exp(e) and s = d log Phi / dx, for any x.

    The exponent e is -x^2 / 2 below zero and 0 above, and m is at least about 0.4 / |x|. A long product of
    probabilities, kept as a sum of e and a product of m, doesn't underflow.
    """
    p, q = _tail_ratio(abs(x))
    exponent = -0.5 * x * x
    gauss = exp(exponent)
    mantissa = (p if x < 0.0 else q - gauss * p) / q
    # The floor keeps products with the slope away from denormal numbers, which are slow.
    density = _PDF_AT_ZERO if x < 0.0 else _PDF_AT_ZERO * gauss + 1e-150
    return (exponent if x < 0.0 else 0.0), mantissa, density / mantissa


@ordered_jit
def log_normal_cdf(x: float) -> float:
    """log Phi(x) to an absolute 1e-12 near zero and a relative one in the lower tail, for any x."""
    exponent, mantissa, _ = normal_parts(x)
    return exponent + log(mantissa)


@ordered_jit
def logistic_parts(x: float) -> tuple[float, float, float]:
    """(e, m, s) with 1 / (1 + exp(-x)) = m exp(e), and s the slope of its log; see `normal_parts`."""
    small = exp(-200.0 if abs(x) > 200.0 else -abs(x))
    mantissa = 1.0 / (1.0 + small)
    return (x if x < 0.0 else 0.0), mantissa, (mantissa if x < 0.0 else small * mantissa)
