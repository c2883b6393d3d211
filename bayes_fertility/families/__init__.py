"""The families of likelihoods. Each is a folder with the same files, which `Family` imports when needed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_fertility.errors import DataError
from bayes_fertility.families.added import NOTHING_ADDED, AddedTerms
from bayes_fertility.spec.load import FAMILIES, spec_class

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from bayes_fertility.blocks.assembly import Extension
    from bayes_fertility.blocks.sample import Sample
    from bayes_fertility.families.base import Derived, Method, Problem
    from bayes_fertility.families.scenarios import Simulator
    from bayes_fertility.families.spells.forecast import Curves
    from bayes_fertility.histories import Data, Spells
    from bayes_fertility.spec import Spec

    Tables = Mapping[str, pd.DataFrame]  # a fit's, as `derive` gave them


@dataclass(frozen=True)
class Family:
    """What the rest of the package may ask of a family. Its traits are on its `Spec`."""

    name: str

    def file(self, name: str) -> Any:
        return import_module(f"{__name__}.{self.name}.{name}")

    def prepare(self, spec: Spec, data: Data, method: Method = "nuts") -> Problem:
        """Pick the rows and build the designs. Raises `InputError`; imports no PyMC, compiles nothing."""
        if data.kind == "episodes" and not spec.TAKES_EPISODES:
            raise DataError(
                f"{data.source} is a table of episodes, which the {self.name} family doesn't take. Give "
                'birth histories or spells, or fit a spec with family = "hazards".'
            )
        return self.file("prepare").prepare(spec, data, method)

    def add_model(self, sample: Sample, extend: Extension | None) -> None:
        """Add the spec's priors and likelihood to the PyMC model in context."""
        self.file("model").add_model(sample, extend)

    def derive(
        self, problem: Problem, point: pd.Series, draws: pd.DataFrame, added: AddedTerms = NOTHING_ADDED
    ) -> Derived:
        """``point`` is the posterior mean or the estimate; ``draws`` and ``added`` have a few hundred."""
        return self.file("effects").derive(problem, point, draws, added)

    def replicate(
        self,
        spec: Spec,
        data: Data,
        parameters: pd.Series,
        rng: np.random.Generator,
        added: AddedTerms = NOTHING_ADDED,
    ) -> Data:
        """New outcomes for the same women, with new random effects, censored as ``data`` is.

        ``added`` is at the one draw of ``parameters``.
        """
        return self.file("simulate").replicate(spec, data, parameters, rng, added)

    def simulate(
        self, spec: Spec, parameters: pd.Series, mothers: int | None, rng: np.random.Generator
    ) -> Data:
        """A simulated sample, as the spec's [twin] table describes it."""
        return self.file("simulate").simulate(spec, parameters, mothers, rng)

    def simulator(self, spec: Spec, data: Data | None, tables: Tables, weighted: bool) -> Simulator:
        """If it `PREDICTS` scenarios. ``tables`` is empty where there is no fit."""
        return self.file("predict").simulator(spec, data, tables, weighted)

    def default_scenarios(self, spec: Spec) -> dict[str, dict[str, Any]]:
        """If it `PREDICTS` scenarios: those of a spec without [scenarios]."""
        return self.file("predict").default_scenarios(spec)

    def curves(self, spec: Spec, tables: Tables, draws: pd.DataFrame, frame: pd.DataFrame) -> Curves:
        """If it `PREDICTS` curves: those of each row of covariates, with random effects of zero."""
        return self.file("predict").curves(spec, tables, draws, frame)

    def fitted_spells(self, spec: Spec, data: Data) -> Spells:
        """If it `PREDICTS` curves: the spells from which a group or a mother is picked."""
        return self.file("prepare").fitted_spells(spec, data)

    def per_mother(
        self,
        problem: Problem,
        draws: pd.DataFrame,
        effects: np.ndarray,
        cluster: np.ndarray,
        added: AddedTerms,
    ) -> Iterator[np.ndarray]:
        """If it has a `PARTIAL_LIKELIHOOD`, which doesn't factor: what each mother adds to it, by draw.

        ``effects`` has the axes (draw, equation, cluster), and ``cluster`` is each mother's, or empty.
        """
        return self.file("predict").per_mother(problem, draws, effects, cluster, added)


def family_of(spec: Spec) -> Family:
    return Family(spec.family)


def families_with(prediction: str) -> str:
    """Those whose `PREDICTS` has it, in words."""
    *others, last = (name for name in FAMILIES if prediction in spec_class(name).PREDICTS)
    return f"{', '.join(others)} and {last}".removeprefix(" and ")
