"""The families of likelihoods. Each is a folder with the same files, which `Family` imports when needed."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from bayes_fertility.families.base import Derived, Method, Problem
    from bayes_fertility.histories import Data
    from bayes_fertility.spec import Spec


@dataclass(frozen=True)
class Family:
    """What the rest of the package may ask of a family."""

    name: str

    def file(self, name: str) -> Any:
        return import_module(f"{__name__}.{self.name}.{name}")

    def prepare(self, spec: Spec, data: Data, method: Method = "nuts") -> Problem:
        """Pick the rows and build the designs. Raises `InputError`; imports no PyMC, compiles nothing."""
        return self.file("prepare").prepare(spec, data, method)

    def derive(self, problem: Problem, point: pd.Series, draws: pd.DataFrame) -> Derived:
        """``point`` is the posterior mean or the estimate; ``draws`` has a few hundred rows."""
        return self.file("effects").derive(problem, point, draws)

    def replicate(self, spec: Spec, data: Data, parameters: pd.Series, rng: np.random.Generator) -> Data:
        """New outcomes for the same women, with new random effects, censored as ``data`` is."""
        return self.file("simulate").replicate(spec, data, parameters, rng)

    def simulate(
        self, spec: Spec, parameters: pd.Series, mothers: int | None, rng: np.random.Generator
    ) -> Data:
        """A simulated sample, as the spec's [twin] table describes it."""
        return self.file("simulate").simulate(spec, parameters, mothers, rng)


def family_of(spec: Spec) -> Family:
    return Family(spec.family)
