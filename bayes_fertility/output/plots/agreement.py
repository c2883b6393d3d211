"""Our figures against the published ones, for all the papers at once."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullLocator

from bayes_fertility.analysis.comparison.scoreboard import UNCONVERGED
from bayes_fertility.output.plots.style import MUTED, OURS, PUBLISHED, grid, plain, styled

_COLOURS = {"not comparable": MUTED, "agrees": OURS, "differs": PUBLISHED}
_NARROW, _WIDE = (-100, -10, -5, 0, 5, 10, 100), (-1000, -10, 0, 10, 1000)


def plot_agreement(board: pd.DataFrame) -> Figure | None:
    """From a scoreboard: a panel of estimates for each paper, and one of all the simulations."""
    board = board[board["reason"] != UNCONVERGED]
    estimates = board[board["quantity"] == "estimate"].dropna(subset=["published_over_se", "ours_over_se"])
    panels = [
        (
            str(paper),
            "over its standard error",
            rows.assign(x=rows["published_over_se"], y=rows["ours_over_se"]),
        )
        for paper, rows in estimates.groupby("paper", sort=False)
    ]
    simulations = board[board["quantity"] == "simulation"].dropna(subset="ours")
    if len(simulations):
        rows = simulations.assign(x=simulations["published"], y=simulations["ours"])
        panels.append(("The papers' simulations", "in its own unit", rows))
    if not panels:
        return None
    height, width = grid(len(panels))
    with styled(max(3.1 * width, 4.5), 0.4 + 3.1 * height) as figure:
        for place, (title, unit, rows) in enumerate(panels, start=1):
            axes = figure.add_subplot(height, width, place)
            _scatter(axes, rows)
            axes.set(title=plain(title), xlabel=f"published, {unit}", ylabel="ours, likewise")
        marks = [Line2D([], [], color=colour, marker="o", linestyle="none") for colour in _COLOURS.values()]
        figure.legend(marks, _COLOURS, loc="outside lower center", ncols=3)
    return figure


def _scatter(axes: Axes, rows: pd.DataFrame) -> None:
    ends = rows[["x", "y"]].to_numpy()
    low, high = 1.5 * min(ends.min(), -3), 1.5 * max(ends.max(), 3)
    axes.plot([low, high], [low, high], color="0.6", linewidth=0.8, zorder=1)
    for status, colour in _COLOURS.items():
        own = rows[rows["status"] == status]
        axes.plot(own["x"], own["y"], "o", color=colour, markersize=3.5, alpha=0.65, markeredgewidth=0)
    axes.set_xscale("symlog", linthresh=10)
    axes.set_yscale("symlog", linthresh=10)
    ticks = _WIDE if high - low > 1000 else _NARROW
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(ticks)
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")))
        axis.set_minor_locator(NullLocator())
    axes.set(xlim=(low, high), ylim=(low, high))
    axes.grid()
