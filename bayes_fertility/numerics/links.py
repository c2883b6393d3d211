"""The normal and logistic distribution functions, without branches and accurate in both tails."""

from bayes_fertility.numerics.compiling import inline
from bayes_fertility.numerics.elementary import exp, log

_PDF_AT_ZERO = 0.3989422804014327


@inline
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


@inline
def normal_pdf(x: float) -> float:
    """phi(x). Beyond |x| = 37.4 it stays at about 1e-304."""
    return _PDF_AT_ZERO * exp(-0.5 * x * x)


@inline
def normal_cdf(x: float) -> float:
    """Phi(x) to a relative 1e-12, down to x = -37. Beside `normal_pdf(x)` the two share one exp."""
    p, q = _tail_ratio(abs(x))
    tail = exp(-0.5 * x * x) * (p / q)
    return tail if x < 0.0 else 1.0 - tail


@inline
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


@inline
def log_normal_cdf(x: float) -> float:
    """log Phi(x) to an absolute 1e-12 near zero and a relative one in the lower tail, for any x."""
    exponent, mantissa, _ = normal_parts(x)
    return exponent + log(mantissa)


@inline
def logistic_parts(x: float) -> tuple[float, float, float]:
    """(e, m, s) with 1 / (1 + exp(-x)) = m exp(e), and s the slope of its log; see `normal_parts`."""
    small = exp(-200.0 if abs(x) > 200.0 else -abs(x))
    mantissa = 1.0 / (1.0 + small)
    return (x if x < 0.0 else 0.0), mantissa, (mantissa if x < 0.0 else small * mantissa)
