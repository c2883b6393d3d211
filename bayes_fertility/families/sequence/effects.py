"""What follows from a fit of the sequence family: descriptives, marginal effects and the effects' totals."""

import re
from collections.abc import Callable
from itertools import combinations, combinations_with_replacement

import numpy as np
import pandas as pd

from bayes_fertility.families.added import NOTHING_ADDED, AddedTerms
from bayes_fertility.families.base import Derived, Problem
from bayes_fertility.families.sequence.parts.curves import interval_curves
from bayes_fertility.families.sequence.parts.marginal_effects import marginal_effects, split_persistence
from bayes_fertility.families.sequence.parts.turning_points import turning_points
from bayes_fertility.families.sequence.spec import SequenceSpec
from bayes_fertility.histories import Histories, birth_variables
from bayes_fertility.spec import Spec, published
from bayes_fertility.spec.expressions import Expression, is_text
from bayes_fertility.spec.parameters import LEVELS, EffectStructure, Key

_STATISTICS = {"mean": "mean", "share": "mean", "sd": "std", "median": "median"}
_SUBSETS: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "first": lambda births: births["order"] == 1,
    "later": lambda births: births["order"] > 1,
    "last": lambda births: ~births["mother"].duplicated(keep="last"),  # one row per mother
    "previous_died": lambda births: births["previous_died"] == 1,
    "previous_survived": lambda births: (births["order"] > 1) & (births["previous_died"] == 0),
}
_NAME = re.compile(rf"({'|'.join(_STATISTICS)})\((.+?)(?:\|({'|'.join(_SUBSETS)}))?\)")
_CATEGORY = re.compile(r"(\w+)\[(.+)\]")

ALWAYS = (
    *(f"mean(died{subset})" for subset in ("", "|first", "|previous_died", "|previous_survived")),
    *(f"median(preceding_interval{subset})" for subset in ("", "|previous_died", "|previous_survived")),
    "mean(order|last)",
)
_RETIRED = (
    "`benchmark_probability` no longer acts: marginal effects are taken at the benchmark child's own "
    "probability, since any other distorts them. Take the key out of [published]."
)


def derive(
    problem: Problem, point: pd.Series, draws: pd.DataFrame, added: AddedTerms = NOTHING_ADDED
) -> Derived:
    spec, data = problem.spec, problem.data
    assert isinstance(spec, SequenceSpec) and isinstance(data, Histories)
    births = birth_variables(data, spec.death_before, whole_years=spec.whole_years)
    sample = descriptives(spec, births)
    raw = 100 * (
        sample.get("mean(died|previous_died)", np.nan) - sample.get("mean(died|previous_survived)", np.nan)
    )
    quantities = {("sample", term): np.array([value]) for term, value in sample.items()}
    predicted = marginal_effects(spec, births, draws, added) | split_persistence(
        spec, births, draws, raw, added
    )
    turning = turning_points(spec, births, draws)
    quantities |= predicted
    quantities |= effect_totals(problem.effects, draws)
    quantities |= variance_shares(spec, quantities, draws)
    quantities |= turning
    retired = spec.published is not None and bool(spec.published.benchmark_probability)
    return Derived(quantities, interval_curves(births), (_RETIRED,) * retired, [*predicted, *turning])


def effect_totals(structure: EffectStructure, draws: pd.DataFrame) -> dict[Key, np.ndarray]:
    """Each level's lower triangle of loadings L, and the covariance of mother plus cluster effects.

    The levels are independent, so the total covariance is the sum of their L L'.
    """
    names = structure.equations
    levels = [level for level in LEVELS if level in draws.columns.get_level_values(0)]
    if not levels:
        return {}
    quantities: dict[Key, np.ndarray] = {}
    total = np.zeros((len(draws), len(names), len(names)))
    for level in levels:
        loadings = np.array([structure.loadings(draw, level)[: len(names)] for _, draw in draws.iterrows()])
        total += loadings @ loadings.transpose(0, 2, 1)
        for j, i in combinations_with_replacement(range(len(names)), 2):
            quantities[level, f"loading({names[i]},{names[j]})"] = loadings[:, i, j]
    sd = np.sqrt(total.diagonal(axis1=1, axis2=2))
    for i, name in enumerate(names):
        quantities["total", f"sd({name})"] = sd[:, i]
        quantities["total", f"var({name})"] = total[:, i, i]
    for i, j in combinations(range(len(names)), 2):
        pair = f"{names[i]},{names[j]}"
        quantities["total", f"cov({pair})"] = total[:, i, j]
        quantities["total", f"corr({pair})"] = total[:, i, j] / np.maximum(sd[:, i] * sd[:, j], 1e-300)
    return quantities


def variance_shares(
    spec: SequenceSpec, totals: dict[Key, np.ndarray], draws: pd.DataFrame
) -> dict[Key, np.ndarray]:
    """The random effects' percentage of the variance that an equation's covariates leave unexplained."""
    errors = {
        "mortality": np.pi**2 / 3 if spec.mortality_errors == "logit" else 1.0,
        "interval": draws["interval", "sigma"].to_numpy() ** 2,
        "continuation": 1.0,
    }
    return {
        ("variance_share", name): 100 * variance / (variance + error)
        for name, error in errors.items()
        if (variance := totals.get(("total", f"var({name})"))) is not None
    }


def descriptives(spec: Spec, births: pd.DataFrame) -> dict[str, float]:
    """The usual descriptives and those that the spec's paper reports, unweighted, where the data has them."""
    names = dict.fromkeys([*ALWAYS, *published.rows_for(spec, "descriptive")["term"]])
    values = {name: describe(name, births) for name in names}
    if "cluster" in births:
        values["clusters"] = births["cluster"].nunique()
    return {name: float(value) for name, value in values.items() if np.isfinite(value)}


def describe(name: str, births: pd.DataFrame) -> float:
    """NaN if the name is no descriptive of these births. Deaths count only among fully observed children."""
    match = _NAME.fullmatch(name)
    if match is None:
        return np.nan
    statistic, text, subset = match.groups()
    rows = _SUBSETS[subset](births) if subset else pd.Series(True, index=births.index)
    if category := _CATEGORY.fullmatch(text):
        holds = births.get(category[1], pd.Series(dtype=object)).astype(str) == category[2]
        return holds[rows].mean() if holds.any() else np.nan
    expression = Expression(text)
    if any(name not in births or is_text(births[name]) for name in expression.variables):
        return np.nan
    if "died" in expression.variables:
        rows = rows & births["observed"]
    values = pd.Series(expression.evaluate(births), index=births.index)[rows].dropna()
    return values.agg(_STATISTICS[statistic]) if len(values) else np.nan
