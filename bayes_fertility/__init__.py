"""Hierarchical Bayesian models of births, birth spacing and child deaths.

The names below are the public API. They are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_fertility.common.home import redirect_caches as _redirect_caches

if TYPE_CHECKING:
    from bayes_fertility.analysis.checks import check as check
    from bayes_fertility.analysis.checks import leave_one_out as leave_one_out
    from bayes_fertility.analysis.comparison import compare as compare
    from bayes_fertility.analysis.predictions import predict as predict
    from bayes_fertility.analysis.scenarios import counterfactual as counterfactual
    from bayes_fertility.analysis.scenarios import counterfactual_at as counterfactual_at
    from bayes_fertility.analysis.terms import curves as curves
    from bayes_fertility.analysis.terms import group_effects as group_effects
    from bayes_fertility.api import build_model as build_model
    from bayes_fertility.api import describe as describe
    from bayes_fertility.api import fit as fit
    from bayes_fertility.api import prepare as prepare
    from bayes_fertility.api import priors as priors
    from bayes_fertility.api import published_priors as published_priors
    from bayes_fertility.api import simulate as simulate
    from bayes_fertility.errors import InputError as InputError
    from bayes_fertility.histories.readers import read as read
    from bayes_fertility.histories.readers.options import ReadOptions as ReadOptions
    from bayes_fertility.inference.fits import Fit as Fit
    from bayes_fertility.inference.fits import load_fit as load_fit
    from bayes_fertility.output.plots.rain import plot_paths as plot_paths
    from bayes_fertility.output.plots.rain import plot_seasons as plot_seasons
    from bayes_fertility.output.report import report as report
    from bayes_fertility.spec import Prior as Prior
    from bayes_fertility.spec import Spec as Spec
    from bayes_fertility.spec import load_spec as load_spec
    from bayes_fertility.workflows.batches import batch as batch

__version__ = "0.1.0"

_redirect_caches()

_NAMES = {
    "analysis.checks": ["check", "leave_one_out"],
    "analysis.comparison": ["compare"],
    "analysis.predictions": ["predict"],
    "analysis.scenarios": ["counterfactual", "counterfactual_at"],
    "analysis.terms": ["curves", "group_effects"],
    "api": ["simulate", "describe", "priors", "prepare", "build_model", "fit", "published_priors"],
    "errors": ["InputError"],
    "histories.readers": ["read"],
    "histories.readers.options": ["ReadOptions"],
    "inference.fits": ["load_fit", "Fit"],
    "output.plots.rain": ["plot_paths", "plot_seasons"],
    "output.report": ["report"],
    "spec": ["load_spec", "Spec", "Prior"],
    "workflows.batches": ["batch"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
