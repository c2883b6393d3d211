"""Each mother's log-likelihood and its gradient, with her random effects integrated out.

Her effect on the first equation is L00 z, and on the second L10 z + L11 y, with z and y standard normal.
Given u = exp(effect), an equation's log-likelihood is

    -u H  +  sum over events of log(1 - exp(-u S)),

where H sums exp(eta) over the time that passed without an event, and S over the months in which an event is
known to lie. So the rows, which are nearly all the work, collapse into a few sums before the quadrature. An
event at an exact time has log(u S) instead, with S its hazard. The nodes of z are placed for each mother, and
the gradient is that of the rule itself, moving nodes included.
"""

from typing import NamedTuple

import numpy as np

from bayes_fertility.numerics import exp, inner, jit, log, place_nodes

_CAP = 100.0  # on a predictor and on an effect, so that products stay finite
_TINY = 1e-300


class Exposure(NamedTuple):
    """The outcomes and the quadrature. The rows of the equations follow each other in `survived`."""

    survived: np.ndarray  # per row: the time that passed without an event
    window: np.ndarray  # per row: its months in which an event may lie; 1 for an event at an exact time
    row_starts: np.ndarray  # equations x (mothers + 1): each mother's first row
    event_starts: np.ndarray  # the same for her first event
    event_rows: np.ndarray  # per event: the first and the last row of its window
    z_rule: np.ndarray  # nodes, and log weights for a flat density
    y_rule: np.ndarray  # nodes, and log weights
    exact_times: bool
    gamma: bool  # a gamma frailty, whose variance is the one scalar, takes the place of the normal effect


@inner
def _collapse(
    data: Exposure, equation: int, mother: int, hazard: np.ndarray, sums: np.ndarray
) -> tuple[float, int, float]:
    """Fill ``sums`` with each event's S. Returns H, the number of events, and the sum of log S."""
    origin, total, logs = data.row_starts[equation, 0], 0.0, 0.0
    first, end = data.row_starts[equation, mother], data.row_starts[equation, mother + 1]
    own, survived = hazard[first - origin : end - origin], data.survived[first:end]
    for row in range(len(own)):
        total += own[row] * survived[row]
    events = data.event_rows[data.event_starts[equation, mother] : data.event_starts[equation, mother + 1]]
    for event in range(len(events)):
        within = 0.0
        for row in range(events[event, 0], events[event, 1] + 1):
            within += hazard[row - origin] * data.window[row]
        sums[event] = within
        logs += log(within)
    return total, len(events), logs


@inner
def _distribute(
    data: Exposure, equation: int, mother: int, hazard: np.ndarray, grad_total: float, grad_sums: np.ndarray
) -> None:
    """Turn her rows of ``hazard`` into the gradient of eta, from the gradients of H and of each S."""
    origin, row = data.row_starts[equation, 0], data.row_starts[equation, mother]
    events = data.event_rows[data.event_starts[equation, mother] : data.event_starts[equation, mother + 1]]
    for event in range(len(events) + 1):
        end = events[event, 1] + 1 if event < len(events) else data.row_starts[equation, mother + 1]
        grad_sum = grad_sums[event] if event < len(events) else 0.0
        own, survived, window = hazard[row - origin : end - origin], data.survived[row:], data.window[row:]
        for i in range(len(own)):
            own[i] *= grad_total * survived[i] + grad_sum * window[i]
        row = end


@inner
def _discretise(sums: np.ndarray, u: np.ndarray, factor: np.ndarray, bends: np.ndarray) -> None:
    """Multiply ``factor`` by each event's (1 - exp(-x)) / x at x = u S. ``bends`` gets its log's slope."""
    for event in range(len(sums)):
        within, bend = sums[event], bends[event]
        for i in range(len(u)):
            x = within * u[i]
            none = exp(-x)
            ratio = 1.0 - x * (0.5 - x * (1 / 6 - x / 24)) if x < 1e-3 else (1.0 - none) / x
            factor[i] *= ratio
            bend[i] = none / ratio - 1.0


