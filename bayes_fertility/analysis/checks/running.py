"""Which checks a fit gets."""

from collections.abc import Mapping, Sequence
from typing import overload

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayes_fertility.analysis.checks import loo
from bayes_fertility.analysis.checks.fitted import Fitted
from bayes_fertility.analysis.checks.predictive import posterior_predictive, prior_predictive
from bayes_fertility.analysis.checks.priors import prior_sensitivity, priors_of
from bayes_fertility.analysis.checks.records import Records
from bayes_fertility.analysis.checks.result import Checks, Finding
from bayes_fertility.analysis.checks.topics import posterior_topics
from bayes_fertility.analysis.simulation import data_of
from bayes_fertility.common.progress import Progress, progress_display
from bayes_fertility.errors import InputError
from bayes_fertility.histories.readers.reading import DataSource
from bayes_fertility.inference.fits import Fit
from bayes_fertility.inference.fits.fit import by_name
from bayes_fertility.numerics import evenly

Fits = Sequence[Fit] | Mapping[str, Fit]
Groups = str | Sequence[str] | None

FEWEST_REPLICATES = 20


@overload
def check(
    fit: Fit,
    data: DataSource | None = ...,
    by: Groups = ...,
    *,
    draws: int | None = ...,
    seed: int = ...,
    progress: bool | Progress = ...,
) -> Checks: ...
@overload
def check(
    fit: Fits,
    data: DataSource | None = ...,
    by: Groups = ...,
    *,
    draws: int | None = ...,
    seed: int = ...,
    progress: bool | Progress = ...,
) -> dict[str, Checks]: ...
def check(
    fit: Fit | Fits,
    data: DataSource | None = None,
    by: Groups = None,
    *,
    draws: int | None = None,
    seed: int = 0,
    progress: bool | Progress = False,
) -> Checks | dict[str, Checks]:
    """Check a fit against its data. Each check ends in a verdict and one sentence.

    Parameters
    ----------
    fit : Fit, or a list or dict of fits
        Several fits of the same data are each checked, and also compared.
    data : path, DataFrame or what `read` returns, optional
        What was fitted. Simulated data need not be given.
    by : str or list of str, optional
        Columns to group the predictive checks by.
    draws : int, optional
        The number of replicates, usually 100.
    seed : int
        The same seed gives the same figures.
    progress : bool
        Show how far the checks have come.

    Returns
    -------
    Checks, or a dict of them by name

    Examples
    --------
    >>> data = bf.simulate("van-soest-saha", mothers=300)
    >>> spec = {"family": "duration", "equations": {"interval": "died + mother_age"}}
    >>> fit = bf.fit(spec, data, method="ml")
    >>> checks = bf.check(fit, data, by="female", draws=20)
    >>> checks.table["check"].tolist()
    ['intervals', 'parity', 'persistence', 'groups']
    """
    if (draws is not None and draws < FEWEST_REPLICATES) or seed < 0:
        raise InputError(f"Checks need at least {FEWEST_REPLICATES} draws, and a seed from 0 up.")
    groups = list(dict.fromkeys([by] if isinstance(by, str) else by or []))
    with threadpool_limits(1), progress_display(progress) as shown:
        shown("Preparing the data", 0, None)
        fits = _with_data([fit] if isinstance(fit, Fit) else fit, data, groups)
        if compared := len(fits) > 1:
            loo.require_comparable(fits)
        found = {name: _own_checks(each, groups, draws, seed, shown) for name, each in fits.items()}
        scores = {
            name: loo.scores_of(each, shown)
            for name, each in fits.items()
            if compared or (each.fit.method == "nuts" and not loo.obstacle(each))
        }
    ranking = loo.ranking(fits, scores) if compared else None
    results = {}
    for name, own in found.items():
        findings = list(own.findings)
        if fits[name].fit.method == "nuts":
            reason = f"Not cross-validated: {loo.obstacle(fits[name])}."
            findings += [
                loo.influence(scores[name]) if name in scores else Finding("influence", "warn", reason)
            ]
        if ranking is not None:
            findings.append(loo.standing(ranking, name))
        results[name] = Checks(tuple(findings), own.notices)
    return next(iter(results.values())) if isinstance(fit, Fit) else results


