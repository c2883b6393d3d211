"""A fit's effects in percentage points or as ratios, from its formulas and its family alone."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import inf

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_fertility.errors import SpecError
from bayes_fertility.inference.fits import Fit
from bayes_fertility.output.contrasts import Change, Contrast, Contrasts
from bayes_fertility.spec import published
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.parameters import Key

MAIN = 8  # effects of each equation, where the spec has no `headline`
COEFFICIENT = "Coefficient"
_NORMAL = ndtri([0.5, 0.025, 0.975])


@dataclass(frozen=True, eq=False)
class Effect:
    """Ours and the published one are each an estimate and the ends of its 95% interval; NaN if unknown."""

    term: str
    change: Change
    ours: np.ndarray
    published: np.ndarray
    rank: tuple[float, bool]  # by `headline`, and then the history's variables first
    main: bool = False

    @property
    def determined(self) -> bool:
        return bool((np.abs(self.ours) < 1e4).all())


@dataclass(frozen=True)
class Panel:
    """One equation's effects, the main ones first."""

    equation: str
    heading: str
    measure: str
    effects: list[Effect]
    withheld: list[str]  # labels of those that a model's added terms may share in

    @property
    def is_ratio(self) -> bool:
        return self.measure.endswith("ratio")

    @property
    def main(self) -> list[Effect]:
        return [effect for effect in self.effects if effect.main]


def panels(fit: Fit) -> list[Panel]:
    """The main effects are those of the spec's `headline`. Their size and certainty play no part."""
    theirs = _published(fit)
    found = [_panel(fit, name, theirs) for name in fit.spec.scales() if name in fit.spec.equations]
    named = any(effect.rank[0] < inf for panel in found for effect in panel.effects)
    for panel in found:
        ordered = enumerate(sorted(panel.effects, key=lambda effect: effect.rank))
        panel.effects[:] = [replace(e, main=e.rank[0] < inf if named else i < MAIN) for i, e in ordered]
    return found


def coefficients(fit: Fit, equation: str) -> Panel:
    """For an equation whose family gives it no natural unit."""
    theirs = _published(fit)
    effects = [_effect(fit, equation, contrast, theirs) for contrast in Contrasts(fit, equation)]
    return Panel(equation, fit.labels.equation(equation), COEFFICIENT, effects, [])


def main_terms(fit: Fit) -> list[Key]:
    """The coefficients behind the main effects."""
    keys = [(panel.equation, effect.term) for panel in panels(fit) for effect in panel.main]
    return [key for key in keys if key in fit.point.index]


def effects_table(fit: Fit) -> pd.DataFrame:
    """The rows of effects.csv."""
    rows = [
        (panel.equation, e.term, e.change.label, e.main, panel.measure.lower(), *e.ours, *e.published)
        for panel in panels(fit)
        for e in panel.effects
    ]
    numbers = ["estimate", "lower", "upper", "published", "published_lower", "published_upper"]
    return pd.DataFrame(rows, columns=["equation", "term", "label", "main", "unit", *numbers])


def _panel(fit: Fit, equation: str, theirs: Mapping[Key, np.ndarray]) -> Panel:
    scale, heading = fit.spec.scales()[equation], fit.labels.equation(equation)
    if scale.marginal:
        return Panel(equation, heading, scale.measure, list(_marginal(fit, equation, theirs)), [])
    effects, withheld = [], []
    for contrast in Contrasts(fit, equation):
        if _is_partial(fit, equation, contrast):
            withheld.append(contrast.change.label)
            continue
        logs = _effect(fit, equation, contrast, theirs)
        with np.errstate(over="ignore"):
            effects.append(replace(logs, ours=np.exp(logs.ours), published=np.exp(logs.published)))
    return Panel(equation, heading, scale.measure, effects, withheld)


def _is_partial(fit: Fit, equation: str, contrast: Contrast) -> bool:
    """Whether its variables may also act through what a user's model adds to the equation."""
    if fit.unfollowed and equation in fit.run.get("changed_predictors", [equation]):
        return True
    added, formula = fit.added_terms.terms.get(equation), fit.spec.formulas[equation]
    return bool(added and any(added.uses(formula.column(term).variables) for term in contrast.weights))


def _effect(fit: Fit, equation: str, contrast: Contrast, theirs: Mapping[Key, np.ndarray]) -> Effect:
    keys, weights = [(equation, term) for term in contrast.weights], np.array([*contrast.weights.values()])
    printed = weights @ np.array([theirs.get(key, np.full(3, np.nan)) for key in keys])
    if len(keys) == 1:
        row = (fit.summary["equation"] == equation) & (fit.summary["term"] == keys[0][1])
        ours = weights[0] * fit.summary.loc[row, ["mean", "lower", "upper"]].to_numpy(float)[0]
        ours[1:], printed[1:] = np.sort(ours[1:]), np.sort(printed[1:])
    else:
        printed[1:] = np.nan  # papers give no covariances
        centre, draws = fit.point[keys].to_numpy() @ weights, fit.draws[keys].to_numpy() @ weights
        ours = np.array([centre, *np.quantile(draws, [0.025, 0.975])])
        ours = centre + _NORMAL * draws.std(ddof=1) if fit.method == "ml" else ours
    return Effect(contrast.term, contrast.change, ours, printed, _rank(fit, contrast))


def _rank(fit: Fit, contrast: Contrast) -> tuple[float, bool]:
    """A product is among the main effects only if each of its variables is."""
    ranks = [fit.spec.headline_rank([name]) for name in contrast.variables]
    is_product = len(contrast.weights) == 1 and " × " in contrast.change.label
    place = min(ranks, default=inf) if not is_product or inf not in ranks else inf
    return place, not contrast.of_the_history


def _marginal(fit: Fit, equation: str, theirs: Mapping[Key, np.ndarray]) -> Iterator[Effect]:
    """The family's marginal effects are by variable, so they cover curves and interactions too."""
    group, formula, contrasts = f"marginal({equation})", fit.spec.formulas[equation], Contrasts(fit, equation)
    for name, figures in derived(fit, group).drop("probability", errors="ignore").iterrows():
        try:
            factor, level = formula.column(name).factors[0]
        except KeyError:  # a variable that enters only through functions of it
            factor, level = Expression(name if name.isidentifier() or "log(" in name else f"`{name}`"), None
        change = contrasts.change(factor, level)
        printed = change.size * theirs.get((group, name), np.full(3, np.nan))
        rank = _rank(fit, Contrast(name, {}, change, factor.variables))
        yield Effect(name, change, change.size * figures.to_numpy(float), printed, rank)


def derived(fit: Fit, group: str) -> pd.DataFrame:
    return fit.derived[fit.derived["equation"] == group].set_index("term")[["mean", "lower", "upper"]]


def _published(fit: Fit) -> dict[Key, np.ndarray]:
    """A misprint that has no correction, and an estimate that isn't identified, are left out."""
    try:
        rows = published.rows_for(fit.spec)
    except SpecError:  # a user's published tables may have stayed on another computer
        return {}
    doubtful = (rows["status"] == "unidentified") | (
        (rows["status"] == "misprint") & rows["corrected"].isna()
    )
    return {
        (row.equation, row.term): np.array([row.value, *(row.value + _NORMAL[1:] * row.se)])
        for row in rows[rows["kind"].isin(["estimate", "derived"]) & ~doubtful].itertuples()
    }
