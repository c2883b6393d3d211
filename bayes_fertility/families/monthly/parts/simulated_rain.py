"""A simulated rain series with the published means and sds."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from bayes_fertility.errors import SpecError
from bayes_fertility.families.monthly.spec import MonthlySpec
from bayes_fertility.families.rain import MONTHS
from bayes_fertility.histories import Rain
from bayes_fertility.spec import published

MEAN, SD = "rain_mean", "rain_sd"  # the equations of published rows whose terms read "Dakar January"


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
