"""What follows from a monthly fit: descriptives, the paper's scale for the effects, and seasonal curves."""

import numpy as np
import pandas as pd

from bayes_fertility.families.added import NOTHING_ADDED, AddedTerms
from bayes_fertility.families.base import Derived, Problem
from bayes_fertility.families.monthly.parts.sample import MEAN, SD
from bayes_fertility.families.monthly.parts.typical import RAIN, Typical, typical_tables
from bayes_fertility.families.monthly.spec import MonthlyScenario, MonthlySpec
from bayes_fertility.families.rain import MONTHS, RainSeries
from bayes_fertility.histories import Histories
from bayes_fertility.spec.formula import INTERCEPT
from bayes_fertility.spec.parameters import Key
from bayes_fertility.spec.scenarios import BENCHMARK


def derive(
    problem: Problem, point: pd.Series, draws: pd.DataFrame, added: AddedTerms = NOTHING_ADDED
) -> Derived:
    spec, data = problem.spec, problem.data
    assert isinstance(spec, MonthlySpec) and isinstance(data, Histories)
    figures = _descriptives(problem)
    if spec.rain_lags and data.rain is not None:
        figures |= _rain_moments(RainSeries.of(data.rain))
    quantities = {key: np.array([value]) for key, value in figures.items()}
    for equation in spec.REQUIRED:
        if (key := ("mother", f"sd({equation})")) in draws:
            sd = draws[key].to_numpy()
            quantities["rho", equation] = sd / np.sqrt(1 + sd**2)
    tables = typical_tables(spec, data)
    typical = Typical.from_tables(spec, tables)
    cohort, _ = typical.cohort(spec.scenarios.get(BENCHMARK, MonthlyScenario()))
    of_cohort = added.in_intercepts(draws, added.typical(at_means=True) | dict(cohort.covariates))
    tables |= {"seasons": typical.seasons(of_cohort), "birth_months": _birth_months(data)}
    quantities["births_share", "February to May"] = np.array([tables["birth_months"]["share"][1:5].sum()])
    if RAIN in tables:
        tables["seasonal_rain"] = _seasonal_rain(typical, tables[RAIN])
        for outcome, curve in tables["seasons"].groupby("outcome"):
            with np.errstate(all="ignore"):
                correlation = np.corrcoef(curve["level"], tables["seasonal_rain"]["mm"])[0, 1]
            quantities["corr_with_rain", str(outcome)] = np.array([correlation])
    return Derived(
        quantities, tables, (), ["seasons", *(key for key in quantities if key[0] == "corr_with_rain")]
    )


def _birth_months(data: Histories) -> pd.DataFrame:
    """The share of the births in each calendar month, by their reported or imputed dates."""
    counts = np.bincount((data.table["born"].dropna().to_numpy(int) - 1) % 12, minlength=12)
    return pd.DataFrame({"month": MONTHS, "births": counts, "share": counts / counts.sum()})


def _seasonal_rain(typical: Typical, rain: pd.DataFrame) -> pd.DataFrame:
    """Mean rain by calendar month in the benchmark cohort's region, or else over all regions."""
    cohort, _ = typical.cohort(typical.spec.scenarios.get(BENCHMARK, MonthlyScenario()))
    own = rain[rain["region"] == cohort.covariates.get("region")]
    mean = (own if len(own) else rain).groupby("month")["mm"].mean().reindex(range(1, 13))
    return pd.DataFrame({"month": MONTHS, "mm": mean.to_numpy()})


def _descriptives(problem: Problem) -> dict[Key, float]:
    """Means and sds over the children with a mortality term, of their deaths and of that equation's terms."""
    design, counts = problem.equations["mortality"].design.unpenalised, problem.counts
    died = counts["deaths"] / counts["children"]
    figures = {
        ("sample", "woman_months"): counts["woman_months"],
        ("mean", "died"): died,
        ("sd", "died"): np.sqrt(died * (1 - died)),
    }
    for term, mean, variance in zip(design.terms, design.means, np.diag(design.covariance), strict=True):
        if term != INTERCEPT:
            figures |= {("mean", term): mean, ("sd", term): np.sqrt(variance)}
    return figures


def _rain_moments(series: RainSeries) -> dict[Key, float]:
    moments = {MEAN: series.normal, SD: series.per_year.std(axis=1, ddof=1).filled(np.nan)}
    return {
        (name, f"{region} {month}"): values[row, column]
        for name, values in moments.items()
        for row, region in enumerate(series.regions)
        for column, month in enumerate(MONTHS)
    }
