"""Simulated spells, birth by birth, and replicates of fitted ones, for any model of one interval.

Each spell is replicated given its observed past, so its mother's effect is drawn given her earlier spells.
A fresh effect would not do: she has a fifth spell in the data because her first four were short. Nor would
one given all her spells, which would copy the very outcome that the replicate is to be compared with.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayes_fertility.errors import SpecError
from bayes_fertility.families.population import draw_effects, draw_margin, draw_women, sample_size
from bayes_fertility.families.spells.intervals import variables_of
from bayes_fertility.families.spells.spec import SpellsSimulation, SpellsSpec
from bayes_fertility.families.spells.statistics import censoring_times
from bayes_fertility.histories import Birth, Spells
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.parameters import LEVELS

# From one row per spell, and each equation's mother plus cluster effect, to its months; inf if she stops.
DrawMonths = Callable[[pd.DataFrame, Mapping[str, np.ndarray]], np.ndarray]

MOST_BIRTHS = 20
YEAR = 12.0
SCRATCH = "draw_"  # a covariate whose name starts so only serves to build others, and is not recorded
_ALWAYS_SHOWN = {"order", "mother_age", "only_girls"}


def as_observed(spells: Spells, months: np.ndarray, recorded: np.ndarray, rng: np.random.Generator) -> Spells:
    """A replicate in which births come after ``months``: as ``recorded``, or censored as ``spells`` are."""
    follow_up = censoring_times(spells.table, rng)
    closed = months <= follow_up + 1e-9
    table = spells.table.assign(months=np.where(closed, recorded, follow_up), closed=closed.astype(int))
    return spells.with_table(table)


def simulate_spells(
    spec: SpellsSpec, parameters: pd.Series, draw: DrawMonths, mothers: int | None, rng: np.random.Generator
) -> Spells:
    """The spells that ``spec`` fits, simulated. Each child's sex and death are drawn before the interval.

    A simulated covariate wins over a history variable of the same name.
    """
    design = spec.twin or SpellsSimulation()
    women, birth, spell = _first_spells(spec, design, sample_size(design, mothers), rng)
    effects = draw_effects(spec.effect_structure, parameters, women, rng)
    active, parts = np.arange(len(women)), []
    while True:
        frame = _frame(spec, women.iloc[active], birth, spell)
        months = np.asarray(draw(frame, {name: x[active] for name, x in effects.items()}), float)
        record = _record(spec, design, months, frame, rng)
        parts.append(frame.drop(columns="follow_up").assign(**record))
        go_on = record["closed"]
        if not go_on.any() or birth.order >= max(spec.parities or [MOST_BIRTHS]):
            break
        active, birth = active[go_on], birth.take(go_on)
        birth = birth.next(birth.born + months[go_on], rng.random(len(active)) < design.female)
        only_boys = spell["only_boys"].to_numpy()[go_on]
        birth, spell = _with_fate(spec, design, birth, only_boys, rng)
    table = pd.concat(parts, ignore_index=True)
    if spec.parities:
        table = table[table["order"].isin(spec.parities)]
    first = ["mother", "order", "months", "closed", "window"]
    table = table[first + [name for name in table if name not in first and not name.startswith(SCRATCH)]]
    return Spells.from_table(
        table if design.deaths else table.drop(columns="death_age"), source="simulated data"
    )


def _interview(design: SpellsSimulation) -> float:
    return (design.interview_year - 1900) * YEAR + 1


def _first_spells(
    spec: SpellsSpec, design: SpellsSimulation, size: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, Birth, pd.DataFrame]:
    """``size`` women who meet the spec's sample, each at the birth that starts her first fitted spell."""
    clusters = design.clusters and min(size, max(2, round(design.clusters * size / (design.mothers or size))))
    for drawn in (size * 4**step for step in range(6)):
        women = draw_women(design.model_copy(update={"mothers": drawn, "clusters": clusters}), drawn, rng)
        birth, spell = _history_so_far(spec, design, women, rng)
        meets = np.ones(drawn, bool)
        if spec.sample:
            meets &= Expression(spec.sample).evaluate(_frame(spec, women, birth, spell)) == 1
        if meets.sum() >= size:
            kept = np.sort(rng.choice(np.flatnonzero(meets), size, replace=False))
            women = women.iloc[kept].assign(mother=np.arange(1, size + 1))
            return women, birth.take(kept), spell.iloc[kept]
    raise SpecError(
        f"{spec.name}: hardly any simulated woman meets the sample ({spec.sample}) at her first spell. "
        "Change `sample`, `parities` or [twin.covariates]."
    )


