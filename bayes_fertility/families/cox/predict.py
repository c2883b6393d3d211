"""What a Cox fit predicts: survival curves, and each mother's spells for cross-validation."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline
from scipy.special import logsumexp

from bayes_fertility.families.added import NOTHING_ADDED, AddedTerms
from bayes_fertility.families.base import Problem
from bayes_fertility.families.cox.effects import cumulative_hazard
from bayes_fertility.families.cox.kernel.likelihood import CoxKernel
from bayes_fertility.families.cox.parts.baseline import estimate_baseline, exposure, hazard_steps
from bayes_fertility.spec import Spec

_SD_KNOTS = 4


@dataclass(frozen=True)
class CoxCurves:
    """A Cox model has no stopping. Its curves stay level after the last birth in the data."""

    hazard: Callable[[pd.DataFrame, np.ndarray], np.ndarray]
    frame: pd.DataFrame
    last: float
    known: dict[bytes, np.ndarray]
    effect: np.ndarray | float = 0.0

    @property
    def stopping(self) -> np.ndarray:
        return np.zeros((1, 1, 1))

    def moved(self, interval: np.ndarray | float, stopping: np.ndarray | float = 0.0) -> "CoxCurves":
        return replace(self, effect=self.effect + np.asarray(interval)[..., None])

    def log_survival(self, months: np.ndarray | float) -> np.ndarray:
        times = np.minimum(np.atleast_1d(months), self.last)
        if (key := times.tobytes()) not in self.known:
            hazard = self.hazard(self.frame, times.ravel())
            self.known[key] = hazard if times.ndim == 1 else np.diagonal(hazard, 0, 1, 2)[..., None]
        return -self.known[key] * np.exp(self.effect)


def curves(
    spec: Spec, tables: Mapping[str, pd.DataFrame], draws: pd.DataFrame, frame: pd.DataFrame
) -> CoxCurves:
    last = float(tables["baseline"]["months"].max())
    return CoxCurves(partial(cumulative_hazard, spec, tables, draws), frame, last, {})


def per_mother(
    problem: Problem,
    draws: pd.DataFrame,
    effects: np.ndarray,
    cluster: np.ndarray,
    added: AddedTerms = NOTHING_ADDED,
) -> Iterator[np.ndarray]:
    """What each mother adds to the partial likelihood (Verweij and van Houwelingen 1993), to first order.

    With the baseline h at its maximum, that is the sum of eta + b + log h over her births, less her
    cumulative hazard; b is her random effect, and is integrated out. Ties are scored by Efron's method
    whatever the spec's, so that all variants are on one scale. The other women's expected frailties, which
    the baseline needs, are estimated at a few sds and interpolated.
    """
    assert isinstance(problem.kernel, CoxKernel)
    sets, mother, design = problem.kernel.sets, problem.kernel.mother, problem.equations["interval"].design
    betas, ones = np.ascontiguousarray(draws["interval"][list(design.terms)], float), np.ones(len(mother))

    def predictor(beta: np.ndarray, effect: np.ndarray, offsets: Mapping[str, np.ndarray]) -> np.ndarray:
        eta = design.predict(beta) + (effect[0, cluster[mother]] if len(cluster) else 0.0)
        eta = eta + offsets.get("interval", 0.0)
        return eta - eta.mean()

    sds = np.abs(np.asarray(draws.get(("mother", "sd(interval)"), np.zeros(len(draws))), float))
    typical = predictor(betas.mean(0), effects.mean(0), next(problem.offsets(added.at_mean())))
    knots = np.linspace(sds.min(), sds.max() + 1e-6, _SD_KNOTS)
    frailties = [estimate_baseline(sets, typical, mother, ones, sd).frailty for sd in knots]
    log_frailty = make_interp_spline(knots, np.log(frailties))
    births = np.bincount(mother[sets.events], minlength=len(problem.mothers))
    for beta, effect, sd, offsets in zip(betas, effects, sds, problem.offsets(added), strict=False):
        eta = predictor(beta, effect, offsets)
        steps = hazard_steps(sets, np.exp(eta + log_frailty(sd)[mother]), ones)
        at_births = eta[sets.events] + np.log(steps / sets.sizes)[sets.time_of_event]
        expected = np.bincount(mother, np.exp(eta) * exposure(sets, steps))
        yield np.bincount(mother[sets.events], at_births, len(births)) + over_effect(births, expected, sd)


def over_effect(births: np.ndarray, expected: np.ndarray, sd: float) -> np.ndarray:
    """log E[exp(births b - expected exp b)] for a normal b of this sd, on an even grid."""
    if sd == 0:
        return -expected
    z = np.linspace(-6, 6, 25 + int(30 * sd))[:, None]
    log_weights = -(z**2) / 2 - logsumexp(-(z**2) / 2)
    return logsumexp(log_weights + births * (sd * z) - expected * np.exp(sd * z), axis=0)
