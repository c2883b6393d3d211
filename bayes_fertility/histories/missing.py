"""Which missing values exclude a mother: all but those that a formula provides for with `missing`."""

from collections.abc import Iterable
from typing import TypeVar

import pandas as pd

from bayes_fertility.histories.tables import Data, Episodes, Histories, Spells
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.formula import Formula, term_variables

AnyData = TypeVar("AnyData", Data, Histories, Spells, Episodes)


def complete_cases(data: AnyData, names: Iterable[str], formulas: Iterable[Formula]) -> AnyData:
    """The mothers who have a value in each of ``names`` wherever the ``formulas`` need one.

    A factor that calls `missing` needs only to come out as a value itself, so that
    ``where(missing(a), b, a)`` excludes the mothers who lack both.
    """
    names, columns = set(names), set(data.table.columns)
    used: set[str] = set()
    required: set[str] = set()
    guards: list[Expression] = []
    for formula in formulas:
        used |= formula.variables
        required |= set().union(*map(term_variables, formula.groups)) - formula.guarded
        for factor in (factor for term in formula.terms for factor in term):
            if factor.guarded and factor.variables <= columns:
                guards.append(factor)
            else:
                required |= factor.variables - formula.guarded
    optional = (used - required) & names & columns
    data = data.complete(names - optional)
    for factor in guards:
        if own := sorted(factor.variables & optional):
            lacking = pd.concat(map(data.lacks, own), axis=1).any(axis=1)
            unknown = pd.isna(factor.evaluate(data.table))
            data = data.exclude(lacking & unknown, f"missing {' or '.join(own)}")
    for name in sorted(optional):
        for caution in data.more.cautions(name, data.table[name].to_numpy()) if data.more else ():
            data = data.with_notice(caution)
    return data
