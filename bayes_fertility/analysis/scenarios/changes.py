"""The parts of a scenario that change parameters: `off`, `coefficients` and `cut`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_fertility.errors import suggest
from bayes_fertility.spec import Spec
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.parameters import LEVELS, EffectStructure, Key, support
from bayes_fertility.spec.scenarios import Scenario


def _matching(keys: list[Key], equation: str, name: str) -> list[Key]:
    """The term of that name, or all levels of the category of that name, and its slopes by group."""
    starts = (f"{name}[", f"{name} | ")
    return [key for key in keys if key[0] == equation and (key[1] == name or key[1].startswith(starts))]


def _named(scenario: Scenario) -> Iterator[tuple[str, str, str]]:
    for equation, names in scenario.off.items():
        yield from (("off", equation, name) for name in names)
    for equation, values in scenario.coefficients.items():
        used = [Expression(text).variables for text in values.values() if isinstance(text, str)]
        yield from (("coefficients", equation, name) for name in sorted(set(values).union(*used)))


def _in_spec(spec: Spec, structure: EffectStructure, equation: str, name: str) -> bool:
    if equation in LEVELS:
        return name in structure.terms
    return name in spec.formulas[equation] or name in spec.formulas[equation].penalised


def parameter_problems(
    scenario: Scenario, spec: Spec, structure: EffectStructure, keys: list[Key] | None
) -> list[str]:
    """Names that the model lacks. Without ``keys``, the model is whatever the spec's text could have."""
    levels = [level for level in LEVELS if getattr(spec.effects, level)]
    parts = [*spec.equations, *levels]
    problems = []
    for key, equation, name in _named(scenario):
        if equation not in parts:
            problems.append(f'{key}: the model has no equation "{equation}"; {suggest(equation, parts)}')
        elif keys is None:
            problems += [] if _in_spec(spec, structure, equation, name) else [f"{key}: {name}"]
        elif not (_matching(keys, equation, name) if key == "off" else (equation, name) in keys):
            terms = [term for part, term in keys if part == equation]
            problems.append(f'{key}: {equation} has no term "{name}"; {suggest(name, terms)}')
    for values in scenario.coefficients.values():
        for name, value in values.items():
            lower, upper = support(name)
            if not isinstance(value, str) and not lower <= value <= upper:
                problems.append(
                    f"coefficients: {name} must lie from {lower:g} to {upper:g}, not at {value:g}"
                )
    with_effects = structure.equations if keys is not None else tuple(spec.equations)
    for pair in scenario.cut:
        if not levels:
            problems.append("cut: the model has no mother or cluster random effects")
        elif pair[0] == pair[1]:
            problems.append("cut: name two different equations")
        for name in (name for name in pair if levels and name not in with_effects):
            problems.append(f'cut: "{name}" has no effect of its own; {suggest(name, with_effects)}')
    return problems


def changed_draws(scenario: Scenario, draws: pd.DataFrame, structure: EffectStructure) -> pd.DataFrame:
    """The draws as the scenario has them."""
    changed = draws.copy()
    for equation, values in scenario.coefficients.items():
        for name, value in values.items():
            changed[equation, name] = (
                Expression(value).evaluate(draws[equation]) if isinstance(value, str) else value
            )
    for equation, names in scenario.off.items():
        for name in names:
            changed[_matching(list(draws.columns), equation, name)] = 0.0
    for level in LEVELS:
        columns = [(level, term) for term in structure.terms]
        touched = scenario.cut or level in scenario.off or level in scenario.coefficients
        if touched and columns[0] in changed:
            rows = changed.reindex(columns=columns, fill_value=0.0).to_dict("records")
            changed[columns] = [_cut(row, level, scenario, structure) for row in rows]
    return changed


def _cut(values: dict[Key, float], level: str, scenario: Scenario, structure: EffectStructure) -> np.ndarray:
    """One draw's sds, correlations and loadings at one level, after the cuts.

    If the correlations that are left can't hold together, those of the later equation shrink until they do.
    """
    pairs = [tuple(sorted(map(structure.equations.index, pair))) for pair in scenario.cut]
    if scenario.keep_variances:
        cut = [
            term for pair, term in zip(structure.pairs, structure.corr_terms, strict=True) if pair in pairs
        ]
        kept = structure.reported(structure.loadings(values | {(level, term): 0.0 for term in cut}, level))
        kept[: len(structure.sd_terms)] = [values[level, term] for term in structure.sd_terms]
        return kept
    loadings = structure.loadings(values, level)
    for earlier, later in pairs:
        loadings[later, earlier] = 0.0
    return structure.reported(loadings)
