"""The likelihood in plain PyTensor, given every effect. The kernel is held to it."""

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


def _curves(
    spec: DurationSpec, timeline: Timeline, eta: Any, scalars: Mapping[str, Any], spells: Any, time: Any
) -> tuple[Any, Any]:
    """The log survival and the log density of some spells, at a positive time since the shift."""

    def per_spell(term: str) -> Any:
        return pt.stack([scalars[term + ending] for ending in timeline.endings])[timeline.group[spells]]

    shape = per_spell(spec.shape_term)
    sign, scale, power = (1, 1.0, shape) if spec.distribution == "weibull" else (-1, 1 / shape, 1.0)
    edges, rows = np.minimum(timeline.edges[spells], time[:, None]), timeline.rows[spells]
    elapsed = [(edge > 0) * pt.exp(power * np.log(np.where(edge > 0, edge, 1.0))) for edge in edges.T]
    clock = sum(pt.exp(sign * eta[row]) * (elapsed[k + 1] - elapsed[k]) for k, row in enumerate(rows.T))
    last = rows[np.arange(len(rows)), (edges < time[:, None]).sum(axis=1) - 1]
    log_dz_dt = pt.log(scale * power) + sign * eta[last] + (power - 1) * np.log(time) - pt.log(clock)
    total, log_hazard = _baseline(spec.distribution, scale * pt.log(clock))
    total, log_slope = _frail(spec.frailty, total, per_spell("frailty_variance") if spec.frailty else None)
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


def add_likelihood(
    spec: DurationSpec,
    timeline: Timeline,
    eta: Mapping[str, Any],
    scalars: Mapping[str, Any],
    weights: np.ndarray,
) -> None:
    terms = spell_log_likelihood(spec, timeline, eta, scalars)
    pm.Potential("likelihood", pt.sum(weights[timeline.mother] * terms))
