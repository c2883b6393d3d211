"""Gyimah (2002): an infant's death and the time to the next birth in Ghana and Kenya.

The time T from one birth to the next follows a log-normal accelerated failure time model:

    Model 1:  log T = x'b + sigma u,     so that S(t) = 1 - Phi((log t - x'b) / sigma)
    Model 2:  S_theta(t) = (1 - theta log S(t)) ** (-1 / theta)

In Model 2 each spell's hazard is multiplied by a gamma frailty of mean 1 and variance theta. exp(b) is a time
ratio. An open interval is right-censored. The paper fits the second, third and fourth birth apart. The
default fits them together, and adds a normal random effect of the mother and of the cluster to x'b. The
covariates, the sample and the variants are in gyimah.toml.
"""

from typing import Any

import pymc as pm

import bayes_fertility as bf
from bayes_fertility.blocks import ClusterEffects, Coefficients, MotherEffects
from bayes_fertility.distributions import BirthIntervals


def build(data: Any = None, variant: str | None = None, **options: Any) -> pm.Model:
    """The model on ``data``, or else on simulated data. ``options`` go to `bf.prepare`."""
    sample = bf.prepare("gyimah", data, variant=variant, **options)

    with pm.Model(coords=sample.coords) as model:
        # Half-normal sds. The mothers' effects are integrated out by BirthIntervals.
        mother = MotherEffects("mother", sample, sd=0.5)
        cluster = ClusterEffects("cluster", sample, sd=0.5)

        log_time = sample.x["interval"] @ Coefficients("interval", sample) + cluster["interval"]

        # These two have a dimension only where a variant gives each parity its own.
        sigma = pm.LogNormal("sigma", mu=-0.5, sigma=1, dims=sample.dims("sigma"))
        theta = None
        if sample.has("frailty_variance"):  # Model 2
            theta = pm.HalfNormal("frailty_variance", sigma=2.5, dims=sample.dims("frailty_variance"))

        BirthIntervals(
            "spells", log_time, sigma=sigma, frailty_variance=theta, mother=mother, observed=sample
        )
    return model
