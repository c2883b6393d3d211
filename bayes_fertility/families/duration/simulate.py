"""Simulated spells: a sample like a paper's, or new outcomes for the women of a data set."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_fertility.families.added import NOTHING_ADDED, AddedTerms
from bayes_fertility.families.duration.parts.survival import IntervalDistribution
from bayes_fertility.families.duration.prepare import fitted_spells
from bayes_fertility.families.duration.spec import DurationSpec
from bayes_fertility.families.spells.forecast import Mixture, loadings_of, spell_log_chances, with_added
from bayes_fertility.families.spells.intervals import mother_index
from bayes_fertility.families.spells.simulate import (
    as_observed,
    node_at,
    over_earlier,
    quantiles,
    simulate_spells,
)
from bayes_fertility.histories import Data, Spells

_NEGLIGIBLE = -1e4  # a log chance; a lower one would swamp the running sums


def draw_months(
    spec: DurationSpec,
    parameters: pd.Series,
    rng: np.random.Generator,
    frame: pd.DataFrame,
    effects: Mapping[str, np.ndarray],
    added: AddedTerms = NOTHING_ADDED,
) -> np.ndarray:
    """One interval per row, given each row's effects; inf if she stops."""
    intervals = with_added(IntervalDistribution.of(spec, parameters.to_frame().T, frame), added, frame).moved(
        effects["interval"], effects.get("stopping", 0.0)
    )
    months = intervals.months_at(-rng.standard_exponential((len(frame), 1)))
    return np.where(rng.random((len(frame), 1)) < intervals.stopping, np.inf, months).ravel()


def simulate(
    spec: DurationSpec, parameters: pd.Series, mothers: int | None, rng: np.random.Generator
) -> Spells:
    draw = partial(draw_months, spec, parameters, rng)
    return simulate_spells(spec, parameters, draw, mothers, rng)


def replicate(
    spec: DurationSpec,
    data: Data,
    parameters: pd.Series,
    rng: np.random.Generator,
    added: AddedTerms = NOTHING_ADDED,
) -> Spells:
    """A new length for each fitted spell, censored when its mother's observation ends.

    Her effects are drawn given her earlier spells: see spells/simulate.py.
    """
    spells = fitted_spells(spec, data)
    table, mother, draws = spells.table, mother_index(spells)[1], parameters.to_frame().T
    mixture = Mixture.normal(loadings_of(spec.effect_structure, draws))
    evidence = [
        over_earlier(table, mother, spell_log_chances(intervals, table)[0].clip(min=_NEGLIGIBLE))
        for intervals in mixture.applied(
            with_added(IntervalDistribution.of(spec, draws, table), added, table)
        )
    ]
    rising = np.argsort(mixture.effects[:, 0, 0], kind="stable")
    posterior = softmax((np.array(evidence) + mixture.log_weights)[rising], axis=0)
    node = rising[node_at(posterior, quantiles(table, parameters, rng))]
    effects = dict(zip(spec.effect_structure.rows, mixture.effects[node, :, 0].T, strict=True))
    months = recorded = draw_months(spec, parameters, rng, table, effects, added)
    if (table["months"] * 2 % 1 == 0).all():  # whole months, or the middles of measurement intervals
        recorded = np.maximum(np.round(months), np.floor(spec.shift) + 1)
    return as_observed(spells, months, recorded, rng)
