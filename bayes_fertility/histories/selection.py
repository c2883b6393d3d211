"""Applying a spec's sample selection and recodes (`[recipe]`), from whatever variables a file has."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayes_fertility.common.display import some_of
from bayes_fertility.errors import DataError, SpecError
from bayes_fertility.histories import VARIABLES, Data, Episodes, Histories, Spells
from bayes_fertility.histories.confirmation import replication_notices
from bayes_fertility.histories.variables import NEED_SEX
from bayes_fertility.spec import Spec
from bayes_fertility.spec.expressions import Expression, is_text
from bayes_fertility.spec.formula import level_name
from bayes_fertility.spec.recipe import OTHERWISE, Recipe, Rule, variables_of

AnySpec = TypeVar("AnySpec", bound=Spec)
AnyData = TypeVar("AnyData", Data, Histories, Spells, Episodes)
Rules = Mapping[str, Sequence[Rule]]

RARE_SHARE = 0.02
MOSTLY = 0.5
_SAME_CODES = re.compile(r"^C\((?:where\(missing\((\w+)\), \d+, \1\)|(.*))\)$")


def select_and_recode(spec: AnySpec, data: Data) -> tuple[AnySpec, Data]:
    """The data after sample selection and recodes, and the spec less the terms that it can't give.

    Every change is recorded in the data's notices or in its counts of excluded mothers.
    """
    recipe = spec.recipe
    if recipe is None:
        return spec, data
    sample, covariates = dict(recipe.sample), dict(recipe.covariates)
    if data.twin_of:
        sample = {}
    elif replication := recipe.replication_for(data.survey):
        sample |= replication.sample
        covariates |= replication.covariates
        for text in replication_notices(replication, data.labels):
            data = data.with_notice(text)
        data = _without(data, replication.covariates)

    # Some families pick their rows by a condition of their own, which may name covariates too.
    conditions = [spec.row_condition or "1", *(rule for rules in sample.values() for rule in rules)]
    substitutes = [substitute.by for substitute in recipe.substitutes.values()]
    wanted = spec.variables.union(recipe.also, substitutes, *map(variables_of, conditions))
    data = _with_covariates(data, covariates, _replication_recodes(recipe, covariates), wanted)
    data = _with_sample(data, sample)
    spec, data = _with_substitutes(spec, data, recipe)
    used = spec.variables

    fewest = min(recipe.rare, RARE_SHARE * _with_births(data)["mother"].nunique())
    unusable: dict[str, str] = {}
    for name in [name for name in covariates if name in used]:
        if name in data.table:
            data = _pooled(data, name, fewest, name in recipe.ordered)
        guarded = name in data.table and any(name in formula.guarded for formula in spec.formulas.values())
        if not guarded and (reason := _why_unusable(data, name, fewest)):
            unusable[name] = reason
    if isinstance(data, Histories) and "female" not in data.table:
        unusable |= dict.fromkeys(sorted(used & NEED_SEX), "the data has no column for the child's sex")
    return leave_out(spec, data, unusable)


def _with_substitutes(spec: AnySpec, data: Data, recipe: Recipe) -> tuple[AnySpec, Data]:
    """Rename a variable in the formulas, so that no term claims to be the paper's when it is not."""
    for name, substitute in recipe.substitutes.items():
        if name in spec.variables and name not in data.table and substitute.by in data.table:
            word = re.compile(rf"""(?<![\w"']){re.escape(name)}(?![\w"'])""")
            equations = {key: word.sub(substitute.by, text) for key, text in spec.equations.items()}
            priors = {
                (equation, key): value
                for equation, terms in spec.priors.items()
                for term, prior in terms.items()
                if word.search(term)
                for key, value in [(term, False), (word.sub(substitute.by, term), prior)]
            }
            spec = spec.changed(equations=equations, **({"priors": priors} if priors else {}))
            text = f"The data lacks {name}, so {substitute.by} stands in for it. {substitute.notice}"
            data = data.with_notice(text.strip())
    return spec, data


def _without(data: Data, covariates: Rules) -> Data:
    """A survey's own recode for a covariate wins over the general column that the reader made of it."""
    available = set(data.available)
    replaced = [
        name
        for name, rules in covariates.items()
        if any(variables_of(rule) <= available - {name} for rule in rules)
    ]
    return data.with_table(data.table.assign(**dict.fromkeys(replaced, np.nan)))


