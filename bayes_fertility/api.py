"""The public verbs that start from a spec and data."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from bayes_fertility.analysis import simulation
from bayes_fertility.analysis.borrowing import PublishedPriors, borrow
from bayes_fertility.blocks.sample import Sample
from bayes_fertility.common.progress import progress_display
from bayes_fertility.errors import InputError
from bayes_fertility.families.base import Method
from bayes_fertility.histories import Data
from bayes_fertility.histories.readers import read
from bayes_fertility.inference import Settings, estimate
from bayes_fertility.inference.building import model_of, sample_of
from bayes_fertility.inference.fits import Fit
from bayes_fertility.inference.settings import CHAINS, Formulation, SamplerName
from bayes_fertility.spec import Spec, load_spec
from bayes_fertility.workflows.fitting import fit_into

if TYPE_CHECKING:
    import pymc as pm

    from bayes_fertility.blocks.assembly import Extension

Model = Spec | str | Path
Source: TypeAlias = Data | pd.DataFrame | str | Path


def simulate(spec: Model, mothers: int | None = None, seed: int = 0) -> Data:
    """Simulate data from a paper's published estimates.

    Parameters
    ----------
    spec : Spec, str or Path
        A spec, a shipped model's name, or the path of a spec file.
    mothers : int, optional
        The number of women. By default it is the paper's.
    seed : int
        The same seed gives the same data.

    Returns
    -------
    Histories or Spells
    """
    return simulation.simulate(_spec(spec), mothers, seed)


def prepare(
    spec: Model,
    data: Source | None = None,
    *,
    variant: str | None = None,
    priors: Mapping[Any, Any] | None = None,
    formulation: Formulation = "fast",
    weighted: bool = False,
) -> Sample:
    """Select a spec's rows and build its design matrices, for a PyMC model that you write.

    Parameters
    ----------
    spec : Spec, str or Path
        A spec, a shipped model's name, or the path of a spec file.
    data : path, DataFrame or what `read` returns, optional
        Without it, data are simulated from the published estimates.
    variant : str, optional
        One of the spec's variants.
    priors, formulation, weighted
        As for `fit`.

    Returns
    -------
    Sample
        For the blocks of `bayes_fertility.blocks` and the distributions of `bayes_fertility.distributions`.
    """
    spec = _spec(spec)
    if variant and spec.changes:
        raise InputError("`variant` would undo the changes made to this spec. Choose the variant first.")
    spec = _spec(spec.with_variant(variant) if variant else spec, priors)
    return sample_of(spec, _data(spec, data, 0), Settings(formulation=formulation, weighted=weighted))


def build_model(
    spec: Model,
    data: Source | None = None,
    *,
    priors: Mapping[Any, Any] | None = None,
    formulation: Formulation = "fast",
    weighted: bool = False,
    extend: "Extension | None" = None,
) -> "pm.Model":
    """The spec on the data as an ordinary PyMC model, to inspect, sample, or change and pass to `fit`.

    Parameters
    ----------
    spec, data, priors, formulation, weighted
        As for `fit`.
    extend : callable, optional
        It is called inside the model with a data frame of one row per mother. It may create variables, and
        returns what to add to some equations' predictors: ``{"interval": a value per mother}``.

    Returns
    -------
    pymc.Model
    """
    return model_of(prepare(spec, data, priors=priors, formulation=formulation, weighted=weighted), extend)


def fit(
    spec: Model,
    data: Source | None = None,
    *,
    priors: Mapping[Any, Any] | None = None,
    method: Method = "nuts",
    formulation: Formulation = "fast",
    draws: int | None = None,
    chains: int = CHAINS,
    seed: int = 0,
    weighted: bool = False,
    model: "pm.Model | None" = None,
    output: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = True,
    sampler: SamplerName = "builtin",
) -> Fit:
    """Fit a model by NUTS or by maximum likelihood.

    Parameters
    ----------
    spec : Spec, str or Path
        A spec, a shipped model's name, or the path of a spec file.
    data : path, DataFrame or what `read` returns, optional
        Without it, the fit is to the data of ``model``, or else to data simulated from the published
        estimates.
    priors : dict, optional
        On the reported scale: ``{"mortality": {"previous_died": Prior("Normal", mu=0.3, sigma=0.1)}}``.
    method : {"nuts", "ml"}
    formulation : {"fast", "plain"}
        The posterior is the same. "fast" is marginal: it integrates out the mothers' random effects. "plain"
        is conditional: it samples them.
    draws : int, optional
        Per chain. By default NUTS draws until it has converged.
    chains : int
    seed : int
        The same seed gives the same draws, on any number of cores.
    weighted : bool
        Use the survey's weights, with standard errors for its clusters and strata.
    model : pymc.Model, optional
        Any model with one of the distributions of `bayes_fertility.distributions`, such as one from
        `build_model`, from a file of `models/`, or from `pm.do`. It has its own priors.
    output : str or Path, optional
        A folder for the results and the report. An interrupted call goes on from its checkpoint there.
    overwrite : bool
        Replace a fit that is in that folder.
    progress : bool
        Show how far the fit has come.
    sampler : {"builtin", "nutpie", "pymc"}
        The package's own NUTS is the fastest, and the only one that keeps checkpoints.

    Returns
    -------
    Fit
        Its `verdict` says whether it converged.
    """
    settings = Settings(method, formulation, draws, chains, seed, weighted, sampler=sampler)
    spec = _spec(spec, priors)
    if model is not None:
        from bayes_fertility.inference.anatomy import Anatomy

        sample = Anatomy(model).sample
        data = sample.data if data is None else data
        if priors and sample.spec.changed(priors=priors).priors != sample.spec.priors:
            raise InputError("A model has its priors already. Give `priors` to `build_model` or `prepare`.")
    data = _data(spec, data, seed)
    data = priors.noted_on(data) if isinstance(priors, PublishedPriors) else data
    with progress_display(progress) as shown:
        if output is None:
            return estimate(spec, data, settings, shown, model=model)
        return fit_into(Path(output), spec, data, settings, overwrite, shown, model)


def published_priors(spec: Model, data: Source | None = None, widen: float = 1) -> PublishedPriors:
    """The paper's estimates as priors, to lend a small survey what the paper found.

    Each is a normal about the published estimate. Standard errors say nothing of correlations, so the terms
    whose estimates mean something only together, such as a year, its square and the intercept, are skipped.

    Parameters
    ----------
    spec : Spec, str or Path
        A spec with published tables, a shipped model's name, or the path of a spec file.
    data : path, DataFrame or what `read` returns, optional
        The data that will be fitted, which decide what terms there are. By default simulated data.
    widen : float
        What the published standard errors are multiplied by.

    Returns
    -------
    PublishedPriors
        A dict for ``priors=``. Its `skipped` lists the other parameters, each with the reason.
    """
    spec = _spec(spec)
    return borrow(spec, _data(spec, data, 0), widen)


def _spec(spec: Model, priors: Mapping[Any, Any] | None = None) -> Spec:
    spec = spec if isinstance(spec, Spec) else load_spec(spec)
    return spec.changed(priors=priors) if priors else spec


def _data(spec: Spec, data: Source | None, seed: int) -> Data:
    return simulation.simulate(spec, seed=seed) if data is None else read(data)
