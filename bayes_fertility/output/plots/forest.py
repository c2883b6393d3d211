"""Forest plots: our intervals beside the published ones, and across surveys."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter

from bayes_fertility.analysis.comparison import Comparison
from bayes_fertility.analysis.comparison.verdicts import DIFFERS
from bayes_fertility.output.plots.style import MUTED, OURS, PALETTE, PUBLISHED, plain, styled
from bayes_fertility.spec.labels.terms import Labels
from bayes_fertility.spec.parameters import Key

_SUBTITLES = {
    "replication": "replication on the paper's own survey",
    "recovery": "recovery on simulated data (a test of the software, not of the paper)",
    "transfer": "transfer to other data (the published estimates are only context)",
}
_FAR = 8  # times the median estimate, from which a panel's axis is compressed
_MARGIN = 4  # a panel's title and axis take the height of this many rows
_POOLED = PALETTE[1]
_ACROSS, _TALLEST = 4, 200.0  # panels in a row; inches


def plot_forest(comparison: Comparison) -> Figure:
    """One panel per equation. Every coefficient is drawn at its own value."""
    table = comparison.labels.worded(comparison.table)
    rows = table[(table["quantity"] == "estimate") & table["mean"].notna()]
    panels = [(str(name), part) for name, part in rows.groupby("equation", sort=False)]
    columns = _in_columns(panels)
    height = max((sum(len(part) + _MARGIN for _, part in column) for column in columns), default=0)
    with styled(max(7.0 * len(columns), 8.5), 1.5 + _row_height(rows) * height) as figure:
        figure.suptitle(plain(f"{comparison.title}\n{_SUBTITLES[comparison.kind]}"), fontweight="bold")
        if not panels:
            figure.text(0.5, 0.4, "The paper reports none of this fit's estimates.", ha="center")
            return figure
        grid = figure.add_gridspec(1, len(columns))
        for number, column in enumerate(columns):
            cells = grid[number].subgridspec(len(column), 1, height_ratios=[len(part) for _, part in column])
            for index, (name, part) in enumerate(column):
                _panel(figure.add_subplot(cells[index]), name, part)
        _legend(figure, rows)
    return figure


def _row_height(rows: pd.DataFrame) -> float:
    return 0.28 if any("\n" in _short(label) for label in rows["term"]) else 0.2


def _in_columns(panels: list[tuple[str, pd.DataFrame]]) -> list[list[tuple[str, pd.DataFrame]]]:
    """One column, or two of about equal height, in the paper's order."""
    ends = np.cumsum([len(part) + _MARGIN for _, part in panels])
    if len(panels) < 2 or ends[-1] < 40:
        return [panels]
    cut = int(np.abs(ends[:-1] - ends[-1] / 2).argmin()) + 1
    return [panels[:cut], panels[cut:]]


def _panel(axes: Axes, title: str, rows: pd.DataFrame) -> None:
    published = rows["corrected"].fillna(rows["published"])
    half = 1.96 * rows["published_se"].fillna(0.0)
    y = np.arange(len(rows))
    colours = np.where(rows["reason"] == "", PUBLISHED, MUTED)
    axes.axvline(0, color=MUTED, linewidth=0.6)
    axes.hlines(y - 0.17, rows["lower"], rows["upper"], color=OURS, linewidth=1.5)
    axes.scatter(rows["mean"], y - 0.17, color=OURS, s=12, zorder=3)
    axes.hlines(y + 0.17, published - half, published + half, list(colours), linewidth=1)
    axes.scatter(published, y + 0.17, c=colours, marker="D", s=9, zorder=3)
    axes.set_yticks(y, [plain(_short(label)) for label in rows["term"]], fontsize=8)
    for label, verdict in zip(axes.get_yticklabels(), rows["verdict"], strict=True):
        label.set_fontweight("bold" if verdict == DIFFERS else "normal")
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.grid(axis="y")
    axes.locator_params(axis="x", nbins=6)
    reach = np.fmax(published.abs() + half, rows[["lower", "upper", "mean"]].abs().max(axis=1))
    if reach.max() > _FAR * reach.median() > 0:
        _compress(axes, reach.quantile(0.75))
    axes.set_title(plain(f"{title} ({', '.join(rows['table'].unique())})"))


def _short(label: str) -> str:
    """On at most two lines."""
    return fill(label, 56, max_lines=2, placeholder=" …")


def _compress(axes: Axes, usual: float) -> None:
    """Linear where most estimates lie, so that an intercept doesn't flatten them."""
    decade = 10.0 ** np.floor(np.log10(usual))
    linear = decade * next(step for step in (1, 2, 5, 10) if decade * step >= usual)
    axes.set_xscale("symlog", linthresh=linear, linscale=1.5)
    sizes = linear * np.array([0.5, *10.0 ** np.arange(9)])
    axes.xaxis.set_major_locator(FixedLocator([*-sizes, 0, *sizes]))
    axes.tick_params(axis="x", labelsize=8)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")))
    axes.set_xlabel(f"logarithmic beyond ±{linear:g}", fontsize=8, color=MUTED)


def _legend(figure: Figure, rows: pd.DataFrame) -> None:
    entries: list[dict[str, Any]] = [
        {"color": OURS, "marker": "o", "label": "ours, 95% interval"},
        {"color": PUBLISHED, "marker": "D", "label": "published ± 1.96 se (ratios as logs)"},
    ]
    if (rows["reason"] != "").any():
        entries.append({"color": MUTED, "marker": "D", "label": "published, not comparable"})
    if (rows["verdict"] == DIFFERS).any():
        entries.append({"color": "none", "label": "bold terms differ"})
    handles = [Line2D([], [], markersize=4, **entry) for entry in entries]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))


def plot_surveys(
    title: str,
    estimates: pd.DataFrame,
    pooled: pd.DataFrame,
    terms: Sequence[Key],
    words: Labels | None = None,
) -> Figure:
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
            _surveys_panel(axes, own.set_index("survey").reindex(surveys), overall)
            shown = [] if index % columns else labels
            axes.set_yticks(range(len(shown)), shown)
            names = (words.equation(equation), words.term(equation, term)) if words else (equation, term)
            axes.set_title(plain("\n".join(fill(name, 32, max_lines=3) for name in names)), fontsize=9)
        if not estimates["pooled"].all():
            grey = Line2D([], [], color=MUTED, marker="o", markersize=4, label="left out of the pooling")
            figure.legend(handles=[grey], loc="outside lower center")
    return figure


def _surveys_panel(axes: Axes, own: pd.DataFrame, overall: pd.DataFrame) -> None:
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
