"""Spells drawn from a Cox model: samples from an assumed baseline, and replicates from the data's own."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_fertility.families.added import NOTHING_ADDED, AddedTerms
from bayes_fertility.families.cox.kernel.risk_sets import RiskSets
from bayes_fertility.families.cox.parts.baseline import (
    draw_given_spells,
    effect_sd,
    estimate_baseline,
    exposure,
)
from bayes_fertility.families.cox.spec import CoxSimulation, CoxSpec
from bayes_fertility.families.spells.intervals import mother_index, spells_of
from bayes_fertility.families.spells.simulate import as_observed, over_earlier, quantiles, simulate_spells
from bayes_fertility.histories import Data, Spells


def simulate(spec: CoxSpec, parameters: pd.Series, mothers: int | None, rng: np.random.Generator) -> Spells:
    """Intervals in whole months, with hazards proportional to the assumed baseline."""
    settings, formula, beta = spec.twin or CoxSimulation(), spec.formulas["interval"], parameters["interval"]
    knots, surviving = np.array(settings.baseline).T
    reference = pd.DataFrame({name: [settings.baseline_at.get(name, 0.0)] for name in formula.variables})
    level = formula.predict(beta, reference)

    def draw_months(frame: pd.DataFrame, effects: Mapping[str, np.ndarray]) -> np.ndarray:
        eta = formula.predict(beta, frame) - level + effects["interval"]
        hazard = rng.exponential(size=len(frame)) * np.exp(-eta)
        return np.ceil(np.interp(hazard, -np.log(surviving), knots, right=np.inf))

    return simulate_spells(spec, parameters, draw_months, mothers, rng)


def replicate(
    spec: CoxSpec,
    data: Data,
    parameters: pd.Series,
    rng: np.random.Generator,
    added: AddedTerms = NOTHING_ADDED,
) -> Spells:
    """A new length for each fitted spell, from the baseline that the data and ``parameters`` give.

    Her effect is drawn given her earlier spells: see spells/simulate.py.
    """
    spells = spells_of(spec, data)
    table, mother, sd = spells.table, mother_index(spells)[1], effect_sd(parameters)
    sets = RiskSets.of(table["months"], table["closed"])
    eta = spec.formulas["interval"].predict(parameters["interval"], table) + added.at("interval", table)[0]
    eta = eta - eta.mean()
    steps = estimate_baseline(sets, eta, mother, np.ones(len(table)), sd).steps
    if sd > 0:
        events, expected = (
            over_earlier(table, mother, x)
            for x in (table["closed"].to_numpy(), np.exp(eta) * exposure(sets, steps))
        )
        eta = eta + draw_given_spells(events, expected, sd, quantiles(table, parameters, rng))
    reached = np.searchsorted(np.cumsum(steps), rng.exponential(size=len(table)) * np.exp(-eta))
    months = np.r_[sets.times, np.inf][reached]
    return as_observed(spells, months, months, rng)
