"""The public verbs that start from a spec and data."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from bayes_fertility.analysis import simulation
from bayes_fertility.common.progress import progress_display
from bayes_fertility.families.base import Method
from bayes_fertility.histories import Data
from bayes_fertility.histories.readers import read
from bayes_fertility.inference import Settings, build, estimate
from bayes_fertility.inference.fits import Fit
from bayes_fertility.inference.settings import CHAINS, Formulation
from bayes_fertility.spec import Spec, load_spec
from bayes_fertility.workflows.fitting import fit_into

if TYPE_CHECKING:
    import pymc as pm

    from bayes_fertility.inference.model import Extension

Model = Spec | str | Path
Source: TypeAlias = Data | pd.DataFrame | str | Path


def simulate(spec: Model, mothers: int | None = None, seed: int = 0) -> Data:
    """The spec's synthetic twin, simulated from the printed estimates, by default at the paper's size."""
    return simulation.simulate(_spec(spec), mothers, seed)


def build_model(
    spec: Model,
    data: Source | None = None,
    *,
    priors: Mapping[Any, Any] | None = None,
    formulation: Formulation = "fast",
    weighted: bool = False,
    extend: "Extension | None" = None,
) -> "pm.Model":
    """The spec on the data as an ordinary PyMC model, to inspect, or to extend and pass to `fit`.

    ``extend`` is called inside the model with a data frame of one row per mother. It may create variables,
    and returns what to add to some equations' predictors: ``{"interval": a value per mother}``.
    """
    spec = _spec(spec, priors)
    return build(spec, _data(spec, data, 0), Settings(formulation=formulation, weighted=weighted), extend)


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
) -> Fit:
    """Fit a spec to data, or to its synthetic twin if there is none. See `Fit.verdict` for convergence.

    ``priors`` are on the reported scale: ``{"mortality": {"previous_died": Prior("Normal", mu=0.3)}}``.
    NUTS draws until it converges unless ``draws`` (per chain) is given. ``model`` is one from `build_model`.
    With ``output`` the results go into that folder, and an interrupted call goes on from its checkpoint.
    """
    spec, settings = _spec(spec, priors), Settings(method, formulation, draws, chains, seed, weighted)
    data = _data(spec, data, seed)
    with progress_display(progress) as shown:
        if output is None:
            return estimate(spec, data, settings, shown, model=model)
        return fit_into(Path(output), spec, data, settings, overwrite, shown, model)


def _spec(spec: Model, priors: Mapping[Any, Any] | None = None) -> Spec:
    spec = spec if isinstance(spec, Spec) else load_spec(spec)
    return spec.changed(priors=priors) if priors else spec


def _data(spec: Spec, data: Source | None, seed: int) -> Data:
    return simulation.simulate(spec, seed=seed) if data is None else read(data)
