"""Lambert and Rossi (2014), section 3.5.1: the Cox model of birth intervals in Senegal.

The hazard of the next birth, t months after the last, is

    h(t) = h0(t) exp(b1 Girls + b2 Rivals + b3 Girls x Rivals + controls)

Girls means that all her children are girls, and Rivals that her husband has children from an earlier union.
The baseline h0 is left free, so the coefficients come from the partial likelihood. The paper clusters its
standard errors by woman. The default adds a normal random effect of the woman and of the cluster instead. The
covariates, the sample and the variants are in lambert-rossi-cox.toml.
"""

from typing import Any

import pymc as pm

import bayes_fertility as bf
from bayes_fertility.blocks import ClusterEffects, Coefficients, MotherEffects
from bayes_fertility.distributions import PartialLikelihood


def build(data: Any = None, variant: str | None = None, **options: Any) -> pm.Model:
    """The model on ``data``, or else on simulated data. ``options`` go to `bf.prepare`."""
    sample = bf.prepare("lambert-rossi-cox", data, variant=variant, **options)

    with pm.Model(coords=sample.coords) as model:
        # Half-normal sds. PartialLikelihood adds each mother's own effect to the model.
        mother = MotherEffects("mother", sample, sd=1.0)
        cluster = ClusterEffects("cluster", sample, sd=1.0)

        log_hazard = sample.x["interval"] @ Coefficients("interval", sample) + cluster["interval"]

        PartialLikelihood("spells", log_hazard, mother, observed=sample)
    return model
