"""What a saved fit remembers of its covariates, so that a prediction can be checked without the data."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_fertility.families.spells import variables_of
from bayes_fertility.formula import level_name
from bayes_fertility.histories import Spells
from bayes_fertility.spec.spells import SpellsSpec


def covariate_table(spec: SpellsSpec, spells: Spells, also: Iterable[str] = ()) -> pd.DataFrame:
    """A row per category of a variable, or one with the range of a number. `months` is among them."""
    factors = [factor for formula in spec.formulas.values() for term in formula.terms for factor in term]
    coded = {match[1] for factor in factors if (match := re.match(r"C\(\s*(\w+)\s*[,)]", factor.text))}
    rows = []
    for name in sorted(variables_of(spec).union(also, ["months"]).intersection(spells.table.columns)):
        column = spells.table[name].dropna()
        numeric = pd.api.types.is_numeric_dtype(column)
        if numeric:
            rows.append((name, "", float(column.min()), float(column.max())))
        if not numeric or name in coded:
            rows += [(name, level_name(level), np.nan, np.nan) for level in sorted(column.unique())]
    return pd.DataFrame(rows, columns=["variable", "category", "lowest", "highest"])
