"""The log partial likelihood and its gradient, under each treatment of ties.

With r = exp(eta) and weights w, one time of birth contributes a function of its own events and of
S, the sum of w r over the spells that survive it. With W and D the sums of w and of w r over its d events:

    Breslow          sum w eta - W log(S + D)
    Efron            sum w eta - W / d * sum over l < d of log(S + (1 - l / d) D)
    exact marginal   log of the integral over u > 0 of S exp(-S u) prod (1 - exp(-r u)) ** w

The last is the probability that all the events, in any order, precede every survivor (Kalbfleisch and
Prentice 1973). One backward pass gives each S and one forward pass each survivor's gradient.
"""

import math

import numpy as np

from bayes_fertility.numerics import jit

BRESLOW, EFRON, EXACT_MARGINAL = range(3)
CODES = {"breslow": BRESLOW, "efron": EFRON, "exact-marginal": EXACT_MARGINAL}
_LOWEST = -300.0  # of eta below its largest value, so that no risk set sums to zero
_NEGLIGIBLE = 27.0  # fall of the log integrand at which the exact integral is cut off


@jit
def log_partial_likelihood(
    eta: np.ndarray,
    weight: np.ndarray,
    survived: np.ndarray,
    events: np.ndarray,
    starts: np.ndarray,
    ties: int,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The value, and its derivatives with respect to each spell's ``eta`` and ``weight``."""
    times = len(starts) - 1
    centred = eta - eta.max()
    risk = np.exp(np.maximum(centred, _LOWEST))
    surviving = np.zeros(times + 1)
    for i in range(len(eta)):
        surviving[survived[i]] += weight[i] * risk[i]
    for k in range(times - 1, -1, -1):
        surviving[k] += surviving[k + 1]

    value = 0.0
    d_eta, d_weight, hazard = np.zeros(len(eta)), np.zeros(len(eta)), np.zeros(times + 1)
    for k in range(times):
        rows, rest = events[starts[k] : starts[k + 1]], surviving[k + 1]
        if ties == EXACT_MARGINAL and (len(rows) > 1 or weight[rows[0]] != 1.0):
            term, d_rest = _exact_marginal(rows, risk, weight, rest, d_eta, d_weight)
        else:
            term, d_rest = _approximate(rows, centred, risk, weight, rest, ties == EFRON, d_eta, d_weight)
        value += term
        hazard[k + 1] = hazard[k] - d_rest
    for i in range(len(eta)):
        expected = risk[i] * hazard[survived[i]]
        d_eta[i] -= weight[i] * expected
        d_weight[i] -= expected
    return value, d_eta, d_weight


@jit
def _approximate(
    rows: np.ndarray,
    eta: np.ndarray,
    risk: np.ndarray,
    weight: np.ndarray,
    rest: float,
    efron: bool,
    d_eta: np.ndarray,
    d_weight: np.ndarray,
) -> tuple[float, float]:
    """Breslow's or Efron's term and its derivative in S. Fills in the derivatives for its own events."""
    total, tied, value = 0.0, 0.0, 0.0
    for i in rows:
        total += weight[i]
        tied += weight[i] * risk[i]
        value += weight[i] * eta[i]
    if rest + tied == 0.0:
        return 0.0, 0.0
    steps = len(rows) if efron else 1
    mean_log, grad_rest, grad_tied = 0.0, 0.0, 0.0
    for step in range(steps):
        left = 1.0 - step / steps
        at_risk = rest + left * tied
        mean_log += math.log(at_risk) / steps
        grad_rest += total / steps / at_risk
        grad_tied += total / steps / at_risk * left
    for i in rows:
        d_eta[i] = weight[i] * (1.0 - risk[i] * grad_tied)
        d_weight[i] = eta[i] - mean_log - risk[i] * grad_tied
    return value - total * mean_log, -grad_rest


@jit
def _ended_by(x: float) -> tuple[float, float]:
    """log(1 - exp(-x)) and its derivative in log x."""
    ended = -math.expm1(-x)
    return math.log(ended), x * (1.0 - ended) / ended


@jit
def _peak(ratio: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    """The mode in s, and the curvature there, of s - e^s + sum w log(1 - exp(-ratio e^s)).

    The function is concave and its mode lies between 0 and log(1 + W). Newton's steps keep to that bracket.
    """
    low, high = 0.0, math.log1p(weight.sum())
    s, curvature = high, 1.0
    for _ in range(60):
        u = math.exp(s)
        slope, curvature = 1.0 - u, u
        for j in range(len(ratio)):
            x = min(ratio[j] * u, 700.0)
            share = x / math.expm1(x)
            slope += weight[j] * share
            curvature += weight[j] * share * (share + x - 1.0)
        if slope * slope < 1e-2 * curvature:
            break
        low, high = (s, high) if slope > 0 else (low, s)
        s += slope / curvature
        if not low < s < high:
            s = 0.5 * (low + high)
    return s, curvature


@jit
def _exact_marginal(
    rows: np.ndarray,
    risk: np.ndarray,
    weight: np.ndarray,
    rest: float,
    d_eta: np.ndarray,
    d_weight: np.ndarray,
) -> tuple[float, float]:
    """The exact term and its derivative in S, by the trapezoid rule in s = log(S u).

    The quadrature walks out from the integrand's peak in steps of a fraction of its width, and works with
    logs, so neither its cost per event nor its error grows with the size of the tie.
    """
    if rest == 0.0:
        return 0.0, 0.0
    ratio, w = risk[rows] / rest, weight[rows]
    centre, curvature = _peak(ratio, w)
    step = min(0.8 / (math.sqrt(curvature) + 0.8), 0.4 / (1.0 + 0.5 * math.log1p(w.sum())))
    logs, slopes = np.empty(len(rows)), np.empty(len(rows))
    sum_logs, sum_slopes = np.zeros(len(rows)), np.zeros(len(rows))
    top, mass, mean_u = 0.0, 0.0, 0.0
    for direction in (1, -1):
        for node in range(0 if direction == 1 else 1, 400):
            s = centre + direction * node * step
            u = math.exp(s)
            height = s - u
            for j in range(len(rows)):
                logs[j], slopes[j] = _ended_by(ratio[j] * u)
                height += w[j] * logs[j]
            if node == 0:
                top = height
            if not height > top - _NEGLIGIBLE:
                break
            density = math.exp(height - top)
            mass += density
            mean_u += density * u
            for j in range(len(rows)):
                sum_logs[j] += density * logs[j]
                sum_slopes[j] += density * slopes[j]
    for j in range(len(rows)):
        d_eta[rows[j]] = w[j] * sum_slopes[j] / mass
        d_weight[rows[j]] = sum_logs[j] / mass
    return top + math.log(mass * step), (1.0 - mean_u / mass) / rest
