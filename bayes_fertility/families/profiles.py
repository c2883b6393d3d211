"""The women that a spec predicts for: the sample's median woman, with some covariates set."""

import pandas as pd

from bayes_fertility.errors import SpecError, suggest
from bayes_fertility.families.spells import variables_of
from bayes_fertility.histories import Spells
from bayes_fertility.spec.spells import SpellsSpec


def typical(spec: SpellsSpec, spells: Spells) -> pd.DataFrame:
    """One row: the lower median over spells of each of the spec's variables, or its commonest category."""
    row = {}
    for name in sorted(variables_of(spec).intersection(spells.table.columns)):
        column = spells.table[name].dropna()
        if pd.api.types.is_numeric_dtype(column):
            row[name] = column.astype(float).quantile(0.5, interpolation="lower")
        else:
            row[name] = column.mode().iloc[0]
    return pd.DataFrame(row, index=[0])


def profile_frame(spec: SpellsSpec, spells: Spells) -> pd.DataFrame:
    """One row per profile, indexed by its name.

    A profile that sets a variable which this model lacks is left out: it would only repeat another.
    """
    median = typical(spec, spells).iloc[0].to_dict()
    usable = {name: values for name, values in spec.profiles.items() if set(values) <= set(median)}
    problems = []
    for name, values in usable.items():
        for variable, value in values.items():
            column = spells.table[variable]
            if pd.api.types.is_numeric_dtype(column):
                if isinstance(value, str):
                    problems.append(f'profiles.{name}: "{variable}" is a number, not "{value}"')
            elif value not in (levels := set(column.dropna().astype(str))):
                hint = suggest(str(value), sorted(levels))
                problems.append(f'profiles.{name}: "{variable}" has no category "{value}"; {hint}')
    if problems:
        raise SpecError.listing(spec.name, problems)
    rows = [median | values for values in usable.values()]
    return pd.DataFrame(rows, index=list(usable), columns=list(median))
