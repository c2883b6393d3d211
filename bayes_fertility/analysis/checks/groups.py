"""ArviZ's groups that need the data, and so describe single women."""

import warnings
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_fertility.analysis.checks import loo
from bayes_fertility.analysis.checks.fitted import Fitted
from bayes_fertility.analysis.checks.predictive import replicates
from bayes_fertility.analysis.checks.priors import priors_of
from bayes_fertility.analysis.checks.records import Records
from bayes_fertility.analysis.simulation import data_of
from bayes_fertility.blocks.sample import MOTHER_DIM
from bayes_fertility.common.progress import progress_display
from bayes_fertility.errors import InputError
from bayes_fertility.histories.readers.reading import DataSource
from bayes_fertility.inference.fits import Fit
from bayes_fertility.numerics import evenly

SHORT_MONTHS = 24
_CERTAIN = 1e-9  # a log-likelihood this near 0 at every draw. ArviZ can't smooth weights that are all alike.


def _by_label(fitted: Fitted) -> tuple[np.ndarray, np.ndarray]:
    """An order of the mothers that all fits of one file share, as `az.compare` needs; and their labels."""
    order = np.argsort(fitted.problem.mothers["mother"].to_numpy(), kind="stable")
    return order, np.array(fitted.labels, dtype=object)[order]


def add_log_likelihood(fit: Fit, source: DataSource | None, progress: bool) -> xr.DataTree:
    if fit.method == "ml":
        raise InputError(
            "A maximum-likelihood fit has no posterior draws for ArviZ to cross-validate. Fit by NUTS, or "
            "compare it with `leave_one_out`."
        )
    fitted = Fitted.of(fit, data_of(fit, source))
    if reason := loo.without_likelihood(fitted):
        raise InputError(f"This fit has no log-likelihood by mother: {reason}.")
    with threadpool_limits(1), progress_display(progress) as shown:
        values = loo.log_likelihoods(fitted, np.arange(len(fit.draws)), shown)
    order, labels = _by_label(fitted)
    kept = (np.maximum(values.max(axis=0), -values.min(axis=0)) > _CERTAIN)[order]
    coords = {dim: fit.tree["posterior"][dim].to_numpy() for dim in ("chain", "draw")}
    values = values[:, order[kept]].reshape(len(coords["chain"]), len(coords["draw"]), -1)
    coords[MOTHER_DIM] = labels[kept]
    fit.tree["log_likelihood"] = xr.Dataset({loo.HISTORIES: (list(coords), values)}, coords)
    return fit.idata


def add_predictive(
    fit: Fit,
    group: Literal["prior", "posterior"],
    source: DataSource | None,
    count: int | None,
    seed: int,
    progress: bool,
) -> xr.DataTree:
    if (count is not None and count < 1) or seed < 0:
        raise InputError("Replicates need at least 1 draw, and a seed from 0 up.")
    fit.require_simulable("replicates")
    fitted, rng = Fitted.of(fit, data_of(fit, source)), np.random.default_rng(seed)
    records, count = Records(fitted), count or fit.spec.REPLICATES
    if group == "prior":
        draws = records.under_priors(_prior_draws(fitted, rng)[:count])
        coords = {"chain": np.arange(1), "draw": np.arange(len(draws))}
    else:
        draws, coords = _posterior_draws(fitted, count)
    order, labels = _by_label(fitted)
    mothers = pd.Index(fitted.problem.mothers["mother"])[order]
    with threadpool_limits(1), progress_display(progress) as shown, np.errstate(all="ignore"):
        each = replicates(records, draws, records.data, rng, shown, "Replicating the data")
        tables = {row: per_mother(records, frame, mothers) for row, frame in each}
    if wild := len(draws) - len(tables):
        sentence = (
            f"{wild} of {len(draws)} draws from the {group} give lives that can't be simulated, with too "
            "many births or a term that has no value"
        )
        if group == "posterior" or not tables:
            raise InputError(f"{sentence}. Look for a formula that runs away outside the data's range.")
        warnings.warn(f"{sentence}, and are left out. Narrow the priors.", stacklevel=3)
        coords["draw"] = np.array(list(tables))

    observed, coords = per_mother(records, records.observed, mothers), coords | {MOTHER_DIM: labels}
    shape = [len(labels) for labels in coords.values()]
    drawn = {name: np.reshape([table[name] for table in tables.values()], shape) for name in observed}
    fit.tree[f"{group}_predictive"] = xr.Dataset({n: (list(coords), x) for n, x in drawn.items()}, coords)
    fit.tree["observed_data"] = xr.Dataset(
        {name: (MOTHER_DIM, values) for name, values in observed.items()}, {MOTHER_DIM: labels}
    )
    return fit.idata


def _prior_draws(fitted: Fitted, rng: np.random.Generator) -> pd.DataFrame:
    if fitted.fit.method == "ml":
        raise InputError("Maximum likelihood has no priors. Fit by NUTS, or list them with `priors`.")
    if fitted.added:
        raise InputError(
            "Replicates from the priors would lack the terms that were added to this model. Use "
            "pm.sample_prior_predictive on the model."
        )
    if (draws := priors_of(fitted, rng)) is None:
        raise InputError("A prior of this fit is improper, and can't be drawn from. Give it a proper one.")
    return draws


def _posterior_draws(fitted: Fitted, count: int) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """Evenly spaced draws of each chain, under the labels that they have in the posterior."""
    if fitted.fit.method == "ml":
        return fitted.to_replicate(np.arange(count)), {"chain": np.arange(1), "draw": np.arange(count)}
    chain, draw = (fitted.fit.tree["posterior"][dim].to_numpy() for dim in ("chain", "draw"))
    within = evenly(np.arange(len(draw)), -(-count // len(chain)))
    rows = (len(draw) * np.arange(len(chain))[:, None] + within).ravel()
    return fitted.to_replicate(rows), {"chain": chain, "draw": draw[within]}


def per_mother(records: Records, frame: pd.DataFrame, mothers: pd.Index) -> dict[str, np.ndarray]:
    """The figures that the model draws, from the data or a replicate. `mean_interval` may be missing."""
    position = mothers.get_indexer(frame["mother"].to_numpy())

    def total(values: pd.Series) -> np.ndarray:
        return np.bincount(position + 1, values.to_numpy(float), len(mothers) + 1)[1:]

    if records.of_episodes:
        return {"events": total(frame["events"]).astype(int)}
    closed, drawn, counts = frame["closed"] == 1, records.spec.replicated, {}
    if "births" in drawn:
        counts["births"] = total(frame["born"].notna() if records.whole_lives else closed)
    if "deaths" in drawn and records.whole_lives:
        counts["deaths"] = total(frame["died"].fillna(0).astype(bool) & frame["observed"])
    if "births" in drawn and records.spec.time_unit == "months":
        counts["short_intervals"] = total(closed & (frame["months"] < SHORT_MONTHS))
    figures = {name: values.astype(int) for name, values in counts.items()}
    if "births" in drawn:
        intervals = total(closed)
        lengths = total(frame["months"].where(closed, 0.0))
        figures["mean_interval"] = lengths / np.where(intervals > 0, intervals, np.nan)
    return figures
