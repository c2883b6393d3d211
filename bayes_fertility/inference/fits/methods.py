"""The methods of a `Fit` whose work belongs to higher layers.

Those layers are built on `Fit`, so each method imports its function when it is called, and does nothing else.
No other module may import upward.
"""

from typing import TYPE_CHECKING, cast

import xarray as xr

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayes_fertility.histories.readers.reading import DataSource
    from bayes_fertility.inference.fits.fit import Fit


class Methods:
    def plot(self, equation: str | None = None) -> "Figure":
        """Draw the effects in percentage points or as ratios, beside any published estimates.

        Parameters
        ----------
        equation : str, optional
            Draw every effect of this equation. By default each equation has a panel with its main effects.

        Returns
        -------
        matplotlib.figure.Figure
            Its ``savefig`` writes PDF, SVG or PNG.
        """
        from bayes_fertility.output.plots.effects import plot_effects

        return plot_effects(cast("Fit", self), equation)

    def compute_log_likelihood(
        self, data: "DataSource | None" = None, *, progress: bool = False
    ) -> xr.DataTree:
        """Add the group `log_likelihood`, for `az.loo`, `az.compare` and `az.psense`.

        It has each mother's log-likelihood at each draw, with her random effects integrated out. A mother
        whose history says nothing, and so has probability 1, has no entry. `save` leaves the group out.

        Parameters
        ----------
        data : path, DataFrame or what `read` returns, optional
            What was fitted. Simulated data need not be given.
        progress : bool
            Show how far it has come.

        Returns
        -------
        xarray.DataTree
            `idata`.
        """
        from bayes_fertility.analysis.checks.groups import add_log_likelihood

        return add_log_likelihood(cast("Fit", self), data, progress)

    def sample_prior_predictive(
        self,
        data: "DataSource | None" = None,
        *,
        draws: int | None = None,
        seed: int = 0,
        progress: bool = False,
    ) -> xr.DataTree:
        """Add the groups `prior_predictive` and `observed_data`, from the draws in the group `prior`.

        Parameters
        ----------
        data, draws, seed, progress
            As for `sample_posterior_predictive`.

        Returns
        -------
        xarray.DataTree
            `idata`.
        """
        from bayes_fertility.analysis.checks.groups import add_predictive

        return add_predictive(cast("Fit", self), "prior", data, draws, seed, progress)

    def sample_posterior_predictive(
        self,
        data: "DataSource | None" = None,
        *,
        draws: int | None = None,
        seed: int = 0,
        progress: bool = False,
    ) -> xr.DataTree:
        """Add the groups `posterior_predictive` and `observed_data`, for ArviZ's predictive plots.

        Each draw gives the fitted women new histories. The groups hold each woman's `births`, `deaths`,
        `short_intervals` and `mean_interval`, as far as the model draws them. `save` leaves them out.

        Parameters
        ----------
        data : path, DataFrame or what `read` returns, optional
            What was fitted. Simulated data need not be given.
        draws : int, optional
            The number of replicates, usually 100. It is rounded up to as many from each chain.
        seed : int
            The same seed gives the same replicates.
        progress : bool
            Show how far it has come.

        Returns
        -------
        xarray.DataTree
            `idata`.
        """
        from bayes_fertility.analysis.checks.groups import add_predictive

        return add_predictive(cast("Fit", self), "posterior", data, draws, seed, progress)
