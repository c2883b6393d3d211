"""Hierarchical Bayesian models of births, birth spacing and child deaths.

The names below are the public API. They are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayes_fertility.batches import batch as batch
    from bayes_fertility.checks import check as check
    from bayes_fertility.checks import leave_one_out as leave_one_out
    from bayes_fertility.comparison import compare as compare
    from bayes_fertility.counterfactuals import counterfactual as counterfactual
    from bayes_fertility.counterfactuals import counterfactual_at as counterfactual_at
    from bayes_fertility.errors import InputError as InputError
    from bayes_fertility.fits import Fit as Fit
    from bayes_fertility.fits import load_fit as load_fit
    from bayes_fertility.histories.description import describe as describe
    from bayes_fertility.predictions import predict as predict
    from bayes_fertility.readers import read as read
    from bayes_fertility.reports import report as report
    from bayes_fertility.spec import Prior as Prior
    from bayes_fertility.spec import Spec as Spec
    from bayes_fertility.spec import load_spec as load_spec
    from bayes_fertility.workflow import build_model as build_model
    from bayes_fertility.workflow import fit as fit
    from bayes_fertility.workflow import simulate as simulate

__version__ = "0.1.0"

_HOMES = {
    "read": "readers",
    "describe": "histories.description",
    "load_spec": "spec",
    "simulate": "workflow",
    "build_model": "workflow",
    "fit": "workflow",
    "load_fit": "fits",
    "compare": "comparison",
    "counterfactual": "counterfactuals",
    "predict": "predictions",
    "counterfactual_at": "counterfactuals",
    "check": "checks",
    "leave_one_out": "checks",
    "report": "reports",
    "batch": "batches",
    "Spec": "spec",
    "Prior": "spec",
    "Fit": "fits",
    "InputError": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
