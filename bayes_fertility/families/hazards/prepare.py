"""A `hazards` spec applied to birth histories or to a table of episodes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_fertility.errors import DataError
from bayes_fertility.families.base import Equation, Method, Problem, Scalar
from bayes_fertility.families.hazards.kernel.likelihood import HazardsKernel
from bayes_fertility.families.hazards.parts.episodes import (
    FRAILTY_VARIANCE,
    episode_outcomes,
    usable_episodes,
)
from bayes_fertility.families.hazards.parts.histories import FollowedHistories
from bayes_fertility.families.hazards.parts.outcomes import RowOutcomes
from bayes_fertility.families.hazards.spec import HazardsSpec
from bayes_fertility.families.separation import quoted, refuse_or_caution, separation
from bayes_fertility.families.spells.intervals import MOTHER_COLUMNS
from bayes_fertility.histories import Data, Episodes, Histories
from bayes_fertility.spec import Prior
from bayes_fertility.spec.design import Design, RedundantTerms

# Centres of the default priors on histories: the hazard in a month at risk.
TYPICAL = {"birth": 0.02, "death": 0.003}


def prepare(spec: HazardsSpec, data: Data, method: Method = "nuts") -> Problem:
    if isinstance(data, Episodes):
        return _of_episodes(spec, data, method)
    if isinstance(data, Histories):
        return _of_histories(FollowedHistories.of(spec, data), method)
    raise DataError(
        f"{data.source} is a table of spells, but a hazards model takes birth histories or a table of "
        "episodes. To read spells as episodes, rename `months` to `stop` and `closed` to `event`."
    )


def _of_histories(sample: FollowedHistories, method: Method) -> Problem:
    """A spec with a [recipe] is for any file, so it sheds the terms that this one can't tell apart."""
    spec, data, equations, outcomes = sample.spec, sample.data, {}, {}
    counts = {"births": len(sample.children)}
    for name in spec.formulas:
        rows, outcomes[name], notices = sample.rows(name)
        try:
            equations[name] = _equation(spec, name, rows.frame, outcomes[name], TYPICAL[name], data.source)
        except RedundantTerms as error:
            if spec.recipe is None:
                raise
            spec = spec.changed(equations={name: spec.formulas[name].without_columns(error.terms).text})
            notice = f"Left out of {name}: {quoted(list(error.terms))} (constant or collinear here)."
            return _of_histories(FollowedHistories.as_fitted(spec, data.with_notice(notice)), method)
        for notice in notices:
            data = data.with_notice(notice)
        data = refuse_or_caution(data, method, _separation(name, equations[name], rows.frame, outcomes[name]))
        events, months = ("closed", "woman_months") if name == "birth" else ("deaths", "child_months")
        counts |= {events: outcomes[name].event.sum(), months: rows.months.sum()}
    return _problem(spec, data, equations, outcomes, counts)


def _of_episodes(spec: HazardsSpec, data: Episodes, method: Method) -> Problem:
    """Times may be in any unit, so the default prior is centred on the events per unit of time."""
    spec, data = usable_episodes(spec, data)
    (name,), table = spec.equations, data.table
    outcomes = episode_outcomes(table)
    rate = outcomes.event.sum() / outcomes.survived.sum()
    equation = _equation(spec, name, table, outcomes, rate, data.source)
    data = refuse_or_caution(data, method, _separation(name, equation, table, outcomes))
    counts = {"episodes": len(table), "events": outcomes.event.sum()}
    return _problem(spec, data, {name: equation}, {name: outcomes}, counts)


def _equation(
    spec: HazardsSpec, name: str, frame: Any, outcomes: RowOutcomes, typical: float, source: str
) -> Equation:
    if not outcomes.event.any():
        raise DataError(
            f"{source} has no {name} for the {name} equation to fit. Check the data, or take it out."
        )
    design = Design.build(spec.formulas[name], frame, f"{source}: {name}")
    return Equation(design, outcomes.mother, intercept=float(np.log(typical)))


def _separation(name: str, equation: Equation, frame: Any, outcomes: RowOutcomes) -> list[str]:
    return separation(name, equation.design, frame, outcomes.window > 0, "episodes", f"ends in a {name}")


def _problem(
    spec: HazardsSpec,
    data: Data,
    equations: Mapping[str, Equation],
    outcomes: Mapping[str, RowOutcomes],
    counts: Mapping[str, Any],
) -> Problem:
    mothers = data.mothers().filter(MOTHER_COLUMNS)
    counts = {"mothers": len(mothers), **counts}
    if "cluster" in mothers:
        counts["clusters"] = mothers["cluster"].nunique()
    variance = Scalar(
        next(iter(equations)), FRAILTY_VARIANCE, "positive", Prior("HalfNormal", sigma=1.0), 0.3
    )
    exact_times, gamma = isinstance(data, Episodes), spec.frailty is not None

    return Problem(
        spec=spec,
        data=data,
        mothers=mothers,
        equations=equations,
        scalars=(variance,) * gamma,
        effects=spec.effect_structure,
        kernel=HazardsKernel.of(outcomes, len(mothers), spec.effects.mother, exact_times, gamma),
        outcomes=outcomes,
        counts={name: int(count) for name, count in counts.items()},
    )
