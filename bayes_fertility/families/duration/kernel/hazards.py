"""The distributions and frailties, compiled, as functions of the standardised log time z.

Each distribution gives its cumulative hazard H(z), h = dH/dz, and log h with its first two derivatives.
A frailty of mean 1 and variance v turns H into G = -log E exp(-frailty H). Logs are carried beside the
values, so that nothing is lost far in either tail.
"""

import math

import numpy as np

from bayes_fertility.numerics import exp, inner, log, normal_parts, ordered_jit

NORMAL, LOGISTIC, EXTREME = range(3)
NO_FRAILTY, GAMMA, INVERSE_GAUSSIAN = range(3)
DISTRIBUTIONS = {"lognormal": NORMAL, "loglogistic": LOGISTIC, "weibull": EXTREME}
FRAILTIES = {None: NO_FRAILTY, "gamma": GAMMA, "inverse-gaussian": INVERSE_GAUSSIAN}

# The rows of a table of hazards: G and R = log dG/dz, with their derivatives in z and in the variance.
G, G_Z, R, R_Z, R_ZZ, G_V, R_V = range(7)
HAZARD_ROWS = 7

_LOG_ROOT_TWO_PI = 0.9189385332046728
_FLOOR = -200.0  # of an exponent: it keeps products clear of denormal numbers, which are slow

Five = tuple[float, float, float, float, float]


@ordered_jit
def log1p(x: float) -> float:
    u = 1.0 + x
    return log(u) + (x - (u - 1.0)) / u


@ordered_jit
def floored_exp(x: float) -> float:
    return exp(_FLOOR if x < _FLOOR else x)


@ordered_jit
def _normal(z: float) -> Five:
    """S = Phi(-z)."""
    x = -abs(z)
    exponent, mantissa, slope = normal_parts(x)
    tail = floored_exp(-0.5 * x * x) * mantissa
    rest = 1.0 - tail
    inverse = 1.0 / rest
    logged = log(rest if z < 0.0 else mantissa)
    total = (tail + (rest - 1.0)) * inverse - logged if z < 0.0 else -exponent - logged
    h = slope * tail * inverse if z < 0.0 else slope
    return total, h, total - 0.5 * x * x - _LOG_ROOT_TWO_PI, h - z, h * (h - z) - 1.0


@ordered_jit
def _logistic(z: float) -> Five:
    """S = 1 / (1 + e^z)."""
    small = floored_exp(-abs(z))
    logged, large = log1p(small), 1.0 / (1.0 + small)
    h, rest = (small * large, large) if z < 0.0 else (large, small * large)
    return max(z, 0.0) + logged, h, min(z, 0.0) - logged, rest, -h * rest


@ordered_jit
def _extreme(z: float) -> Five:
    """S = exp(-e^z)."""
    h = floored_exp(z)
    return h, h, z, 1.0, 0.0


@ordered_jit
def _gamma(total: float, variance: float) -> Five:
    """G = log(1 + v H) / v, then dG/dH, its log, dG/dv, and (dG/dH)^k with k = 1."""
    x = variance * total
    slope, logged = 1.0 / (1.0 + x), log1p(x)
    inverse = 1.0 / max(variance, 1e-300)
    near = x < 1e-3  # the closed forms cancel as v H tends to 0
    value = total * (1 + x * (-1 / 2 + x * (1 / 3 + x * (-1 / 4 + x / 5)))) if near else logged * inverse
    series = total * total * (-1 / 2 + x * (2 / 3 + x * (-3 / 4 + x * 4 / 5)))
    return value, slope, -logged, series if near else (total * slope - value) * inverse, slope


@ordered_jit
def _inverse_gaussian(total: float, variance: float) -> Five:
    """G = (sqrt(1 + 2 v H) - 1) / v, then as in `_gamma` with k = 2."""
    root = math.sqrt(1.0 + 2.0 * variance * total)
    value, slope = 2.0 * total / (1.0 + root), 1.0 / root
    return value, slope, -log(root), -0.5 * value * value * slope, slope * slope


@inner
def fill_hazards(distribution: int, z: np.ndarray, gaussian: int, size: int, table: np.ndarray) -> None:
    """The table for the first ``size`` of ``z``, without frailty.

    Of the first ``gaussian`` only the log density R - G is wanted, and for a normal that needs no Phi.
    """
    g, g_z, r, r_z, r_zz = table[G], table[G_Z], table[R], table[R_Z], table[R_ZZ]
    if distribution == NORMAL:
        for i in range(gaussian):
            g[i], g_z[i], r[i], r_z[i], r_zz[i] = 0.0, 0.0, -0.5 * z[i] * z[i] - _LOG_ROOT_TWO_PI, -z[i], -1.0
        for i in range(np.uint64(gaussian), np.uint64(size)):
            g[i], g_z[i], r[i], r_z[i], r_zz[i] = _normal(z[i])
    elif distribution == LOGISTIC:
        for i in range(size):
            g[i], g_z[i], r[i], r_z[i], r_zz[i] = _logistic(z[i])
    else:
        for i in range(size):
            g[i], g_z[i], r[i], r_z[i], r_zz[i] = _extreme(z[i])


@ordered_jit
def _chain(frail: Five, k: float, variance: float, g: float, h: float, r_z: float) -> Five:
    """What a frailty adds to R, R_Z and R_ZZ, and the new G_Z and R_V: d log(dG/dH) / dH = -v (dG/dH)^k."""
    _, slope, log_slope, _, power = frail
    pull = -variance * power * h
    return log_slope, pull, pull * (k * pull + r_z), h * slope, -g * power


@inner
def add_frailty(frailty: int, variance: np.ndarray, size: int, table: np.ndarray) -> None:
    g, g_z, r, r_z, r_zz = table[G], table[G_Z], table[R], table[R_Z], table[R_ZZ]
    g_v, r_v = table[G_V], table[R_V]
    if frailty == GAMMA:
        for i in range(size):
            frail = _gamma(g[i], variance[i])
            a, b, c, g_z[i], r_v[i] = _chain(frail, 1.0, variance[i], g[i], g_z[i], r_z[i])
            g[i], g_v[i], r[i], r_z[i], r_zz[i] = frail[0], frail[3], r[i] + a, r_z[i] + b, r_zz[i] + c
    elif frailty == INVERSE_GAUSSIAN:
        for i in range(size):
            frail = _inverse_gaussian(g[i], variance[i])
            a, b, c, g_z[i], r_v[i] = _chain(frail, 2.0, variance[i], g[i], g_z[i], r_z[i])
            g[i], g_v[i], r[i], r_z[i], r_zz[i] = frail[0], frail[3], r[i] + a, r_z[i] + b, r_zz[i] + c


@ordered_jit
def left_tail(distribution: int, z: float) -> tuple[float, float]:
    """log F(z) and its slope, where F is too small for the table. A frailty of mean 1 changes neither."""
    if distribution != NORMAL:
        return z, 1.0
    exponent, mantissa, slope = normal_parts(z)
    return exponent + log(mantissa), slope
