"""What a mother's own spells say of her random effect, roughly. It only steers the sampler."""

from typing import NamedTuple

import numpy as np

from bayes_fertility.families.cox.kernel.risk_sets import RiskSets
from bayes_fertility.families.cox.parts.baseline import estimate_baseline, exposure

_ROUGH_SD = 0.5  # of the mother effects in the rough fit. It affects the sampler's speed alone.


class MotherApproximation(NamedTuple):
    """A fixed Gaussian approximation to what each mother's own spells say of her random effect b.

    Its log is (pull - precision * level) b - precision * b^2 / 2, where her level is a weighted
    mean of her spells' predictors less that of all spells: only differences matter to a partial likelihood.
    """

    precision: np.ndarray  # per mother
    pull: np.ndarray  # per mother
    share: np.ndarray  # per spell: its part of her precision

    @classmethod
    def of(cls, sets: RiskSets, mother: np.ndarray) -> "MotherApproximation":
        """The second-order expansion of her likelihood, about a fit with no covariates."""
        ones = np.ones(len(mother))
        rough = estimate_baseline(sets, 0 * ones, mother, ones, _ROUGH_SD)
        share = exposure(sets, rough.steps) * rough.frailty[mother]
        precision = np.bincount(mother, share)
        events = np.bincount(mother[sets.events], minlength=len(precision))
        return cls(precision, events - precision + precision * np.log(rough.frailty), share)
