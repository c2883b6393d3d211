"""Each woman's log-likelihood and its gradient, with her two effects integrated out.

Her birth effect is a = L00 z and her mortality effect m = L10 z + L11 y, with z and y standard normal.
With odds o = exp(eta) in each month at risk and u = exp(a), her births have the log-likelihood

    sum over births of log(prod over its possible months of (1 + o u) - 1)  -  log prod over all months of (1
    + o u),

so the months, which are nearly all the work, need one exp each, and then only products at the nodes of z.
Those nodes are placed for her. The gradient is that of the quadrature itself, moving nodes included.
"""

import numpy as np

from bayes_fertility.numerics import exp, jit, log, ordered_jit, place_nodes

GROUP = 4  # nodes of z share a division in groups of this size
_PAD = 32  # a woman's months are padded with odds of 0 to whole vectors
_CAP = 100.0  # on eta, so that a group's product stays finite
_HUGE = 1e300


@jit
def _subtract_months(odds: np.ndarray, months: int, u: np.ndarray, node: np.ndarray) -> None:
    """node -= log prod (1 + odds u)."""
    for k in range(0, len(u), GROUP):
        u0, u1, u2, u3 = u[k], u[k + 1], u[k + 2], u[k + 3]
        p0 = p1 = p2 = p3 = 1.0
        for t in range(months):
            p0 *= 1.0 + odds[t] * u0
            p1 *= 1.0 + odds[t] * u1
            p2 *= 1.0 + odds[t] * u2
            p3 *= 1.0 + odds[t] * u3
        for j, product in enumerate((p0, p1, p2, p3)):
            if product < _HUGE:
                node[k + j] -= log(product)
            else:
                for t in range(months):
                    node[k + j] -= np.log1p(odds[t] * u[k + j])


@jit
def _month_slopes(
    odds: np.ndarray, months: int, u: np.ndarray, share: np.ndarray, grad_a: np.ndarray, grad_eta: np.ndarray
) -> None:
    """With p = odds u / (1 + odds u): by_a -= p summed over months, by_eta -= p averaged over nodes."""
    for k in range(0, len(u), GROUP):
        u0, u1, u2, u3 = u[k], u[k + 1], u[k + 2], u[k + 3]
        w0, w1, w2, w3 = share[k] * u0, share[k + 1] * u1, share[k + 2] * u2, share[k + 3] * u3
        s0 = s1 = s2 = s3 = 0.0
        for t in range(months):
            o = odds[t]
            d0, d1, d2, d3 = 1.0 + o * u0, 1.0 + o * u1, 1.0 + o * u2, 1.0 + o * u3
            r0, r1, r2, r3 = _four_quotients(o, d0, d1, d2, d3)
            grad_eta[t] -= w0 * r0 + w1 * r1 + w2 * r2 + w3 * r3
            s0, s1, s2, s3 = s0 + r0, s1 + r1, s2 + r2, s3 + r3
        for j, total in enumerate((s0, s1, s2, s3)):
            grad_a[k + j] -= total * u[k + j]


