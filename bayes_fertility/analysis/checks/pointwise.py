"""Each mother's log-likelihood, with her random effects integrated out."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline
from scipy.special import logsumexp

from bayes_fertility.analysis.checks.fitted import Fitted
from bayes_fertility.families.base import Kernel
from bayes_fertility.families.cox.kernel.likelihood import CoxKernel
from bayes_fertility.families.cox.parts.baseline import estimate_baseline, exposure, hazard_steps
from bayes_fertility.inference.likelihood import Likelihood
from bayes_fertility.inference.quadrature import size_quadrature
from bayes_fertility.numerics import evenly

TOLERANCE = 0.5  # of the summed log-likelihood; a comparison heeds only differences above 4
_SIZING_DRAWS = 4
_SD_KNOTS = 4


def per_draw(fitted: Fitted, draws: pd.DataFrame, effects: np.ndarray) -> Iterator[np.ndarray]:
    """Her log-likelihood at each of ``draws``, given that draw's cluster ``effects``."""
    likelihood = fitted.likelihood
    vectors = np.array([likelihood.layout.vector(parameters) for _, parameters in draws.iterrows()])
    if isinstance(likelihood.kernel, CoxKernel):
        return _partial(likelihood, likelihood.kernel, vectors, effects)

    some = evenly(np.arange(len(draws)), _SIZING_DRAWS)

    def totals(kernel: Kernel) -> np.ndarray:
        trial = likelihood.with_kernel(kernel)
        return np.array([trial(vectors[i], effects[i]).value for i in some])

    sizing = size_quadrature(
        likelihood.kernel, totals, TOLERANCE, lambda errors: float(np.abs(errors).mean())
    )
    sized = likelihood.with_kernel(sizing.kernel)
    return (sized(vector, effect).per_mother for vector, effect in zip(vectors, effects, strict=True))


def _partial(
    likelihood: Likelihood, kernel: CoxKernel, vectors: np.ndarray, effects: np.ndarray
) -> Iterator[np.ndarray]:
    """What each mother adds to the partial likelihood (Verweij and van Houwelingen 1993), to first order.

    With the baseline h at its maximum, that is the sum of eta + b + log h over her births, less her
    cumulative hazard; b is her random effect, and is integrated out. Ties are scored by Efron's method
    whatever the spec's, so that all variants are on one scale. The other women's expected frailties, which
    the baseline needs, are estimated at a few sds and interpolated.
    """
    layout, sets, mother = likelihood.layout, kernel.sets, kernel.mother
    design, ones = likelihood.problem.equations["interval"].design, np.ones(len(mother))

    def predictor(vector: np.ndarray, cluster: np.ndarray) -> np.ndarray:
        eta = design.predict(vector[layout.coefficients["interval"]])
        eta = eta + cluster[0, likelihood.cluster[mother]] if likelihood.clusters else eta
        return eta - eta.mean()

    sds, typical = (
        np.abs(vectors[:, layout.loadings["mother"].start]),
        predictor(vectors.mean(0), effects.mean(0)),
    )
    knots = np.linspace(sds.min(), sds.max() + 1e-6, _SD_KNOTS)
    frailties = [estimate_baseline(sets, typical, mother, ones, sd).frailty for sd in knots]
    log_frailty = make_interp_spline(knots, np.log(frailties))
    births = np.bincount(mother[sets.events], minlength=len(likelihood.weights))
    for vector, cluster, sd in zip(vectors, effects, sds, strict=True):
        eta = predictor(vector, cluster)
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
