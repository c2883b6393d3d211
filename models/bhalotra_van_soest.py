"""Bhalotra and van Soest (2006): neonatal death, birth spacing and fertility in Uttar Pradesh.

For birth j of mother i in cluster c, with M a death in the first month, B the log interval to the next birth,
and F the decision to have one:

    (1)  M*_ij = x'b_m + g M_i,j-1 + d B_i,j-1 + a_mi + v_mc + u      M = 1 if M* > 0; later-born children
    (2)  B_ij  = x'b_b + h M_ij               + a_bi + v_bc + sigma u
    (3)  F*_ij = x'b_f + surviving children   + a_fi + v_fc + u      F = 1 if F* > 0
    (4)  M*_i1 = x'b_1 + loadings on the factors of a and v  + u      the first-born

Every u is standard normal. The mother's random effects a are normal and correlated across equations, and so
are the cluster's v. A mother who has stopped is sterilised with probability kappa. The covariates, the sample
and the variants are in bhalotra-van-soest.toml.
"""

from typing import Any

import pymc as pm

import bayes_fertility as bf
from bayes_fertility.blocks import ClusterEffects, Coefficients, MotherEffects
from bayes_fertility.distributions import BirthHistories


def build(data: Any = None, variant: str | None = None, **options: Any) -> pm.Model:
    """The model on ``data``, or else on simulated data. ``options`` go to `bf.prepare`."""
    sample = bf.prepare("bhalotra-van-soest", data, variant=variant, **options)
    x = sample.x

    with pm.Model(coords=sample.coords) as model:
        # Half-normal sds and LKJ correlations. The mothers' effects are integrated out by BirthHistories.
        sd = {"mortality": 0.5, "first_mortality": 0.5, "interval": 0.5, "continuation": 1.0}
        mother = MotherEffects("mother", sample, sd=sd, eta=2)
        cluster = ClusterEffects("cluster", sample, mother, sd=sd, eta=2)

        # Equations 1 to 4, less the mother's effects and the errors.
        mortality = x["mortality"] @ Coefficients("mortality", sample, mother) + cluster["mortality"]
        interval = x["interval"] @ Coefficients("interval", sample) + cluster["interval"]
        going_on = x["continuation"] @ Coefficients("continuation", sample, mother) + cluster["continuation"]
        first = x["first_mortality"] @ Coefficients("first_mortality", sample, mother)
        first += cluster["first_mortality"]

        sigma = pm.HalfNormal("sigma", sigma=1)
        kappa = pm.Beta("kappa", alpha=1, beta=1) if sample.has("kappa") else None  # if any is sterilised

        BirthHistories(
            "histories", mortality, first, interval, going_on, sigma, kappa, mother, observed=sample
        )
    return model
