"""The public verbs that start from a spec and data."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_fertility.analysis import simulation
from bayes_fertility.analysis.borrowing import PublishedPriors, borrow
from bayes_fertility.analysis.checks.priors import prior_summary
from bayes_fertility.blocks.sample import Sample
from bayes_fertility.common.progress import one_stage, progress_display
from bayes_fertility.errors import InputError
from bayes_fertility.families.base import Method
from bayes_fertility.histories import Data, description
from bayes_fertility.histories.readers import read
from bayes_fertility.histories.readers.reading import DataSource
from bayes_fertility.inference import Settings, estimate
from bayes_fertility.inference.building import model_of, sample_of
from bayes_fertility.inference.fits import Fit
from bayes_fertility.inference.settings import CHAINS, Formulation, SamplerName
from bayes_fertility.spec import Spec, load_spec
from bayes_fertility.spec.load import Model
from bayes_fertility.workflows.fitting import fit_into

if TYPE_CHECKING:
    import pymc as pm

    from bayes_fertility.blocks.assembly import Extension


@one_stage("Simulating")
def simulate(spec: Model, mothers: int | None = None, seed: int = 0) -> Data:
    """Simulate data from a paper's published estimates.

    Parameters
    ----------
    spec : Spec, str, Path or dict
        A spec, a shipped model's name, the path of a spec file, or its keys.
    mothers : int, optional
        The number of women. By default it is the paper's.
    seed : int
        The same seed gives the same data.

    Returns
    -------
    Histories or Spells

    Examples
    --------
    >>> data = bf.simulate("van-soest-saha", mothers=300)
    >>> data.table["mother"].nunique()
    300
    """
    return simulation.simulate(_spec(spec), mothers, seed)


@one_stage("Describing the data")
def describe(data: DataSource) -> dict[str, Any]:
    """Counts, DHS's indicators and signs of poor data.

    Parameters
    ----------
    data : path, DataFrame or what `read` returns

    Returns
    -------
    dict
        A figure that the data can't give is None.

    Examples
    --------
    >>> data = bf.simulate("van-soest-saha", mothers=300)
    >>> bf.describe(data)["mothers"]
    300
    """
    return description.describe(read(data))


@one_stage("Preparing the data")
def prepare(
    spec: Model,
    data: DataSource | None = None,
    *,
    variant: str | None = None,
    priors: Mapping[Any, Any] | None = None,
    formulation: Formulation = "fast",
    weighted: bool = False,
) -> Sample:
    """Select a spec's rows and build its design matrices, for a PyMC model that you write.

    Parameters
    ----------
    spec : Spec, str, Path or dict
        A spec, a shipped model's name, the path of a spec file, or its keys.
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

    Examples
    --------
    >>> data = bf.simulate("van-soest-saha", mothers=300)
    >>> spec = {"family": "duration", "equations": {"interval": "died + mother_age"}}
    >>> list(bf.prepare(spec, data).coords["interval_term"])
    ['Intercept', 'died', 'mother_age']
    """
    spec = _spec(load_spec(spec, variant), priors)
    return sample_of(spec, _data(spec, data, 0), Settings(formulation=formulation, weighted=weighted))


@one_stage("Building the model")
def build_model(
    spec: Model,
    data: DataSource | None = None,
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

    Examples
    --------
    >>> data = bf.simulate("van-soest-saha", mothers=300)
    >>> spec = {"family": "duration", "equations": {"interval": "died + mother_age"}}
    >>> sorted(variable.name for variable in bf.build_model(spec, data).free_RVs)
    ['interval', 'sigma']
    """
    return model_of(prepare(spec, data, priors=priors, formulation=formulation, weighted=weighted), extend)


@one_stage("Drawing from the priors")
def priors(
    spec: "Model | pm.Model",
    data: DataSource | None = None,
    *,
    priors: Mapping[Any, Any] | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """What the priors say of each reported parameter, before any fitting.

    Parameters
    ----------
    spec : Spec, str, Path, dict or pymc.Model
        As for `fit`, or a model that `fit` would take.
    data : path, DataFrame or what `read` returns, optional
        The default priors adapt to the covariates' units. By default the data are simulated.
    priors : dict, optional
        As for `fit`.
    seed : int
        Of the 4,000 draws from the model's priors that the figures come from.

    Returns
    -------
    pandas.DataFrame
        `equation`, `term`, `mean`, `sd`, `lower` and `upper` (95%), with the rows of a fit's `summary`.

    Examples
    --------
    >>> data = bf.simulate("van-soest-saha", mothers=300)
    >>> spec = {"family": "duration", "equations": {"interval": "died + mother_age"}}
    >>> bf.priors(spec, data)["term"].tolist()
    ['Intercept', 'died', 'mother_age', 'sigma']
    """
    if isinstance(spec, Spec | str | PathLike | Mapping):
        return prior_summary(build_model(spec, data, priors=priors), seed)
    if data is not None or priors:
        raise InputError("A model has its data and priors already. Give them to `build_model` or `prepare`.")
    return prior_summary(spec, seed)


def fit(
    spec: Model,
    data: DataSource | None = None,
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
    spec : Spec, str, Path or dict
        A spec, a shipped model's name, the path of a spec file, or its keys.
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

    Examples
    --------
    >>> data = bf.simulate("van-soest-saha", mothers=300)
    >>> spec = {"family": "duration", "equations": {"interval": "died + mother_age"}}
    >>> fit = bf.fit(spec, data, method="ml")
    >>> fit.converged
    True
    >>> fit.summary["term"].tolist()
    ['Intercept', 'died', 'mother_age', 'sigma']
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


@one_stage("Reading the published estimates")
def published_priors(spec: Model, data: DataSource | None = None, widen: float = 1) -> PublishedPriors:
    """The paper's estimates as priors, to lend a small survey what the paper found.

    Each is a normal about the published estimate. Standard errors say nothing of correlations, so the terms
    whose estimates mean something only together, such as a year, its square and the intercept, are skipped.

    Parameters
    ----------
    spec : Spec, str, Path or dict
        As for `fit`. It must have published tables.
    data : path, DataFrame or what `read` returns, optional
        The data that will be fitted, which decide what terms there are. By default simulated data.
    widen : float
        What the published standard errors are multiplied by.

    Returns
    -------
    PublishedPriors
        A dict for ``priors=``. Its `skipped` lists the other parameters, each with the reason.

    Examples
    --------
    >>> data = bf.simulate("bhalotra-van-soest", mothers=300)
    >>> bf.published_priors("bhalotra-van-soest", data, widen=2)["mortality"]["previous_died"]
    Normal(mu=0.32, sigma=0.136)
    """
    spec = _spec(spec)
    return borrow(spec, _data(spec, data, 0), widen)


def _spec(spec: Model, priors: Mapping[Any, Any] | None = None) -> Spec:
    spec = load_spec(spec)
    return spec.changed(priors=priors) if priors else spec


def _data(spec: Spec, data: DataSource | None, seed: int) -> Data:
    return simulation.simulate(spec, seed=seed) if data is None else read(data)
