"""The integral over each mother's effects, for a block of mothers at a time.

Her first factor x moves every z by ``reach * x``, and her logit of stopping by ``loadings[0] * x``; the
second, y, moves only that logit. The nodes for x are placed at her own posterior's mode and scaled by its
curvature, so the quadrature is exact wherever her likelihood is Gaussian. The gradient is the same sum
applied to the score, so it differs from the value's own slope by as little as the value does from the
integral.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_fertility.families.duration.kernel.hazards import (
    HAZARD_ROWS,
    NO_FRAILTY,
    add_frailty,
    fill_hazards,
)
from bayes_fertility.families.duration.kernel.terms import (
    CURVATURE,
    D_STOP,
    D_VARIANCE,
    D_Z,
    TERM_ROWS,
    TIME,
    VALUE,
    WAITING,
    Ends,
    add_stopping,
    fill_stopping,
    time_terms,
)
from bayes_fertility.numerics import exp, inner, jit, log

# The rows of `points`, which describe each point at zero effects.
Z, REACH, VARIANCE, LOGIT = range(4)
# The rows of `slopes`: each point's weighted slope in z, the variance and the logit, some times a factor.
GRAD_Z, GRAD_Z_X, GRAD_VARIANCE, GRAD_STOP, GRAD_STOP_X, GRAD_STOP_Y = range(6)

# Steps towards the mode, in posterior sds, after which no other is needed. A fine quadrature serves
# optimisers, whose finite differences would see a change in the number of steps.
_SHORT, _VERY_SHORT = 0.5, 1e-4
_FINE = 11  # nodes
_MOST_STEPS = 400


class Work(NamedTuple):
    """One block's points, and room for what is computed of them."""

    distribution: int
    frailty: int
    stopping: bool
    ends: Ends
    owner: np.ndarray  # each point's mother, counted within the block
    centre_z: np.ndarray
    reach: np.ndarray
    variance: np.ndarray
    centre_logit: np.ndarray
    x: np.ndarray
    z: np.ndarray
    logit: np.ndarray
    weight: np.ndarray
    chances: np.ndarray
    hazards: np.ndarray
    terms: np.ndarray


@inner
def _evaluate(work: Work, factor: np.ndarray) -> None:
    """The terms for time, with each mother's x at ``factor``."""
    size, x, z = work.ends[3], work.x, work.z
    for i in range(size):
        x[i] = factor[work.owner[i]]
    for i in range(size):
        z[i] = work.centre_z[i] + work.reach[i] * x[i]
    fill_hazards(work.distribution, z, work.ends[0] if work.frailty == NO_FRAILTY else 0, size, work.hazards)
    add_frailty(work.frailty, work.variance, size, work.hazards)
    time_terms(work.distribution, work.ends, z, work.hazards, work.terms)


@jit
def _find_mode(work: Work, tolerance: float, mode: np.ndarray, sd: np.ndarray) -> None:
    """Newton's method on each mother's x, with bisection where a long step leaves the bracket or stalls."""
    mothers, terms = len(mode), work.terms
    state = np.zeros((5, mothers))
    score, precision, below, above, last = state[0], state[1], state[2], state[3], state[4]
    for m in range(mothers):
        below[m], above[m], last[m] = -1e300, 1e300, 1e300
    for _ in range(_MOST_STEPS):
        _evaluate(work, mode)
        if work.stopping:
            add_stopping(work.ends, work.centre_logit, work.chances, terms)
        for m in range(mothers):
            score[m], precision[m] = -mode[m], 0.0
        for i in range(work.ends[2]):
            slope, waiting, reach = terms[D_Z, i], terms[WAITING, i], work.reach[i]
            if i >= work.ends[1]:
                slope += terms[D_Z, i + work.ends[2] - work.ends[1]]
            score[work.owner[i]] += reach * waiting * slope
            curvature = waiting * terms[CURVATURE, i] + (waiting * slope) * ((1.0 - waiting) * slope)
            precision[work.owner[i]] -= reach * reach * curvature
        settled = True
        for m in range(mothers):
            sd[m] = 1.0 / math.sqrt(1.0 + precision[m]) if precision[m] > 0.0 else 1.0
            step = score[m] * sd[m] * sd[m]
            if step > 0.0:
                below[m] = mode[m]
            else:
                above[m] = mode[m]
            settled &= not abs(step) > tolerance * sd[m]
            if abs(step) > _SHORT * sd[m]:
                slow = abs(step) > 0.5 * last[m] or not below[m] < mode[m] + step < above[m]
                if slow and above[m] - below[m] < 1e299:
                    step = 0.5 * (below[m] + above[m]) - mode[m]
                last[m] = abs(step)
            mode[m] += step
        if settled:
            return


