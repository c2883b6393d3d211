"""Predicted survival curves."""

import textwrap

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayes_fertility.output.plots.style import PALETTE, plain, styled

_SHOWN = 0.9  # of each curve's fall; the long flat tail is left out
_DASHES = ("-", "--", ":", "-.")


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
