"""Birth histories as a survey would record them: simulated data, and replicates of a sample."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_fertility.errors import SpecError
from bayes_fertility.families.added import NOTHING_ADDED, AddedTerms
from bayes_fertility.families.hazards.parts.episodes import expected_events
from bayes_fertility.families.hazards.parts.histories import OUTCOMES, FollowedHistories
from bayes_fertility.families.hazards.parts.lives import NEVER
from bayes_fertility.families.hazards.parts.process import HazardProcess, Nature
from bayes_fertility.families.hazards.spec import HazardsSpec
from bayes_fertility.families.population import draw_effects, draw_first_births, draw_women, sample_size
from bayes_fertility.histories import Data, Episodes, Histories


def replicate(
    spec: HazardsSpec,
    data: Data,
    parameters: pd.Series,
    rng: np.random.Generator,
    added: AddedTerms = NOTHING_ADDED,
) -> Data:
    """New histories for the same mothers, with ages at death reported as the data's are.

    Episodes keep their time at risk, and each gets a Poisson number of events.
    """
    if isinstance(data, Episodes):
        events = rng.poisson(np.minimum(expected_events(spec, data.table, parameters, added), 1e6))
        return data.with_table(data.table.assign(event=events))
    assert isinstance(data, Histories)
    sample = FollowedHistories.as_fitted(spec, data)
    return _recorded(sample, Nature.of(sample.setting, sample.children), parameters, rng, added)


def simulate(spec: HazardsSpec, parameters: pd.Series, mothers: int | None, rng: np.random.Generator) -> Data:
    """Mothers as the spec's [twin] describes them, with exact dates and ages."""
    described = spec.twin
    assert described is not None
    if len(spec.equations) < 2 or spec.rain_lags:
        raise SpecError(f"{spec.name}: [twin] simulates birth histories from both equations, without rain.")
    dates = draw_first_births(described, sample_size(described, mothers), rng)
    women = draw_women(described, mothers, rng, given=dates)
    twins = rng.random(len(women)) < described.multiple / (2 - described.multiple)
    first = women.loc[women.index.repeat(1 + twins)]
    first = first.assign(female=rng.random(len(first)) < described.female)
    data = Histories.from_table(first, source=f"{spec.name}: [twin]")
    sample = FollowedHistories.of(spec, data, needs_twins=False)
    return _recorded(sample, Nature(described.female, described.multiple), parameters, rng)


def _recorded(
    sample: FollowedHistories,
    nature: Nature,
    parameters: pd.Series,
    rng: np.random.Generator,
    added: AddedTerms = NOTHING_ADDED,
) -> Histories:
    setting, table = sample.setting, sample.data.table
    effects = draw_effects(sample.spec.effect_structure, parameters, setting.mothers, rng, added)
    process = HazardProcess(setting, sample.children, nature, parameters, effects, setting.end, setting.end)
    children = process.lives(rng)
    ages = np.where(children.died < NEVER, children.died - children.born, np.nan)
    drawn = {
        "born": children.born,
        "multiple": children.multiple,
        "death_age": sample.reporting.reported(ages, setting.end[children.mother] - children.born, rng),
        **({"female": children.female} if "female" in table else {}),
    }
    kept = table.drop(columns=[*OUTCOMES, "sterilised", "sterilised_at"], errors="ignore")
    births = Histories.from_table(kept.iloc[children.source].assign(**drawn)).table
    return replace(sample.data, table=births, more=None)
