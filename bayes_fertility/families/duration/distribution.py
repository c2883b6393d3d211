"""Birth intervals as a PyMC distribution."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_fertility.blocks.distribution import ABSENT, PerMother, Rearranged, Tensors, known, slots
from bayes_fertility.blocks.ops import rows_of
from bayes_fertility.families.base import Problem
from bayes_fertility.families.duration.kernel.likelihood import build_kernel
from bayes_fertility.families.duration.parts.conditional import draw_time, spell_log_likelihood
from bayes_fertility.families.duration.parts.timeline import Timeline
from bayes_fertility.families.duration.spec import DurationSpec
from bayes_fertility.families.spells.statistics import censoring_times

__all__ = ["BirthIntervals"]

OUTCOMES = ("closed", "shortest", "longest")


class BirthIntervals(PerMother):
    r"""Each mother's birth intervals, with her random effects and any frailty integrated out.

    Given her normal effect :math:`\nu`, and with :math:`t` the time since the spec's ``shift``, an interval
    has one of three survival functions:

    .. math::

        \text{log-normal:} \quad S &= \Phi(-(\log t - \eta - \nu) / \sigma) \\
        \text{log-logistic:} \quad S &= 1 / (1 + \exp((\log t - \eta - \nu) / \sigma)) \\
        \text{Weibull:} \quad S &= \exp(-t^{a} e^{\eta + \nu})

    A gamma frailty of each spell, with mean 1 and variance :math:`\theta`, turns :math:`S` into
    :math:`(1 - \theta \log S)^{-1/\theta}`; an inverse Gaussian one into
    :math:`\exp((1 - \sqrt{1 - 2\theta \log S}) / \theta)`. A covariate under ``acts_from`` changes
    :math:`\eta` from its date onward. With a stopping equation (a cure fraction), she has no further birth
    with probability :math:`p = \text{logit}^{-1}(\eta_s)`. An exact closed interval gives :math:`(1 - p)
    f(t)`, one that is interval-censored :math:`(1 - p)(S(t_1) - S(t_2))`, and an open one :math:`p + (1 - p)
    S(t)`. The product is integrated over her effects by quadrature, so the logp has one entry per mother.

    The value has the dimensions mother, spell and outcome. The outcomes are ``closed`` (1 or 0), and the
    ``shortest`` and ``longest`` that the time since the shift can have been. A spell that she lacks is -1.

    **A draw conditions on her observed spells**: their number and their covariates, of which the last
    observed values go on holding. It gives her new effects and each spell an exact new length, censored when
    her observation ended. Where the data doesn't say when that was, the time is taken once from the
    Kaplan-Meier curve of censoring.

    Parameters
    ----------
    name : str
    interval : TensorVariable
        The linear predictor for each row of ``sample.x["interval"]``, without the mother's effect.
    stopping : TensorVariable or None
        The log odds of stopping, if the spec has that equation.
    sigma, shape : TensorVariable or None
        ``sigma`` for a log-normal or log-logistic, and ``shape`` for a Weibull. With ``shape_by`` it has a
        value for each label of ``sample.dims("sigma")``.
    frailty_variance : TensorVariable or None
        If the spec has a frailty.
    mother : MotherEffects, matrix or None
        The distribution of her effects, or the Cholesky factor of their covariance.
    observed : Sample
        From `bayes_fertility.prepare`. If its formulation is conditional, each mother gets a random variable,
        and the observed variable has a row and a logp for each spell.
    """

    @staticmethod
    def arguments(  # type: ignore[override]
        interval: Any,
        stopping: Any = None,
        sigma: Any = None,
        shape: Any = None,
        frailty_variance: Any = None,
        mother: Any = None,
    ) -> tuple[Tensors, Tensors, Any]:
        scalars = {"sigma": sigma, "shape": shape, "frailty_variance": frailty_variance}
        return {"interval": interval, "stopping": stopping}, scalars, mother

    @staticmethod
    def values(problem: Problem) -> tuple[np.ndarray, dict[str, Any]]:
        mother = problem.outcomes.mother
        values = np.full((len(problem.mothers), slots(mother).max() + 1, len(OUTCOMES)), float(ABSENT))
        values[mother, slots(mother)] = _table(problem.outcomes)
        return values, {"spell": range(1, values.shape[1] + 1), "outcome": OUTCOMES}

    @staticmethod
    def draw(problem: Problem, eta: Tensors, scalars: Tensors) -> Any:
        mother = problem.outcomes.mother
        row = np.full((len(problem.mothers), slots(mother).max() + 1), ABSENT)
        row[mother, slots(mother)] = np.arange(len(mother))
        return pt.where((row >= 0)[..., None], rows_of(_draw_table(problem, eta, scalars), row), ABSENT)

    @staticmethod
    def rearranged(problem: Problem, values: np.ndarray) -> Rearranged:
        mother = problem.outcomes.mother
        return Rearranged(
            build_kernel(_spec(problem), _with(problem.outcomes, values[mother, slots(mother)]))
        )

    @staticmethod
    def conditional(name: str, problem: Problem, eta: Tensors, scalars: Tensors) -> dict[str, np.ndarray]:
        timeline, observed = problem.outcomes, _table(problem.outcomes)

        def named(parameters: Any) -> tuple[Tensors, Tensors]:
            return dict(zip(eta, parameters, strict=False)), dict(
                zip(scalars, parameters[len(eta) :], strict=False)
            )

        def logp(value: Any, *parameters: Any) -> Any:
            values = known(value, observed.shape)
            own = timeline if np.array_equal(values, observed) else _with(timeline, values)
            return spell_log_likelihood(_spec(problem), own, *named(parameters))

        inputs = [*(f"(n{j})" for j in range(len(eta))), *["()"] * len(scalars)]
        pm.CustomDist(
            name,
            *eta.values(),
            *scalars.values(),
            dist=lambda *parameters: _draw_table(problem, *named(parameters)),
            logp=logp,
            signature=f"{','.join(inputs)}->(s,o)",
            class_name="CensoredIntervals",
            observed=observed,
        )
        return {name: timeline.mother}


def _spec(problem: Problem) -> DurationSpec:
    return cast(DurationSpec, problem.spec)


def _table(timeline: Timeline) -> np.ndarray:
    return np.column_stack([timeline.closed, timeline.lower, timeline.upper])


def _with(timeline: Timeline, table: np.ndarray) -> Timeline:
    closed, lower, upper = np.ascontiguousarray(table.T)
    return replace(timeline.prolonged(), closed=closed > 0, lower=lower, upper=upper, log_width=0 * lower)


def _draw_table(problem: Problem, eta: Tensors, scalars: Tensors) -> Any:
    spec = _spec(problem)
    follow_up = np.maximum(censoring_times(problem.data.table, np.random.default_rng(0)) - spec.shift, 0.0)
    time = draw_time(spec, problem.outcomes.prolonged(), eta, scalars)
    seen = pt.minimum(time, follow_up)
    return pt.stack([time <= follow_up, seen, seen], axis=-1)
