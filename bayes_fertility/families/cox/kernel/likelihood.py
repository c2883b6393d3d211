"""The partial likelihood as inference calls it. Any random effects are in the predictor."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_fertility.families.base import Inputs, Outputs
from bayes_fertility.families.cox.kernel.risk_sets import RiskSets
from bayes_fertility.families.cox.kernel.ties import CODES, log_partial_likelihood
from bayes_fertility.numerics import floats, jitable


@jitable
def _total(
    data: tuple, eta: tuple, scalars: np.ndarray, loadings: np.ndarray, weights: np.ndarray, threads: int
) -> tuple:
    value, grad_eta, _ = log_partial_likelihood(eta[0], weights[data[0]], *data[1])
    return np.full(1, value), (grad_eta,), np.empty(0), np.zeros((1, 1))


@dataclass(frozen=True, eq=False)
class CoxKernel:
    sets: RiskSets
    mother: np.ndarray  # per spell
    ties: str
    rule: str = "exact"

    def finer(self) -> tuple[()]:
        return ()

    @property
    def compiled(self) -> tuple[Callable[..., tuple], tuple]:
        """Its first result is the total alone, since a partial likelihood doesn't factor by mother."""
        return _total, (
            self.mother,
            (self.sets.survived, self.sets.events, self.sets.starts, CODES[self.ties]),
        )

    def partial_likelihood(
        self, eta: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The value and its derivatives by spell's predictor and by mother's weight, given every effect."""
        mother, sets = self.compiled[1]
        value, grad_eta, grad_weight = log_partial_likelihood(floats(eta), floats(weights)[mother], *sets)
        return value, grad_eta, np.bincount(mother, grad_weight)

    def __call__(self, inputs: Inputs, threads: int = 1) -> Outputs:
        value, grad_eta, per_mother = self.partial_likelihood(inputs.eta["interval"], inputs.weights)
        return Outputs(value, per_mother, {"interval": grad_eta}, np.empty(0), np.zeros((1, 1)))
