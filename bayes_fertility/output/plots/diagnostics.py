"""Traces and rank histograms of the parameters that mix worst."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import rankdata

from bayes_fertility.inference.fits import Fit
from bayes_fertility.output.plots.style import MUTED, plain, styled

_PARAMETERS, _BINS = 3, 15


def plot_chains(fit: Fit) -> Figure:
    """Chains that agree overlap in the trace, and share the pooled ranks evenly (Vehtari et al., 2021)."""
    worst = fit.summary.sort_values("ess_bulk", na_position="first").head(_PARAMETERS)
    chains = fit.tree["posterior"].sizes["chain"]
    with styled(8.0, 0.5 + 1.5 * len(worst)) as figure:
        grid = figure.subplots(len(worst), 2, squeeze=False, sharex="col", width_ratios=[2, 1])
        for (trace, ranks), row in zip(grid, worst.itertuples(), strict=True):
            values = fit.draws[row.equation, row.term].to_numpy().reshape(chains, -1)
            trace.plot(values.T, linewidth=0.5, alpha=0.7)
            trace.set_title(plain(f"{row.equation}: {row.term}"[:70]))
            for chain in (rankdata(values).reshape(chains, -1) - 0.5) / values.size:
                ranks.stairs(*np.histogram(chain, _BINS, range=(0, 1), density=True), baseline=None)
            ranks.axhline(1, color=MUTED, linewidth=0.6)
            ranks.set_ylim(bottom=0)
            ranks.set_title(f"ESS {row.ess_bulk:,.0f}, R-hat {row.r_hat:.3f}", fontweight="normal")
        grid[-1, 0].set_xlabel("draw")
        grid[-1, 1].set_xlabel("rank among all chains' draws")
    return figure