def leave_one_out(
    fits: Fits, data: DataSource | None = None, *, progress: bool | Progress = False
) -> pd.DataFrame:
    """Rank fits of the same data by how well they predict a left-out mother.

    Parameters
    ----------
    fits : list or dict of fits
    data, progress
        As for `check`.

    Returns
    -------
    pandas.DataFrame
        A row per fit, the best first, with its score `elpd` and its `difference` from the best.

    Examples
    --------
    >>> data = bf.simulate("van-soest-saha", mothers=300)
    >>> specs = {x: {"family": "duration", "equations": {"interval": x}} for x in ["died", "female"]}
    >>> fits = {name: bf.fit(spec, data, method="ml") for name, spec in specs.items()}
    >>> float(bf.leave_one_out(fits, data)["difference"].iloc[0])
    0.0
    """
    fitted = _with_data(fits, data, [])
    if len(fitted) < 2:
        raise InputError("A comparison needs at least two fits.")
    loo.require_comparable(fitted)
    with threadpool_limits(1), progress_display(progress) as shown:
        return loo.ranking(fitted, {name: loo.scores_of(each, shown) for name, each in fitted.items()})


def _with_data(fits: Fits, source: DataSource | None, groups: Sequence[str]) -> dict[str, Fitted]:
    given = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not given or not all(isinstance(fit, Fit) for fit in given):
        raise InputError("Give a fit, or several. A saved one is opened with load_fit(folder).")
    for fit in given:
        fit.require_sound("checks")
    named = by_name(fits)
    if len({fit.run["digest"] for fit in given}) > 1:
        sources = "; ".join(f"{name}: {fit.run['source']}" for name, fit in named.items())
        raise InputError(
            f"Only fits of the same data can be compared, and these differ ({sources}). Fit each variant "
            "to one file; `simulate` writes simulated data to one."
        )
    data = data_of(given[0], source)
    return {name: Fitted.of(fit, data, groups) for name, fit in named.items()}


def _own_checks(
    fitted: Fitted, groups: Sequence[str], count: int | None, seed: int, progress: Progress
) -> Checks:
    """All but cross-validation."""
    fit, records = fitted.fit, Records(fitted, groups)
    topics, notices = posterior_topics(records, groups), list(records.notices)
    posterior_rng, prior_rng = np.random.default_rng(seed).spawn(2)
    count, findings = count or fit.spec.REPLICATES, []
    if not fit.converged:
        findings.append(
            Finding("convergence", "warn", "The fit has not converged, so trust no check of it yet.")
        )
    if fit.unfollowed:
        findings.append(Finding("replicates", "warn", f"No predictive check was made: {fit.unfollowed}."))
    else:
        draws = fitted.to_replicate(np.resize(evenly(np.arange(len(fit.draws)), count), count))
        findings += posterior_predictive(records, topics, draws, posterior_rng, progress)
    if fit.method == "ml":
        notices.append(
            "Maximum likelihood has no priors to check, and is cross-validated only in a comparison."
        )
        return Checks(tuple(findings), tuple(notices))

    progress("Drawing from the priors", 0, None)
    prior = priors_of(fitted, prior_rng)
    if prior is None:
        sentence = "The priors were not checked: one of them is improper, and can't be drawn from."
        return Checks((*findings, Finding("prior", "warn", sentence)), tuple(notices))
    if fitted.added or fit.unfollowed:
        notices.append(
            "No data were simulated from the priors: the fit has no prior draws of the added terms."
        )
    else:
        some = prior[: max(count, fit.spec.REPLICATES)]
        findings.append(prior_predictive(records, some, fit.point, prior_rng, progress))
    if fit.run["weighted"]:
        sentence = (
            "The priors' influence was not measured: a weighted fit's draws are stretched after sampling."
        )
        findings.append(Finding("sensitivity", "warn", sentence))
    else:
        findings.append(prior_sensitivity(fit, prior))
    return Checks(tuple(findings), tuple(notices))
