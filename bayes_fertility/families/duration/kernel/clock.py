"""From linear predictors to each point's standardised log time z, and back for the gradient.

A point is a time t within a spell, less the shift. It is reached through pieces, in each of which the
covariates are constant. For all three distributions

    z = scale * log sum_pieces exp(sign * eta) (end^power - start^power),

with sign, scale and power -1, 1 / sigma and 1 if covariates speed up time, and 1, 1 and the shape if they
multiply a Weibull hazard.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_fertility.families.duration.kernel.integrate import (
    GRAD_STOP,
    GRAD_VARIANCE,
    GRAD_Z,
    GRAD_Z_X,
    LOGIT,
    REACH,
    VARIANCE,
    Z,
)
from bayes_fertility.numerics import jit

# The rows of `shapes` and of its gradient, which have a column per group of spells.
SCALE, POWER, FRAILTY = range(3)
BEFORE_THE_SHIFT = -1e30


class SpellClock(NamedTuple):
    sign: float
    # By point.
    first: np.ndarray  # its pieces are first[p] to first[p + 1]; it has none if t is at or before the shift
    spell: np.ndarray
    mother: np.ndarray
    group: np.ndarray
    exact: np.ndarray  # a birth came at t, so the likelihood has the factor dz/dt
    # By piece.
    row: np.ndarray  # of the design
    log_end: np.ndarray
    log_start: np.ndarray  # unused for a point's first piece


@jit
def read_clock(
    clock: SpellClock, eta: np.ndarray, logit: np.ndarray, shapes: np.ndarray, loading: float, mothers: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points; each piece's share of its sum and slope in the power; each mother's sum of log dz/dt."""
    points, pieces = np.zeros((4, len(clock.spell))), np.empty((2, len(clock.row)))
    jacobian, log_shape = np.zeros(mothers), np.empty(shapes.shape[1])
    for g in range(len(log_shape)):
        log_shape[g] = math.log(shapes[SCALE, g] * shapes[POWER, g])
    for p in range(len(clock.spell)):
        g, first, end = clock.group[p], clock.first[p], clock.first[p + 1]
        scale, power = shapes[SCALE, g], shapes[POWER, g]
        points[REACH, p], points[VARIANCE, p] = clock.sign * scale * loading, shapes[FRAILTY, g]
        if len(logit):
            points[LOGIT, p] = logit[clock.spell[p]]
        if first == end:
            points[Z, p] = BEFORE_THE_SHIFT
            continue
        rate = clock.sign * eta[clock.row[first]] + power * clock.log_end[first]
        total, pieces[0, first], pieces[1, first] = rate, 1.0, clock.log_end[first]
        if end > first + 1:
            pieces[0, first] = rate
            for k in range(first + 1, end):
                span = clock.log_end[k] - clock.log_start[k]
                rate = clock.sign * eta[clock.row[k]] + power * clock.log_end[k]
                pieces[0, k] = rate + math.log(-math.expm1(-power * span))
                pieces[1, k] = clock.log_end[k] + span / math.expm1(power * span)
                total = max(total, pieces[0, k]) + math.log1p(math.exp(-abs(total - pieces[0, k])))
            for k in range(first, end):
                pieces[0, k] = math.exp(pieces[0, k] - total)
        points[Z, p] = scale * total
        if clock.exact[p]:
            jacobian[clock.mother[p]] += log_shape[g] + (rate - total) - clock.log_end[end - 1]
    return points, pieces, jacobian


@jit
def pull_back(
    clock: SpellClock,
    points: np.ndarray,
    pieces: np.ndarray,
    slopes: np.ndarray,
    shapes: np.ndarray,
    loading: float,
    weights: np.ndarray,
    d_eta: np.ndarray,
    d_logit: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Add the gradient to ``d_eta`` and ``d_logit``, and return it for the shapes and the loading."""
    d_shapes, d_loading, inverse = np.zeros(shapes.shape), 0.0, np.empty(shapes.shape)
    for g in range(shapes.shape[1]):
        inverse[SCALE, g], inverse[POWER, g] = 1.0 / shapes[SCALE, g], 1.0 / shapes[POWER, g]
    for p in range(len(clock.spell)):
        g, first, end = clock.group[p], clock.first[p], clock.first[p + 1]
        if len(d_logit):
            d_logit[clock.spell[p]] += slopes[GRAD_STOP, p]
        d_shapes[FRAILTY, g] += slopes[GRAD_VARIANCE, p]
        if first == end:
            continue
        births = weights[clock.mother[p]] if clock.exact[p] else 0.0
        d_loading += clock.sign * shapes[SCALE, g] * slopes[GRAD_Z_X, p]
        d_shapes[SCALE, g] += (slopes[GRAD_Z, p] * points[Z, p] + births) * inverse[SCALE, g]
        d_shapes[SCALE, g] += clock.sign * loading * slopes[GRAD_Z_X, p]
        d_total = shapes[SCALE, g] * slopes[GRAD_Z, p] - births
        d_power = births * (inverse[POWER, g] + clock.log_end[end - 1])
        for k in range(first, end):
            d_eta[clock.row[k]] += clock.sign * d_total * pieces[0, k]
            d_power += d_total * pieces[0, k] * pieces[1, k]
        d_eta[clock.row[end - 1]] += clock.sign * births
        d_shapes[POWER, g] += d_power
    return d_shapes, d_loading
