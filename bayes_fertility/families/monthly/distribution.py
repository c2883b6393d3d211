"""Women's months and their children's deaths as a PyMC distribution."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_fertility.blocks.distribution import ABSENT, PerMother, Rearranged, Tensors, happened, slots
from bayes_fertility.blocks.ops import rows_of
from bayes_fertility.families.base import Problem
from bayes_fertility.families.monthly.kernel.likelihood import MonthlyKernel
from bayes_fertility.families.monthly.parts.rows import Outcomes

__all__ = ["MonthlyHistories"]

NOTHING, EVENT, HERE_OR_LATER = range(3)


class MonthlyHistories(PerMother):
    r"""Each woman's months at risk of a birth and her children's deaths, with her effects integrated out.

    This is equation 4 of Pitt and Sigle (1997). Given her correlated normal effects :math:`(\mu_b, \mu_m)`,

    .. math::

        P(\text{a birth in month } t) &= \text{logit}^{-1}(\eta_{b,t} + \mu_b) \\
        P(\text{child } j \text{ dies}) &= \text{logit}^{-1}(\eta_{m,j} + \mu_m)

    independently. Her months run until observation ends, which censors the last interval, less those just
    after each birth. A birth with an uncertain date gives the probability of a birth in any month of its
    measurement interval. A child observed for under ``death_before`` months has no death term. The product is
    integrated over her effects by quadrature, so the logp has one entry per woman.

    The value has a row for each woman, with her months at risk and then her children. A cell is 1 for a birth
    or a death, 0 for none, and -1 if she doesn't have it. A measurement interval is a run of 2s that ends in
    1.

    **A draw conditions on the observed predictors**, and so on her observed months at risk, children and
    recent births. It gives her new effects, and a new outcome to each month and child. For whole new lives,
    in which a drawn birth is followed by months without risk, use `Fit.sample_posterior_predictive`.

    Parameters
    ----------
    name : str
    birth, mortality : TensorVariable
        The log odds for each row of ``sample.x[equation]``, without the woman's effects.
    mother : MotherEffects, matrix or None
        The distribution of her effects, or the Cholesky factor of their covariance.
    observed : Sample
        From `bayes_fertility.prepare`. If its formulation is conditional, each woman gets a random variable,
        and the outcomes are Bernoulli variables.
    """

    @staticmethod
    def arguments(birth: Any, mortality: Any, mother: Any = None) -> tuple[Tensors, Tensors, Any]:  # type: ignore[override]
        return {"birth": birth, "mortality": mortality}, {}, mother

    @staticmethod
    def values(problem: Problem) -> tuple[np.ndarray, dict[str, Any]]:
        cells, months, children = _cells(problem.outcomes)
        values = np.full((problem.outcomes.women, months + children), ABSENT, dtype=np.int8)
        values.flat[cells] = np.r_[_births(problem.outcomes), problem.outcomes.died]
        labels = [*(f"month {t + 1}" for t in range(months)), *(f"child {j + 1}" for j in range(children))]
        return values, {"event": labels}

    @staticmethod
    def draw(problem: Problem, eta: Tensors, scalars: Tensors) -> Any:
        cells, months, children = _cells(problem.outcomes)
        shape = (problem.outcomes.women, months + children)
        events = pt.concatenate([eta["birth"], eta["mortality"]]) + pm.Logistic.dist(shape=len(cells)) > 0
        empty = pt.full(shape[0] * shape[1], ABSENT, dtype="int8")
        return pt.set_subtensor(rows_of(empty, cells), events.astype("int8")).reshape(shape)

    @staticmethod
    def rearranged(problem: Problem, values: np.ndarray) -> Rearranged:
        outcomes = problem.outcomes
        births, died = np.split(values.ravel()[_cells(outcomes)[0]], [len(outcomes.month_woman)])
        first = np.flatnonzero((births > NOTHING) & (np.r_[NOTHING, births[:-1]] != HERE_OR_LATER))
        other = replace(outcomes, window_first=first, window_last=np.flatnonzero(births == EVENT), died=died)
        return Rearranged(MonthlyKernel.of(other, problem.spec.effects.mother))

    @staticmethod
    def conditional(name: str, problem: Problem, eta: Tensors, scalars: Tensors) -> dict[str, np.ndarray]:
        outcomes, births = problem.outcomes, _births(problem.outcomes)
        uncertain = (births == HERE_OR_LATER) | (np.r_[NOTHING, births[:-1]] == HERE_OR_LATER)
        exact, inside = np.flatnonzero(~uncertain), np.flatnonzero(uncertain)
        pm.Bernoulli(f"{name}_birth", logit_p=eta["birth"][exact], observed=births[exact])
        pm.Bernoulli(f"{name}_died", logit_p=eta["mortality"], observed=outcomes.died.astype(int))
        mothers = {f"{name}_birth": outcomes.month_woman[exact], f"{name}_died": outcomes.child_woman}
        if len(ends := outcomes.window_last[outcomes.window_last > outcomes.window_first]):
            no_birth = pt.inc_subtensor(
                pt.zeros(len(ends))[np.searchsorted(ends, inside)], -pt.softplus(eta["birth"][inside])
            )
            happened(f"{name}_birth_in_range", pt.log1mexp(no_birth), len(ends))
            mothers[f"{name}_birth_in_range"] = outcomes.month_woman[ends]
        return mothers


def _births(outcomes: Outcomes) -> np.ndarray:
    """The code of each month at risk."""
    change = np.zeros(len(outcomes.month_woman), dtype=np.int8)
    change[outcomes.window_first] += HERE_OR_LATER
    change[outcomes.window_last] -= HERE_OR_LATER
    codes = change.cumsum(dtype=np.int8)
    codes[outcomes.window_last] = EVENT
    return codes


def _cells(outcomes: Outcomes) -> tuple[np.ndarray, int, int]:
    """Where the months and then the children stand in the flattened value, and the most that a woman has."""
    month, child = slots(outcomes.month_woman), slots(outcomes.child_woman)
    months, children = int(month.max()) + 1, int(child.max()) + 1
    women = np.r_[outcomes.month_woman, outcomes.child_woman].astype(np.int64)
    return women * (months + children) + np.r_[month, months + child], months, children
