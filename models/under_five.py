"""Birth intervals and deaths under five, as simultaneous hazards.

For mother i of cluster c in month t, from her first birth to her interview:

    P(a birth)       = 1 - exp(-exp(X_it b + u_bi + v_bc))     but none in the 8 months after another
    P(child j dies)  = 1 - exp(-exp(Z_ijt d + u_di + v_dc))    for its first 60 months

X has the time since her last birth, her age and parity, and whether her last child is dead. Z has the child's
age, the interval before its birth, and whether a younger sibling has been born. Neither looks ahead, so a
death can hasten a birth and a birth a death. The random effects u and v are each normal and correlated, which
allows for mothers who both bear children quickly and lose them. The covariates and the variants are in
under-five.toml.
"""

from typing import Any

import pymc as pm

import bayes_fertility as bf
from bayes_fertility.blocks import ClusterEffects, Coefficients, MotherEffects
from bayes_fertility.distributions import SimultaneousHazards


def build(data: Any = None, variant: str | None = None, **options: Any) -> pm.Model:
    """The model on ``data``, or else on simulated data."""
    sample = bf.prepare("under-five", data, variant=variant, **options)

    with pm.Model(coords=sample.coords) as model:
        # Half-normal sds and an LKJ correlation. The mothers' effects are integrated out by the distribution.
        u = MotherEffects("mother", sample, sd=1.0, eta=2)
        v = ClusterEffects("cluster", sample, u, sd=1.0, eta=2)

        # The log hazards of "birth" and of "death", less the mother's effects. A variant may have only one.
        log_hazards = {name: x @ Coefficients(name, sample, u) + v[name] for name, x in sample.x.items()}

        SimultaneousHazards("histories", **log_hazards, mother=u, observed=sample)
    return model
