"""Linear predictors for many mothers under several draws of the parameters at once.

A simulation has one row for each mother under each draw, sorted by draw.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.histories import VARIABLES, Birth
from bayes_fertility.numerics import floats, jit
from bayes_fertility.spec.expressions import Expression, column_values, is_text
from bayes_fertility.spec.formula import Column, Formula
from bayes_fertility.spec.scenarios import Value

CHANGING = VARIABLES | {"born"}


def replaced(old: Any, value: Value, frame: Mapping[str, Any] | pd.DataFrame) -> Any:
    """A variable under a scenario. Text is a category if the variable is text, and else an expression."""
    if not pd.api.types.is_numeric_dtype(old):
        return pd.Categorical.from_codes(np.zeros(len(old), dtype=int), [value])
    new = Expression(value).evaluate(frame) if isinstance(value, str) else value
    return np.broadcast_to(new, len(old)).astype(float)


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
    """What an equation sees at one birth: the history, and the covariates of the rows that are left.

    Each variable and term is computed once. Terms free of the ``altered`` variables are the ``truth``'s.
    """

    birth: Birth
    covariates: Mapping[str, Any]  # by mother
    rows: np.ndarray
    truth: "Seen | None" = None
    altered: frozenset[str] = frozenset()
    known: dict[str, Any] = field(default_factory=dict)
    _terms: dict[str, np.ndarray] = field(default_factory=dict)

    def term(self, name: str, column: Column) -> np.ndarray:
        if self.truth is not None and self.altered.isdisjoint(column.variables):
            return self.truth.term(name, column)
        if name not in self._terms:
            self._terms[name] = floats(column.evaluate(self))
        return self._terms[name]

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
        columns = formula.columns(names)
        self.changing = {name: column for name, column in columns.items() if column.variables & CHANGING}
        self.constant = [name for name in columns if name not in self.changing]
        self.matrix = np.empty((len(self.constant), len(women)))
        for row, name in zip(self.matrix, self.constant, strict=True):
            row[:] = columns[name].evaluate(women)


@jit
def _add_term(total: np.ndarray, column: np.ndarray, slopes: np.ndarray, edges: np.ndarray) -> None:
    for draw in range(len(slopes)):
        part, values = total[edges[draw] : edges[draw + 1]], column[edges[draw] : edges[draw + 1]]
        slope = slopes[draw]
        for i in range(len(part)):
            part[i] += slope * values[i]


class Predictor:
    """x'b + the mother's effects, for one equation. ``coefficients`` holds each term's value by draw."""

    def __init__(self, terms: Terms, coefficients: Mapping[str, np.ndarray], effects: np.ndarray) -> None:
        draws, mothers = effects.shape
        constant = np.array([coefficients[name] for name in terms.constant]).reshape(-1, draws)
        self._fixed = (constant.T @ terms.matrix + effects).ravel()
        self._changing = [
            (name, column, coefficients[name].copy()) for name, column in terms.changing.items()
        ]
        self._starts = mothers * np.arange(draws + 1)

    def __call__(self, seen: Seen) -> np.ndarray:
        total = self._fixed[seen.rows]
        edges = np.searchsorted(seen.rows, self._starts)
        for name, column, slopes in self._changing:
            _add_term(total, seen.term(name, column), slopes, edges)
        return total
