"""The four likelihood families. Each is a package with the functions of `base.Family`."""

from importlib import import_module
from typing import cast

from bayes_fertility.families.base import Family
from bayes_fertility.spec import Spec


def family_of(spec: Spec) -> Family:
    return cast(Family, import_module(f"{__name__}.{spec.family}"))