@ordered_jit
def _four_quotients(top: float, a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    ab, cd = a * b, c * d
    shared = top / (ab * cd)
    over_ab, over_cd = shared * cd, shared * ab
    return over_ab * b, over_ab * a, over_cd * d, over_cd * c


@jit
def _window_odds(odds: np.ndarray, first: int, last: int, u: np.ndarray, out: np.ndarray) -> None:
    """The odds of a birth within a measurement interval, prod (1 + odds u) - 1, without cancellation."""
    for k in range(len(u)):
        out[k] = 1 / _HUGE
    for t in range(first, last + 1):
        for k in range(len(u)):
            out[k] = min(out[k] + odds[t] * u[k] * (1.0 + out[k]), _HUGE)


@jit
def _mix_in_deaths(
    eta: np.ndarray,
    died: np.ndarray,
    v: np.ndarray,
    mass: np.ndarray,
    grad_m: np.ndarray,
    grad_eta: np.ndarray,
) -> float:
    """Multiply the nodes' ``mass`` by her children's likelihood at v = exp(m), and return its log total.

    ``mass`` is left as shares. ``grad_m`` gets those terms' slope at each node, ``grad_eta`` their gradient.
    """
    for i in range(len(v)):
        grad_m[i] = 0.0
    for child in range(len(eta)):
        odds, dead = exp(min(eta[child], _CAP)), died[child]
        grad_eta[child] = odds
        for i in range(len(v)):
            survives = 1.0 / (1.0 + odds * v[i])
            dies = odds * v[i] * survives
            mass[i] *= dies if dead else survives
            grad_m[i] += dead - dies
    total = 1 / _HUGE
    for i in range(len(v)):
        total += mass[i]
    for i in range(len(v)):
        mass[i] /= total
    for child in range(len(eta)):
        odds, expected = grad_eta[child], 0.0
        for i in range(len(v)):
            expected += mass[i] * odds * v[i] / (1.0 + odds * v[i])
        grad_eta[child] = died[child] - expected
    return np.log(total)


@jit
def _read_odds(eta: np.ndarray, months: int, odds: np.ndarray, grad_eta: np.ndarray) -> float:
    """Fill ``odds``, clear ``grad_eta``, and return the sum of the odds."""
    total = 0.0
    for t in range(months):
        own = eta[t] if t < len(eta) else 0.0
        own = exp(_CAP if own > _CAP else own)
        odds[t] = own if t < len(eta) else 0.0
        grad_eta[t] = 0.0
        total += odds[t]
    return total


@jit
def integrate(
    starts: np.ndarray,
    windows: np.ndarray,
    died: np.ndarray,
    z_rule: np.ndarray,
    y_rule: np.ndarray,
    loadings: np.ndarray,
    weights: np.ndarray,
    eta_birth: np.ndarray,
    eta_death: np.ndarray,
    grad_birth: np.ndarray,
    grad_death: np.ndarray,
    per_woman: np.ndarray,
) -> np.ndarray:
    """Fill the three ``grad_`` arrays for a run of women, and return the gradient of the loadings.

    ``starts`` has each woman's first month, birth and child, and one row more; ``windows`` each birth's
    first and last month. A quadrature rule has a row of nodes and a row of weights; those of z are logs, and
    for a flat density.
    """
    size, layers = z_rule.shape[1], y_rule.shape[1]
    l00, l10, l11 = loadings[0, 0], loadings[1, 0], loadings[1, 1]
    longest = most = 0
    for woman in range(len(weights)):
        longest = max(longest, starts[woman + 1, 0] - starts[woman, 0])
        most = max(most, starts[woman + 1, 1] - starts[woman, 1])
    # One block, with a margin at each end: whether a loop is vectorised, and so how it rounds, depends on how
    # near its arrays lie, and the result must not depend on where memory happens to be free.
    block = np.empty((12 + most, max(longest, size * layers) + _PAD))
    odds, grad_eta, window_odds, grad_loadings = block[1], block[2], block[11:], np.zeros((2, 2))
    z, u, node, share, grad_a = block[3, :size], block[4, :size], block[5], block[6], block[7]
    v, mass, grad_m = block[8, : size * layers], block[9], block[10]
    v_of_y = np.array([exp(min(l11 * y, _CAP)) for y in y_rule[0]])

    for woman, weight in enumerate(weights):
        origin, birth, child = starts[woman, 0], starts[woman, 1], starts[woman, 2]
        own, births = grad_birth[origin : starts[woman + 1, 0]], starts[woman + 1, 1] - birth
        months = (len(own) + _PAD - 1) // _PAD * _PAD
        total = _read_odds(eta_birth[origin : origin + len(own)], months, odds, grad_eta)
        centre, spread, centre_grad_odds, spread_grad_odds, centre_grad_sd, spread_grad_sd = place_nodes(
            l00, float(births), total
        )
        value, exact = np.log(spread), 0.0
        for k in range(size):
            z[k] = centre + spread * z_rule[0, k]
            u[k] = exp(min(l00 * z[k], _CAP / 2))
            node[k] = z_rule[1, k] - 0.5 * z[k] * z[k]
        for b in range(births):
            first, last = windows[birth + b, 0] - origin, windows[birth + b, 1] - origin
            if first == last:
                value += min(eta_birth[origin + first], _CAP)
                grad_eta[first] += 1.0
                exact += 1.0
            else:
                _window_odds(odds, first, last, u, window_odds[b])
                for k in range(size):
                    node[k] += np.log(window_odds[b, k])
        _subtract_months(odds, months, u, node)

        peak = -np.inf
        for k in range(size):
            node[k] += exact * l00 * z[k]
            peak = max(peak, node[k])
        for k in range(size):
            of_z, v_of_z = exp(max(node[k] - peak, -2 * _CAP)), exp(min(l10 * z[k], _CAP))
            for j in range(layers):
                v[j * size + k], mass[j * size + k] = v_of_z * v_of_y[j], of_z * y_rule[1, j]
        end = starts[woman + 1, 2]
        per_woman[woman] = (
            value
            + peak
            + _mix_in_deaths(eta_death[child:end], died[child:end], v, mass, grad_m, grad_death[child:end])
        )
        for c in range(child, end):
            grad_death[c] *= weight

        for k in range(size):
            share[k], node[k], grad_a[k] = 0.0, 0.0, exact  # `node` now takes the death terms' slope
            for j in range(layers):
                slope = mass[j * size + k] * grad_m[j * size + k]
                share[k] += mass[j * size + k]
                node[k] += slope
                grad_loadings[1, 1] += weight * slope * y_rule[0, j]
        _month_slopes(odds, months, u, share, grad_a, grad_eta)
        for b in range(births):
            first, last = windows[birth + b, 0] - origin, windows[birth + b, 1] - origin
            for k in range(size if first < last else 0):
                scale = 1.0 + 1.0 / window_odds[b, k]
                for t in range(first, last + 1):
                    slope = scale * (odds[t] * u[k] / (1.0 + odds[t] * u[k]))
                    grad_eta[t] += share[k] * slope
                    grad_a[k] += slope

        grad_centre, grad_spread, grad_sd = 0.0, 1.0 / spread, 0.0
        for k in range(size):
            grad_z = share[k] * (l00 * grad_a[k] - z[k]) + l10 * node[k]
            grad_centre += grad_z
            grad_spread += grad_z * z_rule[0, k]
            grad_sd += share[k] * grad_a[k] * z[k]
            grad_loadings[1, 0] += weight * node[k] * z[k]
        grad_loadings[0, 0] += weight * (
            grad_sd + grad_centre * centre_grad_sd + grad_spread * spread_grad_sd
        )
        grad_total = grad_centre * centre_grad_odds + grad_spread * spread_grad_odds
        for t in range(months):
            if t < len(own):
                own[t] = weight * (grad_eta[t] + grad_total * odds[t])
    return grad_loadings
