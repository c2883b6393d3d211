"""From a spec and data to the partial likelihood's `Problem`."""

import numpy as np

from bayes_fertility.errors import DataError, SpecError
from bayes_fertility.families.base import Equation, Method, Problem
from bayes_fertility.families.cox.kernel.likelihood import CoxKernel
from bayes_fertility.families.cox.kernel.risk_sets import RiskSets
from bayes_fertility.families.cox.spec import CoxSpec
from bayes_fertility.families.separation import REMEDY, require_events
from bayes_fertility.families.spells.intervals import counts_of, mother_index, spells_of
from bayes_fertility.histories import Data, Spells
from bayes_fertility.spec.design import Design
from bayes_fertility.spec.expressions import Expression


def prepare(spec: CoxSpec, data: Data, method: Method = "nuts") -> Problem:
    grouped_by = {name for text in spec.groups.values() for name in Expression(text).variables}
    spells = spells_of(spec, data, also=grouped_by)
    if method == "ml":
        spec, spells = _without_effects(spec, spells)
    design = Design.build(
        spec.formulas["interval"], spells.table, f"{data.source}: interval", intercept=False
    )
    if not design.terms:
        raise SpecError(
            f"{spec.name}: interval has no covariate. A Cox model has no intercept, so add at least one term."
        )
    require_events(spells, {"interval": design})
    sets = RiskSets.of(spells.table["months"], spells.table["closed"])
    _require_overlap(sets, design.unpenalised, data.source)
    mothers, mother = mother_index(spells)
    if spec.effects.mother and len(mothers) == len(mother):
        spells = spells.with_notice(
            "Every mother has one spell, so a free baseline can't tell mother effects from a hazard that "
            "falls: their sd rests on the prior. Consider effects.mother = false."
        )

    return Problem(
        spec=spec,
        data=spells,
        mothers=mothers,
        equations={"interval": Equation(design, mother)},
        scalars=(),
        effects=spec.effect_structure,
        kernel=CoxKernel(sets, mother, spec.ties),
        outcomes=sets,
        counts=counts_of(spells),
        samples_mothers=spec.effects.mother,
        clustered_errors=method == "ml" and spec.clustered_errors,
    )


def _without_effects(spec: CoxSpec, spells: Spells) -> tuple[CoxSpec, Spells]:
    if not (spec.effects.mother or spec.effects.cluster):
        return spec, spells
    errors = " Its standard errors are clustered by mother." if spec.clustered_errors else ""
    notice = (
        "Maximum likelihood fits the Cox model without mother and cluster effects, so its hazard ratios are "
        f"averages over women.{errors} NUTS fits the effects."
    )
    return spec.changed(effects={"mother": False, "cluster": False}), spells.with_notice(notice)


def _require_overlap(sets: RiskSets, design: Design, source: str) -> None:
    """Refuse a term whose partial likelihood rises for ever: each birth has its risk set's extreme value."""
    last_at_risk = sets.survived - 1
    last_at_risk[sets.events] += 1
    problems = []
    for term, unit in zip(design.terms, np.eye(len(design.terms)), strict=True):
        column = design.predict(unit)
        for sign, word in ((1, "highest"), (-1, "lowest")):
            extreme = np.full(len(sets.times) + 1, -np.inf)
            np.maximum.at(extreme, last_at_risk + 1, sign * column)
            extreme = np.maximum.accumulate(extreme[:0:-1])[::-1]
            if (sign * column[sets.events] >= extreme[sets.time_of_event] - 1e-9 * column.std()).all():
                problems.append(
                    f'interval: "{term}" orders the births perfectly (separation): each comes to a woman '
                    f"with the {word} value of those still waiting, so its coefficient is infinite. {REMEDY}"
                )
                break
    if problems:
        raise DataError.listing(source, problems)


fitted_spells = spells_of
