"""The blocks of the model that a spec describes. The files in `models/` write the same out."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from bayes_fertility.blocks.coefficients import Coefficients
from bayes_fertility.blocks.effects import ClusterEffects, MotherEffects
from bayes_fertility.blocks.ops import rows_of, vector_of
from bayes_fertility.blocks.parameters import Parameter
from bayes_fertility.blocks.sample import Sample
from bayes_fertility.errors import SpecError, suggest
from bayes_fertility.spec.parameters import THETA

# Called inside the model with one row per mother; returns a value per mother to add to some equations.
Extension = Callable[[pd.DataFrame], Mapping[str, Any]]


def arguments_of(sample: Sample, extend: Extension | None = None) -> dict[str, Any]:
    """Add the priors to the model in context. Returns the arguments of the family's distribution, by name."""
    theta = Parameter(THETA, sample)
    mother = MotherEffects("mother", sample, theta=theta)
    cluster = ClusterEffects("cluster", sample, mother, theta=theta)
    arguments = {name: Parameter(name, sample) for name in sample.scalars}
    drifts = {
        s.equation: arguments[s.term.partition("[")[0]] for s in sample.problem.scalars if s.drift is not None
    }
    for name, matrix in sample.x.items():
        arguments[name] = matrix @ Coefficients(name, sample, mother, drift=drifts.get(name)) + cluster[name]

    added = extend(sample.mothers.copy()) if extend else {}
    if not isinstance(added, Mapping):
        raise SpecError('extend must return a value per mother by equation, as in {"interval": values}.')
    for name, values in added.items():
        if name not in sample.x:
            raise SpecError(f'extend: "{name}" is not an equation; {suggest(name, sample.x)}')
        per_mother = vector_of(values, len(sample.mothers), f"extend: the term for {name}")
        arguments[name] = arguments[name] + rows_of(per_mother, sample.mother_index[name])
    return arguments | {"mother": mother}
