"""The forest plot of a comparison: our intervals beside the published ones."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayes_fertility.analysis.comparison import Comparison
from bayes_fertility.analysis.comparison.verdicts import DIFFERS
from bayes_fertility.output.plots.style import MUTED, OURS, PUBLISHED, plain, styled

_SUBTITLES = {
    "replication": "replication on the paper's own survey",
    "recovery": "recovery on simulated data (a test of the software, not of the paper)",
    "transfer": "transfer to other data (the published estimates are only context)",
}
_MARGIN = 3  # a panel's title and axis take the height of this many rows


def plot_forest(comparison: Comparison) -> Figure:
    """One panel per equation. Estimates far from the others' size are scaled by a power of ten."""
    table = comparison.table
    rows = table[(table["quantity"] == "estimate") & table["mean"].notna()]
    panels = [(str(name), part) for name, part in rows.groupby("equation", sort=False)]
    columns = _in_columns(panels)
    height = max((sum(len(part) + _MARGIN for _, part in column) for column in columns), default=0)
    with styled(max(6.2 * len(columns), 8.0), 1.5 + 0.2 * height) as figure:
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


def _in_columns(panels: list[tuple[str, pd.DataFrame]]) -> list[list[tuple[str, pd.DataFrame]]]:
    """One column, or two of about equal height, in the paper's order."""
    ends = np.cumsum([len(part) + _MARGIN for _, part in panels])
    if len(panels) < 2 or ends[-1] < 40:
        return [panels]
    cut = int(np.abs(ends[:-1] - ends[-1] / 2).argmin()) + 1
    return [panels[:cut], panels[cut:]]


def _panel(axes: Axes, name: str, rows: pd.DataFrame) -> None:
    published = rows["corrected"].fillna(rows["published"])
    half = 1.96 * rows["published_se"].fillna(0.0)
    reach = np.fmax(published.abs() + half, rows[["lower", "upper", "mean"]].abs().max(axis=1))
    size = np.log10((reach / reach.median()).where(reach > 0)).fillna(0)
    # From four times the median a row is shrunk, and under a tenth of it enlarged.
    divisor = 10.0 ** (np.ceil(size - np.log10(4)).clip(lower=0) + np.ceil(size).clip(upper=0))
    y = np.arange(len(rows))
    colours = np.where(rows["reason"] == "", PUBLISHED, MUTED)
    axes.axvline(0, color=MUTED, linewidth=0.6)
    axes.hlines(y - 0.17, rows["lower"] / divisor, rows["upper"] / divisor, color=OURS, linewidth=1.5)
    axes.scatter(rows["mean"] / divisor, y - 0.17, color=OURS, s=12, zorder=3)
    axes.hlines(
        y + 0.17, (published - half) / divisor, (published + half) / divisor, list(colours), linewidth=1
    )
    axes.scatter(published / divisor, y + 0.17, c=colours, marker="D", s=9, zorder=3)
    labels = [term + _scaling(by) for term, by in zip(rows["term"], divisor, strict=True)]
    axes.set_yticks(y, [plain(label) for label in labels], fontsize=8)
    for label, verdict in zip(axes.get_yticklabels(), rows["verdict"], strict=True):
        label.set_fontweight("bold" if verdict == DIFFERS else "normal")
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.grid(axis="y")
    axes.locator_params(axis="x", nbins=6)
    axes.set_title(plain(f"{name} ({', '.join(rows['table'].unique())})"))


def _scaling(divisor: float) -> str:
    return "" if divisor == 1 else f"  ÷{divisor:g}" if divisor > 1 else f"  ×{1 / divisor:g}"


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
