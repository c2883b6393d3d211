"""Draws from the priors, and how much of the posterior rests on them."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_fertility.analysis.checks.fitted import Fitted
from bayes_fertility.analysis.checks.result import Finding
from bayes_fertility.blocks.priors import WHITENED
from bayes_fertility.common.display import some_of
from bayes_fertility.errors import InputError
from bayes_fertility.families.likelihood import Likelihood
from bayes_fertility.inference.building import model_of, sample_on
from bayes_fertility.inference.fits import Fit
from bayes_fertility.inference.fits.fit import draws_of
from bayes_fertility.inference.settings import PRIOR_DRAWS
from bayes_fertility.spec import Prior
from bayes_fertility.spec.parameters import key_index

if TYPE_CHECKING:
    import pymc as pm

SUMMARY_DRAWS = 4000
SENSITIVE = 0.05  # the threshold of Kallioinen, Paananen, Buerkner and Vehtari (2024)
WIDE, AS_WIDE = 0.5, 0.8  # the posterior's width as a share of the prior's
POWERS = (0.99, 1.01)
UNDETERMINED, PULLED, DETERMINED = "not determined by the data", "pulled by the prior", "determined"


def prior_draws(likelihood: Likelihood, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Reported parameters, drawn from the variables that the spec's model has."""
    return _drawn_from(model_of(sample_on(likelihood, likelihood.problem.data)), count, rng)


def _drawn_from(model: "pm.Model", count: int, rng: np.random.Generator) -> pd.DataFrame:
    from bayes_fertility.inference.anatomy import Anatomy
    from bayes_fertility.inference.sampling.prior import draw_priors

    anatomy = Anatomy(model)
    return pd.DataFrame(draw_priors(anatomy, count, rng), columns=key_index(anatomy.likelihood.layout.keys))


def prior_summary(model: "pm.Model", seed: int = 0) -> pd.DataFrame:
    """Each reported parameter's prior mean, sd and 95% interval."""
    if seed < 0:
        raise InputError(f"A seed is a whole number from 0 up, not {seed}.")
    try:
        draws = _drawn_from(model, SUMMARY_DRAWS, np.random.default_rng(seed))
    except NotImplementedError:
        raise InputError("This model has an improper prior, such as pm.Flat. Give it a proper one.") from None
    figures = {
        "mean": draws.mean(),
        "sd": draws.std(),
        "lower": draws.quantile(0.025),
        "upper": draws.quantile(0.975),
    }
    return pd.DataFrame(figures).reset_index()


def priors_of(fitted: Fitted, rng: np.random.Generator) -> pd.DataFrame | None:
    """Draws from the priors that the fit was made with; None if those are improper.

    A fit of release 0.1.0 holds none, and had other defaults. Its table of priors names them.
    """
    fit, likelihood = fitted.fit, fitted.likelihood
    if "prior" in fit.tree.children:
        return draws_of(fit.tree, list(fit.point.index), "prior")
    if "log_prior" in fit.tree.children:
        return None
    rows = fit.tables["priors"]
    former = {
        (row.equation, WHITENED): Prior("Normal", sigma=found[1])
        for row in rows[
            (rows["term"] == "whitened coefficients") & (rows["origin"] == "default")
        ].itertuples()
        if (found := re.search(r"sigma=([^)]+)", str(row.prior)))
    }
    problem = replace(likelihood.problem, spec=likelihood.problem.spec.changed(priors=former))
    return prior_draws(Likelihood(problem, likelihood.weighted), PRIOR_DRAWS, rng)


def _width(draws: pd.DataFrame) -> pd.Series:
    return draws.quantile(0.9) - draws.quantile(0.1)


def sensitivity_table(draws: pd.DataFrame, log_prior: np.ndarray, prior: pd.DataFrame) -> pd.DataFrame:
    """Power scaling: how far each marginal posterior moves when the prior is raised to a power near 1.

    `sensitivity` is the cumulative Jensen-Shannon distance per doubling of that power. `shift` is the mean's
    move per doubling, in posterior sds: log 2 times its covariance with the log prior. Power scaling can't
    move a flat prior, so `width`, the posterior's central 80% over the prior's, is looked at too.
    """
    from arviz_stats.base import array_stats

    values, centred = draws.to_numpy(), log_prior - log_prior.mean()
    weights = [np.exp((power - 1) * centred)[None] for power in POWERS]  # so near 1 that none needs smoothing
    sensitivity = np.array(
        [array_stats.power_scale_sense(column[None], *weights, *POWERS) for column in values.T], dtype=float
    )
    width = (_width(draws) / _width(prior).reindex(draws.columns)).to_numpy()
    sensitive = sensitivity > SENSITIVE
    undetermined = (width > AS_WIDE) | (sensitive & (width > WIDE))
    with np.errstate(invalid="ignore", divide="ignore"):
        shift = np.log(2) * (centred @ values) / len(values) / values.std(axis=0)
    columns = {"sensitivity": sensitivity, "shift": shift, "width": width}
    diagnosis = np.select([undetermined, sensitive], [UNDETERMINED, PULLED], DETERMINED)
    return pd.DataFrame(columns | {"diagnosis": diagnosis}, index=draws.columns).reset_index()


def prior_sensitivity(fit: Fit, prior: pd.DataFrame) -> Finding:
    log_prior = fit.tree["sample_stats"]["log_prior"].to_numpy().ravel()
    moving = fit.draws.loc[:, np.ptp(fit.draws.to_numpy(), axis=0) > 1e-12]  # a model may hold some fixed
    table = sensitivity_table(moving, log_prior, prior)
    table["label"] = fit.labels.in_full(table)
    worst_first = table.sort_values("sensitivity", ascending=False)
    names = worst_first["label"]
    parts = [
        f"{words} {some_of(list(named))}"
        for diagnosis, words in ((UNDETERMINED, "the data don't determine"), (PULLED, "the priors pull on"))
        if len(named := names[worst_first["diagnosis"] == diagnosis])
    ]
    if not parts:
        sentence = (
            f"The data determine all {len(table)} parameters: stronger or weaker priors move none much."
        )
        return Finding("sensitivity", "pass", sentence, table)
    count = (table["diagnosis"] != DETERMINED).sum()
    sentence = f"Of {len(table)} parameters, the priors matter to {count}: {', and '.join(parts)}."
    return Finding("sensitivity", "warn", sentence, table)
