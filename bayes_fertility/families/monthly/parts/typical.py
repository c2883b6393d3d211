"""What a cohort takes from a sample. It is saved with a fit, so scenarios need no survey rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.families.monthly.parts.cohort import Cohort, exact_chain
from bayes_fertility.families.monthly.parts.process import Children
from bayes_fertility.families.monthly.parts.sample import child_columns, covariates
from bayes_fertility.families.monthly.spec import MonthlyScenario, MonthlySpec
from bayes_fertility.families.rain import MONTHS, RainSeries
from bayes_fertility.histories import Histories, Rain, calendar_year
from bayes_fertility.numerics import evenly
from bayes_fertility.spec.expressions import is_text
from bayes_fertility.spec.formula import Formula, level_name
from bayes_fertility.spec.groups import AVERAGE_GROUP
from bayes_fertility.spec.scenarios import BENCHMARK

WOMAN, RAIN = "typical_woman", "fitted_rain"
SEASON_DRAWS, SEASON_WOMEN = 100, 20_000


@dataclass(frozen=True)
class Typical:
    """``values`` has each covariate's mean or commonest category, and ``levels`` all its categories.

    It also has the shares `female` and `multiple`, and the first and last `year` that the sample covers.
    """

    spec: MonthlySpec
    values: Mapping[str, Any]
    levels: Mapping[str, list[str]]
    years: tuple[int, int]
    rain: RainSeries | None

    @classmethod
    def from_tables(cls, spec: MonthlySpec, tables: Mapping[str, pd.DataFrame]) -> Self:
        if WOMAN not in tables or (spec.rain_lags and RAIN not in tables):
            raise DataError(f"This fit lacks its table {WOMAN} or {RAIN}. Give its data, or fit it again.")
        rows = tables[WOMAN]
        numeric = rows["category"].isna() | (rows["category"] == "")
        years = rows["value"][rows["variable"] == "year"]
        values = dict(zip(rows["variable"][numeric], rows["value"][numeric], strict=True))
        levels = {
            str(name): [level_name(level) for level in part["category"]]
            for name, part in rows[~numeric].groupby("variable")
        }
        values |= {name: categories[0] for name, categories in levels.items()}
        rain = RainSeries.of(Rain(tables[RAIN], "the fitted rain")) if spec.rain_lags else None
        return cls(spec, values, levels, (int(years.min()), int(years.max())), rain)

    def cohort(self, scenario: MonthlyScenario) -> tuple[Cohort, list[str]]:
        """The scenario's cohort before any shock, and notices on where the data made it differ."""
        values = {name: self.values[name] for name in self.covariates}
        notices = []
        for name, value in (scenario.cohort | scenario.set).items():
            if name in self.levels and level_name(value) not in self.levels[name]:
                notices.append(f'No woman has {name} "{value}", so the cohort has "{values[name]}".')
            elif name in values:
                values[name] = level_name(value) if name in self.levels else value
        first, last = self._covered(values.get("region"))
        months = min(scenario.months, 12 * (last - first + 1))
        latest = last - (months - 1) // 12
        start = latest if scenario.start_year is None else scenario.start_year
        if not first <= start <= latest or months < scenario.months:
            start = latest
            notices.append(
                f"The data covers {first} to {last}, so the cohort runs for {months} months from {start}."
            )
        children = Children(self.values["female"], self.values["multiple"], np.zeros(1))
        return Cohort(self.spec, values, self.rain, children, start, months), notices

    @property
    def covariates(self) -> list[str]:
        return [name for name in self.values if name not in ("female", "multiple", "year")]

    def _covered(self, region: str | None) -> tuple[int, int]:
        """The whole years in which both the sample and the region's rain, with its lags, are known."""
        first, last = self.years
        lags = [lag for name, pair in self.spec.rain_lags.items() if name.startswith("rain") for lag in pair]
        if self.rain is not None and lags:
            known = self.rain.known_months(self.rain.rows([region])[0] if region else 0)
            known = max(np.split(known, np.flatnonzero(np.diff(known) > 1) + 1), key=len)
            first = max(first, calendar_year(known[0] + max(lags) + 11))
            last = min(last, calendar_year(known[-1] + min(lags) - 11))
        if last < first:
            raise DataError("The data and its rain cover less than a calendar year, too little for a cohort.")
        return int(first), int(last)

    def seasons(self, draws: pd.DataFrame) -> pd.DataFrame:
        """The benchmark cohort's births per woman-year and deaths per 100 children, by month of birth."""
        cohort, _ = self.cohort(self.spec.scenarios.get(BENCHMARK, MonthlyScenario()))
        years = cohort.months // 12
        if exact_chain(self.spec) is None:  # too slow for a band
            halves = [cohort.simulated(draws.mean(), 0, SEASON_WOMEN)]
        else:
            picked = evenly(draws, SEASON_DRAWS).drop_duplicates()
            halves = [cohort.outcomes(row) for _, row in picked.iterrows()]
        monthly = np.mean(halves, axis=1)
        births, deaths = monthly[..., : 12 * years].reshape(-1, 2, years, 12).mean(axis=2).swapaxes(0, 1)
        tables = []
        for outcome, values in {"birth_rate": 12 * births, "mortality": 100 * deaths / births}.items():
            lower, upper = np.quantile(values, [0.025, 0.975], axis=0) + (0 if len(values) > 1 else np.nan)
            columns = {"level": values.mean(axis=0), "lower": lower, "upper": upper}
            tables.append(pd.DataFrame({"outcome": outcome, "month": MONTHS, **columns}))
        return pd.concat(tables, ignore_index=True)


def typical_tables(spec: MonthlySpec, data: Histories) -> dict[str, pd.DataFrame]:
    """The covariates' means, or their categories from the commonest down with their shares; and the rain."""
    women, births = data.mothers(), data.table[data.table["born"].notna()]
    rows = [
        ("female", "", births["female"].mean() if "female" in births else 0.5),
        ("multiple", "", births["multiple"].mean()),
        ("year", "", calendar_year(women["mother_born"].min() + 12 * spec.first_age + 11)),
        ("year", "", calendar_year(women["observed_until"].max() - 11)),
    ]
    by_region = {"region"} & set(women.columns) if spec.rain_lags else set()
    of_children = child_columns(spec, data)
    for name in sorted({*covariates(spec), *by_region}):
        column = (births if name in of_children else women)[name]
        rows += [(name, AVERAGE_GROUP, 0.0)] * (name in spec.grouping_only)
        if name == "region" or is_text(column) or name in spec.grouping_only:
            shares = column.value_counts(normalize=True)
            rows += [(name, level_name(level), share) for level, share in shares.items() if share > 0]
        elif any(_as_categories(formula, name) for formula in spec.formulas.values()):
            rows.append((name, "", column.mode()[0]))
        else:
            rows.append((name, "", column.mean()))
    tables = {WOMAN: pd.DataFrame(rows, columns=["variable", "category", "value"])}
    if spec.rain_lags and data.rain is not None:
        tables[RAIN] = data.rain.table[["region", "year", "month", "mm"]]
    return tables


def _as_categories(formula: Formula, name: str) -> bool:
    factors = [factor for term in formula.terms for factor in term if factor.categorical]
    return name in formula.categories or any(name in factor.variables for factor in factors)
