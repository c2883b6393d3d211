"""The forest plot across surveys."""

from collections.abc import Sequence
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayes_fertility.output.plots.style import MUTED, OURS, PALETTE, plain, styled
from bayes_fertility.spec.parameters import Key

_POOLED = PALETTE[1]
_ACROSS, _TALLEST = 4, 200.0  # panels in a row; inches


def plot_surveys(title: str, estimates: pd.DataFrame, pooled: pd.DataFrame, terms: Sequence[Key]) -> Figure:
    """A panel for each term and a line for each survey, with the pooled mean below them."""
    surveys = list(estimates["survey"].unique())
    columns = max(1, min(_ACROSS, len(terms)))
    rows = max(1, -(-len(terms) // columns))
    height = min(_TALLEST, 0.9 + rows * (0.9 + 0.19 * (len(surveys) + 2)))
    with styled(max(7.5, 1.5 + 2.6 * columns), height) as figure:
        figure.suptitle(plain(f"{title}: coefficients, with 95% intervals"), fontweight="bold")
        if not terms:
            figure.text(0.5, 0.4, "No survey was fitted.", ha="center")
            return figure
        labels = [plain(name) for name in (*surveys, "pooled mean", "a new survey")]
        for index, (equation, term) in enumerate(terms):
            axes = figure.add_subplot(rows, columns, index + 1)
            own, overall = (t[(t["equation"] == equation) & (t["term"] == term)] for t in (estimates, pooled))
            _panel(axes, own.set_index("survey").reindex(surveys), overall)
            shown = [] if index % columns else labels
            axes.set_yticks(range(len(shown)), shown)
            axes.set_title(plain(f"{equation}\n{fill(term, 32, max_lines=3)}"), fontsize=9)
        if not estimates["pooled"].all():
            grey = Line2D([], [], color=MUTED, marker="o", markersize=4, label="left out of the pooling")
            figure.legend(handles=[grey], loc="outside lower center")
    return figure


def _panel(axes: Axes, own: pd.DataFrame, overall: pd.DataFrame) -> None:
    count = len(own)
    colours = list(np.where(own["pooled"].eq(True), OURS, MUTED))
    axes.axvline(0, color=MUTED, linewidth=0.6)
    axes.hlines(range(count), own["lower"], own["upper"], colours, linewidth=1.3)
    axes.scatter(own["mean"], range(count), c=colours, s=12, zorder=3)
    for row in overall.itertuples():
        axes.axvline(row.pooled, color=_POOLED, linewidth=0.6, linestyle=":")
        axes.hlines(count, row.pooled_lower, row.pooled_upper, _POOLED, linewidth=2)
        axes.scatter(row.pooled, count, color=_POOLED, marker="D", s=22, zorder=3)
        axes.hlines(count + 1, row.new_survey_lower, row.new_survey_upper, _POOLED, linewidth=1)
    # One survey that says nothing of a term must not flatten the others.
    width = own["upper"] - own["lower"]
    if (vague := width > 10 * width.median()).any():
        ends = [0.0, own["lower"][~vague].min(), own["upper"][~vague].max()]
        axes.set_xlim(min(ends) - width.median(), max(ends) + width.median())
    axes.set_ylim(count + 1.6, -0.6)
    axes.locator_params(axis="x", nbins=4)
