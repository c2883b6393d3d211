"""What a family's `predict.py` hands to the engine that runs scenarios."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from bayes_fertility.spec.parameters import EffectStructure


class World(NamedTuple):
    """A scenario, with draws on which its `off`, `coefficients` and `cut` have been carried out."""

    scenario: Any
    draws: pd.DataFrame
    added: Mapping[str, np.ndarray] = {}  # by equation, draw and row of `women`: what a user's model adds


class Simulator(Protocol):
    axis: str  # what outcomes are broken down by: "order" or "month"
    batch: int  # how many draws one call of `run` should get
    repeats: int  # how many draws to simulate unless the user says
    exact: bool  # true if `run` gives expectations free of noise, so that one set of parameters needs one run
    structure: EffectStructure

    @property
    def outcomes(self) -> Mapping[str, str]:
        """Each outcome's name, and its label with the unit."""

    @property
    def steps(self) -> Sequence[int]:
        """The values along `axis`."""

    @property
    def notices(self) -> Sequence[str]: ...

    def problems(self, scenario: Any, spec: Any) -> list[str]:
        """What is wrong with the family's own keys of a scenario, if it were run under ``spec``."""

    def women(self, scenario: Any) -> pd.DataFrame:
        """The simulated women before the scenario's `set`, a row each; or one row, if they are alike."""

    def run(self, worlds: Sequence[World], rng: np.random.Generator) -> np.ndarray:
        """Outcomes with the axes world, draw, part, outcome, step. Several threads call this at once.

        All worlds get the same random numbers, and each draw its own. The three parts are all women, and
        two independent halves of them. Step 0 is the overall figure; `steps` follow. NaN is "none".
        """

    def tables(self, draws: pd.DataFrame) -> Mapping[str, pd.DataFrame]:
        """Any further tables; each is written as NAME.csv."""
