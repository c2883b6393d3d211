"""From a likelihood to maximum-likelihood estimates, their summary and their verdict."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_fertility.common.display import some_of
from bayes_fertility.common.progress import Progress
from bayes_fertility.families.likelihood import Likelihood
from bayes_fertility.inference import quadrature
from bayes_fertility.inference.estimates import Estimation
from bayes_fertility.inference.ml import maximum
from bayes_fertility.inference.sampling.traces import Output, Trace
from bayes_fertility.inference.settings import Settings
from bayes_fertility.spec.parameters import LEVELS, support

ML_DRAWS = 1000


def by_maximum_likelihood(likelihood: Likelihood, settings: Settings, progress: Progress) -> Estimation:
    progress("Maximising the likelihood", 0, None)
    found = maximum.maximise(likelihood, settings.draws or ML_DRAWS, np.random.default_rng(settings.seed))
    half_width = ndtri(0.975) * found.standard_error
    summary = pd.DataFrame({"mean": found.estimate, "sd": found.standard_error})
    summary = summary.assign(lower=found.estimate - half_width, upper=found.estimate + half_width)
    for key in summary.index:  # an interval has to respect the bounds of an sd or a correlation
        if key[0] in LEVELS:
            summary.loc[key, ["lower", "upper"]] = summary.loc[key, ["lower", "upper"]].clip(*support(key[1]))
    summary[["ess_bulk", "ess_tail", "r_hat"]] = np.nan
    effects = np.tile(found.cluster_effects.ravel(), (1, len(found.draws), 1))
    trace = Trace({"values": found.draws.to_numpy()[None], "cluster_effects": effects})
    outputs = [
        Output(name, (len(terms),), {f"{name}_term": terms})
        for name, terms in likelihood.layout.terms.items()
    ]
    failures, notices = [], []
    if not found.gain < maximum.MAX_GAIN:
        failures.append(
            f"The search stopped short of a maximum (a further step promises {found.gain:.2g} in "
            "log-likelihood). Simplify the effects or formulas, or use NUTS, whose priors keep it bounded."
        )
    if found.sizing.error > quadrature.TOLERANCE:
        notices.append(f"The quadrature errs by about {found.sizing.error:.2g} in the log-likelihood.")
    if found.unidentified:
        notices.append(
            f"The likelihood is flat in {_names(found.unidentified)}: these data don't identify them, and "
            "their standard errors mean only that. NUTS gives intervals for them."
        )
    run = {
        "log_likelihood": found.log_likelihood,
        "ran_away": [],
        "divergences": 0,
        "min_ess_bulk": None,
        "max_r_hat": None,
        "quadrature": {"rule": found.sizing.kernel.rule, "error": found.sizing.error},
    }
    return Estimation(trace.labelled(outputs, likelihood), summary, run, failures, notices)


def _names(keys: list[tuple[str, str]]) -> str:
    return some_of([": ".join(key) for key in keys])
