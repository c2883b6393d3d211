"""The PyMC parts that every model is made of. They import PyMC when first used.

A model prepares a `Sample`, makes its `Coefficients`, `MotherEffects` and `ClusterEffects`, and hands the
linear predictors to its family's distribution in `bayes_fertility.distributions`.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "Coefficients": "coefficients",
    "Parameter": "parameters",
    "MotherEffects": "effects",
    "ClusterEffects": "effects",
    "Sample": "sample",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
