"""The families' PyMC distributions, under one import. Each is defined in its family's `distribution.py`."""

from typing import Any

from bayes_fertility.families import Family
from bayes_fertility.spec.load import FAMILIES


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return __dir__()
    for family in FAMILIES if not name.startswith("_") else ():
        if name in (file := Family(family).file("distribution")).__all__:
            return getattr(file, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [name for family in FAMILIES for name in Family(family).file("distribution").__all__]
