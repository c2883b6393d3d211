"""Pitt and Sigle (1997): seasons, rain, births and child deaths in Senegal.

For woman i in month t, from her 13th birthday:

    (1)  F*_it = X b_f + mu_fi + v      a birth if F* > 0, but none in the 8 months after another
    (2)  H*_it = X b_h + mu_hi + v      the child born in t dies before 24 months if H* > 0

The errors v are logistic. X has her age and schooling, the season, lagged rain and her recent births. Her
random effects mu are normal and correlated, which allows for the selection of births into seasons. The
default adds cluster effects of the same form. The covariates, the sample and the variants are in
pitt-sigle.toml.
"""

from typing import Any

import pymc as pm

import bayes_fertility as bf
from bayes_fertility.blocks import ClusterEffects, Coefficients, MotherEffects
from bayes_fertility.distributions import MonthlyHistories


def build(data: Any = None, variant: str | None = None, **options: Any) -> pm.Model:
    """The model on ``data``, or else on simulated data. For rain, give ``bf.read(survey, rain=file)``."""
    sample = bf.prepare("pitt-sigle", data, variant=variant, **options)
    x = sample.x

    with pm.Model(coords=sample.coords) as model:
        # Half-normal sds and an LKJ correlation. The women's effects are integrated out by MonthlyHistories.
        mu = MotherEffects("mother", sample, sd=1.0, eta=2)
        cluster = ClusterEffects("cluster", sample, mu, sd=1.0, eta=2)

        # Equations 1 and 2, less the woman's effects and the errors.
        birth = x["birth"] @ Coefficients("birth", sample, mu) + cluster["birth"]
        mortality = x["mortality"] @ Coefficients("mortality", sample, mu) + cluster["mortality"]

        MonthlyHistories("histories", birth, mortality, mu, observed=sample)
    return model
