"""Figures of the checks, each drawn from its table, and of the chains that mix worst."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter
from scipy.stats import rankdata

from bayes_fertility.analysis.checks import Checks
from bayes_fertility.analysis.checks.priors import AS_WIDE, DETERMINED, SENSITIVE
from bayes_fertility.inference.fits import Fit
from bayes_fertility.output.plots.style import MUTED, OURS, PALETTE, PUBLISHED, grid, plain, styled

_MOST_PARAMETERS = 15
_LONGEST_LABEL = 70
_OUTCOMES = {
    "next birth": "Next birth",
    "deaths": "Children who died",
    "deaths by age": "Children who died",
    "births": "Share of births",
    "events": "Share of events",
    "early births": "Share of the births",
}
_PARAMETERS, _BINS = 3, 15


def plot_checks(checks: Checks) -> dict[str, Figure]:
    """A figure for each check that has one, by the check's name."""
    figures = {}
    for name, table in checks.tables.items():
        if "observed" in table:
            figures[name] = plot_predictive(table, "the priors" if name == "prior" else "the fit")
        elif name == "sensitivity":
            figures[name] = plot_sensitivity(table)
        elif name == "variants":
            figures[name] = plot_ranking(table)
    return figures


def short_label(text: object) -> str:
    text = str(text)
    return plain(text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 3] + "...")


def plot_predictive(table: pd.DataFrame, source: str = "the fit") -> Figure:
    """The data's shares as dots, over the central 95% of the replicates'."""
    panels = []
    for _, part in table.groupby(["outcome", "by"], sort=False):
        curves = part["time"].nunique() > 2
        panels += [part] if curves else [each for _, each in part.groupby("time", sort=False, dropna=False)]
    rows, columns = grid(len(panels))
    with styled(max(5.0, 3.4 * columns), 0.4 + 2.8 * rows) as figure:
        for number, part in enumerate(panels, start=1):
            axes = figure.add_subplot(rows, columns, number)
            (_curves if part["time"].nunique() > 1 else _groups)(axes, part)
            axes.yaxis.set_major_formatter(PercentFormatter(1.0))
            axes.grid(True, axis="y")
        keys = [Line2D([], [], marker="o", ms=4, ls="", color="black"), Patch(color=OURS, alpha=0.3, lw=0)]
        figure.legend(keys, ["data", f"95% of replicates from {source}"], loc="outside lower center", ncols=2)
    return figure


def _curves(axes: Axes, table: pd.DataFrame) -> None:
    groups, dots = list(table.groupby("group", sort=False)), []
    for (_, part), colour in zip(groups, PALETTE, strict=False):
        axes.fill_between(part["time"], part["lower"], part["upper"], color=colour, alpha=0.3, linewidth=0)
        dots += axes.plot(part["time"], part["observed"], "o", ms=3, color=colour if groups[1:] else "black")
    first = table.iloc[0]
    if groups[1:]:
        axes.legend(dots, [short_label(name) for name, _ in groups], loc="lower right")
    if first["outcome"] == "deaths by age":
        axes.set(xlabel=f"Age in {first['unit']}", xlim=(0, None), ylim=(0, None))
        axes.set_title(f"Deaths, by {plain(first['by'])}" if first["by"] else "Deaths, all children")
        return
    axes.set(xlabel=f"{first['unit'].capitalize()} since the last birth", xlim=(0, None), ylim=(0, 1.02))
    axes.set_title(f"Next birth, by {plain(first['by'])}" if first["by"] else "Next birth, all intervals")


