"""The curves of smooths, and the effects of groups."""

import re
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_fertility.output.plots.style import MUTED, OURS, grid, plain, styled
from bayes_fertility.spec.labels.terms import Labels

_MOST_NAMED = 50  # groups in a panel
_SMOOTHED = re.compile(r"(?:^|:)s\((.*?)(?:,\s*(?:k\s*=\s*)?\d+\s*)?\)(?::|$)")


def _title(labels: Labels, equation: str, term: str) -> str:
    return plain(f"{labels.equation(equation)}\n{fill(labels.expression(term), 34, max_lines=2)}")


def plot_curves(table: pd.DataFrame, labels: Labels) -> Figure:
    """A panel for each curve in a table from `curves`."""
    panels = table.groupby(["equation", "term"], sort=False)
    rows, columns = grid(len(panels))
    with styled(max(3.0 * columns, 4.5), 2.5 * rows + 0.3) as figure:
        for place, ((equation, term), curve) in enumerate(panels, start=1):
            axes = figure.add_subplot(rows, columns, place)
            axes.axhline(0, color=MUTED, linewidth=0.6)
            axes.fill_between(curve["x"], curve["lower"], curve["upper"], color=OURS, alpha=0.2, linewidth=0)
            axes.plot(curve["x"], curve["mean"], color=OURS)
            variable = _SMOOTHED.search(term)
            axes.set(
                title=_title(labels, equation, term),
                xlabel=plain(labels.expression(variable[1]) if variable else ""),
            )
        figure.supylabel("linear predictor, centred", fontsize="medium")
    return figure


def plot_group_effects(table: pd.DataFrame, labels: Labels) -> Figure:
    """A panel for each term in a table from `group_effects`, with the groups sorted by their effects."""
    panels = table.groupby(["equation", "term"], sort=False)
    rows, columns = grid(len(panels))
    with styled(
        max(3.2 * columns, 4.5), rows * (1.4 + 0.14 * min(panels.size().max(), _MOST_NAMED))
    ) as figure:
        for place, ((equation, term), groups) in enumerate(panels, start=1):
            axes, groups, y = (
                figure.add_subplot(rows, columns, place),
                groups.sort_values("mean"),
                np.arange(len(groups)),
            )
            axes.axvline(groups["average"].iloc[0], color=MUTED, linewidth=0.8, linestyle="--")
            axes.hlines(y, groups["lower"], groups["upper"], color=OURS, linewidth=1)
            axes.plot(groups["mean"], y, "o", color=OURS, markersize=3)
            names = [plain(name) for name in groups["group"]] if len(y) <= _MOST_NAMED else []
            axes.set_yticks(y[: len(names)], names, fontsize="small")
            label = "slope" if groups["average"].any() else "difference from the average group"
            axes.set(title=_title(labels, equation, term), xlabel=label, ylim=(-0.7, len(y) - 0.3))
    return figure
