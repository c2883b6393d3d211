"""Rain as regressors: lags of log(1 + mm), their historical means, and the check that a series has them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError, suggest
from bayes_fertility.histories import Data, Rain, calendar_month, calendar_year, century_month
from bayes_fertility.spec.expressions import lagged
from bayes_fertility.spec.formula import level_name

MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
MOST_LISTED = 6


def month_names(dates: np.ndarray) -> pd.Categorical:
    """The variable `month` at these century months. December is the reference."""
    return pd.Categorical.from_codes(calendar_month(dates) % 12, [MONTHS[-1], *MONTHS[:-1]])


def month_text(cmc: int) -> str:
    return f"{MONTHS[calendar_month(int(cmc)) - 1]} {calendar_year(int(cmc))}"


def _stretches(months: np.ndarray) -> str:
    """Sorted century months in words, with runs joined."""
    runs = np.split(months, np.flatnonzero(np.diff(months) > 1) + 1)
    words = [month_text(run[0]) + (f" to {month_text(run[-1])}" if len(run) > 1 else "") for run in runs]
    more = f" and {len(words) - MOST_LISTED} more gaps" if len(words) > MOST_LISTED else ""
    return ", ".join(words[:MOST_LISTED]) + more


def _key(region: object) -> str:
    return level_name(region).strip().casefold()


@dataclass(frozen=True, eq=False)
class RainSeries:
    """Log rain by region and month, NaN where the file has none."""

    source: str
    regions: tuple[str, ...]
    first: int  # the century month of column 0, a January
    log: np.ndarray  # regions x months, over whole years
    normal: np.ndarray  # regions x calendar months: the mean over the file's years

    @classmethod
    def of(cls, rain: Rain) -> Self:
        table = rain.table
        row, _ = pd.factorize(table["region"].map(_key))
        regions = tuple(map(level_name, table["region"].groupby(row).first()))
        year = table["year"].to_numpy(int)
        first = century_month(int(year.min()), 1)
        log = np.full((len(regions), 12 * (year.max() - year.min() + 1)), np.nan)
        log[row, century_month(year, table["month"].to_numpy(int)) - first] = np.log1p(table["mm"])
        per_year = np.ma.masked_invalid(log.reshape(len(regions), -1, 12))
        return cls(rain.source, regions, first, log, per_year.mean(axis=1).filled(np.nan))

    @cached_property
    def per_year(self) -> np.ma.MaskedArray:
        """Log rain as regions x years x calendar months."""
        return np.ma.masked_invalid(self.log.reshape(len(self.regions), -1, 12))

    def rows(self, regions: Iterable[object]) -> np.ndarray:
        """Each region's row, whatever its letter case; -1 for one that the series lacks."""
        known = {_key(region): row for row, region in enumerate(self.regions)}
        return np.array([known.get(_key(region), -1) for region in regions], dtype=int)

    def rows_of(self, women: pd.DataFrame) -> np.ndarray:
        """The row of each woman's region; the only one if they have no regions."""
        if "region" not in women:
            return np.zeros(len(women), dtype=int)
        codes, regions = pd.factorize(women["region"])
        return self.rows(regions)[codes]

    def known_months(self, row: int) -> np.ndarray:
        return self.first + np.flatnonzero(~np.isnan(self.log[row]))

    def with_log(self, row: int, months: np.ndarray, values: np.ndarray) -> Self:
        """The series after a shock, which leaves the historical means as they were."""
        log = self.log.copy()
        log[row, months - self.first] = values
        return replace(self, log=log)

    def variable(self, name: str, rows: np.ndarray, months: np.ndarray) -> np.ndarray:
        """``rain(a, b)``, the mean log rain from a to b months earlier, or its historical mean."""
        found = lagged(name)
        assert found is not None
        function, lags = found
        span = np.arange(months.min(), months.max() + 1)
        earlier = span - np.arange(lags[0], lags[-1] + 1)[:, None]
        if function == "normal_rain":
            values = self.normal[:, calendar_month(earlier) - 1]
        else:
            inside = (earlier >= self.first) & (earlier < self.first + self.log.shape[1])
            values = np.where(inside, self.log[:, np.where(inside, earlier - self.first, 0)], np.nan)
        return values.mean(axis=1)[rows, months - span[0]]