def _groups(axes: Axes, table: pd.DataFrame) -> None:
    first, x = table.iloc[0], np.arange(len(table))
    axes.use_sticky_edges = False
    axes.bar(x, table["upper"] - table["lower"], 0.6, table["lower"], color=OURS, alpha=0.3)
    axes.hlines(table["predicted"], x - 0.3, x + 0.3, color=OURS, linewidth=1)
    axes.plot(x, table["observed"], "o", ms=4, color="black")
    labels = [short_label(group) for group in table["group"]]
    crowded = sum(map(len, labels)) > 36
    axes.set_xticks(
        x, labels, rotation=35 * crowded, ha="right" if crowded else "center", rotation_mode="anchor"
    )
    axes.set(xlabel=short_label(first["by"]), xlim=(-0.7, len(table) - 0.3))
    within = f" by {first['time']:g} {first['unit']}" if first["unit"] else ""
    axes.set_title(_OUTCOMES[first["outcome"]] + within)


def plot_sensitivity(table: pd.DataFrame) -> Figure:
    """The parameters that depend most on the priors."""
    flagged = table.assign(flagged=table["diagnosis"] != DETERMINED)
    shown = flagged.sort_values(["flagged", "sensitivity"]).tail(_MOST_PARAMETERS)
    y, colours = np.arange(len(shown)), [PUBLISHED if flag else OURS for flag in shown["flagged"]]
    with styled(8.0, 1.2 + 0.22 * len(shown)) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        for axes, column, limit in ((left, "sensitivity", SENSITIVE), (right, "width", AS_WIDE)):
            axes.barh(y, shown[column], 0.6, color=colours)
            axes.axvline(limit, color=MUTED, linestyle="--", linewidth=1)
        left.set_yticks(y, [short_label(name) for name in shown["label"]])
        left.set_xlabel("Sensitivity to the prior's power")
        right.set_xlabel("Posterior's width over prior's")
        title = "The parameters that depend most on the priors"
        figure.suptitle(title, x=0.01, ha="left", fontsize=10, fontweight="bold")
    return figure


def plot_ranking(table: pd.DataFrame) -> Figure:
    """How far each fit's score is behind the best, give or take two standard errors."""
    y = -np.arange(len(table))
    with styled(6.5, 1.2 + 0.35 * len(table)) as figure:
        axes = figure.add_subplot()
        axes.axvline(0, color=MUTED, linewidth=1)
        axes.errorbar(table["difference"], y, xerr=2 * table["difference_se"], fmt="o", color=OURS)
        axes.set_yticks(y, [short_label(name) for name in table["fit"]])
        axes.set(ylim=(y[-1] - 0.6, 0.6), xlabel="Difference from the best, with two standard errors")
        axes.set_title("Leave-one-mother-out score")
    return figure


def plot_chains(fit: Fit) -> Figure:
    """Chains that agree overlap in the trace, and share the pooled ranks evenly (Vehtari et al., 2021)."""
    worst = fit.summary.sort_values("ess_bulk", na_position="first").head(_PARAMETERS)
    chains = fit.tree["posterior"].sizes["chain"]
    with styled(8.0, 0.5 + 1.5 * len(worst)) as figure:
        grid = figure.subplots(len(worst), 2, squeeze=False, sharex="col", width_ratios=[2, 1])
        for (trace, ranks), row, label in zip(
            grid, worst.itertuples(), fit.labels.in_full(worst), strict=True
        ):
            values = fit.draws[row.equation, row.term].to_numpy().reshape(chains, -1)
            trace.plot(values.T, linewidth=0.5, alpha=0.7)
            trace.set_title(short_label(label), fontsize=8)
            for chain in (rankdata(values).reshape(chains, -1) - 0.5) / values.size:
                ranks.stairs(*np.histogram(chain, _BINS, range=(0, 1), density=True), baseline=None)
            ranks.axhline(1, color=MUTED, linewidth=0.6)
            ranks.set_ylim(bottom=0)
            ranks.set_title(f"ESS {row.ess_bulk:,.0f}, R-hat {row.r_hat:.3f}", fontweight="normal")
        grid[-1, 0].set_xlabel("draw")
        grid[-1, 1].set_xlabel("rank among all chains' draws")
    return figure
