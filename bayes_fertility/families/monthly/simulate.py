"""Whole simulated samples: one like a paper's, and new outcomes for the women of a data set."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_fertility.errors import SpecError
from bayes_fertility.families.added import NOTHING_ADDED, AddedTerms
from bayes_fertility.families.monthly.parts.process import Children, LifeProcess
from bayes_fertility.families.monthly.parts.sample import (
    OUTCOMES,
    child_columns,
    setting_of,
    simulated_rain,
    usable,
)
from bayes_fertility.families.monthly.parts.variables import OWN
from bayes_fertility.families.monthly.spec import MonthlySpec
from bayes_fertility.families.population import draw_effects, draw_margin, draw_women, sample_size
from bayes_fertility.histories import Data, Histories, century_month
from bayes_fertility.spec.design import require_variables
from bayes_fertility.spec.simulation import Margin


def children_of(spec: MonthlySpec, data: Histories) -> Children:
    """Sex, twinning, ages at death and the children's own covariates, as the data has them."""
    births = data.table[data.table["born"].notna()]
    followed = births["observed_until"] - births["born"] >= spec.death_before
    ages = births["death_age"][followed & (births["death_age"] < spec.death_before)].to_numpy()
    female = births["female"].mean() if "female" in births else 0.5
    pool = births[sorted(child_columns(spec, data))]
    return Children(female, births["multiple"].mean(), ages if len(ages) else np.zeros(1), pool)


def _with_new_births(
    spec: MonthlySpec,
    data: Histories,
    children: Children,
    parameters: pd.Series,
    rng: np.random.Generator,
    added: AddedTerms = NOTHING_ADDED,
) -> Histories:
    setting, _ = setting_of(spec, data)
    effects = draw_effects(spec.effect_structure, parameters, setting.women, rng, added)
    births = LifeProcess(spec, setting, children, parameters, effects).lives(rng).set_index("woman")
    women = data.mothers()
    women = women.drop(columns=[name for name in {*OUTCOMES, *births.columns} if name in women])
    return data.with_table(Histories.from_table(women.join(births)).table)


def replicate(
    spec: MonthlySpec,
    data: Data,
    parameters: pd.Series,
    rng: np.random.Generator,
    added: AddedTerms = NOTHING_ADDED,
) -> Data:
    """New lives for the same women, with exact dates, and with no death from `death_before` months on."""
    spec, data = usable(spec, data)
    drawn = _with_new_births(spec, data, children_of(spec, data), parameters, rng, added)
    table = drawn.table if "female" in data.table else drawn.table.drop(columns="female")
    return replace(drawn, table=table, more=None)


def _spread(margin: Margin, size: int, rng: np.random.Generator) -> np.ndarray:
    """Even quantiles of a margin in random order, so that the woman-months hardly depend on the seed."""
    many = np.asarray(draw_margin(margin, 200_000, rng), dtype=float)
    return rng.permutation(np.quantile(many, (np.arange(size) + 0.5) / size))


def simulate(spec: MonthlySpec, parameters: pd.Series, mothers: int | None, rng: np.random.Generator) -> Data:
    """``mothers`` counts women, childless ones included."""
    design = spec.twin
    assert design is not None
    size, rain = sample_size(design, mothers), simulated_rain(spec)
    if spec.rain_lags and rain is None:
        raise SpecError(f"{spec.name}: its equations have rain terms, so its [twin] needs a `rain` table.")
    until = century_month(1900, 1) + np.floor(12 * (_spread(design.interview_year, size, rng) - 1900))
    age = np.floor(12 * _spread(design.age_at_interview, size, rng))
    women = draw_women(design, size, rng, pd.DataFrame({"mother_born": until - age, "observed_until": until}))
    require_variables(f"{spec.name}: [twin]", spec.formulas, {*women.columns, *OWN, *spec.rain_lags})

    points = [(0, 0.0), *sorted(p for p in design.deaths_before if p[0] < spec.death_before)]
    ages, shares = zip(*points, (spec.death_before, 1.0), strict=True)
    death_ages = np.floor(np.interp((np.arange(1000) + 0.5) / 1000, shares, ages))
    childless = Histories.from_table(women.assign(born=np.nan), source=f"{spec.name}: [twin]", rain=rain)
    return _with_new_births(
        spec, childless, Children(design.female, design.multiple, death_ages), parameters, rng
    )
