"""Scenarios of the monthly family: a cohort's births and deaths under other rain."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import suggest
from bayes_fertility.families.added import with_intercepts
from bayes_fertility.families.monthly.parts.cohort import SIMULATED_WOMEN, Cohort, exact_chain
from bayes_fertility.families.monthly.parts.sample import covariates, setting_of, usable
from bayes_fertility.families.monthly.parts.typical import Typical, typical_tables
from bayes_fertility.families.monthly.spec import MonthlyScenario, MonthlySpec, Shock
from bayes_fertility.families.rain import RainSeries
from bayes_fertility.families.scenarios import World
from bayes_fertility.histories import Data, century_month
from bayes_fertility.spec.formula import level_name
from bayes_fertility.spec.scenarios import BENCHMARK

OUTCOMES = {
    "births": "Births in the cohort",
    "deaths": "Child deaths in the cohort",
    "survivors": "Surviving children in the cohort",
    "birth_rate": "Births per woman-year",
    "mortality": "Deaths (% of births)",
}
LONGEST = 600  # the most months that a scenario may ask for


def simulator(
    spec: MonthlySpec, data: Data | None, tables: Mapping[str, pd.DataFrame], weighted: bool = False
) -> "CohortSimulator":
    if data is not None and not tables:
        spec, data = usable(spec, data)
        setting_of(spec, data)
        tables = typical_tables(spec, data)
    return CohortSimulator(Typical.from_tables(spec, tables))


def default_scenarios(spec: MonthlySpec) -> dict[str, dict[str, Any]]:
    """For a spec without scenarios: a wet and a dry year, when the cohort is five years into its risk."""
    year = {"age": spec.first_age + 5, "months": list(range(1, 13))}
    shocks = {
        "wet-year": {"label": "One sd more log rain for a year", "rain": [{**year, "add_sd": 1}]},
        "dry-year": {"label": "One sd less log rain for a year", "rain": [{**year, "add_sd": -1}]},
    }
    return {BENCHMARK: {"label": "As fitted"}, **(shocks if spec.rain_lags else {})}


def shocked_log(shock: Shock, series: RainSeries, row: int, dates: np.ndarray) -> np.ndarray:
    """Log rain in the months ``dates`` after the shock."""
    actual = series.log[row, dates - series.first]
    years = series.per_year[row][:, (dates - series.first) % 12]
    if shock.mm is not None:
        return np.full(len(dates), np.log1p(shock.mm))
    if shock.times is not None:
        return np.log1p(shock.times * np.expm1(actual))
    if shock.of_maximum is not None:
        return shock.of_maximum * years.max(axis=0).filled(0.0)
    added = shock.add_log if shock.add_sd is None else shock.add_sd * years.std(axis=0, ddof=1).filled(0.0)
    return np.maximum(actual + added, 0.0)


def _dates(shock: Shock, cohort: Cohort) -> np.ndarray:
    year = shock.year if shock.age is None else cohort.start_year + shock.age - cohort.spec.first_age
    return century_month(year, np.unique(shock.months))


class CohortSimulator:
    """Step n is the n-th month after the cohort reaches the first age. A death counts in its birth month."""

    outcomes = OUTCOMES
    axis = "month"
    steps = range(LONGEST)
    batch = 10

    def __init__(self, typical: Typical) -> None:
        self._typical = typical
        self.structure = typical.spec.effect_structure
        self.exact = exact_chain(typical.spec) is not None
        self.repeats = 200 if self.exact else 40
        self.notices: list[str] = []
        if not self.exact:
            self.notices.append(
                f"The equations use more of a history than recent births and deaths, so each draw simulates "
                f"{SIMULATED_WOMEN:,} women. Monthly paths are noisy."
            )

    def problems(self, scenario: MonthlyScenario, spec: MonthlySpec) -> list[str]:
        """The spec's own benchmark bends to the data, with a notice. Any other cohort must fit it."""
        known = {*covariates(spec), *(["region"] if spec.rain_lags else [])}
        written = spec.with_variant(spec.variant).scenarios.get(BENCHMARK, MonthlyScenario())
        named = {"cohort": scenario.cohort if scenario.cohort != written.cohort else {}, "set": scenario.set}
        problems = [
            f'{key}: the model has no covariate "{name}"; {suggest(name, known)}'
            for key, values in named.items()
            for name in values.keys() - known
        ]
        if scenario.rain and not any(name.startswith("rain") for name in spec.rain_lags):
            problems.append("rain: the model has no rain terms (fit it with --rain)")
        if problems or spec.equations != self._typical.spec.equations:
            return problems
        problems = [p for key, values in named.items() for p in self._value_problems(key, values)]
        if problems:
            return problems
        cohort, notices = self._typical.cohort(scenario)
        own_span = (scenario.start_year, scenario.months) != (written.start_year, written.months)
        if own_span and (
            cohort.months < scenario.months or scenario.start_year not in (None, cohort.start_year)
        ):
            return [f"start_year: {notices[-1].partition(', so')[0].lower()}; change it or `months`"]
        self.notices += [notice for notice in notices if notice not in self.notices]
        return [problem for shock in scenario.rain for problem in self._shock_problems(shock, cohort)]

    def _value_problems(self, key: str, values: Mapping[str, float | str]) -> list[str]:
        problems = []
        for name, value in values.items():
            levels = self._typical.levels.get(name)
            if levels is None and isinstance(value, str):
                problems.append(f'{key}: {name} takes a number, not "{value}"')
            elif levels is not None and level_name(value) not in levels:
                problems.append(f'{key}: no woman has {name} "{value}"; {suggest(level_name(value), levels)}')
        return problems

    def _shock_problems(self, shock: Shock, cohort: Cohort) -> list[str]:
        assert cohort.rain is not None
        dates = _dates(shock, cohort)
        lags = [lag for pair in cohort.spec.rain_lags.values() for lag in pair]
        felt = (dates + max(lags) >= cohort.dates[0]) & (dates + min(lags) <= cohort.dates[-1])
        if felt.any() and np.isin(dates, cohort.rain.known_months(cohort.rain_row)).all():
            return []
        last = cohort.start_year + (cohort.months - 1) // 12
        return [f"rain: the shock must fall in the cohort's years, {cohort.start_year} to {last}"]

    def _cohort(self, scenario: MonthlyScenario) -> Cohort:
        cohort, _ = self._typical.cohort(scenario)
        for shock in scenario.rain:
            assert cohort.rain is not None
            dates = _dates(shock, cohort)
            values = shocked_log(shock, cohort.rain, cohort.rain_row, dates)
            cohort = replace(cohort, rain=cohort.rain.with_log(cohort.rain_row, dates, values))
        return cohort

    def women(self, scenario: MonthlyScenario) -> pd.DataFrame:
        cohort, _ = self._typical.cohort(scenario.model_copy(update={"set": {}}))
        return pd.DataFrame(dict(cohort.covariates), index=[0])

    def run(self, worlds: Sequence[World], rng: np.random.Generator) -> np.ndarray:
        seeds = rng.integers(2**32, size=len(worlds[0].draws))
        result = np.full((len(worlds), len(seeds), 3, len(OUTCOMES), 1 + LONGEST), np.nan)
        for (scenario, own, added), out in zip(worlds, result, strict=True):
            cohort, draws = (
                self._cohort(scenario),
                with_intercepts(own, {k: x[:, 0] for k, x in added.items()}),
            )
            halves = np.array([cohort.outcomes(draws.iloc[i], seed) for i, seed in enumerate(seeds)])
            monthly = np.concatenate([halves.mean(axis=1, keepdims=True), halves], axis=1)
            births, deaths = np.concatenate([monthly.sum(axis=-1, keepdims=True), monthly], -1).transpose(
                2, 0, 1, 3
            )
            years = np.r_[cohort.months, np.ones(cohort.months)] / 12
            with np.errstate(invalid="ignore"):
                counts = scenario.women * np.array([births, deaths, births - deaths])
                out[..., : len(years)] = np.stack([*counts, births / years, 100 * deaths / births], axis=2)
        return result

    def tables(self, draws: pd.DataFrame) -> Mapping[str, pd.DataFrame]:
        return {"seasons": self._typical.seasons(draws)}
