"""A fit's effects in words and natural units, from its formulas and its family alone."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_fertility.common.display import some_of
from bayes_fertility.inference.fits import Fit
from bayes_fertility.output.report.contrasts import Contrast, change, contrasts
from bayes_fertility.spec.base import Scale
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.parameters import Key

MAIN = 4  # effects shown for each equation, chosen without a look at their size or certainty


@dataclass(frozen=True)
class EffectsInWords:
    """One equation's effects, as a sentence by term."""

    equation: str
    heading: str
    context: list[str] = field(default_factory=list)
    sentences: dict[str, str] = field(default_factory=dict)


def effects(fit: Fit) -> list[EffectsInWords]:
    found = []
    for equation, scale in fit.spec.scales().items():
        if equation in fit.spec.equations:
            sentences = (_marginal if scale.marginal else _ratios)(fit, equation, scale)
            context = _context(fit, equation, scale)
            if partial := [] if scale.marginal else _partial(fit, equation):
                sentences = {term: text for term, text in sentences.items() if term not in partial}
                context.append(
                    f"No effect is given for {some_of(partial)}: the model was changed in Python, so that a "
                    "coefficient may be only a part of it."
                )
            found.append(EffectsInWords(equation, scale.heading, context, sentences))
    return found


def _partial(fit: Fit, equation: str) -> list[str]:
    """The terms whose variables may also act through what a user's model adds to the equation."""
    terms, added = [c.term for c in _contrasts(fit, equation)], fit.added_terms.terms.get(equation)
    if fit.unfollowed and equation in fit.run.get("changed_predictors", [equation]):
        return terms
    return [t for t in terms if added and added.uses(fit.spec.formulas[equation].column(t).variables)]


def main_terms(fit: Fit) -> list[Key]:
    """The terms that a report opens with."""
    return [
        (equation, contrast.term)
        for equation in fit.spec.scales()
        if equation in fit.spec.equations
        for contrast in _contrasts(fit, equation)[:MAIN]
    ]


def _contrasts(fit: Fit, equation: str) -> list[Contrast]:
    ranges = fit.tables.get("covariates", pd.DataFrame(columns=["variable", "lowest", "highest"]))
    binary = set(ranges["variable"][(ranges["lowest"] == 0) & (ranges["highest"] == 1)])
    terms = [term for name, term in fit.point.index if name == equation]
    return contrasts(fit.spec.formulas[equation], terms, binary)


def _ratios(fit: Fit, equation: str, scale: Scale) -> dict[str, str]:
    sentences = {}
    for contrast in _contrasts(fit, equation):
        with np.errstate(over="ignore"):
            percent = 100 * np.expm1(contrast.size * _sum(fit, [(equation, t) for t in contrast.terms]))
        sentences[contrast.term] = _sentence(contrast.phrase, scale, percent, "%")
    return sentences


def _sum(fit: Fit, keys: list[Key]) -> np.ndarray:
    """The estimate and 95% interval of a sum of coefficients."""
    if len(keys) == 1:
        row = (fit.summary["equation"] == keys[0][0]) & (fit.summary["term"] == keys[0][1])
        return fit.summary.loc[row, ["mean", "lower", "upper"]].to_numpy(float)[0]
    centre, draws = fit.point[keys].sum(), fit.draws[keys].to_numpy().sum(axis=1)
    if fit.method == "ml":
        return centre + ndtri([0.5, 0.025, 0.975]) * draws.std(ddof=1)
    return np.array([centre, *np.quantile(draws, [0.025, 0.975])])


def _marginal(fit: Fit, equation: str, scale: Scale) -> dict[str, str]:
    """The family's marginal effects are by variable, so they cover curves and interactions too."""
    rows = _derived(fit, f"marginal({equation})").drop("probability", errors="ignore")
    formula, listed, found = fit.spec.formulas[equation], _contrasts(fit, equation), []
    for name, figures in rows.iterrows():
        try:
            factor, level = formula.column(name).factors[0]
        except KeyError:  # a variable that enters only through functions of it
            factor, level = Expression(name if name.isidentifier() or "log(" in name else f"`{name}`"), None
        phrase, size = change(factor, level)
        using = [i for i, c in enumerate(listed) if formula.column(c.term).variables & factor.variables]
        sentence = _sentence(phrase, scale, size * figures.to_numpy(float), " percentage points")
        found.append((min(using, default=len(listed)), name, sentence))
    return {name: sentence for _, name, sentence in sorted(found, key=lambda item: item[0])}


def _derived(fit: Fit, equation: str) -> pd.DataFrame:
    return fit.derived[fit.derived["equation"] == equation].set_index("term")[["mean", "lower", "upper"]]


