"""The preceding interval without a model: the risk that goes with it, and its density."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from bayes_fertility.output.plots.style import plain, styled

_MONTHS = (6, 9, 12, 18, 24, 36, 48, 72, 96, 144)
_DASHED = ("after a boy", "after a girl")


def _log_months(axes: Axes) -> None:
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    ticks = [months for months in _MONTHS if low <= months <= high]
    axes.set_xticks(ticks, map(str, ticks))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set(xlabel="preceding interval in months, on a log scale", ylim=(0, None))
    axes.grid()


def plot_risk_by_interval(curves: Mapping[str, pd.DataFrame]) -> Figure:
    """The `risk_by_interval` tables of one or more fits, by label."""
    with styled(6.0, 3.4) as figure:
        axes = figure.subplots()
        for label, curve in curves.items():
            axes.plot(curve["months"], curve["died_percent"], label=plain(label))
        axes.set(title="Deaths by the preceding interval (lowess)", ylabel="children who die (%)")
        _log_months(axes)
        if len(curves) > 1:
            axes.legend()
    return figure


def plot_interval_density(densities: Mapping[str, pd.DataFrame]) -> Figure:
    """The `interval_density` tables of one or more fits, by label, in a panel each."""
    with styled(2.5 + 3.5 * len(densities), 3.4) as figure:
        panels = figure.subplots(1, len(densities), sharey=True, squeeze=False)[0]
        for axes, (label, table) in zip(panels, densities.items(), strict=True):
            for group, curve in table.groupby("group", sort=False):
                look = {"linestyle": "--", "linewidth": 1} if group in _DASHED else {}
                axes.plot(curve["months"], curve["density"], label=group, **look)
            axes.set_title(plain(label or "Intervals, by the child before"))
        for axes in panels:
            _log_months(axes)
        panels[0].set_ylabel("density of the log interval")
        panels[-1].legend(fontsize=8)
    return figure
