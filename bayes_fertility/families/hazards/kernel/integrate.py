"""Each mother's log-likelihood and its gradient, with her random effects integrated out.

Her effect on the first equation is L00 z, and on the second L10 z + L11 y, with z and y standard normal.
Given u = exp(effect), an equation's log-likelihood is

    -u H  +  sum over events of log(1 - exp(-u S)),

where H sums exp(eta) over the time that passed without an event, and S over the months in which an event is
known to lie. So the rows, which are nearly all the work, collapse into a few sums before the quadrature. An
event at an exact time has log(u S) instead, with S its hazard. The nodes of z are placed for each mother, and
the gradient is that of the rule itself, moving nodes included. Arrays have a row per node and a column per
mother or event, so that the inner loops are long.
"""

import numpy as np

from bayes_fertility.families.hazards.kernel.sums import CAP, Exposure, Sums, collapse, distribute, new_sums
from bayes_fertility.numerics import exp, in_shares, inner, jit, jitable, log, place_nodes

_RUN = 128  # mothers at a time, so that their arrays stay in the cache
_TINY = 1e-300


@jit
def _discretise(sums: Sums, u: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Multiply ``factor`` by each event's (1 - exp(-x)) / x at x = u S. Returns the slopes of their logs."""
    within, owner = sums.within, sums.owner
    bends, ratio = np.empty((len(u), len(within))), np.empty(len(within))
    for node in range(len(u)):
        for event in range(len(within)):
            ratio[event] = within[event] * u[node, owner[event]]
        for event in range(len(within)):
            x = ratio[event]
            none = exp(-x)
            ratio[event] = 1.0 - x * (0.5 - x * (1 / 6 - x / 24)) if x < 1e-3 else (1.0 - none) / x
            bends[node, event] = none / ratio[event] - 1.0
        for event in range(len(within)):
            factor[node, owner[event]] *= ratio[event]
    return bends


@jit
def _slopes(sums: Sums, u: np.ndarray, share: np.ndarray, bends: np.ndarray) -> np.ndarray:
    """Turn ``sums`` into their gradients. Returns each node's ``share`` times the slope of the effect."""
    total, count, within, owner = sums.total, sums.count, sums.within, sums.owner
    slope, grad_total, grad_log = np.empty(u.shape), np.zeros(len(total)), np.ones(len(within))
    for node in range(len(u)):
        for mother in range(len(total)):
            slope[node, mother] = share[node, mother] * (count[mother] - total[mother] * u[node, mother])
            grad_total[mother] -= share[node, mother] * u[node, mother]
        for event in range(bends.shape[1]):
            bent = share[node, owner[event]] * bends[node, event]
            slope[node, owner[event]] += bent
            grad_log[event] += bent
    for mother in range(len(total)):
        total[mother] = grad_total[mother]
    for event in range(len(within)):
        within[event] = grad_log[event] / within[event]
    return slope


@inner
def _weigh(grads: Sums, weights: np.ndarray) -> None:
    for mother in range(len(grads.total)):
        grads.total[mother] *= weights[mother]
    for event in range(len(grads.within)):
        grads.within[event] *= weights[grads.owner[event]]


@inner
def _over_gamma(sums: Sums, variance: float, weights: np.ndarray, out: np.ndarray) -> float:
    """The closed form for one equation with exact times. Returns the gradient of the variance."""
    grad_variance = 0.0
    for mother in range(len(sums.total)):
        total, count = sums.total[mother], sums.count[mother]
        logged, shrunk = np.log1p(variance * total), (1.0 + count * variance) / (1.0 + variance * total)
        out[mother] = sums.logs[mother] - (1.0 / variance + count) * logged
        slope = (logged / variance - shrunk * total) / variance
        for earlier in range(int(count)):
            out[mother] += np.log1p(earlier * variance)
            slope += earlier / (1.0 + earlier * variance)
        sums.total[mother] = -shrunk
        grad_variance += weights[mother] * slope
    for event in range(len(sums.within)):
        sums.within[event] = 1.0 / sums.within[event]
    return grad_variance


@jit
def _placed(sums: Sums, sd: float, half: float) -> np.ndarray:
    """`place_nodes` for each mother, a row for each of its results."""
    rate, placed = sums.total.copy(), np.empty((6, len(sums.total)))
    for event in range(len(sums.within)):
        rate[sums.owner[event]] += half * sums.within[event]
    for mother in range(len(rate)):
        for row, value in enumerate(place_nodes(sd, sums.count[mother], rate[mother])):
            placed[row, mother] = value
    return placed


@jit
def _over_normal(
    data: Exposure, first: Sums, second: Sums, loadings: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Nodes k of z and j of y make node k * layers + j. Returns the gradient of the loadings."""
    z_rule, y_rule, size, layers = data.z_rule, data.y_rule, data.z_rule.shape[1], data.y_rule.shape[1]
    l00, l10, l11, mothers = loadings[0, 0], loadings[1, 0], loadings[1, 1], len(first.total)
    half = 0.0 if data.exact_times else 0.5  # of its window, on average, passes before an event
    placed = _placed(first, l00, half)
    z, u, share = np.empty((size, mothers)), np.empty((size, mothers)), np.ones((size, mothers))
    v, mass = np.empty((size * layers, mothers)), np.empty((size * layers, mothers))
    of_z, v_of_z, peak = np.empty(mothers), np.empty(mothers), np.full(mothers, -np.inf)
    for k in range(size):
        for m in range(mothers):
            at = placed[0, m] + placed[1, m] * z_rule[0, k]
            z[k, m], u[k, m], v_of_z[m] = at, exp(min(l00 * at, CAP)), exp(min(l10 * at, CAP))
        for m in range(mothers):
            pull = first.count[m] * l00 + second.count[m] * l10 - 0.5 * z[k, m]
            of_z[m] = z_rule[1, k] + z[k, m] * pull - first.total[m] * u[k, m]
        for j in range(layers):
            i, effect, log_weight = k * layers + j, l11 * y_rule[0, j], y_rule[1, j]
            v_of_y = exp(min(effect, CAP))
            for m in range(mothers):
                v[i, m] = v_of_z[m] * v_of_y
                mass[i, m] = of_z[m] + log_weight + second.count[m] * effect - second.total[m] * v[i, m]
                peak[m] = mass[i, m] if mass[i, m] > peak[m] else peak[m]
    first_bends = np.empty((size, 0)) if data.exact_times else _discretise(first, u, share)
    for i in range(len(mass)):
        for m in range(mothers):
            mass[i, m] = exp(mass[i, m] - peak[m]) * share[i // layers, m]
    second_bends = _discretise(second, v, mass)

    whole = np.full(mothers, _TINY)
    for i in range(len(mass)):
        for m in range(mothers):
            whole[m] += mass[i, m]
    for m in range(mothers):
        out[m] = first.logs[m] + second.logs[m] + peak[m] + log(whole[m] * placed[1, m])
    share[:] = 0.0
    for i in range(len(mass)):
        for m in range(mothers):
            mass[i, m] /= whole[m]
            share[i // layers, m] += mass[i, m]
    slope_u, slope_v = _slopes(first, u, share, first_bends), _slopes(second, v, mass, second_bends)

    grad_centre, grad_spread, through_v = np.zeros(mothers), 1.0 / placed[1], np.empty(mothers)
    grad_l00 = grad_l10 = grad_l11 = 0.0
    for k in range(size):
        through_v[:] = 0.0
        for j in range(layers):
            for m in range(mothers):
                through_v[m] += slope_v[k * layers + j, m]
                grad_l11 += weights[m] * slope_v[k * layers + j, m] * y_rule[0, j]
        for m in range(mothers):
            grad_z = l00 * slope_u[k, m] + l10 * through_v[m] - share[k, m] * z[k, m]
            grad_centre[m] += grad_z
            grad_spread[m] += grad_z * z_rule[0, k]
            grad_l00 += weights[m] * slope_u[k, m] * z[k, m]
            grad_l10 += weights[m] * through_v[m] * z[k, m]
    grad_rate = np.empty(mothers)
    for m in range(mothers):
        grad_l00 += weights[m] * (grad_centre[m] * placed[4, m] + grad_spread[m] * placed[5, m])
        grad_rate[m] = grad_centre[m] * placed[2, m] + grad_spread[m] * placed[3, m]
        first.total[m] += grad_rate[m]
    for event in range(len(first.within)):
        first.within[event] += half * grad_rate[first.owner[event]]
    return np.array([[grad_l00, 0.0], [grad_l10, grad_l11]])


@jit
def _integrate_share(
    part: int,
    parts: int,
    data: Exposure,
    eta: tuple[np.ndarray, np.ndarray],
    scalars: np.ndarray,
    loadings: np.ndarray,
    weights: np.ndarray,
    out: tuple,
) -> None:
    """Fill ``out`` for this share of the runs of mothers. The last two arrays have a row for each run."""
    per_mother, grad_first, grad_second, grad_scalars, grad_loadings = out
    size, both = len(loadings), np.zeros((2, 2))
    for i, j in np.ndindex(size, size):
        both[i, j] = loadings[i, j]
    for run in range(part, len(grad_loadings), parts):
        start, end = run * _RUN, min((run + 1) * _RUN, len(weights))
        first = collapse(data, 0, eta[0], start, end)
        second = collapse(data, 1, eta[1], start, end) if size == 2 else new_sums(0, end - start, 0)
        if data.gamma:
            grad_scalars[run, 0] = _over_gamma(first, scalars[0], weights[start:], per_mother[start:])
        else:
            found = _over_normal(data, first, second, both, weights[start:], per_mother[start:])
            for i, j in np.ndindex(size, size):
                grad_loadings[run, i, j] = found[i, j]
        _weigh(first, weights[start:])
        distribute(data, 0, start, first, grad_first)
        if size == 2:
            _weigh(second, weights[start:])
            distribute(data, 1, start, second, grad_second)


@jitable
def evaluate(
    data: Exposure, eta: tuple, scalars: np.ndarray, loadings: np.ndarray, weights: np.ndarray, threads: int
) -> tuple:
    """Each mother's log-likelihood, and the gradients of their weighted sum for eta, scalars and loadings."""
    runs, size = (len(weights) + _RUN - 1) // _RUN, len(eta)
    rows = (np.empty(len(weights)), np.empty(len(eta[0])), np.empty(len(eta[-1]) * (size - 1)))
    by_run = (np.zeros((runs, len(scalars))), np.zeros((runs, size, size)))
    in_shares(_integrate_share, threads, (data, (eta[0], eta[-1]), scalars, loadings, weights, rows + by_run))
    if len(eta) == 2:
        return rows[0], (rows[1], rows[2]), by_run[0].sum(axis=0), by_run[1].sum(axis=0)
    return rows[0], (rows[1],), by_run[0].sum(axis=0), by_run[1].sum(axis=0)
