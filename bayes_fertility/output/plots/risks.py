"""Children's risks of dying by the length of the preceding interval."""

import pandas as pd
from matplotlib.figure import Figure

from bayes_fertility.output.plots.style import OURS, PALETTE, styled

_RESTRICTED = {"no_mother_effects": ("without mother effects", "--"), "uncorrelated": ("uncorrelated", ":")}


def plot_risk_curve(curve: pd.DataFrame) -> Figure:
    """A fit's table `risk_curve`: a panel for each risk, with its 95% band."""
    risks = list(curve.groupby("risk", sort=False))
    with styled(3.1 * max(len(risks), 2), 3.4) as figure:
        for axes, (risk, own) in zip(figure.subplots(1, len(risks), squeeze=False)[0], risks, strict=True):
            months = own["preceding_interval"]
            axes.fill_between(months, own["lower"], own["upper"], color=OURS, alpha=0.2, linewidth=0)
            axes.plot(months, own["adjusted"], color=OURS, label="adjusted")
            for (column, (label, dashes)), colour in zip(_RESTRICTED.items(), PALETTE[1:], strict=False):
                if column in own:
                    axes.plot(months, own[column], dashes, color=colour, linewidth=1.2, label=label)
            axes.set(title=str(risk).capitalize(), xlabel="preceding interval, months", ylim=(0, None))
            axes.set_xticks(range(12, int(months.max()) + 1, 12))
            axes.grid(axis="y")
        figure.axes[0].set_ylabel("deaths per 1,000 births")
        figure.axes[0].legend()
    return figure
