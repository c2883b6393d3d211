"""A fit's effects in sentences, with the levels from which they start."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_fertility.common.display import some_of
from bayes_fertility.inference.fits import Fit
from bayes_fertility.output.effects import Effect, derived, panels
from bayes_fertility.spec.base import Scale


@dataclass(frozen=True)
class EffectsInWords:
    """One equation's effects, as a sentence by term. The first ``main`` of them are its main effects."""

    equation: str
    heading: str
    context: list[str] = field(default_factory=list)
    sentences: dict[str, str] = field(default_factory=dict)
    main: int = 0


def effects(fit: Fit) -> list[EffectsInWords]:
    found = []
    for panel in panels(fit):
        scale = fit.spec.scales()[panel.equation]
        context = _context(fit, panel.equation, scale)
        if panel.withheld:
            context.append(
                f"No effect is given for {some_of(panel.withheld)}: the model was changed in Python, so that "
                "a coefficient may be only a part of it."
            )
        sentences = {effect.term: sentence(effect, scale) for effect in panel.effects}
        found.append(EffectsInWords(panel.equation, panel.heading, context, sentences, len(panel.main)))
    return found


def amount(value: float) -> str:
    size = abs(value)
    return f"{size:,.0f}" if size >= 9.95 else f"{size:.1f}" if size >= 0.995 else f"{size:.2g}"


def sentence(effect: Effect, scale: Scale, brief: bool = False) -> str:
    """A ``brief`` one leaves it to a heading to say what its interval is."""
    if not effect.determined:
        return f"{effect.change.phrase} the data don't determine the effect."
    mean, lower, upper = effect.ours if scale.marginal else 100 * (effect.ours - 1)
    unit, sign = (" percentage points", "") if scale.marginal else ("%", "%")
    down, up = scale.words
    if lower < 0 < upper:
        span = f"{amount(lower)}{sign} {down} to {amount(upper)}{sign} {up}"
        span += ", so the direction is unclear" * (not brief)
    else:
        span = " to ".join(amount(bound) + sign for bound in sorted([lower, upper], key=abs))
    span = "held, not estimated" if lower == upper else "95% interval: " * (not brief) + span
    return f"{effect.change.phrase} {scale.subject} {amount(mean)}{unit} {up if mean > 0 else down} ({span})."


def _context(fit: Fit, equation: str, scale: Scale) -> list[str]:
    """The level from which the effects start."""
    lines, sample = [], derived(fit, "sample")["mean"]
    chance = derived(fit, f"marginal({equation})")["mean"].get("probability")
    if chance is not None:
        fixed = fit.spec.published.benchmark_probability.get(equation) if fit.spec.published else None
        retired = any("benchmark_probability" in notice for notice in fit.notices)  # older fits obeyed it
        moved = f" The effects are taken at {fixed:.1%}, as the spec asks." if fixed and not retired else ""
        lines.append(
            f"For a benchmark child, with every category at its reference and the rest at their means, the "
            f"chance is {amount(chance)}%.{moved}"
        )
        lines += _persistence(fit) if equation == "mortality" else []
    elif equation == "interval" and "median(preceding_interval)" in sample:
        lines.append(f"The median closed interval is {sample['median(preceding_interval)']:.0f} months.")
    elif equation == "interval" and (median := _median_wait(fit)) is not None:
        given = ", if she has another child," * ("stopping" in fit.spec.equations)
        lines.append(f"A woman with the median covariates{given} has an even chance of a birth by {median}.")
    elif equation == "stopping" and len(share := derived(fit, "sample_mean")):
        lines.append(f"By the model, {share['mean']['stopping_share']:.0%} of these intervals never close.")
    elif scale.seasons and "seasons" in fit.tables:
        lines += _seasons(fit.tables["seasons"], *scale.seasons)
    return lines


def _seasons(seasons: pd.DataFrame, outcome: str, what: str) -> list[str]:
    levels = seasons[seasons["outcome"] == outcome].set_index("month")["level"].dropna()
    if levels.empty:
        return []
    return [
        f"In the benchmark cohort, {what} from {amount(levels.min())} in {levels.idxmin()} to "
        f"{amount(levels.max())} in {levels.idxmax()}."
    ]


def _persistence(fit: Fit) -> list[str]:
    rows = derived(fit, "persistence")
    if "state_dependence_share" not in rows.index or not rows["mean"]["state_dependence"]:
        return []
    share, lower, upper = rows.loc["state_dependence_share"]
    return [
        f"In the data the risk is {amount(rows['mean']['raw'])} percentage points higher after a sibling's "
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
    return f"{amount(median)} {fit.spec.time_unit}"


def profiles(fit: Fit) -> pd.DataFrame:
    """The predictions for the women whom the spec names, each with its 95% interval."""
    women = derived(fit, "expected_spacing").index
    table, unit = pd.DataFrame({"woman": women}), fit.spec.time_unit
    given = ", if one comes" * ("stopping" in fit.spec.equations)
    for name, heading, factor in [
        ("expected_spacing", f"mean {unit} to a birth, if one comes", 1),
        ("within_24", f"% with a birth within 24 {unit}{given}", 100),
        ("stopping_share", "% who stop", 100),
    ]:
        table[heading] = [
            f"{mean:.1f} ({lower:.1f} to {upper:.1f})" if np.isfinite(mean) else ""
            for mean, lower, upper in factor * derived(fit, name).reindex(women).to_numpy(float)
        ]
    return table
