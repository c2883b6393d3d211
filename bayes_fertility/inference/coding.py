"""What a fit keeps of how its data was labelled and coded, so that its terms can be put in words."""

from typing import Any

from bayes_fertility.families.base import Problem
from bayes_fertility.spec.formula import level_name
from bayes_fertility.spec.labels.terms import Labels


def labels_of(problem: Problem) -> Labels:
    return Labels(problem.spec, coding_of(problem))


def coding_of(problem: Problem) -> dict[str, Any]:
    """What `Labels` takes. It covers the formulas' variables, and of their values only the categories."""
    labels = {name: own for name, own in problem.data.labels.items() if name in problem.spec.variables}
    levels = {name: equation.design.levels for name, equation in problem.equations.items()}
    fitted = {x.removeprefix("code ") for own in levels.values() for each in own.values() for x in each}
    return {
        "variables": {name: own.variable for name, own in labels.items() if own.variable},
        "values": {
            name: {
                level_name(x): text for x, text in own.values.items() if level_name(x) in {*fitted, "0", "1"}
            }
            for name, own in labels.items()
            if own.values
        },
        "references": {
            name: {factor: each[0] for factor, each in own.items() if each} for name, own in levels.items()
        },
        "dummies": {
            name: [factor for factor, each in own.items() if not each] for name, own in levels.items()
        },
    }
