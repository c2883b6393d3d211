"""A fit: labelled draws, their summary, and the spec and settings that made them. It holds no survey rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fertility.common.display import notebook_html
from bayes_fertility.errors import DataError
from bayes_fertility.families.added import AddedTerms
from bayes_fertility.histories import Data
from bayes_fertility.inference.fits import folder, netcdf
from bayes_fertility.inference.fits.compatibility import for_arviz
from bayes_fertility.inference.fits.methods import Methods
from bayes_fertility.inference.fits.soundness import faults_of_an_old_fit
from bayes_fertility.spec import Spec
from bayes_fertility.spec.labels.terms import Labels
from bayes_fertility.spec.parameters import Key, key_index


def draws_of(idata: xr.DataTree, keys: Sequence[Key], group: str = "posterior") -> pd.DataFrame:
    """A row per draw, chain after chain, and a column per (equation, term)."""
    posterior, columns = idata[group], []
    for equation in dict.fromkeys(key[0] for key in keys):
        values = posterior[equation].to_numpy()
        columns.append(values.reshape(values.shape[0] * values.shape[1], -1))
    return pd.DataFrame(np.hstack(columns), columns=key_index(list(keys)))


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Methods):
    """The result of `fit` or `load_fit`.

    Attributes
    ----------
    spec : Spec
        The spec as it was fitted: with its variant and priors, and less any terms that the data lacked.
    summary : pandas.DataFrame
        A row for each equation and term, with its mean, sd, 95% interval and diagnostics.
    derived : pandas.DataFrame
        Marginal effects, predictions and descriptive statistics.
    tables : dict of pandas.DataFrame
        The family's own tables, such as ``ratios``.
    notices : tuple of str
        What you should know about the data or the model, such as the terms that were left out.
    run : dict
        The settings, counts, diagnostics and versions, as in run.json.
    """

    spec: Spec
    tree: xr.DataTree  # see `idata`
    summary: pd.DataFrame
    derived: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    notices: tuple[str, ...]
    run: dict[str, Any]
    # (draws, mothers), only if the model changed a predictor. It describes single women, so is never saved.
    mother_log_likelihood: np.ndarray | None = None

    @property
    def idata(self) -> xr.DataTree:
        """The draws, for ArviZ: `posterior`, `prior`, `log_prior`, `sample_stats`, and any others."""
        return for_arviz(self.tree)

    @property
    def method(self) -> str:
        """How it was fitted: "nuts" or "ml"."""
        return str(self.run["method"])

    @property
    def converged(self) -> bool:
        """Whether it passed the tests of convergence. `verdict` gives the figures."""
        return bool(self.run["converged"])

    @cached_property
    def point(self) -> pd.Series:
        """Posterior means, or maximum-likelihood estimates, by equation and term."""
        return self.summary.set_index(["equation", "term"])["mean"]

    @cached_property
    def draws(self) -> pd.DataFrame:
        """A column per equation and term. By maximum likelihood, from the normal approximation."""
        return draws_of(self.tree, list(self.point.index))

    @cached_property
    def labels(self) -> Labels:
        """Words for its equations and terms: ``fit.labels.beside(fit.summary)`` adds them to a table."""
        if "coding" in self.run or "covariates" not in self.tables:
            return Labels(self.spec, self.run.get("coding"))
        dummies = list(self.tables["covariates"].query("lowest == 0 and highest == 1")["variable"])
        return Labels(self.spec, {"dummies": dict.fromkeys(self.spec.equations, dummies)})  # of 0.1.0

    @cached_property
    def added_terms(self) -> AddedTerms:
        """What a user's model adds to the spec's predictors for each mother, over `draws`."""
        return AddedTerms.in_tree(self.tree, centred=self.spec.PARTIAL_LIKELIHOOD)

    @property
    def changes(self) -> list[str]:
        """How the fitted model differs from its spec's, in words. Empty unless the model was a user's."""
        unrecorded = ["it was extended in a way that wasn't recorded"] * bool(self.run.get("extended"))
        return list(self.run.get("model_changes", unrecorded))

    @property
    def unfollowed(self) -> str | None:
        """Why new outcomes can't be simulated from this fit, if they can't."""
        if changed := self.run.get("changed_predictors"):
            return (
                f"its model adds to the predictor of {' and '.join(changed)} something that differs between "
                "a mother's own rows, and so has no value at a birth that wasn't observed"
            )
        if self.run.get("extended") and "added_terms" not in self.run:
            return "its model was extended in Python, and the release that saved it kept no record of how"
        return None

    @property
    def verdict(self) -> str:
        """Whether the fit converged, in a sentence or two."""
        run = self.run
        if not self.converged:
            return " ".join(["Not converged.", *run["failures"]])
        if self.method == "ml":
            doubts = ["But this release would not accept it.", *self.faults] if self.faults else []
            return " ".join(
                [f"Converged to a maximum, with log-likelihood {run['log_likelihood']:,.3f}.", *doubts]
            )
        # A fit from before the tails were judged keeps the verdict that it was given.
        tails = f", tail ESS at least {run['min_ess_tail']:,.0f}" if "min_ess_tail" in run else ""
        return (
            f"Converged: R-hat at most {run['max_r_hat']:.3f}, bulk ESS at least {run['min_ess_bulk']:,.0f}"
            f"{tails} and no divergences, in {run['chains']} chains of {run['draws']:,} draws."
        )

    @cached_property
    def faults(self) -> tuple[str, ...]:
        """Why nothing can be computed from a maximum-likelihood fit. Empty for a sound one, and for NUTS."""
        if self.method != "ml":
            return ()
        if not self.converged:
            return tuple(self.run["failures"])
        return () if "ran_away" in self.run else tuple(faults_of_an_old_fit(self.point, self.notices))

    @property
    def sound(self) -> bool:
        """Whether it converged, and would by today's standard for maximum likelihood."""
        return self.converged and not self.faults

    def require_sound(self, results: str) -> None:
        """Refuse to compute ``results``, such as "scenarios", from estimates that are at no maximum."""
        if self.faults:
            raise DataError(
                f"The fit of {self.spec.label} to {self.run['source']} has not converged to a maximum, so it "
                f"gives no {results}. {' '.join(self.faults)}"
            )

    def require_simulable(self, results: str) -> None:
        """As `require_sound`, for ``results`` that need the model's predictors at new outcomes too."""
        self.require_sound(results)
        if self.unfollowed:
            remedy = "Write that term in the spec's formula" if "added_terms" in self.run else "Fit it again"
            raise DataError(f"This fit of {self.spec.label} gives no {results}: {self.unfollowed}. {remedy}.")

    def require_same_data(self, data: Data) -> None:
        if data.digest != self.run["digest"]:
            raise DataError(
                f"{data.source} is not the data of this fit, which was made on {self.run['source']}. "
                "Give that file, read with the same options, or fit again."
            )

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write fit.nc, summary.csv, run.json and the fit's other tables.

        Parameters
        ----------
        path
            A folder, which is made if need be.
        overwrite
            Whether files that are there may be replaced. The fit's data and spec never are.
        """
        with folder.staged(Path(path), overwrite, self.run["source"]) as stage:
            self.write_files(stage)

    def write_files(self, stage: Path) -> None:
        parts = (self.spec, self.tree, self.summary, self.derived, self.tables, self.notices, self.run)
        netcdf.write(stage / folder.FIT, *parts)
        folder.write_tables(stage, {"summary": self.summary, "derived": self.derived, **self.tables})
        folder.write_run(stage, {**self.run, "notices": self.notices})

    def __repr__(self) -> str:
        return f"<Fit of {self.spec.label} to {self.run['source']} by {self.method}. {self.verdict}>"

    def _repr_html_(self) -> str:
        rounded = self.summary.round({"ess_bulk": 0, "ess_tail": 0})
        return notebook_html(repr(self)[1:-1], self.notices, {"": self.labels.beside(rounded)})


def load_fit(path: str | Path) -> Fit:
    """Open a saved fit.

    Parameters
    ----------
    path : str or Path
        The fit's folder, or its fit.nc.

    Returns
    -------
    Fit

    Examples
    --------
    >>> data = bf.simulate("van-soest-saha", mothers=300)
    >>> spec = {"family": "duration", "equations": {"interval": "died + mother_age"}}
    >>> fit = bf.fit(spec, data, method="ml")
    >>> fit.save("spacing")
    >>> bf.load_fit("spacing").point.equals(fit.point)
    True
    """
    path = Path(path)
    file = path if path.is_file() else path / folder.FIT
    if not file.is_file():
        if (path / folder.CHECKPOINT).is_file():
            raise DataError(f"{path} holds an unfinished fit. Run the same `fit` command again to finish it.")
        raise DataError(f"{path} holds no {folder.FIT}. Give the folder that `fit` wrote with -o.")
    return Fit(**netcdf.read(file))


def by_name(fits: Sequence[Fit] | Mapping[str, Fit]) -> dict[str, Fit]:
    """Fits under the names given, or else under their variants', numbered where two are alike."""
    if isinstance(fits, Mapping):
        return dict(fits)
    names = [fit.spec.variant or fit.spec.name for fit in fits]
    return {
        name if names.count(name) == 1 else f"{name} ({number})": fit
        for number, (name, fit) in enumerate(zip(names, fits, strict=True), start=1)
    }
