"""Cox's partial likelihood in a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_fertility.blocks.distribution import Arguments
from bayes_fertility.blocks.ops import TotalLogLikelihood
from bayes_fertility.blocks.parameters import described
from bayes_fertility.blocks.sample import MOTHER_DIM, Sample
from bayes_fertility.families.cox.parts.approximation import MotherApproximation

__all__ = ["PartialLikelihood"]


def PartialLikelihood(name: str, interval: Any, mother: Any = None, *, observed: Sample) -> Any:
    r"""Add Cox's partial likelihood of the birth intervals to the model, as a potential.

    The hazard of a birth is :math:`h_0(t) \exp(\eta + \nu)`, where the baseline :math:`h_0` is left free and
    :math:`\nu` is the mother's normal random effect. Each birth gives its relative risk over the sum of those
    of all spells still open at that duration, so a censored spell counts until it ends. The spec's ``ties``
    chooses Breslow's, Efron's or the exact marginal treatment of births at one duration. Uncertain dates are
    taken as imputed.

    The partial likelihood is not a density and doesn't factor by mother. So it can't be drawn from, and
    mothers' effects are sampled, as ``mother_z`` times their sd. `Fit.compute_log_likelihood` and
    `Fit.sample_posterior_predictive` work all the same, from the estimated baseline.

    Parameters
    ----------
    name : str
    interval : TensorVariable
        The log hazard ratio for each row of ``sample.x["interval"]``, without the mother's effect.
    mother : MotherEffects, scalar or None
        The distribution of her effect, or its sd.
    observed : Sample
        From `bayes_fertility.prepare`.
    """
    given, problem = Arguments.of(observed, {"interval": interval}, {}, mother), observed.problem
    eta = given.eta["interval"]
    if observed.conditional:
        eta = given.sampled(observed)["interval"]
    elif given.has_mothers:
        index, sd = observed.mother_index["interval"], given.loadings[0, 0]
        transform = MotherStandardised(MotherApproximation.of(problem.outcomes, index), index)
        factors = pm.CustomDist(
            "mother_z",
            sd,
            eta,
            dist=lambda sd, eta, size: pm.Normal.dist(shape=len(problem.mothers)),
            logp=lambda value, sd, eta: (
                -(pt.dot(value, value) + len(problem.mothers) * np.log(2 * np.pi)) / 2
            ),
            support_point=lambda rv, size, sd, eta: transform.moments(sd, eta)[0],
            signature="(),(n)->(m)",
            class_name="StandardNormal",
            default_transform=transform,
            dims=MOTHER_DIM,
        )
        eta = eta + (sd * described(factors, ()))[index]
    total = TotalLogLikelihood(observed)(eta, given.scalars, pt.zeros((1, 1)), observed.likelihood.weights)[0]
    return pm.Potential(name, total[0])


class MotherStandardised(Transform):
    """Each mother's factor, standardised against her own spells.

    Under the approximation it is normal with precision Q = 1 + sd^2 P and mean sd pull / Q. Setting it to
    mean + z / sqrt(Q) leaves z standard normal however much her spells say.
    """

    name = "standardised"
    ndim_supp = 1

    def __init__(self, approximation: MotherApproximation, mother: np.ndarray) -> None:
        self.approximation, self.mother = approximation, mother

    def moments(self, sd: Any, eta: Any) -> tuple[Any, Any]:
        precision, pull, share = self.approximation
        sums = pt.inc_subtensor(pt.zeros(len(precision))[self.mother], share * eta)
        level = sums - precision / precision.sum() * sums.sum()
        q = 1 + sd**2 * precision
        return sd * (pull - level) / q, q

    def backward(self, value: Any, *inputs: Any) -> Any:
        mean, q = self.moments(*inputs[1:3])
        return mean + value / pt.sqrt(q)

    def forward(self, value: Any, *inputs: Any) -> Any:
        mean, q = self.moments(*inputs[1:3])
        return (value - mean) * pt.sqrt(q)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return -pt.log(self.moments(*inputs[1:3])[1]).sum() / 2
