"""A `monthly` spec applied to data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import logit

from bayes_fertility.errors import DataError
from bayes_fertility.families.base import Equation, Method, Problem
from bayes_fertility.families.monthly.kernel.likelihood import MonthlyKernel
from bayes_fertility.families.monthly.parts.rows import Outcomes, rows_of
from bayes_fertility.families.monthly.parts.sample import setting_of, usable
from bayes_fertility.families.monthly.spec import MonthlySpec
from bayes_fertility.families.separation import refuse_or_caution, separation
from bayes_fertility.families.spells.intervals import MOTHER_COLUMNS
from bayes_fertility.histories import Data, Histories
from bayes_fertility.spec.design import Design

LOGISTIC_VARIANCE = np.pi**2 / 3
# Centres of the default priors: the chance of a birth in a month at risk, and of a child's death.
TYPICAL = {"birth": 0.02, "mortality": 0.1}


def prepare(spec: MonthlySpec, data: Data, method: Method = "nuts") -> Problem:
    spec, data = usable(spec, data)
    setting, notices = setting_of(spec, data)
    rows = rows_of(spec, data, setting)
    outcomes = rows.outcomes
    for notice in [*notices, *rows.notices]:
        data = data.with_notice(notice)
    _require_events(spec, outcomes, data.source)
    equations = {
        name: Equation(
            Design.build(spec.formulas[name], frame, f"{data.source}: {name}"),
            woman,
            intercept=float(logit(TYPICAL[name])),
            error_variance=LOGISTIC_VARIANCE,
        )
        for name, frame, woman in [
            ("birth", rows.months, outcomes.month_woman),
            ("mortality", rows.children, outcomes.child_woman),
        ]
    }
    data = refuse_or_caution(data, method, _separation(equations, rows))

    return Problem(
        spec=spec,
        data=data,
        mothers=setting.women[[name for name in MOTHER_COLUMNS if name in setting.women]],
        equations=equations,
        scalars=(),
        effects=spec.effect_structure,
        kernel=MonthlyKernel.of(outcomes, spec.effects.mother),
        outcomes=outcomes,
        counts=_counts(spec, data, outcomes),
    )


def _require_events(spec: MonthlySpec, outcomes: Outcomes, source: str) -> None:
    problems = []
    if not len(outcomes.window_first):
        problems.append(f"no birth comes after age {spec.first_age}; check the dates")
    if not 0 < outcomes.died.sum() < len(outcomes.died):
        problems.append(
            f"{outcomes.died.sum():,.0f} of the {len(outcomes.died):,} children who were followed for "
            f"{spec.death_before} months died before then, so mortality can't be estimated. "
            "Check the ages at death"
        )
    if problems:
        raise DataError.listing(source, problems)


def _separation(equations: Mapping[str, Equation], rows: Any) -> list[str]:
    outcomes, (birth, death) = rows.outcomes, (equations[name].design for name in ("birth", "mortality"))
    born = np.zeros(len(outcomes.month_woman), dtype=bool)
    born[outcomes.window_first] = born[outcomes.window_last] = True
    return [
        *separation("birth", birth, rows.months, born, "months", "has a birth"),
        *separation("mortality", death, rows.children, outcomes.died > 0, "children", "died", "survived"),
    ]


def _counts(spec: MonthlySpec, data: Histories, outcomes: Outcomes) -> dict[str, int]:
    """`woman_months` counts every month from the first age, and `children` those with a mortality term."""
    women = data.mothers()
    months = women["observed_until"] - spec.leave_out_last - women["mother_born"] - 12 * spec.first_age + 1
    counts = {
        "women": len(women),
        "mothers": women["born"].notna().sum(),
        "births": data.table["born"].notna().sum(),
        "woman_months": months.sum(),
        "months_at_risk": len(outcomes.month_woman),
        "children": len(outcomes.died),
        "deaths": outcomes.died.sum(),
    }
    if "cluster" in women:
        counts["clusters"] = women["cluster"].nunique()
    return {name: int(count) for name, count in counts.items()}
