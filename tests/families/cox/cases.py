"""Small seeded spells for the Cox tests."""

import numpy as np
import pandas as pd

from bayes_fertility.families.base import Inputs
from bayes_fertility.histories import Spells
from bayes_fertility.spec.load import parse_spec
from bayes_fertility.spec.parameters import as_parameters


def cox_spec(interval="x + z", **keys):
    return parse_spec(f'family = "cox"\n[equations]\ninterval = "{interval}"').changed(**keys)


def some_spells(mothers=60, step=6.0, sd=0.0, seed=1, each=3):
    """Exponential spells with log hazard ratios 0.5 and -0.3, rounded up to multiples of ``step``.

    Tests pin what lifelines computed from these very spells, so a change here needs new references.
    """
    rng = np.random.default_rng(seed)
    mother = np.repeat(np.arange(mothers), each)
    x, z = rng.integers(0, 2, len(mother)), rng.normal(size=len(mother))
    months = rng.exponential(30 / np.exp(0.5 * x - 0.3 * z + sd * rng.normal(size=mothers)[mother]))
    watched = rng.uniform(0, 150, len(mother))
    if step:
        months, watched = (np.ceil(values / step) * step for values in (months, watched))
    columns = {"months": np.minimum(months, watched), "closed": months <= watched, "x": x, "z": z}
    return Spells.from_table(pd.DataFrame({"mother": mother, **columns}))


def inputs(problem, eta, weights=None):
    weights = np.ones(len(problem.mothers)) if weights is None else weights
    return Inputs({"interval": eta}, np.empty(0), np.zeros((1, 1)), weights)


def coefficients(values, **effects):
    keyed = {("interval", term): value for term, value in dict(values).items()}
    return as_parameters(keyed | {(level, "sd(interval)"): sd for level, sd in effects.items()})


def repeated(point, draws=400):
    return pd.DataFrame(np.tile(point.to_numpy(), (draws, 1)), columns=point.index)
