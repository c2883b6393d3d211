"""The papers' own figures, drawn from our fits."""

from collections.abc import Callable, Mapping

import pandas as pd
from matplotlib.figure import Figure

from bayes_fertility.analysis.comparison.columns import Outcome
from bayes_fertility.output.plots.intervals import plot_interval_density, plot_risk_by_interval
from bayes_fertility.output.plots.rain import (
    plot_birth_months,
    plot_paths,
    plot_seasons,
    plot_seasons_and_rain,
)
from bayes_fertility.output.plots.survival import plot_baseline, plot_kaplan_meier
from bayes_fertility.spec.papers import Plot

_OF_ONE_TABLE: dict[str, Callable[[Mapping[str, pd.DataFrame]], Figure]] = {
    "risk_by_interval": plot_risk_by_interval,
    "interval_density": plot_interval_density,
    "birth_months": plot_birth_months,
    "seasons": plot_seasons,
    "baseline": plot_baseline,
}


def draw(plot: Plot, outcomes: Mapping[str, Outcome]) -> Figure | None:
    """Of those ``outcomes``, by label, that have what the plot needs; None if none has."""
    if plot == "shock_paths":
        results = {label: found.simulations for label, found in outcomes.items() if found.simulations}
        return plot_paths(results) if results else None
    needed = "seasonal_rain" if plot == "seasons_and_rain" else plot
    fits = {label: found.fit for label, found in outcomes.items() if found.fit}
    tables = {label: fit.tables for label, fit in fits.items() if len(fit.tables.get(needed, ()))}
    if not tables:
        return None
    if plot in _OF_ONE_TABLE:
        return _OF_ONE_TABLE[plot]({label: own[plot] for label, own in tables.items()})
    first = next(iter(tables.values()))
    if plot == "seasons_and_rain":
        return plot_seasons_and_rain(first["seasons"], first["seasonal_rain"])
    return plot_kaplan_meier(first["kaplan_meier"], first.get("log_rank"))
