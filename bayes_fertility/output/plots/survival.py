"""Survival curves of birth intervals: Kaplan-Meier estimates, fitted baselines and predictions."""

import textwrap
from collections.abc import Mapping
from typing import Literal

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayes_fertility.output.plots.style import PALETTE, grid, plain, styled

_SHOWN = 0.9  # of each curve's fall; the long flat tail is left out
_DASHES = ("-", "--", ":", "-.")
_FEWEST_AT_RISK = 0.01  # the axis ends where less than this share of the spells is still waiting
_MOST_BANDS = 3


def plot_survival(curves: pd.DataFrame, unit: str = "months") -> Figure:
    """``curves`` are a `Prediction`'s: the chance of no birth yet, with its 95% interval."""
    with styled(7.0, 4.2) as figure:
        axes, ends, lines, labels = figure.subplots(), [], [], []
        for i, (who, curve) in enumerate(curves.groupby("who", sort=False)):
            colour, dashes = PALETTE[i % len(PALETTE)], _DASHES[i // len(PALETTE) % len(_DASHES)]
            axes.fill_between(curve["months"], curve["lower"], curve["upper"], color=colour, alpha=0.18, lw=0)
            lines += axes.plot(curve["months"], curve["survival"], dashes, color=colour)
            labels.append(textwrap.fill(plain(who), 45))
            fallen = 1 - curve["survival"]
            reached = curve["months"][fallen >= _SHOWN * fallen.max()].min()
            ends.append(min(reached + 0.6 * (reached - curve["months"].min()), curve["months"].max()))
        axes.set(
            xlim=(0, max(ends) or None), ylim=(0, 1.02), xlabel=f"{unit.capitalize()} since the last birth"
        )
        axes.set_title("Chance of no birth yet, with its 95% interval")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.grid()
        figure.legend(lines, labels, loc="outside right upper", fontsize=8)
        return figure


def plot_kaplan_meier(
    curves: pd.DataFrame, log_rank: pd.DataFrame | None = None, unit: str = "months"
) -> Figure:
    """One panel per `panel` of a fit's `kaplan_meier` table, with its log-rank test if it has one."""
    panels = list(curves.groupby("panel", sort=False))
    p_values = {} if log_rank is None else dict(zip(log_rank["group"], log_rank["p"], strict=True))
    rows, columns = grid(len(panels))
    end = curves["months"][curves["at_risk"] >= _FEWEST_AT_RISK * curves["at_risk"].max()].max()
    with styled(max(5.0, 3.4 * columns), 0.5 + 2.7 * rows) as figure:
        for number, (panel, table) in enumerate(panels, start=1):
            axes = figure.add_subplot(rows, columns, number)
            parts = table.groupby("curve", sort=False)
            _draw(axes, {f"{name} ({part['at_risk'].iloc[0]:,})": part for name, part in parts}, end)
            test = f"\nlog-rank p = {p_values[panel]:.2g}" if panel in p_values else ""
            axes.set_title(plain(panel) + test)
        _label(figure, "Kaplan-Meier curves, with 95% bands and numbers of spells", unit)
    return figure


def plot_baseline(baselines: Mapping[str, pd.DataFrame], unit: str = "months") -> Figure:
    """The `baseline` tables of one or more fits, by label: the curve at random effects of zero."""
    curves: dict[str, pd.DataFrame] = {}
    for label, table in baselines.items():
        several = "curve" in table and table["curve"].nunique() > 1
        parts = table.groupby("curve", sort=False) if several else [("", table)]
        curves |= {f"{label} {name}".strip(): part for name, part in parts}
    with styled(6.0, 3.8) as figure:
        _draw(figure.add_subplot(), curves, max(table["months"].max() for table in curves.values()))
        bands = ", with 95% bands" * (len(curves) <= _MOST_BANDS)
        _label(figure, f"Baseline survival of the median woman{bands}", unit)
    return figure


def _draw(axes: Axes, curves: Mapping[str, pd.DataFrame], end: float) -> None:
    lines = []
    for table in curves.values():
        # Only a curve that is estimated at the births themselves is a step function.
        step: Literal["post"] | None = "post" if {"at_risk", "events"} & set(table.columns) else None
        start = pd.DataFrame({"months": [0.0], "survival": 1.0, "lower": 1.0, "upper": 1.0})
        table = pd.concat([start, table[start.columns]])
        lines += axes.plot(table["months"], table["survival"], drawstyle="steps-post" if step else "default")
        if len(curves) <= _MOST_BANDS:
            x, low, high = table["months"], table["lower"], table["upper"]
            axes.fill_between(x, low, high, step=step, color=lines[-1].get_color(), alpha=0.15, linewidth=0)
    axes.set(xlim=(0, end or 1), ylim=(0, 1.02))
    axes.grid(True)
    axes.legend(lines, map(plain, curves), fontsize=8, loc="upper right")


def _label(figure: Figure, title: str, unit: str) -> None:
    figure.suptitle(title, x=0.01, ha="left", fontsize=10)
    figure.supxlabel(f"{unit.capitalize()} since the last birth", fontsize=9)
    figure.supylabel("Share with no next birth yet", fontsize=9)
