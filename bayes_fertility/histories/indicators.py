"""DHS's own indicators, computed as its reports do, so that a file can be checked against its report."""

import itertools

import numpy as np
import pandas as pd

from bayes_fertility.histories.tables import Histories

_AGE_EDGES = (0, 1, 3, 6, 12, 24, 36, 48, 60)  # months
_SEGMENTS = {"neonatal": slice(1), "infant": slice(4), "child": slice(4, 8), "under_five": slice(8)}
_FERTILE_GROUPS = range(3, 10)  # five-year groups: 15-19 to 45-49


def _weights(table: pd.DataFrame) -> np.ndarray:
    return table["weight"].to_numpy(float) if "weight" in table else np.ones(len(table))


def mortality_rates(histories: Histories, years_before: int = 0) -> dict[str, float]:
    """Deaths per 1,000 in the five years that end ``years_before`` the interview, by DHS's synthetic cohort.

    A rate is 1 - prod(1 - q) over its age segments. A segment's q counts in full the children who spent all
    of it inside the period, and by half those who crossed either end. Deaths at the late end count in full
    if the period ends at the interview, since only those before it were seen.
    """
    table = histories.table
    weight, death_age = _weights(table), table["death_age"].to_numpy()
    age_at_end = (table["observed_until"] - table["born"]).to_numpy() - 12 * years_before
    survival = []
    for start, end in itertools.pairwise(_AGE_EDGES):
        late = (start < age_at_end) & (age_at_end <= end)
        full = (end < age_at_end) & (age_at_end <= 60 + start)
        early = (60 + start < age_at_end) & (age_at_end <= 60 + end)
        at_risk = weight * ~(death_age < start)
        exposed = at_risk @ (0.5 * early + full + 0.5 * late)
        deaths = (at_risk * (death_age < end)) @ (0.5 * early + full + (0.5 if years_before else 1.0) * late)
        survival.append(1 - min(deaths / exposed, 1.0) if exposed else np.nan)
    return {name: float(1000 * (1 - np.prod(survival[ages]))) for name, ages in _SEGMENTS.items()}


def preceding_intervals(table: pd.DataFrame) -> pd.Series:
    """Months since the previous delivery on each birth's row; NaN for the first delivery."""
    gap = table["born"].diff().where(table["mother"].duplicated())
    return gap.groupby((gap != 0).cumsum()).transform("first").where(lambda months: months > 0)


def recent_median_interval(histories: Histories) -> float:
    """The weighted median interval before the births of the last five years, each twin counting.

    With F the cumulative share and m the first month where F reaches 1/2, DHS reports
    m + (1/2 - F(m-1)) / (F(m) - F(m-1)). Where days of birth were asked, it uses `b11` and `b19`.
    """
    table = histories.table
    age, interval = table["observed_until"] - table["born"], preceding_intervals(table)
    if histories.kind.startswith("dhs") and {"b11", "b19"} <= set(histories.available):
        table = histories.with_columns(["b11", "b19"]).table
        if table["b19"].notna().any():
            age, interval = table["b19"], table["b11"]
    shares = pd.Series(_weights(table))[age < 60].groupby(np.floor(interval)).sum()
    if not shares.sum():
        return np.nan
    shares /= shares.sum()
    cumulative = shares.cumsum()
    month = (cumulative >= 0.5).idxmax()
    return float(month + 1 - (cumulative[month] - 0.5) / shares[month])


def fertility_rates(histories: Histories) -> pd.Series:
    """Births per 1,000 woman-years in the 36 months before the interview, by age group from 15-19 to 45-49.

    It needs the childless women. In an ever-married sample each woman stands for `awfactt` / 100 women.
    """
    table = histories.with_columns(["awfactt", "v020"]).table
    recent = table[(table["observed_until"] - table["born"]).between(1, 36)]
    births = (
        pd.Series(_weights(recent), recent.index)
        .groupby((recent["born"] - recent["mother_born"]) // 60)
        .sum()
    )
    women = table.drop_duplicates("mother")
    weight = _weights(women) * _all_women_factors(women, bool(histories.survey.get("ever_married")))
    age = (women["observed_until"] - women["mother_born"]).to_numpy()
    rates = {}
    for group in _FERTILE_GROUPS:
        months = np.clip(np.minimum(age, 60 * group + 60) - np.maximum(age - 36, 60 * group), 0, None)
        years = weight @ months / 12
        rates[f"{5 * group}-{5 * group + 4}"] = 1000 * births.get(group, 0.0) / years if years else np.nan
    return pd.Series(rates, dtype=float)


def _all_women_factors(women: pd.DataFrame, ever_married: bool) -> np.ndarray:
    """Her factor wherever it is filled. Without one she stands for herself, or in an ever-married sample for
    an unknown number."""
    absent = pd.Series(np.nan, women.index)
    factor, sample = (pd.to_numeric(women.get(name, absent), errors="coerce") for name in ("awfactt", "v020"))
    factor = factor.where(factor < 100, factor / 100).where(factor > 0)  # an export may have divided it
    married = sample == 1 if sample.notna().any() else ever_married and factor.isna().all()
    return factor.fillna(pd.Series(np.where(married, np.nan, 1.0), women.index)).to_numpy(float)


def oldest_age(rates: pd.Series) -> int | None:
    """The end of the last age group that has a rate: 49, or 44 in a survey that interviewed nobody older."""
    last = rates.last_valid_index()
    return None if last is None else int(str(last)[-2:])


def total_fertility(histories: Histories) -> float:
    """Five times the sum of the age-specific rates: children per woman, up to the `oldest_age`."""
    rates = fertility_rates(histories)
    return float(5 * rates.loc[: rates.last_valid_index()].sum(skipna=False) / 1000)
