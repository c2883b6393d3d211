"""Birth histories as a PyMC distribution."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayes_fertility.blocks.distribution import ABSENT, PerMother, Rearranged, Tensors
from bayes_fertility.blocks.ops import rows_of
from bayes_fertility.families.base import Problem
from bayes_fertility.families.sequence.kernel.layout import arrange
from bayes_fertility.families.sequence.parts.conditional import add_observed

__all__ = ["BirthHistories"]

OUTCOMES = ("died", "next", "shortest", "longest")
NO_BIRTH, BIRTH, STERILISED = range(3)


class BirthHistories(PerMother):
    r"""Each mother's child deaths, birth intervals and stopping, with her random effects integrated out.

    This is the likelihood of Bhalotra and van Soest (2006, Appendix 1). Given her effects
    :math:`(\alpha_m, \alpha_b, \alpha_f)`, each birth has three independent outcomes:

    .. math::

        P(\text{the child dies}) &= \Phi(\eta_m + \alpha_m) \\
        F = P(\text{she goes on}) &= \Phi(\eta_f + \alpha_f) \\
        \log(\text{months to the next birth}) &\sim N(\eta_b + \alpha_b, \sigma^2)

    A first-born has a predictor and an effect of its own, and the spec may make deaths a logit. A closed
    interval gives :math:`F` times its density, or, where a date is uncertain, :math:`F` times the probability
    of its measurement interval. The last interval is right-censored: with :math:`S` the probability that it
    outlasts observation, a sterilised mother gives :math:`(1 - F)\kappa`, and any other
    :math:`F S + (1 - F)(1 - \kappa)`. A child observed for under ``death_before`` months has no death term.
    The product is integrated over her normal effects by quadrature, so the logp has one entry per mother.

    The value has the dimensions mother, birth and outcome. The outcomes are ``died`` (1 or 0), ``next`` (1 if
    a birth followed, 2 if she was sterilised, else 0), and the ``shortest`` and ``longest`` that the interval
    can have been, in months. A cell that doesn't apply is -1.

    **A draw conditions on the observed predictors**, and so on her observed births, their dates and the
    deaths before each. It gives her new effects, and then new outcomes birth by birth, with exact dates,
    until she stops, is censored or has no observed birth left. For whole new histories, in which a drawn
    death moves the next birth, use `Fit.sample_posterior_predictive`.

    Parameters
    ----------
    name : str
    mortality, first_mortality, interval, continuation : TensorVariable
        The linear predictors, with a value for each row of ``sample.x[equation]``, and without the mother's
        effects. ``continuation`` is None if the spec has no such equation, and then F is 1.
    sigma : TensorVariable
        The sd of the log interval, given her effects.
    kappa : TensorVariable or None
        The probability that a mother who has stopped is sterilised; None unless ``sample.has("kappa")``.
    mother : MotherEffects, matrix or None
        The distribution of her effects, or the Cholesky factor of their covariance.
    observed : Sample
        From `bayes_fertility.prepare`. If its formulation is conditional, each mother gets a random variable,
        and the outcomes are Bernoulli and normal variables.
    """

    @staticmethod
    def arguments(  # type: ignore[override]
        mortality: Any,
        first_mortality: Any,
        interval: Any,
        continuation: Any = None,
        sigma: Any = None,
        kappa: Any = None,
        mother: Any = None,
    ) -> tuple[Tensors, Tensors, Any]:
        deaths = {"mortality": mortality, "first_mortality": first_mortality}
        return (
            deaths | {"interval": interval, "continuation": continuation},
            {"sigma": sigma, "kappa": kappa},
            mother,
        )

    conditional = staticmethod(add_observed)

    @staticmethod
    def values(problem: Problem) -> tuple[np.ndarray, dict[str, Any]]:
        births = problem.outcomes.births
        values = np.full((len(problem.mothers), births["order"].max() + 1, len(OUTCOMES)), float(ABSENT))
        following = np.select([births["closed"], births["sterilised"]], [BIRTH, STERILISED], NO_BIRTH)
        months = births[["shortest", "longest"]].mask(births["sterilised"], ABSENT)
        died = np.where(births["observed"], births["died"], ABSENT)
        values[births["mother"], births["order"]] = np.column_stack([died, following, months])
        return values, {"birth": range(1, values.shape[1] + 1), "outcome": OUTCOMES}

    @staticmethod
    def draw(problem: Problem, eta: Tensors, scalars: Tensors) -> Any:
        births, row = problem.outcomes.births, _rows(problem)
        shape = row["interval"].shape
        born, follow_up = np.zeros(shape, bool), np.ones(shape)
        born[births["mother"], births["order"]] = True
        follow_up[births["mother"], births["order"]] = births["follow_up"]

        def spread(name: str) -> Any:
            """By mother and birth. A row that the equation lacks has a certain outcome."""
            return rows_of(pt.concatenate([eta[name], [PerMother.CERTAIN]]), row[name])

        is_first = np.arange(shape[1]) == 0
        error = (pm.Logistic if problem.outcomes.logit else pm.Normal).dist(0.0, 1.0, shape=shape)
        dies = pt.where(is_first, spread("first_mortality"), spread("mortality")) + error > 0
        died = pt.where(np.maximum(row["first_mortality"], row["mortality"]) >= 0, dies, ABSENT)
        goes_on = (
            spread("continuation") + pm.Normal.dist(shape=shape) > 0
            if "continuation" in eta
            else np.array(True)
        )
        log_months = spread("interval") + scalars["sigma"] * pm.Normal.dist(shape=shape)
        closed = (log_months <= np.log(follow_up)) & goes_on
        sterilised = ~goes_on & (pm.Uniform.dist(shape=shape) < scalars.get("kappa", 0.0))
        months = pt.where(closed, pt.exp(log_months), pt.where(sterilised, ABSENT, follow_up))
        ended = 1 - closed.astype("int64")
        reached = born & pt.eq(pt.cumsum(ended, axis=1), ended)
        outcomes = pt.stack([died, BIRTH * closed + STERILISED * sterilised, months, months], axis=-1)
        return pt.where(reached[..., None], outcomes, ABSENT)

    @staticmethod
    def rearranged(problem: Problem, values: np.ndarray) -> Rearranged:
        """A history that ends in a closed interval gets one more birth, of which nothing is known."""
        values = np.pad(values, ((0, 0), (0, 1), (0, 0)), constant_values=ABSENT)
        counted = np.pad(np.cumprod(values[:, :-1, 1] == BIRTH, axis=1), ((0, 0), (1, 0)), constant_values=1)
        mother, order = np.nonzero(counted)
        died, following, shortest, longest = values[mother, order].T
        births = pd.DataFrame({"mother": mother, "order": order, "died": died > 0, "observed": died >= 0})
        births = births.assign(closed=following == BIRTH, sterilised=following == STERILISED)
        births = births.assign(shortest=np.abs(shortest), longest=np.abs(longest))
        layout, position, own = arrange(births)
        rows = {}
        for name, row in _rows(problem).items():
            rows[name] = np.where(
                following == ABSENT,
                ABSENT,
                np.pad(row, ((0, 0), (0, 1)), constant_values=ABSENT)[mother, order],
            )[own[name]]
        return Rearranged(problem.kernel.with_layout(layout), rows, position)  # type: ignore[attr-defined]


def _rows(problem: Problem) -> dict[str, np.ndarray]:
    """For each equation, its row by mother and birth."""
    shape, found = (len(problem.mothers), problem.outcomes.births["order"].max() + 1), {}
    for name, births in problem.outcomes.rows.items():
        found[name] = np.full(shape, ABSENT, np.int32)
        found[name][births["mother"], births["order"]] = np.arange(len(births))
    return found