def _history_so_far(
    spec: SpellsSpec, design: SpellsSimulation, women: pd.DataFrame, rng: np.random.Generator
) -> tuple[Birth, pd.DataFrame]:
    size = len(women)
    gaps = [draw_margin(design.earlier_interval, size, rng) for _ in range(min(spec.parities or [1]) - 1)]
    born = _interview(design) - np.floor(draw_margin(design.follow_up, size, rng, women)) - sum(gaps)
    mother_born = born - YEAR * draw_margin(design.age_at_first_birth, size, rng, women)
    birth = Birth.first(mother_born, born, rng.random(size) < design.female)
    birth, spell = _with_fate(spec, design, birth, np.ones(size), rng)
    for gap in gaps:
        birth = birth.next(birth.born + gap, rng.random(size) < design.female)
        birth, spell = _with_fate(spec, design, birth, spell["only_boys"].to_numpy(), rng)
    return birth, spell


def _with_fate(
    spec: SpellsSpec, design: SpellsSimulation, birth: Birth, only_boys: np.ndarray, rng: np.random.Generator
) -> tuple[Birth, pd.DataFrame]:
    """Draw whether and when each child dies before the interview; also return what `Birth` doesn't hold."""
    size = len(birth.born)
    follow_up = np.maximum(np.round(_interview(design) - birth.born, 6), 0.0)
    age = np.asarray(draw_margin(design.death_age, size, rng), float)
    age[(rng.random(size) >= design.deaths) | (age > follow_up)] = np.nan
    spell = {"follow_up": follow_up, "death_age": age, "only_boys": only_boys * (1 - birth.female)}
    if "died_before_conception" in variables_of(spec):
        spell["died_before_conception"] = 1.0 - np.isnan(age)  # here a cause: it precedes the interval
    return birth.with_death(age < spec.death_before), pd.DataFrame(spell)


def _frame(spec: SpellsSpec, women: pd.DataFrame, birth: Birth, spell: pd.DataFrame) -> pd.DataFrame:
    wanted = variables_of(spec) | _ALWAYS_SHOWN
    columns = {name: birth[name] for name in birth if name in wanted}
    columns |= {name: spell[name].to_numpy() for name in spell}
    frame = women.reset_index(drop=True).assign(**{k: v for k, v in columns.items() if k not in women})
    absent = sorted(wanted - set(frame.columns))
    if absent:
        raise SpecError.listing(
            spec.name, [f'[twin] has no "{name}". Add it under [twin.covariates].' for name in absent]
        )
    return frame


def _record(
    spec: SpellsSpec,
    design: SpellsSimulation,
    months: np.ndarray,
    frame: pd.DataFrame,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """What the survey records of intervals of these true lengths: `months`, `closed` and `window`.

    The errors are those that the likelihood assumes. A closed spell is rounded up or down, with equal
    chances, to a multiple of its measurement interval, and an open one is observed until the bound that it
    reports.
    """
    size = len(months)
    from_ages = rng.random(size) < draw_margin(design.from_ages, size, rng, frame)
    window = np.where(from_ages, YEAR, spec.window)
    step, exact = np.where(window > 0, window, 1.0), window == 0
    follow_up = frame["follow_up"].to_numpy()
    seen = np.where(exact, follow_up, np.floor(follow_up / step) * step)
    closed = months <= seen
    rounded = step * np.maximum(np.floor(months / step) + rng.integers(0, 2, size), 1)
    still_open = np.where(from_ages, seen, seen + window)
    recorded = np.where(closed, np.where(exact, months, rounded), still_open)
    return {"months": recorded, "closed": closed, "window": window}


def over_earlier(table: pd.DataFrame, mother: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each spell, the sum of ``values`` over its mother's earlier ones; without `order`, all hers."""
    if "order" not in table:
        return np.bincount(mother, values)[mother]
    before = np.cumsum(values) - values
    return before - before[np.searchsorted(mother, mother)]


def quantiles(table: pd.DataFrame, parameters: pd.Series, rng: np.random.Generator) -> np.ndarray:
    """A uniform number per spell, for its random effect. A cluster's are as alike as its women's effects."""
    own, shared = (parameters.get((level, "sd(interval)"), 0.0) for level in LEVELS)
    z = rng.standard_normal(len(table))
    if shared and "cluster" in table:
        cluster = pd.factorize(table["cluster"])[0]
        z = (own * z + shared * rng.standard_normal(cluster.max() + 1)[cluster]) / np.hypot(own, shared)
    return ndtr(z)


def node_at(chances: np.ndarray, quantile: np.ndarray) -> np.ndarray:
    """The node at each spell's ``quantile``, from ``chances`` of (rising nodes, spells)."""
    return (chances.cumsum(axis=0)[:-1] < quantile).sum(axis=0)