@inner
def _add_node(work: Work, weight: np.ndarray, y: float, sums: np.ndarray) -> None:
    """Add the terms' slopes at one node, where each mother has that ``weight``."""
    terms, x, point_weight = work.terms, work.x, work.weight
    d_z, d_variance, d_stop, waiting = terms[D_Z], terms[D_VARIANCE], terms[D_STOP], terms[WAITING]
    grad_z, grad_z_x, grad_variance = sums[GRAD_Z], sums[GRAD_Z_X], sums[GRAD_VARIANCE]
    for i in range(work.ends[3]):
        point_weight[i] = weight[work.owner[i]]
    for i in range(work.ends[3]):
        share = point_weight[i] * waiting[i]
        grad_z[i] += share * d_z[i]
        grad_z_x[i] += share * d_z[i] * x[i]
        grad_variance[i] += share * d_variance[i]
    if work.stopping:
        grad_stop, grad_stop_x, grad_stop_y = sums[GRAD_STOP], sums[GRAD_STOP_X], sums[GRAD_STOP_Y]
        for i in range(work.ends[2]):
            slope = point_weight[i] * d_stop[i]
            grad_stop[i] += slope
            grad_stop_x[i] += slope * x[i]
            grad_stop_y[i] += slope * y


@jit
def _integrate(
    work: Work,
    rule: np.ndarray,
    stop_rule: np.ndarray,
    loadings: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> np.ndarray:
    """Put each mother's log-likelihood in ``out``, and return the sum of her nodes' weights."""
    mothers, spells = len(out), work.ends[2]
    state = np.zeros((6, mothers))
    mode, sd, x, log_sd, weight, total = state[0], state[1], state[2], state[3], state[4], state[5]
    value = work.terms[VALUE if work.stopping else TIME]
    moves = loadings[0] != 0.0 or loadings[1] != 0.0
    if work.stopping:
        fill_stopping(work.centre_logit, spells, work.chances)
    if rule.shape[1] > 1:
        _find_mode(work, _SHORT if rule.shape[1] < _FINE else _VERY_SHORT, mode, sd)
        for m in range(mothers):
            log_sd[m] = log(sd[m])
    for a in range(rule.shape[1]):
        for m in range(mothers):
            x[m] = mode[m] + sd[m] * rule[0, a]
        _evaluate(work, x)
        for b in range(stop_rule.shape[1]):
            y = stop_rule[0, b]
            if moves:
                for i in range(spells):
                    work.logit[i] = work.centre_logit[i] + loadings[0] * work.x[i] + loadings[1] * y
                fill_stopping(work.logit, spells, work.chances)
            if work.stopping:
                add_stopping(work.ends, work.logit if moves else work.centre_logit, work.chances, work.terms)
            for m in range(mothers):
                weight[m] = rule[1, a] + stop_rule[1, b] + log_sd[m] + 0.5 * (rule[0, a] ** 2 - x[m] * x[m])
            for i in range(spells):
                weight[work.owner[i]] += value[i]
            if a == 0 and b == 0:  # the central node sets the scale of her weights
                for m in range(mothers):
                    out[m] = weight[m]
            for m in range(mothers):
                weight[m] = exp(min(max(weight[m] - out[m], -200.0), 200.0))
                total[m] += weight[m]
            _add_node(work, weight, y, sums)
    for m in range(mothers):
        out[m] += log(total[m])
    return total


@jit
def integrate_blocks(
    codes: tuple[int, int, bool],
    blocks: np.ndarray,
    owner: np.ndarray,
    points: np.ndarray,
    rules: tuple[np.ndarray, np.ndarray],
    loadings: np.ndarray,
    weights: np.ndarray,
    per_mother: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Fill ``per_mother`` and ``slopes`` for some blocks.

    A block is its first and last mother, its first point, and its `Ends`. A quadrature rule has a row of
    nodes, the central one first, and a row of log weights. ``loadings`` are those of stopping.
    """
    widest = 0
    for b in range(len(blocks)):
        widest = max(widest, blocks[b, 6])
    room, chances, sums = np.zeros((4, widest)), np.zeros((2, widest)), np.zeros((len(slopes), widest))
    hazards, terms = np.zeros((HAZARD_ROWS, widest)), np.zeros((TERM_ROWS, widest))
    for b in range(len(blocks)):
        first, last, start = blocks[b, 0], blocks[b, 1], blocks[b, 2]
        ends = (blocks[b, 3], blocks[b, 4], blocks[b, 5], blocks[b, 6])
        for i in range(ends[3]):
            terms[WAITING, i] = 1.0
            terms[D_VARIANCE, i] = 0.0
        given = points[Z][start:], points[REACH][start:], points[VARIANCE][start:], points[LOGIT][start:]
        work = Work(
            *codes, ends, owner[start:], *given, room[0], room[1], room[2], room[3], chances, hazards, terms
        )
        total = _integrate(work, rules[0], rules[1], loadings, sums, per_mother[first:last])
        for m in range(last - first):
            total[m] = weights[first + m] / total[m]
        for i in range(ends[3]):
            work.weight[i] = total[work.owner[i]]
        for row in range(len(slopes)):
            source, target = sums[row], slopes[row][start:]
            for i in range(ends[3]):
                target[i], source[i] = source[i] * work.weight[i], 0.0
