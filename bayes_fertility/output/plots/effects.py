"""A fit's effects by equation, in percentage points or as ratios, beside the published estimates."""

from dataclasses import replace
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from bayes_fertility.analysis.comparison.kinds import classify
from bayes_fertility.errors import InputError, suggest
from bayes_fertility.inference.fits import Fit
from bayes_fertility.output.effects import Effect, Panel, coefficients, panels
from bayes_fertility.output.plots.style import MUTED, OURS, PUBLISHED, plain, styled
from bayes_fertility.output.scripts import mend_fonts

_OURS: dict[str, Any] = {"color": OURS, "marker": "o", "markersize": 4.5}
# Hollow, so that the two can be told apart in grey.
_THEIRS: dict[str, Any] = {"color": PUBLISHED, "marker": "D", "markersize": 4, "markerfacecolor": "white"}
_LABEL_WIDTH, _APART, _TALLEST = 44, 0.16, 200.0  # characters; rows; inches
_MANTISSAS = ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7))


def plot_effects(fit: Fit, equation: str | None = None) -> Figure:
    """A panel of main effects for each equation, or one panel with all the effects of ``equation``."""
    if fit.faults:
        fit.require_sound("effects to plot")
    shown = [panel for panel in _chosen(fit, equation) if panel.effects]
    compared = any(np.isfinite(effect.published[0]) for panel in shown for effect in panel.effects)
    heights = [_row_height(panel) * (len(panel.effects) + 0.3) for panel in shown]
    with styled(7.2, min(_TALLEST, 0.6 + 0.3 * compared + sum(heights) + 0.85 * len(shown))) as figure:
        if not shown:
            figure.text(0.5, 0.6, "No term of this model has a single effect to draw.", ha="center")
        else:
            grid = figure.subplots(
                len(shown), squeeze=False, height_ratios=heights, gridspec_kw={"hspace": 0.08}
            )
            for axes, panel in zip(grid.flat, shown, strict=True):
                _draw(axes, panel, _APART * compared)
        if compared:
            transfer = classify(fit.spec, fit.run).name == "transfer"
            theirs = "Published, from other data" if transfer else "Published"
            marks = [Line2D([], [], **_OURS), Line2D([], [], linewidth=1, **_THEIRS)]
            figure.legend(marks, ["This fit", theirs], loc="outside upper right", ncols=2)
        figure.supxlabel(plain(fill(_footnote(fit), 125)), fontsize=7.5, color="0.3", x=0.01, ha="left")
        mend_fonts(figure)
    return figure


def _chosen(fit: Fit, equation: str | None) -> list[Panel]:
    if equation is None:
        return [replace(panel, effects=panel.main) for panel in panels(fit)]
    if equation not in fit.spec.equations:
        raise InputError(
            f'{fit.spec.label} has no equation "{equation}"; {suggest(equation, fit.spec.equations)}'
        )
    return [panel for panel in panels(fit) if panel.equation == equation] or [coefficients(fit, equation)]


def _footnote(fit: Fit) -> str:
    lines = ["Not converged: don't rely on these figures."] * (not fit.converged)
    lines += ["The data are simulated."] * bool(fit.run["twin_of"])
    if fit.method == "ml":
        return " ".join([*lines, "Maximum-likelihood estimates with 95% confidence intervals."])
    return " ".join([*lines, "Posterior means with 95% credible intervals."])


def _label(effect: Effect) -> str:
    label, conditions = effect.change.label, effect.change.conditions
    parts = [label] if len(label) <= _LABEL_WIDTH else [label.removesuffix(conditions), conditions.strip()]
    return "\n".join(fill(part, _LABEL_WIDTH, max_lines=3, placeholder=" …") for part in parts if part)


def _row_height(panel: Panel) -> float:
    return max(0.26, *(0.14 * _label(effect).count("\n") + 0.19 for effect in panel.effects))


def _draw(axes: Axes, panel: Panel, apart: float) -> None:
    rows = np.arange(len(panel.effects))
    ours = np.array([effect.ours if effect.determined else np.full(3, np.nan) for effect in panel.effects])
    theirs = np.array([effect.published for effect in panel.effects])
    axes.axvline(float(panel.is_ratio), color=MUTED, linewidth=0.7)
    shift = apart * np.isfinite(theirs[:, 0])
    for values, y, look, width in [(ours, rows - shift, _OURS, 1.6), (theirs, rows + shift, _THEIRS, 1.0)]:
        axes.hlines(y, values[:, 1], values[:, 2], color=look["color"], linewidth=width)
        axes.plot(values[:, 0], y, linestyle="none", **look)
    axes.set_yticks(rows, [plain(_label(effect)) for effect in panel.effects])
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.set(ylim=(len(rows) - 0.35, -0.65), xlabel=panel.measure + " (log scale)" * panel.is_ratio)
    axes.set_title(plain(panel.heading))
    if panel.is_ratio:
        _ratio_axis(axes, np.vstack([ours, theirs]))
    else:
        axes.locator_params(axis="x", nbins=6)
    beside = axes.get_yaxis_transform()
    for row, effect in enumerate(panel.effects):
        axes.text(1.03, row, _figures(effect, _decimals(panel)), transform=beside, va="center", fontsize=8)


def _ratio_axis(axes: Axes, values: np.ndarray) -> None:
    logs = np.log([1.0, *values[values > 1e-4]])
    margin = 0.06 * np.ptp(logs) or 0.1
    low, high = np.exp([logs.min() - margin, logs.max() + margin])
    ticks = np.add(1, MaxNLocator(6, steps=[1, 2, 5]).tick_values(low - 1, high - 1))
    for mantissas in _MANTISSAS if high / low > 2.5 else ():
        ticks = np.outer(10.0 ** np.arange(-4, 5), mantissas).ravel()
        if ((ticks >= low) & (ticks <= high)).sum() >= 4:
            break
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    axes.set_xscale("log")
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlim(low, high)


def _decimals(panel: Panel) -> int:
    """Two, or as many as tell the ends of the narrowest interval apart."""
    widths = [np.ptp(effect.ours[1:]) for effect in panel.effects if effect.determined]
    return int(np.clip(np.ceil(np.log10(3 / min([1.0, *filter(None, widths)]))), 2, 4))


def _figures(effect: Effect, decimals: int) -> str:
    if not effect.determined:
        return "not determined"
    mean, lower, upper = (f"{value:.{decimals}f}".replace("-", "−") for value in effect.ours)
    return f"{mean} ({lower} to {upper})" if np.ptp(effect.ours) else f"{mean} (held)"
