"""Each spell's log-likelihood given its mother's random effects: right and interval censoring, and stopping.

A block's points lie in the order: exact spells, open spells, the measurement intervals' lower and upper ends.
So the spells are the first points. ``ends`` holds the four positions at which those runs end.
"""

import numpy as np

from bayes_fertility.families.duration.kernel.hazards import (
    G_V,
    G_Z,
    R_V,
    R_Z,
    R_ZZ,
    G,
    R,
    floored_exp,
    left_tail,
    log1p,
)
from bayes_fertility.numerics import exp, inner, log, ordered_jit

# The rows of a table of terms. Derivatives are in each point's z, the frailty variance, and the logit of
# stopping; the curvature is in a shift of all the spell's z. With stopping, `WAITING` is the chance that she
# has not stopped, by which the slopes in z and in the variance are to be multiplied.
TIME, D_Z, D_VARIANCE, CURVATURE, VALUE, WAITING, D_STOP = range(7)
TERM_ROWS = 7

_TINY = 1e-60

Ends = tuple[int, int, int, int]


@ordered_jit
def _within(gap: float) -> tuple[float, float]:
    """log(1 - e^-gap), and its slope."""
    rest = exp(-gap)
    series = 1 + gap * (-1 / 2 + gap * (1 / 6 + gap * (-1 / 24 + gap * (1 / 120 - gap / 720))))
    chance = gap * series if gap < 0.01 else 1.0 - rest
    return log(chance), (0.0 if gap > 500.0 else rest / chance)


@inner
def time_terms(distribution: int, ends: Ends, z: np.ndarray, hazards: np.ndarray, terms: np.ndarray) -> None:
    """The log of the density in z, of the survival, or, if interval-censored, of S(lower) - S(upper)."""
    g, g_z, g_v, r_z = hazards[G], hazards[G_Z], hazards[G_V], hazards[R_Z]
    r, r_zz, r_v = hazards[R], hazards[R_ZZ], hazards[R_V]
    time, d_z, d_variance, curvature = terms[TIME], terms[D_Z], terms[D_VARIANCE], terms[CURVATURE]
    exact, waiting, spells = np.uint64(ends[0]), np.uint64(ends[1]), np.uint64(ends[2])
    for i in range(exact):
        time[i], d_z[i], d_variance[i] = r[i] - g[i], r_z[i] - g_z[i], r_v[i] - g_v[i]
        curvature[i] = r_zz[i] - g_z[i] * r_z[i]
    for i in range(exact, waiting):
        time[i], d_z[i], d_variance[i], curvature[i] = -g[i], -g_z[i], -g_v[i], -g_z[i] * r_z[i]
    ahead, early = spells - waiting, 0
    for i in range(waiting, spells):
        logged, curvature[i] = _within(g[i + ahead] - g[i])  # the slope waits there for the next loop
        time[i] = logged - g[i]
        early += g[i + ahead] < _TINY
    for i in range(waiting, spells):
        j, slope = i + ahead, curvature[i]
        lower, upper = (1 + slope) * g_z[i], slope * g_z[j]
        d_z[i], d_variance[i] = -lower, slope * (g_v[j] - g_v[i]) - g_v[i]
        curvature[i] = upper * r_z[j] - lower * r_z[i] - slope * (1 + slope) * (g_z[j] - g_z[i]) ** 2
        d_z[j] = upper
    for i in range(waiting, spells if early else waiting):
        j = i + ahead
        if g[j] < _TINY:
            (low, low_z), (high, high_z) = left_tail(distribution, z[i]), left_tail(distribution, z[j])
            logged, slope = _within(high - low)
            time[i], d_z[i], d_z[j] = high + logged, -slope * low_z, (1 + slope) * high_z
            d_variance[i], curvature[i] = 0.0, r_zz[j]


@ordered_jit
def _log_sum(a: float, b: float) -> tuple[float, float]:
    """log(e^a + e^b), and e^a's share of that sum."""
    distance = abs(a - b)
    small = floored_exp(-distance)
    share = (1.0 if a > b else 0.0 if distance > 200.0 else small) / (1.0 + small)
    return max(a, b) + log1p(small), share


@inner
def fill_stopping(logit: np.ndarray, size: int, chances: np.ndarray) -> None:
    """In two rows: log(1 - p) and p, where p is the chance of stopping."""
    log_go_on, stop = chances[0], chances[1]
    for i in range(size):
        logged, stop[i] = _log_sum(logit[i], 0.0)
        log_go_on[i] = -logged


@inner
def add_stopping(ends: Ends, logit: np.ndarray, chances: np.ndarray, terms: np.ndarray) -> None:
    """A closed spell gains the factor 1 - p, and an open one becomes p + (1 - p) S."""
    time, value, waiting, d_stop = terms[TIME], terms[VALUE], terms[WAITING], terms[D_STOP]
    log_go_on, stop = chances[0], chances[1]
    for i in range(ends[2]):
        value[i], d_stop[i] = time[i] + log_go_on[i], -stop[i]
    for i in range(np.uint64(ends[0]), np.uint64(ends[1])):
        logged, waiting[i] = _log_sum(time[i], logit[i])
        value[i] = logged + log_go_on[i]
        d_stop[i] += 1.0 - waiting[i]
