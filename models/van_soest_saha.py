"""Van Soest and Saha (2018): infant death, birth spacing and fertility in Matlab, Bangladesh.

For birth t of mother i, with M a death in the first year, b the log interval to the next birth, and F the
decision to have one:

    (1)  M*_it = X b_m + Z g_m + a_mi + u          M = 1 if M* > 0; Z has the last death and interval
    (2)  M*_i1 = X b_1 + theta a_mi + u            the first-born
    (3)  b_it  = X b_b + Z g_b + a_bi + sigma u    Z has the child's death and the surviving boys and girls
    (4)  F*_it = X b_f + Z g_f + a_fi + u          F = 1 if F* > 0

Every u is standard normal; one variant makes those of mortality logistic. The mother's random effects a are
normal and correlated. The default adds cluster effects of the same form, which the paper doesn't have. The
covariates, the sample and the variants are in van-soest-saha.toml.
"""

from math import pi, sqrt
from typing import Any

import pymc as pm

import bayes_fertility as bf
from bayes_fertility.blocks import ClusterEffects, Coefficients, MotherEffects
from bayes_fertility.distributions import BirthHistories


def build(data: Any = None, variant: str | None = None, **options: Any) -> pm.Model:
    """The model on ``data``, or else on simulated data. ``options`` go to `bf.prepare`."""
    sample = bf.prepare("van-soest-saha", data, variant=variant, **options)
    x = sample.x
    error_sd = pi / sqrt(3) if sample.spec.mortality_errors == "logit" else 1.0

    with pm.Model(coords=sample.coords) as model:
        # Half-normal sds and LKJ correlations. The mothers' effects are integrated out by BirthHistories.
        sd = {"mortality": 0.5 * error_sd, "interval": 0.5, "continuation": 1.0}
        theta = pm.Normal("theta", mu=1, sigma=1) if sample.has("theta") else None
        mother = MotherEffects("mother", sample, sd=sd, eta=2, theta=theta)
        cluster = ClusterEffects("cluster", sample, mother, sd=sd, eta=2, theta=theta)

        # Equations 1 to 4, less the mother's effects and the errors.
        mortality = x["mortality"] @ Coefficients("mortality", sample, mother) + cluster["mortality"]
        first = x["first_mortality"] @ Coefficients("first_mortality", sample, mother)
        first += cluster["first_mortality"]
        interval = x["interval"] @ Coefficients("interval", sample) + cluster["interval"]
        going_on = None
        if sample.has("continuation"):  # one of Table 2's models leaves it out
            going_on = x["continuation"] @ Coefficients("continuation", sample, mother)
            going_on += cluster["continuation"]

        sigma = pm.HalfNormal("sigma", sigma=1)

        BirthHistories(
            "histories", mortality, first, interval, going_on, sigma, None, mother, observed=sample
        )
    return model