def _amount(value: float) -> str:
    size = abs(value)
    return f"{size:,.0f}" if size >= 9.95 else f"{size:.1f}" if size >= 0.995 else f"{size:.2g}"


def _sentence(phrase: str, scale: Scale, figures: np.ndarray, unit: str) -> str:
    if not (np.abs(figures) < 1e6).all():
        return f"{phrase}, the data don't determine the effect."
    mean, lower, upper = figures
    down, up = scale.words
    brief = unit if unit == "%" else ""
    if lower < 0 < upper:
        span = f"{_amount(lower)}{brief} {down} to {_amount(upper)}{brief} {up}, so the direction is unclear"
    else:
        span = " to ".join(_amount(bound) + brief for bound in sorted([lower, upper], key=abs))
    return (
        f"{phrase}, {scale.subject} {_amount(mean)}{unit} {up if mean > 0 else down} (95% interval: {span})."
    )


def _context(fit: Fit, equation: str, scale: Scale) -> list[str]:
    """The level from which the effects start."""
    lines, sample = [], _derived(fit, "sample")["mean"]
    chance = _derived(fit, f"marginal({equation})")["mean"].get("probability")
    if chance is not None:
        fixed = fit.spec.published.benchmark_probability.get(equation) if fit.spec.published else None
        retired = any("benchmark_probability" in notice for notice in fit.notices)  # older fits obeyed it
        moved = f" The effects are taken at {fixed:.1%}, as the spec asks." if fixed and not retired else ""
        lines.append(
            f"For a benchmark child, with every category at its reference and the rest at their means, the "
            f"chance is {_amount(chance)}%.{moved}"
        )
        lines += _persistence(fit) if equation == "mortality" else []
    elif equation == "interval" and "median(preceding_interval)" in sample:
        lines.append(f"The median closed interval is {sample['median(preceding_interval)']:.0f} months.")
    elif equation == "interval" and (median := _median_wait(fit)) is not None:
        given = ", if she has another child," * ("stopping" in fit.spec.equations)
        lines.append(f"A woman with the median covariates{given} has an even chance of a birth by {median}.")
    elif equation == "stopping" and len(share := _derived(fit, "sample_mean")):
        lines.append(f"By the model, {share['mean']['stopping_share']:.0%} of these intervals never close.")
    elif scale.seasons and "seasons" in fit.tables:
        lines += _seasons(fit.tables["seasons"], *scale.seasons)
    return lines


def _seasons(seasons: pd.DataFrame, outcome: str, what: str) -> list[str]:
    levels = seasons[seasons["outcome"] == outcome].set_index("month")["level"].dropna()
    if levels.empty:
        return []
    return [
        f"In the benchmark cohort, {what} from {_amount(levels.min())} in {levels.idxmin()} to "
        f"{_amount(levels.max())} in {levels.idxmax()}."
    ]


def _persistence(fit: Fit) -> list[str]:
    rows = _derived(fit, "persistence")
    if "state_dependence_share" not in rows.index or not rows["mean"]["state_dependence"]:
        return []
    share, lower, upper = rows.loc["state_dependence_share"]
    return [
        f"In the data the risk is {_amount(rows['mean']['raw'])} percentage points higher after a sibling's "
        f"death. The model puts {share:.0f}% of that (95% interval: {lower:.0f}% to {upper:.0f}%) down to "
        "the death itself, and the rest to what siblings share."
    ]


def _median_wait(fit: Fit) -> str | None:
    curve = fit.tables.get("baseline", pd.DataFrame({"survival": []}))
    if not (curve["survival"] < 0.5).any() or ("curve" in curve and curve["curve"].nunique() > 1):
        return None
    if fit.spec.PARTIAL_LIKELIHOOD:  # a step function
        median = curve["months"][curve["survival"] <= 0.5].min()
    else:
        median = np.interp(-0.5, -curve["survival"], curve["months"])
    return f"{_amount(median)} {fit.spec.time_unit}"


def profiles(fit: Fit) -> pd.DataFrame:
    """The predictions for the women whom the spec names, each with its 95% interval."""
    women = _derived(fit, "expected_spacing").index
    table, unit = pd.DataFrame({"woman": women}), fit.spec.time_unit
    given = ", if one comes" * ("stopping" in fit.spec.equations)
    for name, heading, factor in [
        ("expected_spacing", f"mean {unit} to a birth, if one comes", 1),
        ("within_24", f"% with a birth within 24 {unit}{given}", 100),
        ("stopping_share", "% who stop", 100),
    ]:
        table[heading] = [
            f"{mean:.1f} ({lower:.1f} to {upper:.1f})" if np.isfinite(mean) else ""
            for mean, lower, upper in factor * _derived(fit, name).reindex(women).to_numpy(float)
        ]
    return table
