"""What follows from any fit of spells: ratios, the sample's covariates, and the women to predict for."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from bayes_fertility.errors import SpecError, suggest
from bayes_fertility.families.added import NOTHING_ADDED, AddedTerms
from bayes_fertility.families.spells.intervals import variables_of
from bayes_fertility.families.spells.spec import SpellsSpec
from bayes_fertility.histories import Spells
from bayes_fertility.spec.formula import level_name
from bayes_fertility.spec.groups import AVERAGE_GROUP
from bayes_fertility.spec.parameters import is_hyperparameter

SHORT = 24  # months
_NOT_A_RATIO = re.compile(r"(Intercept|sigma|shape|frailty_variance)(\[.*\])?|(.*:)?s\(.*")  # or a smooth


def shared_tables(
    spec: SpellsSpec,
    spells: Spells,
    point: pd.Series,
    draws: pd.DataFrame,
    kind: str,
    added: AddedTerms,
    also: Iterable[str] = (),
) -> dict[str, pd.DataFrame]:
    """A fit's first tables. ``kind`` names the interval's ratio, and ``also`` any further variables."""
    median = typical(spec, spells)
    return {
        "ratios": ratio_table(point, draws, {"interval": kind, "stopping": "odds ratio"}),
        "typical": median.assign(**{name: x for name, x in added.typical().items() if name not in median}),
        "covariates": covariate_table(spec, spells, [*also, *added.columns]),
    }


def typical(spec: SpellsSpec, spells: Spells) -> pd.DataFrame:
    """One row: the lower median over spells of each of the spec's variables, or its commonest category.

    She is in no particular group of a group term.
    """
    row = {}
    for name in sorted(variables_of(spec).intersection(spells.table.columns)):
        column = spells.table[name].dropna()
        if name in spec.grouping_only:
            row[name] = AVERAGE_GROUP
        elif pd.api.types.is_numeric_dtype(column):
            row[name] = column.astype(float).quantile(0.5, interpolation="lower")
        else:
            row[name] = column.mode().iloc[0]
    return pd.DataFrame(row, index=[0])


def profile_frame(spec: SpellsSpec, spells: Spells, added: AddedTerms = NOTHING_ADDED) -> pd.DataFrame:
    """One row per profile, indexed by its name.

    A profile that sets a variable which this model lacks is left out: it would only repeat another.
    So is one at which an added term has no value.
    """
    median = added.typical() | typical(spec, spells).iloc[0].to_dict()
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
    usable = {name: values for name, values in usable.items() if not added.obstacle(median, values)}
    rows = [median | values for values in usable.values()]
    return pd.DataFrame(rows, index=list(usable), columns=list(median))


def covariate_table(spec: SpellsSpec, spells: Spells, also: Iterable[str] = ()) -> pd.DataFrame:
    """A row per category of a variable, or one with the range of a number. `months` is among them."""
    coded = {name for formula in spec.formulas.values() for name in formula.categories}
    rows = []
    for name in sorted(variables_of(spec).union(also, ["months"]).intersection(spells.table.columns)):
        column = spells.table[name].dropna()
        numeric = pd.api.types.is_numeric_dtype(column)
        if numeric:
            rows.append((name, "", float(column.min()), float(column.max())))
        if not numeric or name in coded:
            rows += [(name, level_name(level), np.nan, np.nan) for level in sorted(column.unique())]
    return pd.DataFrame(rows, columns=["variable", "category", "lowest", "highest"])


def ratio_table(point: pd.Series, draws: pd.DataFrame, kinds: Mapping[str, str]) -> pd.DataFrame:
    """exp(coefficient) with its 95% interval, for the equations of ``kinds``, which names each one's ratio.

    ``se`` is the ratio's standard error by the delta method: the ratio times the coefficient's.
    """
    keys = [key for key in point.index if key[0] in kinds and not _NOT_A_RATIO.fullmatch(key[1])]
    keys = [key for key in keys if not is_hyperparameter(key[1])]
    table = pd.DataFrame([(*key, kinds[key[0]]) for key in keys], columns=["equation", "term", "kind"])
    values = draws[keys].to_numpy(float)
    lower, upper = np.percentile(values, [2.5, 97.5], axis=0).reshape(2, -1)
    return _filled(table, point[keys].to_numpy(float), values.std(axis=0), lower, upper)


def with_summary(ratios: pd.DataFrame, summary: pd.DataFrame) -> pd.DataFrame:
    """The same table from a fit's summary, which is free of the noise of a few hundred draws."""
    rows = ratios[["equation", "term"]].merge(summary, on=["equation", "term"], how="left")
    return _filled(ratios, *(rows[name].to_numpy(float) for name in ("mean", "sd", "lower", "upper")))


def _filled(
    table: pd.DataFrame, mean: np.ndarray, sd: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        return table.assign(
            ratio=np.exp(mean), se=np.exp(mean) * sd, lower=np.exp(lower), upper=np.exp(upper)
        )
