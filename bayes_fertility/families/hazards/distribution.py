"""The hazards of births and of children's deaths as a PyMC distribution."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_fertility.blocks.distribution import ABSENT, PerMother, Rearranged, Tensors, happened, slots
from bayes_fertility.blocks.ops import rows_of
from bayes_fertility.errors import InputError
from bayes_fertility.families.base import Problem
from bayes_fertility.families.hazards.kernel.likelihood import HazardsKernel
from bayes_fertility.families.hazards.parts.episodes import FRAILTY_VARIANCE
from bayes_fertility.families.hazards.parts.outcomes import RowOutcomes
from bayes_fertility.histories import Episodes

__all__ = ["SimultaneousHazards"]

OUTCOMES = ("survived", "window", "event")


class SimultaneousHazards(PerMother):
    r"""Each mother's births and her children's deaths, month by month, with her effects integrated out.

    Given her correlated normal effects :math:`(u_b, u_d)`,

    .. math::

        P(\text{a birth in month } t) &= 1 - \exp(-e^{\eta_{b,t} + u_b}) \\
        P(\text{child } j \text{ dies in month } t) &= 1 - \exp(-e^{\eta_{d,j,t} + u_d})

    where each predictor may depend on earlier births and deaths. An event that is only known to lie in a
    measurement interval has the sum of those months' hazards in place of one. In a table of episodes time is
    continuous: an episode of length :math:`t` gives :math:`h^{\text{event}} e^{-ht}` with
    :math:`h = e^{\eta + u}`, and :math:`e^u` may instead be gamma with mean 1. The product is integrated over
    her effects, so the logp has one entry per mother.

    The value has the dimensions mother, row and outcome. A row is a stretch of time with one hazard; hers of
    ``birth`` come before hers of ``death``. Its outcomes are the time ``survived`` without an event, the
    months of its ``window`` in which one may lie, and ``event``, which is 1 in a window's last row. A row
    that she lacks is -1.

    **A draw conditions on the observed rows**, and so on her observed history. It gives her new effects, and
    follows each row afresh until its first event or its end. For whole new lives, use
    `Fit.sample_posterior_predictive`.

    Parameters
    ----------
    name : str
    birth, death : TensorVariable or None
        The log hazard for each row of ``sample.x[equation]``, without the mother's effects. Give those that
        the spec has.
    mother : MotherEffects, matrix or None
        The distribution of her effects, or the Cholesky factor of their covariance.
    frailty_variance : TensorVariable or None
        If the spec has a gamma frailty.
    observed : Sample
        From `bayes_fertility.prepare`. If its formulation is conditional, each mother gets a random variable,
        and the outcomes are Poisson, Bernoulli or censored exponential variables.
    """

    @staticmethod
    def arguments(  # type: ignore[override]
        birth: Any = None, death: Any = None, mother: Any = None, frailty_variance: Any = None
    ) -> tuple[Tensors, Tensors, Any]:
        return {"birth": birth, "death": death}, {FRAILTY_VARIANCE: frailty_variance}, mother

    @staticmethod
    def values(problem: Problem) -> tuple[np.ndarray, dict[str, Any]]:
        cells, width = _cells(problem)
        kind = float if isinstance(problem.data, Episodes) else np.int16
        values: np.ndarray = np.full((len(problem.mothers), width, len(OUTCOMES)), ABSENT, dtype=kind)
        for name, rows in problem.outcomes.items():
            values[rows.mother, cells[name]] = np.column_stack([rows.survived, rows.window, rows.event])
        return values, {"row": range(1, width + 1), "outcome": OUTCOMES}

    @staticmethod
    def draw(problem: Problem, eta: Tensors, scalars: Tensors) -> Any:
        (cells, width), exact = _cells(problem), isinstance(problem.data, Episodes)
        values = pt.full((len(problem.mothers), width, len(OUTCOMES)), float(ABSENT))
        for name, rows in problem.outcomes.items():
            hazard, length = pt.exp(eta[name]), rows.survived + rows.window * (not exact)
            if (variance := scalars.get(FRAILTY_VARIANCE)) is not None:
                frailty = pm.Gamma.dist(1 / variance, 1 / variance, shape=len(problem.mothers))
                hazard *= rows_of(frailty, rows.mother)
            wait = pm.Exponential.dist(1.0, shape=len(length)) / hazard
            survived = pt.minimum(wait if exact else pt.floor(wait), length)
            drawn = pt.stack([survived, wait < length, wait < length], axis=-1)
            values = pt.set_subtensor(values[pt.constant(rows.mother), pt.constant(cells[name])], drawn)
        return values

    @staticmethod
    def rearranged(problem: Problem, values: np.ndarray) -> Rearranged:
        cells, outcomes = _cells(problem)[0], {}
        for name, rows in problem.outcomes.items():
            survived, window, event = values[rows.mother, cells[name]].T.astype(float)
            outcomes[name] = RowOutcomes(rows.mother, survived, window, event > 0)
        assert isinstance(problem.kernel, HazardsKernel)
        return Rearranged(replace(problem.kernel, outcomes=outcomes))

    @staticmethod
    def conditional(name: str, problem: Problem, eta: Tensors, scalars: Tensors) -> dict[str, np.ndarray]:
        if scalars:
            raise InputError(
                "A gamma frailty has a closed form and is never sampled. Leave out --formulation."
            )
        mothers = {}
        for equation, rows in problem.outcomes.items():
            hazard, label = pt.exp(eta[equation]), f"{name}_{equation}"
            if isinstance(problem.data, Episodes):
                censored_at = np.where(rows.event, np.inf, rows.survived)
                pm.Censored(label, pm.Exponential.dist(hazard), None, censored_at, observed=rows.survived)
                mothers[label] = rows.mother
                continue
            quiet, inside, count = (
                np.flatnonzero(rows.survived),
                np.flatnonzero(rows.window),
                rows.event.sum(),
            )
            pm.Poisson(f"{label}_none", hazard[quiet] * rows.survived[quiet], observed=np.zeros_like(quiet))
            event = (np.cumsum(rows.event) - rows.event)[inside]
            within = pt.inc_subtensor(pt.zeros(count)[event], hazard[inside] * rows.window[inside])
            happened(label, pt.log1mexp(-within), count)
            mothers |= {f"{label}_none": rows.mother[quiet], label: rows.mother[rows.event]}
        return mothers


def _cells(problem: Problem) -> tuple[dict[str, np.ndarray], int]:
    """By equation, where each row stands among its mother's; and the most rows that a mother has."""
    cells, used = {}, np.zeros(len(problem.mothers), dtype=int)
    for name, rows in problem.outcomes.items():
        cells[name] = used[rows.mother] + slots(rows.mother)
        used += np.bincount(rows.mother, minlength=len(used))
    return cells, int(used.max())
