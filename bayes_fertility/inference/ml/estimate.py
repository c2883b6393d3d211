"""From a likelihood to maximum-likelihood estimates, their summary and their verdict."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_fertility.common.progress import Progress
from bayes_fertility.families.likelihood import Likelihood
from bayes_fertility.inference import quadrature
from bayes_fertility.inference.coding import labels_of
from bayes_fertility.inference.estimates import Estimation
from bayes_fertility.inference.fits.soundness import LIMIT
from bayes_fertility.inference.ml import maximum
from bayes_fertility.inference.sampling.traces import Output, Trace
from bayes_fertility.inference.settings import Settings
from bayes_fertility.spec.labels.terms import Labels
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
    summary.loc[summary.index.isin(_without_errors(found)), ["sd", "lower", "upper"]] = np.nan
    summary[["ess_bulk", "ess_tail", "r_hat"]] = np.nan
    effects = np.tile(found.cluster_effects.T.astype(np.float32).ravel(), (1, len(found.draws), 1))
    trace = Trace({"values": found.draws.to_numpy()[None], "cluster_effects": effects})
    outputs = [
        Output(name, (len(terms),), {f"{name}_term": terms})
        for name, terms in likelihood.layout.terms.items()
    ]
    labels = labels_of(likelihood.problem)
    failures, notices = _failures(found, labels), []
    if found.unidentified:
        notices.append(
            f"The likelihood is flat in {labels.listed(found.unidentified)}: these data don't identify "
            "them, and their standard errors mean only that. NUTS gives intervals for them."
        )
    run = {
        "log_likelihood": found.log_likelihood,
        "ran_away": [": ".join(key) for key in (*found.ran_away, *found.unbounded)],
        "divergences": 0,
        "min_ess_bulk": None,
        "max_r_hat": None,
        "quadrature": {"rule": found.sizing.kernel.rule, "error": found.sizing.error},
    }
    return Estimation(trace.labelled(outputs, likelihood), summary, run, failures, notices)


def _without_errors(found: maximum.Maximum) -> list[tuple[str, str]]:
    """What has run away, with the coefficients that grow in step with their equation's sd."""
    terms = {term for _, term in found.ran_away}
    in_step = [key for key in found.estimate.index if f"sd({key[0]})" in terms]
    return [*found.ran_away, *found.unbounded, *in_step]


def _failures(found: maximum.Maximum, labels: Labels) -> list[str]:
    nuts = "or fit by NUTS, whose priors keep it bounded."
    failures = []
    if found.ran_away:
        reached = "; ".join(
            f"{labels.listed([key])} reached {found.estimate[key]:.3g}" for key in found.ran_away
        )
        failures.append(
            f"The estimate has run away: {reached}, past the limit of {LIMIT:g}, so the search was stopped. "
            f"These data set it no useful bound. Switch off that random effect, simplify its equation, {nuts}"
        )
    elif found.unbounded:
        failures.append(
            f"The data give no finite estimate of {labels.listed(found.unbounded)}: the likelihood is flat "
            f"there, as under separation. Take out the term or its equation, merge small groups, {nuts}"
        )
    if not found.sizing.error <= quadrature.TOLERANCE:
        sds = found.estimate[
            [key[0] == "mother" and key[1].startswith("sd(") for key in found.estimate.index]
        ]
        largest = f", with {labels.listed([sds.idxmax()])} at {sds.max():.3g}" if len(sds) else ""
        failures.append(
            f"The quadrature errs by about {found.sizing.error:.2g} in the log-likelihood{largest}, so the "
            f"maximum can't be located. Simplify the random effects, {nuts}"
        )
    if not failures and not found.gain < maximum.MAX_GAIN:
        failures.append(
            f"The search stopped short of a maximum (a further step promises {found.gain:.2g} in "
            f"log-likelihood). Simplify the random effects or formulas, {nuts}"
        )
    return failures