def _replication_recodes(recipe: Recipe, names: Iterable[str]) -> Rules:
    surveys = recipe.replications.values()
    return {name: [rule for survey in surveys for rule in survey.covariates.get(name, [])] for name in names}


def _with_covariates(data: Data, covariates: Rules, elsewhere: Rules, wanted: frozenset[str]) -> Data:
    """Add the wanted covariates, and those that they are built from. The file is read once.

    The recodes that hold ``elsewhere`` only put the categories of the data's own columns in order.
    """
    for name, rules in reversed(list(covariates.items())):
        if name in wanted:
            wanted = wanted.union(*map(variables_of, rules))
    data = data.with_columns(wanted)
    table, labels = data.table.copy(), dict(data.labels)
    for name, rules in covariates.items():
        if name not in wanted:
            continue
        if name in table and table[name].notna().any():
            table[name] = _as_recoded(table[name], [*rules, *elsewhere.get(name, [])])
            continue
        try:
            rule, values = _first_usable(rules, table)
        except SpecError as error:  # a user's column may share a name, but not the codes
            data = data.with_notice(f"The recodes in [recipe] can't make {name}: {error}.")
            continue
        if rule is not None:
            table[name] = values
            labels.pop(name, None)
            if isinstance(rule, str) and (own := _SAME_CODES.sub(r"\1\2", rule)) in labels:
                labels[name] = labels[own]
    return replace(data, labels=labels).with_table(table)


def _first_usable(rules: Sequence[Rule], table: pd.DataFrame) -> tuple[Rule | None, Any]:
    """The first recode that the data can answer, and its values. Surveys keep an empty column for a question
    that they didn't ask. If each that has its columns fails on them, the last one's error is raised."""
    failure = None
    for rule in rules:
        names = sorted(variables_of(rule))
        if set(names) <= set(table.columns) and table[names].notna().to_numpy().any():
            try:
                return rule, evaluate_rule(rule, table)
            except SpecError as error:
                failure = error
    if failure:
        raise failure
    return None, None


def evaluate_rule(rule: Rule, table: pd.DataFrame) -> np.ndarray | pd.Categorical:
    """A recode's value in each row. Of a table of categories the first that holds is taken."""
    if isinstance(rule, str):
        expression = Expression(rule)
        values = expression.evaluate(table)
        return _categories(pd.Series(values)) if expression.categorical else values
    holds = [
        np.ones(len(table), bool) if text == OTHERWISE else Expression(text).evaluate(table) == 1
        for text in rule.values()
    ]
    return pd.Categorical.from_codes(np.select(holds, range(len(rule)), -1), list(rule))


def _categories(column: pd.Series, listed: Sequence[str] = ()) -> pd.Categorical:
    """The ``listed`` categories first, in whatever case they are written, then the rest by frequency."""
    spelling = {name.casefold(): name for name in listed}
    names = {
        value: spelling.get(value.casefold(), value)
        if isinstance(value, str)
        else f"code {level_name(value)}"
        for value in column.dropna().unique()
    }
    named = column.astype(object).map(names)
    by_frequency = named.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    return pd.Categorical(named, list(dict.fromkeys([*listed, *by_frequency.index])))


def _as_recoded(column: pd.Series, rules: Sequence[Rule]) -> pd.Series | pd.Categorical:
    """The data's own column of a covariate, with the recodes' categories if it has any."""
    listed = [name for rule in rules if not isinstance(rule, str) for name in rule]
    coded = any(isinstance(rule, str) and Expression(rule).categorical for rule in rules)
    return _categories(column, listed) if listed or (coded and not is_text(column)) else column


def _with_sample(data: Data, sample: Rules) -> Data:
    for reason, conditions in sample.items():
        try:
            condition, kept = _first_usable(conditions, data.table)
        except SpecError as error:
            data = data.with_notice(f'Nobody is excluded as "{reason}": {error}.')
            continue
        if condition is None:
            data = data.with_notice(f'Nobody is excluded as "{reason}": the data doesn\'t say who is.')
            continue
        data = data.exclude(kept != 1, reason)
        if data.table.empty:
            raise DataError(
                f'{data.source}: every woman is excluded as "{reason}", since nobody has {condition}. '
                "Choose another variant, or change the sample in a copy of the spec."
            )
    return data


