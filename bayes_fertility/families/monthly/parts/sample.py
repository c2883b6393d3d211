"""From any data to the women, variables and rain that a `monthly` spec can use."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from bayes_fertility.errors import DataError, SpecError
from bayes_fertility.families.monthly.parts.variables import OWN, Setting
from bayes_fertility.families.monthly.spec import MonthlySpec
from bayes_fertility.families.rain import MONTHS, rain_of
from bayes_fertility.histories import Data, Histories, Rain
from bayes_fertility.histories.missing import complete_cases
from bayes_fertility.histories.selection import leave_out
from bayes_fertility.histories.variables import AFTER_DEATH, NEED_SEX
from bayes_fertility.spec import published
from bayes_fertility.spec.design import require_variables
from bayes_fertility.spec.expressions import is_text

OUTCOMES = frozenset({"born", "born_earliest", "born_latest", "death_age"})
BIRTHS_FILES = {
    "dhs-births": "the DHS women's file (IR, not BR)",
    "ipums": "the DHS women's file (IR) of the same survey",
    "mics": "the women's file (wm.sav) beside bh.sav",
}
MEAN, SD = "rain_mean", "rain_sd"  # the equations of published rows whose terms read "Dakar January"


def usable(spec: MonthlySpec, data: Data) -> tuple[MonthlySpec, Histories]:
    """The spec less the terms that the data can't give, and the women whose variables are complete."""
    if not isinstance(data, Histories):
        raise DataError(
            f"{data.source} is a table of spells, but a monthly model follows each woman through her life. "
            "Give a table of births with their dates, or a DHS women's file."
        )
    data = data.with_columns(spec.variables - OWN)
    spec, data = _with_rain(spec, data)
    if "region" in spec.variables and ("region" not in data.table or data.table["region"].nunique() < 2):
        spec, data = leave_out(spec, data, {"region": "the data has no regions, or only one"})
    if "multiple" in spec.variables and not data.table["multiple"].any():
        spec, data = leave_out(spec, data, {"multiple": "the data has no multiple birth"})
    _require_variables(spec, data)
    needs_region = bool(spec.rain_lags) and "region" in data.table
    data = complete_cases(data, spec.variables - {"month", "year"}, spec.formulas.values())
    data = data.complete(["region"] * needs_region)
    table = data.table
    too_young = table["mother_born"] + 12 * spec.first_age > table["observed_until"] - spec.leave_out_last
    data = data.exclude(too_young, f"not observed from age {spec.first_age}")
    if data.table["born"].isna().all():
        raise DataError(f"{data.source}: no birth is left to fit. Check the dates and the covariates.")
    return spec, _with_sample_notices(data)


def _with_rain(spec: MonthlySpec, data: Histories) -> tuple[MonthlySpec, Histories]:
    if not spec.rain_lags:
        return spec, data.with_notice(
            "The rain is not used: no equation has a rain term."
        ) if data.rain else data
    if data.rain is not None:
        return spec, data
    if data.twin_of and data.twin_of.partition(":")[0] == spec.name and (rain := simulated_rain(spec)):
        return spec, data.with_rain(rain).with_notice(
            "This simulated sample is fitted with the rain that it was drawn from."
        )
    lags = sorted(spec.rain_lags, key=spec.rain_lags.__getitem__)
    spec, data = leave_out(spec, data, dict.fromkeys(lags, "no rain"))
    kept = "the seasonal model" if "month" in spec.variables else "the model"
    remedy = "To have them, give a CSV of region, year, month and mm with --rain."
    return spec, data.with_notice(f"This is {kept} without rain terms. {remedy}")


def _require_variables(spec: MonthlySpec, data: Histories) -> None:
    own = OWN if "female" in data.table else OWN - NEED_SEX
    require_variables(data.source, spec.formulas, {*data.available, *own, *spec.rain_lags})
    problems = [
        f'{equation} can\'t use "{name}", which is part of the outcome; try `recent_deaths`'
        for equation, outcomes in {"birth": OUTCOMES, "mortality": OUTCOMES | AFTER_DEATH}.items()
        for name in sorted(spec.formulas[equation].variables & outcomes)
    ]
    problems += [
        f"birth can't use \"{name}\", which differs between a woman's rows and so has no value in a month "
        "without a birth; keep it to the mortality equation"
        for name in sorted(spec.formulas["birth"].variables & child_columns(spec, data))
    ]
    if problems:
        raise SpecError.listing(data.source, problems)


def covariates(spec: MonthlySpec) -> list[str]:
    """The variables that come from the data's own columns."""
    return sorted(spec.variables - OWN - OUTCOMES - set(spec.rain_lags))