@inner
def _slopes(
    total: float, sums: np.ndarray, u: np.ndarray, share: np.ndarray, bends: np.ndarray, slope: np.ndarray
) -> float:
    """Turn ``sums`` into their gradients, fill ``slope`` with the effect's, and return that of H."""
    grad_total = 0.0
    for i in range(len(u)):
        slope[i] = share[i] * (len(sums) - total * u[i])
        grad_total -= share[i] * u[i]
    for event in range(len(sums)):
        grad_log = 1.0
        for i in range(len(u) if len(bends) else 0):
            slope[i] += share[i] * bends[event, i]
            grad_log += share[i] * bends[event, i]
        sums[event] = grad_log / sums[event]
    return grad_total


@jit
def _over_gamma(
    data: Exposure, hazard: np.ndarray, variance: float, weights: np.ndarray, mothers: range, out: np.ndarray
) -> float:
    """The closed form for one equation with exact times. Returns the gradient of the variance."""
    sums, grad_variance = np.empty(len(data.event_rows)), 0.0
    for mother in mothers:
        total, count, value = _collapse(data, 0, mother, hazard, sums)
        logged, shrunk = np.log1p(variance * total), (1.0 + count * variance) / (1.0 + variance * total)
        slope = (logged / variance - shrunk * total) / variance
        for event in range(count):
            value += np.log1p(event * variance)
            slope += event / (1.0 + event * variance)
            sums[event] = weights[mother] / sums[event]
        out[mother] = value - (1.0 / variance + count) * logged
        grad_variance += weights[mother] * slope
        _distribute(data, 0, mother, hazard, -weights[mother] * shrunk, sums)
    return grad_variance


@jit
def _over_normal(
    data: Exposure,
    first: np.ndarray,
    second: np.ndarray,
    loadings: np.ndarray,
    weights: np.ndarray,
    mothers: range,
    out: np.ndarray,
) -> np.ndarray:
    """Quadrature over z and y. Returns the gradient of the loadings. Node (j, k) is at j * size + k."""
    two = len(data.row_starts) == 2
    z_rule, y_rule = data.z_rule, data.y_rule
    size, layers = z_rule.shape[1], y_rule.shape[1]
    nodes, l00 = size * layers, loadings[0, 0]
    l10, l11 = (loadings[1, 0], loadings[1, 1]) if two else (0.0, 0.0)
    most = 0
    for equation in range(len(data.row_starts)):
        for mother in mothers:
            most = max(most, data.event_starts[equation, mother + 1] - data.event_starts[equation, mother])
    # One block, so that whether a loop is vectorised, and so how it rounds, never depends on free memory.
    kept = 0 if data.exact_times else most
    block = np.zeros((12 + 2 * kept, max(nodes, most) + 32))
    z, u, share, slope, v_of_y = block[0, :size], block[1, :size], block[2], block[3], block[4]
    v, mass, slope_v, node = block[5, :nodes], block[6], block[7], block[8]
    first_sums, second_sums = block[9], block[10]
    first_bends, second_bends = block[11 : 11 + kept], block[11 + kept : 11 + 2 * kept]
    grad_l00 = grad_l10 = grad_l11 = 0.0
    for j in range(layers):
        v_of_y[j] = exp(min(l11 * y_rule[0, j], _CAP))

    for mother in mothers:
        total, count, value = _collapse(data, 0, mother, first, first_sums)
        other_total, other_count, logs = (
            _collapse(data, 1, mother, second, second_sums) if two else (0.0, 0, 0.0)
        )
        sums, other_sums, weight = first_sums[:count], second_sums[:other_count], weights[mother]
        half = 0.0 if data.exact_times else 0.5  # of its window, on average, passes before an event
        centre, spread, centre_grad_rate, spread_grad_rate, centre_grad_sd, spread_grad_sd = place_nodes(
            l00, float(count), total + half * sums.sum()
        )
        peak = -np.inf
        for k in range(size):
            z[k] = centre + spread * z_rule[0, k]
            u[k], v_of_z, share[k] = exp(min(l00 * z[k], _CAP)), exp(min(l10 * z[k], _CAP)), 1.0
            of_z = z_rule[1, k] + z[k] * (count * l00 + other_count * l10 - 0.5 * z[k]) - total * u[k]
            for j in range(layers):
                i = j * size + k
                v[i] = v_of_z * v_of_y[j]
                node[i] = of_z + y_rule[1, j] + other_count * l11 * y_rule[0, j] - other_total * v[i]
                peak = max(peak, node[i])
        for i in range(nodes):
            mass[i] = exp(node[i] - peak)
        if not data.exact_times:
            _discretise(sums, u, share, first_bends)
            _discretise(other_sums, v, mass, second_bends)
        whole = _TINY
        for k in range(size):
            for j in range(layers):
                mass[j * size + k] *= share[k]
                whole += mass[j * size + k]
        out[mother] = value + logs + peak + log(whole * spread)

        for k in range(size):
            share[k] = 0.0
            for j in range(layers):
                mass[j * size + k] /= whole
                share[k] += mass[j * size + k]
        grad_total = _slopes(total, sums, u, share, first_bends, slope)
        grad_other = _slopes(other_total, other_sums, v, mass, second_bends, slope_v)
        grad_centre, grad_spread = 0.0, 1.0 / spread
        for k in range(size):
            through_v = 0.0
            for j in range(layers):
                through_v += slope_v[j * size + k]
                grad_l11 += weight * slope_v[j * size + k] * y_rule[0, j]
            grad_z = l00 * slope[k] + l10 * through_v - share[k] * z[k]
            grad_centre += grad_z
            grad_spread += grad_z * z_rule[0, k]
            grad_l00 += weight * slope[k] * z[k]
            grad_l10 += weight * through_v * z[k]
        grad_l00 += weight * (grad_centre * centre_grad_sd + grad_spread * spread_grad_sd)
        grad_rate = grad_centre * centre_grad_rate + grad_spread * spread_grad_rate
        for event in range(count):
            sums[event] = weight * (sums[event] + half * grad_rate)
        for event in range(other_count):
            other_sums[event] *= weight
        _distribute(data, 0, mother, first, weight * (grad_total + grad_rate), sums)
        if two:
            _distribute(data, 1, mother, second, weight * grad_other, other_sums)
    return np.array([[grad_l00, 0.0], [grad_l10, grad_l11]]) if two else np.array([[grad_l00]])


