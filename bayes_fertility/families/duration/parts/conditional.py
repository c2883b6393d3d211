"""Birth intervals in PyTensor, given every random effect. The kernel is held to this likelihood."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_fertility.families.duration.parts.timeline import Timeline
from bayes_fertility.families.duration.spec import DurationSpec


def _baseline(distribution: str, z: Any) -> tuple[Any, Any]:
    """The cumulative hazard H of the standardised log time, and log dH/dz."""
    if distribution == "lognormal":
        log_tail = pt.log(pt.erfcx(pt.where(z > 0, z, -z) / np.sqrt(2)) / 2) - z**2 / 2  # log Phi(-|z|)
        total = -pt.where(z > 0, log_tail, pt.log1p(-pt.exp(log_tail)))
        return total, total - z**2 / 2 - np.log(2 * np.pi) / 2
    if distribution == "loglogistic":
        return pt.softplus(z), -pt.softplus(-z)
    return pt.exp(z), z


def _frail(frailty: str | None, total: Any, variance: Any) -> tuple[Any, Any]:
    """G = -log S once the frailty is averaged over, and log dG/dH."""
    if frailty == "gamma":
        return pt.log1p(variance * total) / variance, -pt.log1p(variance * total)
    if frailty == "inverse-gaussian":
        return 2 * total / (1 + pt.sqrt(1 + 2 * variance * total)), -pt.log1p(2 * variance * total) / 2
    return total, 0.0


def _per_spell(timeline: Timeline, scalars: Mapping[str, Any], term: str) -> Any:
    return pt.stack([scalars[term + ending] for ending in timeline.endings])[timeline.group]


def _curves(
    spec: DurationSpec, timeline: Timeline, eta: Any, scalars: Mapping[str, Any], spells: Any, time: Any
) -> tuple[Any, Any]:
    """The log survival and the log density of some spells, at a positive time since the shift."""

    shape = _per_spell(timeline, scalars, spec.shape_term)[spells]
    sign, scale, power = (1, 1.0, shape) if spec.distribution == "weibull" else (-1, 1 / shape, 1.0)
    edges, rows = np.minimum(timeline.edges[spells], time[:, None]), timeline.rows[spells]
    elapsed = [(edge > 0) * pt.exp(power * np.log(np.where(edge > 0, edge, 1.0))) for edge in edges.T]
    clock = sum(pt.exp(sign * eta[row]) * (elapsed[k + 1] - elapsed[k]) for k, row in enumerate(rows.T))
    last = rows[np.arange(len(rows)), (edges < time[:, None]).sum(axis=1) - 1]
    log_dz_dt = pt.log(scale * power) + sign * eta[last] + (power - 1) * np.log(time) - pt.log(clock)
    total, log_hazard = _baseline(spec.distribution, scale * pt.log(clock))
    total, log_slope = _frail(
        spec.frailty,
        total,
        _per_spell(timeline, scalars, "frailty_variance")[spells] if spec.frailty else None,
    )
    return -total, log_hazard + log_slope + log_dz_dt - total


def spell_log_likelihood(
    spec: DurationSpec, timeline: Timeline, eta: Mapping[str, Any], scalars: Mapping[str, Any]
) -> Any:
    """With p the chance of stopping: (1 - p) f(t), (1 - p)(S(lower) - S(upper)), or p + (1 - p) S(t)."""
    interval = pt.as_tensor(eta["interval"])

    def at(time: np.ndarray, chosen: np.ndarray) -> tuple[Any, Any]:
        spells = np.flatnonzero(chosen)
        return _curves(spec, timeline, interval, scalars, spells, time[spells])

    exact, windowed = timeline.exact, timeline.windowed
    begun = ~exact & (timeline.lower > 0)
    terms = pt.as_tensor(timeline.log_width)
    if exact.any():
        terms = pt.inc_subtensor(terms[np.flatnonzero(exact)], at(timeline.lower, exact)[1])
    if begun.any():
        terms = pt.inc_subtensor(terms[np.flatnonzero(begun)], at(timeline.lower, begun)[0])
    if windowed.any():
        lower = terms[np.flatnonzero(windowed)]
        terms = pt.inc_subtensor(lower, pt.log1mexp(at(timeline.upper, windowed)[0] - lower))
    if "stopping" not in eta:
        return terms
    logit = eta["stopping"]
    return pt.where(timeline.closed, terms, terms + pt.softplus(logit - terms)) - pt.softplus(logit)


def draw_time(
    spec: DurationSpec, timeline: Timeline, eta: Mapping[str, Any], scalars: Mapping[str, Any]
) -> Any:
    """Each spell's time from the shift to a birth, by inverting its survival function; inf if she stops."""
    count, shape = len(timeline.mother), _per_spell(timeline, scalars, spec.shape_term)
    total = pm.Exponential.dist(1.0, shape=count)
    if spec.frailty:
        variance = _per_spell(timeline, scalars, "frailty_variance")
        gamma = spec.frailty == "gamma"
        total = pt.expm1(variance * total) / variance if gamma else total + variance * total**2 / 2
    z = pt.log(pt.expm1(total) if spec.distribution == "loglogistic" else total)
    if spec.distribution == "lognormal":
        z = np.sqrt(2) * pt.erfcinv(2 * pt.exp(-total))
    sign, scale, power = (1, 1.0, shape) if spec.distribution == "weibull" else (-1, 1 / shape, 1.0)

    left, elapsed = pt.exp(z / scale), 0.0
    for start, end, row in zip(timeline.edges.T[:-1], timeline.edges.T[1:], timeline.rows.T, strict=True):
        start, end = np.where(end > start, [start, end], 0.0)
        rate, span = (
            pt.exp(sign * eta["interval"][row]),
            end**power - start**power,
        )
        spent = pt.minimum(left / rate, span)
        elapsed, left = elapsed + spent, pt.where(spent < left / rate, left - rate * spent, 0.0)
    time = elapsed ** (1 / power)
    if "stopping" not in eta:
        return time
    return pt.where(eta["stopping"] + pm.Logistic.dist(shape=count) > 0, np.inf, time)