def child_columns(spec: MonthlySpec, data: Histories) -> set[str]:
    """The covariates that describe a child and not a woman."""
    per_woman = data.table.groupby("mother", observed=True)
    return {name for name in covariates(spec) if per_woman[name].nunique().max() > 1}


def _with_sample_notices(data: Histories) -> Histories:
    if data.table["born"].notna().all():
        remedy = BIRTHS_FILES.get(data.kind, "a table in which a childless woman has a row with `born` empty")
        data = data.with_notice(
            f"{data.source} has no childless women, so fertility will be overstated, most of all at young "
            f"ages. Use {remedy}."
        )
    if data.survey.get("ever_married"):
        data = data.with_notice("Only ever-married women were interviewed, so fertility will be overstated.")
    return data


def setting_of(spec: MonthlySpec, data: Histories) -> tuple[Setting, list[str]]:
    """The women and their rain, once the rain is known to cover them; and notices on the rain."""
    women = data.mothers()
    for name in covariates(spec):
        if name == "region" or is_text(women[name]):
            women[name] = _categories(women[name], spec.reference_region if name == "region" else None)
    if not spec.rain_lags:
        return Setting(women, None, spec.recent_months), []
    starts = pd.concat([women["mother_born"] + 12 * spec.first_age, women["born"]], axis=1).min(axis=1)
    series, notices = rain_of(data, women, starts, spec.rain_lags)
    return Setting(women, series, spec.recent_months), notices


def _categories(column: pd.Series, reference: str | None) -> pd.Series:
    """Text and region codes as categories, with ``reference`` first if any woman has it."""
    column = column.astype("category")
    levels = list(column.cat.categories)
    return column.cat.reorder_categories(sorted(levels, key=lambda level: level != reference))


def _censored_moments(shift: float) -> tuple[float, float]:
    """The mean and sd of max(0, shift + Z), with Z standard normal."""
    wet, density = ndtr(shift), np.exp(-(shift**2) / 2) / np.sqrt(2 * np.pi)
    mean = shift * wet + density
    return mean, np.sqrt((shift**2 + 1) * wet + shift * density - mean**2)


def draw_log_rain(mean: float, sd: float, size: int, rng: np.random.Generator) -> np.ndarray:
    """A normal variable censored at 0, so that some months are dry, with this mean and sd.

    The values are its even quantiles in random order, so even a short series has nearly those moments.
    """
    noise = rng.permutation(ndtri((np.arange(size) + 0.5) / size))
    if mean <= 0 or sd <= 0 or mean > 50 * sd:
        return np.maximum(mean + sd * noise, 0.0)
    shift = brentq(lambda x: np.divide(*_censored_moments(x)) - mean / sd, -8, 51)
    return sd / _censored_moments(shift)[1] * np.maximum(shift + noise, 0.0)


def simulated_rain(spec: MonthlySpec) -> Rain | None:
    """The spec's simulated rain, to a tenth of a millimetre. Months and regions are independent."""
    if spec.twin is None or spec.twin.rain is None:
        return None
    rows = published.rows_for(spec, "descriptive")
    mean, sd = (rows[rows["equation"] == name].set_index("term")["value"] for name in (MEAN, SD))
    regions = list(dict.fromkeys(term.rpartition(" ")[0] for term in mean.index))
    cells = [
        (region, month, f"{region} {name}") for region in regions for month, name in enumerate(MONTHS, 1)
    ]
    first, last = spec.twin.rain.years
    if not cells or last < first or any(term not in mean or term not in sd for *_, term in cells):
        raise SpecError(
            f"{spec.name}: twin.rain needs its first year before its last, and published descriptive rows "
            f'`{MEAN}` and `{SD}` for every region and month, with terms such as "Dakar January".'
        )
    rng, years = np.random.default_rng(spec.twin.rain.seed), np.arange(first, last + 1)
    parts = []
    for region, month, term in cells:
        mm = np.expm1(draw_log_rain(mean[term], sd[term], len(years), rng)).round(1)
        dry = np.isin(years, [year for year, its_month in spec.twin.rain.dry if its_month == month])
        if dry.any():  # they take the least amounts, and the other years the rest
            mm[np.argsort(np.where(dry, -1.0, mm), kind="stable")] = np.sort(mm)
        parts.append(pd.DataFrame({"region": region, "year": years, "month": month, "mm": mm}))
    table = pd.concat(parts).sort_values(["region", "year", "month"], ignore_index=True)
    return Rain(table, source="the simulated rain")