def _with_births(data: Data) -> pd.DataFrame:
    """Childless women aren't counted, so that a survey's births and women's files give the same model."""
    return data.table[data.table["born"].notna()] if isinstance(data, Histories) else data.table


def _mothers_by_value(data: Data, name: str) -> pd.Series:
    mothers = _with_births(data).groupby(name, observed=True)["mother"].nunique()
    return mothers.reindex(data.table[name].dropna().drop_duplicates().sort_values().tolist(), fill_value=0)


def _pooled(data: Data, name: str, fewest: float, ordered: bool) -> Data:
    """Join each category that too few mothers have to the commonest, or if ``ordered`` to the nearest."""
    if pd.api.types.is_numeric_dtype(data.table[name]):
        return data
    column = data.table[name].astype("category")
    mothers = _mothers_by_value(data, name)
    kept = np.flatnonzero(mothers >= min(fewest, mothers.max()))
    labels = data.labels[name].values if name in data.labels else {}
    moves, words = [], {f"code {level_name(code)}": text for code, text in labels.items()}
    for position, (level, count) in enumerate(mothers.items()):
        if position not in kept:
            target = mothers.index[kept[np.abs(kept - position).argmin()]] if ordered else mothers.idxmax()
            column = column.mask(column == level, target)
            moves.append(f'"{words.get(level, level)}" ({count}) as "{words.get(target, target)}"')
    if moves:
        listed = ", ".join(moves[:8]) + ", ..." * (len(moves) > 8)
        data = data.with_notice(f"{name}: categories with very few mothers are counted in another: {listed}.")
    return data.with_table(data.table.assign(**{name: column.cat.remove_unused_categories()}))


def _why_unusable(data: Data, name: str, fewest: float) -> str | None:
    if name not in data.table:
        return None if isinstance(data, Histories) and name in VARIABLES else "not in the data"
    rows = _with_births(data)
    lacking = rows[name].isna().groupby(rows["mother"], observed=True).all().mean()
    if lacking > MOSTLY:
        return f"missing for {lacking:.0%} of mothers"
    mothers = _mothers_by_value(data, name)
    if len(mothers) < 2:
        return "constant in this sample"
    if len(mothers) == 2 and mothers.min() < fewest:
        return f"the same for all but {mothers.min()} of the mothers"
    return None


def in_sample(data: AnyData, condition: str, noun: str) -> AnyData:
    """The rows, each of which is a ``noun``, that meet a spec's `sample`."""
    meets = np.broadcast_to(Expression(condition).evaluate(data.table), len(data.table))
    unknown = pd.isna(meets)
    kept = ~data.table["mother"].isin(data.table["mother"][unknown]).to_numpy()
    data = data.exclude(unknown, "a missing value in the sample's condition")
    return keep_rows(data, meets[kept].astype(bool), f"the sample ({condition})", noun)


def keep_rows(data: AnyData, keep: np.ndarray, what: str, noun: str) -> AnyData:
    """Mothers who have no row left are counted as excluded, and the other rows that go in a notice."""
    mother = data.table["mother"]
    stays = mother.isin(mother[keep]).to_numpy()
    data = data.exclude(~stays, f"no {noun} in {what}")
    if keep[stays].all():
        return data
    notice = f"{(~keep[stays]).sum():,} {noun}s of the mothers who are fitted lie outside {what}."
    return data.with_table(data.table[keep[stays]]).with_notice(notice)


def leave_out(spec: AnySpec, data: AnyData, unusable: Mapping[str, str]) -> tuple[AnySpec, AnyData]:
    """Take variables out of the formulas, with a notice of the reason for each."""
    if not unusable:
        return spec, data
    for reason in dict.fromkeys(unusable.values()):
        names = ", ".join(name for name, why in unusable.items() if why == reason)
        data = data.with_notice(f"Left out of the model: {names} ({reason}).")
    equations = {name: formula.without(unusable).text for name, formula in spec.formulas.items()}
    word = re.compile(rf"""(?<![\w"'\[.])({"|".join(map(re.escape, unusable))})(?![\w"'\]])""")
    priors: dict[tuple[str, str], bool] = {
        (name, term): False for name, terms in spec.priors.items() for term in terms if word.search(term)
    }
    if priors:
        data = data.with_notice(f"Left out with them: the priors of {some_of([*map('.'.join, priors)])}.")
    return spec.changed(equations=equations, **({"priors": priors} if priors else {})), data
