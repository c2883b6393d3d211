"""Scenarios' changes beside the published ones, and outcomes by birth order."""

from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_fertility.output.plots.style import MUTED, OURS, PALETTE, PUBLISHED, plain, styled

if TYPE_CHECKING:
    import pandas as pd

    from bayes_fertility.analysis.scenarios import Counterfactuals

_BY_ORDER = ("mortality", "mean_interval", "births_share", "survivors_share")
_HIGHEST_ORDER = 10
_PUBLISHED_MARK: dict = {
    "marker": "x",
    "color": PUBLISHED,
    "linestyle": "none",
    "label": "published",
    "zorder": 4,
}


def _label(result: "Counterfactuals", scenario: str, width: int) -> str:
    return plain(fill(result.scenarios[scenario] or scenario, width, max_lines=3))


def _legend(figure: Figure, location: str, columns: int) -> None:
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc=location, ncols=columns)


def plot_changes(result: "Counterfactuals") -> Figure:
    """One panel per outcome: each scenario's change from its benchmark, in percent."""
    table = result.table.dropna(subset="change_percent")
    names, outcomes = list(table["scenario"].unique()), list(table["outcome"].unique())
    with styled(2.8 + 1.9 * max(len(outcomes), 2), 1.7 + 0.38 * len(names)) as figure:
        figure.suptitle(plain(result.title), fontsize=10)
        if not names:
            figure.text(0.5, 0.5, "No scenario to set against the benchmark.", ha="center")
            return figure
        panels = figure.subplots(1, len(outcomes), sharey=True, squeeze=False)[0]
        for axes, outcome in zip(panels, outcomes, strict=True):
            _changes(axes, table[table["outcome"] == outcome].set_index("scenario").reindex(names))
            axes.set_title(plain(fill(result.outcomes[outcome], 24)), fontsize=9)
        panels[0].set_yticks(range(len(names)), [_label(result, name, 34) for name in names])
        panels[0].set_ylim(len(names) - 0.5, -0.5)
        _legend(figure, "outside lower center", 2)
    return figure


def _changes(axes: Axes, rows: "pd.DataFrame") -> None:
    positions = np.arange(len(rows))
    label = "ours, with 95% interval" if rows["lower"].notna().any() else "ours"
    axes.axvline(0, color=MUTED, linewidth=0.8)
    axes.hlines(positions, rows["lower"], rows["upper"], color=OURS)
    axes.plot(rows["change_percent"], positions, "o", color=OURS, markersize=4.5, label=label)
    if rows["published"].notna().any():
        axes.plot(rows["published"], positions, **_PUBLISHED_MARK)
    axes.set_xlabel("change (%)")
    axes.grid(axis="y")
    axes.xaxis.set_major_locator(MaxNLocator(4))


def plot_by_order(result: "Counterfactuals") -> Figure:
    """Levels by birth order. The first benchmark is in black, with its interval and its published figures."""
    paths = result.paths[result.paths["order"] <= _HIGHEST_ORDER]
    first, *others = result.scenarios
    outcomes = [outcome for outcome in _BY_ORDER if outcome in result.outcomes]
    lines = 1 if len(outcomes) <= 2 else 2
    with styled(10.5, 3 * lines) as figure:
        figure.suptitle(plain(result.title), fontsize=10)
        for place, outcome in enumerate(outcomes, start=1):
            axes = figure.add_subplot(lines, 2, place)
            rows = paths[paths["outcome"] == outcome]
            usual = rows[rows["scenario"] == first]
            axes.fill_between(usual["order"], usual["level_lower"], usual["level_upper"], color="0.88")
            axes.plot(
                usual["order"], usual["level"], "k", linewidth=2, label=_label(result, first, 30), zorder=3
            )
            for number, name in enumerate(others):
                own = rows[rows["scenario"] == name]
                turn, colour = divmod(number, len(PALETTE) - 1)
                look: dict = {
                    "color": PALETTE[colour],
                    "linestyle": ("-", "--", ":")[turn % 3],
                    "linewidth": 1,
                }
                axes.plot(own["order"], own["level"], label=_label(result, name, 30), **look)
            if usual["published"].notna().any():
                look = _PUBLISHED_MARK | {"label": "published benchmark"}
                axes.plot(usual["order"], usual["published"], **look)
            axes.set_title(result.outcomes[outcome])
            axes.set_xlabel(outcome.removesuffix("_share") if outcome.endswith("_share") else "birth order")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        _legend(figure, "outside right center", 1)
    return figure
