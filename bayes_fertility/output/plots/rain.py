"""A cohort's births and deaths after a rain shock, and by calendar month."""

from collections.abc import Mapping
from textwrap import fill
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_fertility.output.plots.style import MUTED, PALETTE, plain, styled

if TYPE_CHECKING:
    from bayes_fertility.analysis.scenarios import Counterfactuals

_RATES = {"birth_rate": "Births per woman-year", "mortality": "Deaths per 100 births"}
_MARGIN = 18  # months shown before the first effect
_FADED = 0.01  # share of its largest size at which an effect is no longer shown


def _curve(axes: Axes, x: pd.Series, values: pd.DataFrame, label: str, number: int) -> None:
    """``values`` has the line, and the lower and upper end of its band."""
    line, lower, upper = values.to_numpy(float).T
    colour = PALETTE[number % len(PALETTE)]
    axes.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, line, color=colour, linewidth=1.4, label=plain(label))


def plot_paths(results: "Counterfactuals | Mapping[str, Counterfactuals]") -> Figure:
    """Draw how each scenario changes a cohort's birth and death rates, by month of birth, with 95% bands.

    Parameters
    ----------
    results : Counterfactuals, or a dict of them
        What `counterfactual` returned for the `monthly` family. Several results by name, such as rural and
        urban, are drawn over each other.

    Returns
    -------
    matplotlib.figure.Figure
        It has a row of panels for each scenario.
    """
    named = results if isinstance(results, Mapping) else {"": results}
    paths = {name: result.paths.dropna(subset="change") for name, result in named.items()}
    rows = pd.concat(paths.values())
    scenarios = list(rows["scenario"].unique())
    labels = {key: label for result in named.values() for key, label in result.scenarios.items()}
    with styled(10, 0.9 + 2.4 * max(len(scenarios), 1)) as figure:
        figure.suptitle(plain("\n".join(result.title for result in named.values())), fontsize=10)
        if not scenarios:
            figure.text(0.5, 0.5, "No scenario to set against the benchmark.", ha="center")
            return figure
        grid = figure.subplots(len(scenarios), len(_RATES), sharex=True, squeeze=False)
        for scenario, panels in zip(scenarios, grid, strict=True):
            panels[0].set_title(plain(fill(labels[scenario] or scenario, 62, max_lines=2)), fontsize=9)
            for (outcome, unit), axes in zip(_RATES.items(), panels, strict=True):
                axes.axhline(0, color=MUTED, linewidth=0.8)
                axes.set_ylabel(f"{unit}, change")
                for number, (name, table) in enumerate(paths.items()):
                    own = table[(table["scenario"] == scenario) & (table["outcome"] == outcome)]
                    _curve(axes, own["month"], own[["change", "change_lower", "change_upper"]], name, number)
        _zoom(grid[0, 0], rows[rows["outcome"].isin(_RATES)])
        for axes in grid[-1]:
            axes.set_xlabel("month of birth, counted from the start of the cohort's risk")
        if len(named) > 1:
            grid[0, 0].legend()
    return figure


def _zoom(axes: Axes, rows: pd.DataFrame) -> None:
    size = rows["change"].abs()
    felt = rows["month"][size > _FADED * size.groupby([rows["scenario"], rows["outcome"]]).transform("max")]
    if len(felt):
        axes.set_xlim(max(felt.min() - _MARGIN, 0), min(felt.max() + _MARGIN, rows["month"].max()))


def plot_seasons(seasons: pd.DataFrame | Mapping[str, pd.DataFrame]) -> Figure:
    """Draw a cohort's birth and death rates by calendar month, with 95% bands.

    Parameters
    ----------
    seasons : pandas.DataFrame, or a dict of them
        ``tables["seasons"]`` of a fit of the `monthly` family, or of its scenarios. Several tables by name
        are drawn over each other.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> data = bf.simulate("pitt-sigle", mothers=1000)
    >>> fit = bf.fit(bf.load_spec("pitt-sigle").changed(effects={"mother": False}), data, method="ml")
    >>> bf.plot_seasons(fit.tables["seasons"]).savefig("seasons.png")
    """
    named = {"": seasons} if isinstance(seasons, pd.DataFrame) else seasons
    with styled(9, 3.4) as figure:
        panels = figure.subplots(1, len(_RATES))
        for (outcome, unit), axes in zip(_RATES.items(), panels, strict=True):
            for number, (name, table) in enumerate(named.items()):
                own = table[table["outcome"] == outcome]
                _curve(axes, own["month"].str[:3], own[["level", "lower", "upper"]], name, number)
            axes.set(title=unit, xlabel="month of birth")
            axes.set_ylim(bottom=0)
            axes.grid(axis="y")
        if len(named) > 1:
            panels[0].legend()
    return figure


def plot_birth_months(shares: Mapping[str, pd.DataFrame]) -> Figure:
    """The `birth_months` tables of one or more fits, by label. The line is an even spread."""
    with styled(7, 3.2) as figure:
        axes, width = figure.subplots(), 0.8 / len(shares)
        for number, (name, table) in enumerate(shares.items()):
            places = [month + (number + 0.5) * width - 0.4 for month in range(12)]
            axes.bar(places, 100 * table["share"], width, label=plain(name))
        axes.axhline(100 / 12, color=MUTED, linewidth=0.8)
        axes.set_xticks(range(12), table["month"].str[:3])
        axes.set(title="Births by calendar month", ylabel="share of births (%)")
        if len(shares) > 1:
            axes.legend()
    return figure


def plot_seasons_and_rain(seasons: pd.DataFrame, rain: pd.DataFrame) -> Figure:
    """A fit's deaths by month of birth, from `seasons`, over its table `seasonal_rain`."""
    own = seasons[seasons["outcome"] == "mortality"]
    with styled(7, 3.4) as figure:
        behind = figure.subplots()
        behind.bar(rain["month"].str[:3], rain["mm"], color="0.85")
        axes = behind.twinx()
        _curve(axes, own["month"].str[:3], own[["level", "lower", "upper"]], "", 0)
        axes.spines["right"].set_visible(True)
        behind.set(title="Deaths by month of birth, and mean rain", ylabel="mean rain in mm (bars)")
        axes.set(ylabel=f"{_RATES['mortality']} (line)", ylim=(0, None))
    return figure
