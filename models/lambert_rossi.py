"""Lambert and Rossi (2014), Appendix C: the split-population model of birth intervals in Senegal.

After each birth a woman stops with probability p. Otherwise she waits 8 months and then a Weibull time:

    p    = logistic(x'g)
    S(t) = exp(-(lambda (t - 8)) ** a  exp(x'b + nu))

Her random effect nu is normal, and is shared by her intervals. The intercept of b is a log(lambda). A closed
interval, known to within w months, gives (1 - p) (S(t - w) - S(t + w)), and an open one p + (1 - p) S(t). The
default adds a cluster effect to x'b. The covariates, the sample and the variants are in lambert-rossi.toml.
"""

from typing import Any

import pymc as pm

import bayes_fertility as bf
from bayes_fertility.blocks import ClusterEffects, Coefficients, MotherEffects
from bayes_fertility.distributions import BirthIntervals


def build(data: Any = None, variant: str | None = None, **options: Any) -> pm.Model:
    """The model on ``data``, or else on simulated data. ``options`` go to `bf.prepare`."""
    sample = bf.prepare("lambert-rossi", data, variant=variant, **options)
    x = sample.x

    with pm.Model(coords=sample.coords) as model:
        # Half-normal sds. The mothers' effects are integrated out by BirthIntervals.
        nu = MotherEffects("mother", sample, sd=1.0)
        cluster = ClusterEffects("cluster", sample, sd=1.0)

        # It has a dimension only where a variant gives each parity its own.
        a = pm.LogNormal("shape", mu=0.5, sigma=1, dims=sample.dims("shape"))

        log_hazard = x["interval"] @ Coefficients("interval", sample, drift=a) + cluster["interval"]
        stopping = x["stopping"] @ Coefficients("stopping", sample)

        BirthIntervals("spells", log_hazard, stopping, shape=a, mother=nu, observed=sample)
    return model