def rain_of(
    data: Data, women: pd.DataFrame, starts: pd.Series, names: Iterable[str]
) -> tuple[RainSeries, list[str]]:
    """The data's rain, once it is known to cover each woman from her start; and notices on it."""
    assert data.rain is not None
    series = RainSeries.of(data.rain)
    if "region" not in women and len(series.regions) > 1:
        raise DataError(
            f"{data.source} has no `region` column, so its women can't be matched with the "
            f"{len(series.regions)} regions of {series.source}. Add that column, or give one region's rain."
        )
    if "region" in women and (data.table.groupby("mother", observed=True)["region"].nunique() > 1).any():
        raise DataError(
            f"{data.source}: `region` differs between a woman's rows. Give each woman one region."
        )
    spans = (
        pd.DataFrame({"first": starts, "last": women["observed_until"]})
        .astype(int)
        .groupby(women["region"] if "region" in women else [series.regions[0]] * len(women), observed=True)
        .agg({"first": "min", "last": "max"})
    )
    return series, require_coverage(series, spans, names)


def require_coverage(series: RainSeries, spans: pd.DataFrame, names: Iterable[str]) -> list[str]:
    """Refuse a series that lacks a month that the variables ``names`` need; return notices on the rest.

    ``spans`` has, by region, the `first` and `last` month in which the variables are wanted.
    """
    found = [parsed for name in names if (parsed := lagged(name))]
    lags = [lag for function, pair in found if function == "rain" for lag in pair]
    normals = any(function == "normal_rain" for function, _ in found)
    problems, notices = [], []
    rows = series.rows(spans.index)
    unused = [region for row, region in enumerate(series.regions) if row not in rows]
    for (region, first, last), row in zip(spans[["first", "last"]].itertuples(), rows, strict=True):
        if row < 0:
            problems.append(
                f'no rain for the region "{level_name(region)}" of the data, whose women are followed from '
                f"{month_text(first)} to {month_text(last)}. The two `region` columns must agree; of the "
                f"rain's regions, {suggest(level_name(region), unused or series.regions)}"
            )
            continue
        known = series.known_months(row)
        needed = np.arange(first - max(lags), last - min(lags) + 1) if lags else known[:0]
        gaps = np.setdiff1d(np.arange(known[0], known[-1] + 1), known)
        harmful = gaps if normals else np.intersect1d(gaps, needed)
        lacks = _lacks(known, needed, harmful, max(lags, default=0))
        if normals and len(known) < 12:
            lacks.append("has under a year of rain, too little for historical means")
        problems += [f'region "{series.regions[row]}" {lack}' for lack in lacks]
        if len(gaps):
            notices.append(
                f'The rain of "{series.regions[row]}" lacks {_stretches(gaps)}, which no lag needs.'
            )
    if problems:
        raise DataError.listing(series.source, problems)
    if unused:
        listed = ", ".join(f'"{region}"' for region in unused[:MOST_LISTED])
        notices.append(f"No woman lives in {len(unused)} of the regions of {series.source}: {listed}.")
    return notices


def _lacks(known: np.ndarray, needed: np.ndarray, gaps: np.ndarray, longest: int) -> list[str]:
    lacks = []
    if len(early := needed[needed < known[0]]):
        lacks.append(
            f"starts too late, in {month_text(known[0])}: the oldest woman's first month and the lag of "
            f"{longest} months need {_stretches(early)}. Add those months, or fit younger women"
        )
    if len(late := needed[needed > known[-1]]):
        lacks.append(f"ends too early, in {month_text(known[-1])}. Add {_stretches(late)}")
    if len(gaps):
        lacks.append(f"has a gap: no rain for {_stretches(gaps)}. Add those months: rain is never filled in")
    return lacks
