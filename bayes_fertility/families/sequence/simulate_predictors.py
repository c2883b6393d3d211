"""Linear predictors for many mothers under several draws of the parameters at once.

A simulation has one row for each mother under each draw, sorted by draw.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.expressions import Expression, column_values, is_text
from bayes_fertility.formula import Formula
from bayes_fertility.histories import VARIABLES, Birth
from bayes_fertility.spec.scenarios import Value

CHANGING = VARIABLES | {"born"}


def replaced(old: Any, value: Value, frame: Mapping[str, Any] | pd.DataFrame) -> Any:
    """A variable under a scenario. Text is a category if the variable is text, and else an expression."""
    if not pd.api.types.is_numeric_dtype(old):
        return pd.Categorical.from_codes(np.zeros(len(old), dtype=int), [value])
    new = Expression(value).evaluate(frame) if isinstance(value, str) else value
    return np.broadcast_to(new, len(old))


def with_values(women: pd.DataFrame, values: Mapping[str, Value]) -> pd.DataFrame:
    """The women, with those of ``values`` that are covariates put in."""
    names = [name for name in values if name in women and name not in CHANGING]
    return women.assign(**{name: replaced(women[name], values[name], women) for name in names})


def covariate_arrays(women: pd.DataFrame) -> dict[str, Any]:
    """Each column as numbers or a Categorical, from which rows are quick to pick."""
    columns = {name: column_values(women[name]) for name in women if name not in CHANGING}
    return {name: pd.Categorical(values) if is_text(values) else values for name, values in columns.items()}


@dataclass(eq=False)
class Seen(Mapping[str, Any]):
    """What an equation sees at one birth: the history, and the covariates of the rows that are left."""

    birth: Birth
    covariates: Mapping[str, Any]  # by mother
    rows: np.ndarray
    known: dict[Any, Any] = field(default_factory=dict)  # variables and terms, each computed once

    def __getitem__(self, name: str) -> Any:
        if name not in self.known:
            if name in CHANGING:
                self.known[name] = self.birth.born if name == "born" else self.birth[name]
            else:
                values = self.covariates[name]
                self.known[name] = values[self.rows % len(values)]
        return self.known[name]

    def __iter__(self) -> Iterator[str]:
        return iter({*self.birth, "born", *self.covariates})

    def __len__(self) -> int:
        return sum(1 for _ in self)


class Terms:
    """An equation's terms. Those that are constant for a mother are evaluated once, here."""

    def __init__(self, formula: Formula, names: list[str], women: pd.DataFrame) -> None:
        columns = {name: formula.column(name) for name in names if has_term(formula, name)}
        self.changing = {name: column for name, column in columns.items() if column.variables & CHANGING}
        self.constant = [name for name in columns if name not in self.changing]
        self.matrix = np.empty((len(self.constant), len(women)))
        for row, name in zip(self.matrix, self.constant, strict=True):
            row[:] = columns[name].evaluate(women)


def has_term(formula: Formula, name: str) -> bool:
    try:
        formula.column(name)
    except KeyError:
        return False
    return True


class Predictor:
    """x'b + the mother's effects, for one equation. ``coefficients`` holds each term's value by draw."""

    def __init__(self, terms: Terms, coefficients: Mapping[str, np.ndarray], effects: np.ndarray) -> None:
        draws, mothers = effects.shape

        def by_draw(names: list[str]) -> np.ndarray:
            return np.array([coefficients[name] for name in names]).reshape(len(names), draws).T.copy()

        self.terms = terms
        self._fixed = (by_draw(terms.constant) @ terms.matrix + effects).ravel()
        self._slopes = by_draw(list(terms.changing))
        self._starts = mothers * np.arange(draws + 1)

    def __call__(self, seen: Seen) -> np.ndarray:
        columns = np.empty((len(self.terms.changing), len(seen.rows)))
        for row, (name, column) in zip(columns, self.terms.changing.items(), strict=True):
            if (name,) not in seen.known:
                seen.known[name,] = column.evaluate(seen)
            row[:] = seen.known[name,]
        total = self._fixed[seen.rows]
        edges = np.searchsorted(seen.rows, self._starts)
        for slopes, start, stop in zip(self._slopes, edges[:-1], edges[1:], strict=True):
            total[start:stop] += slopes @ columns[:, start:stop]
        return total