@jit
def _hazards(eta: np.ndarray, starts: np.ndarray, mothers: range) -> np.ndarray:
    """exp(eta) in these mothers' rows, and zero in the others."""
    hazard, first, end = (
        np.empty(len(eta)),
        starts[mothers.start] - starts[0],
        starts[mothers.stop] - starts[0],
    )
    hazard[:first], hazard[end:] = 0.0, 0.0
    source, target = eta[first:end], hazard[first:end]
    for row in range(len(source)):
        target[row] = exp(_CAP if source[row] > _CAP else source[row])
    return hazard


@jit
def evaluate(
    data: Exposure,
    eta: tuple[np.ndarray, ...],
    scalars: np.ndarray,
    loadings: np.ndarray,
    weights: np.ndarray,
    part: int,
    parts: int,
) -> tuple[np.ndarray, tuple[np.ndarray, ...], np.ndarray, np.ndarray]:
    """Each mother's log-likelihood, and the gradients of their weighted sum for eta, scalars and loadings.

    Only the mothers of share ``part`` out of ``parts`` are done; the others leave zeros.
    """
    mothers = range(part * len(weights) // parts, (part + 1) * len(weights) // parts)
    per_mother, grad_scalars = np.zeros(len(weights)), np.zeros(len(scalars))
    first = _hazards(eta[0], data.row_starts[0], mothers)
    if len(eta) == 2:
        second = _hazards(eta[-1], data.row_starts[1], mothers)
        grad_loadings = _over_normal(data, first, second, loadings, weights, mothers, per_mother)
        return per_mother, (first, second), grad_scalars, grad_loadings
    if data.gamma:
        grad_scalars[0] = _over_gamma(data, first, scalars[0], weights, mothers, per_mother)
        return per_mother, (first,), grad_scalars, np.zeros((1, 1))
    grad_loadings = _over_normal(data, first, first, loadings, weights, mothers, per_mother)
    return per_mother, (first,), grad_scalars, grad_loadings
