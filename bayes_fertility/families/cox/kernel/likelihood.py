"""The partial likelihood as inference calls it, with each mother's effect standardised."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_fertility.families.base import Inputs, Outputs
from bayes_fertility.families.cox.kernel.risk_sets import RiskSets
from bayes_fertility.families.cox.kernel.ties import CODES, log_partial_likelihood
from bayes_fertility.families.cox.parts.baseline import estimate_baseline, exposure

_ROUGH_SD = 0.5  # of the mother effects in the rough fit. It affects the sampler's speed alone.


@dataclass(frozen=True)
class MotherApproximation:
    """A fixed Gaussian approximation to what each mother's own spells say of her random effect b.

    Its log is (pull - precision * level) b - precision * b^2 / 2, where her level is a weighted
    mean of her spells' predictors less that of all spells: only differences matter to a partial likelihood.
    """

    precision: np.ndarray  # per mother
    pull: np.ndarray  # per mother
    share: np.ndarray  # per spell: its part of her precision

    @classmethod
    def of(cls, sets: RiskSets, mother: np.ndarray) -> Self:
        """The second-order expansion of her likelihood, about a fit with no covariates."""
        ones = np.ones(len(mother))
        rough = estimate_baseline(sets, 0 * ones, mother, ones, _ROUGH_SD)
        share = exposure(sets, rough.steps) * rough.frailty[mother]
        precision = np.bincount(mother, share)
        events = np.bincount(mother[sets.events], minlength=len(precision))
        return cls(precision, events - precision + precision * np.log(rough.frailty), share)

    def offset(self, mother: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Her precision times her level."""
        sums = np.bincount(mother, self.share * values)
        return sums - self.precision * (sums.sum() / self.precision.sum())

    def pull_back(self, mother: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The transpose of `offset`."""
        return self.share * (gradient - gradient @ self.precision / self.precision.sum())[mother]


@dataclass(frozen=True)
class CoxKernel:
    sets: RiskSets
    mother: np.ndarray  # per spell
    ties: str
    approximation: MotherApproximation | None = None  # None without mother effects
    rule: str = "exact"

    def finer(self) -> tuple[()]:
        return ()

    def partial_likelihood(
        self, eta: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The value and its derivatives by spell's predictor and by mother's weight, given every effect."""
        sets = self.sets
        weight = np.asarray(weights, float)[self.mother]
        value, d_eta, d_weight = log_partial_likelihood(
            np.asarray(eta, float), weight, sets.survived, sets.events, sets.starts, CODES[self.ties]
        )
        return value, d_eta, np.bincount(self.mother, d_weight)

    def factors(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each mother's standard normal factor v, and the pull and the precision Q behind it.

        Under the approximation, v is normal with precision Q = 1 + sd^2 P and mean sd pull / Q. Setting
        v = mean + z / sqrt(Q) leaves z standard normal however much her spells say.
        """
        assert self.approximation is not None
        sd = inputs.loadings[0, 0]
        pull = self.approximation.pull - self.approximation.offset(self.mother, inputs.eta["interval"])
        q = 1 + sd**2 * self.approximation.precision
        return sd * pull / q + inputs.mother_z / np.sqrt(q), pull, q

    def __call__(self, inputs: Inputs, threads: int = 1) -> Outputs:
        eta, nothing = inputs.eta["interval"], np.empty(0)
        if self.approximation is None:
            value, d_eta, per_mother = self.partial_likelihood(eta, inputs.weights)
            return Outputs(value, per_mother, {"interval": d_eta}, nothing, np.zeros((1, 1)))
        sd, z, precision = inputs.loadings[0, 0], inputs.mother_z, self.approximation.precision
        v, pull, q = self.factors(inputs)
        value, d_eta, per_mother = self.partial_likelihood(eta + (sd * v)[self.mother], inputs.weights)
        # The density of v in place of that of z, and the Jacobian between them.
        value += 0.5 * (z @ z - v @ v - np.log(q).sum())
        d_effect = np.bincount(self.mother, d_eta)
        d_v, root = sd * d_effect - v, np.sqrt(q)
        half_d_log_q = sd * precision / q
        v_grad_sd = pull / q - half_d_log_q * (2 * sd * pull / q + z / root)
        d_sd = d_effect @ v + d_v @ v_grad_sd - half_d_log_q.sum()
        d_eta -= self.approximation.pull_back(self.mother, d_v * sd / q)
        return Outputs(value, per_mother, {"interval": d_eta}, nothing, np.full((1, 1), d_sd), d_v / root + z)
