"""Terms that a model adds to its spec's predictors, found by comparing the two at a few points."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import qr

from bayes_fertility.families.added import POSITION, UNITS, AddedTerm, labels_of
from bayes_fertility.families.base import Problem
from bayes_fertility.histories.tables import FILE_ROW

_NEGLIGIBLE = 1e-7  # in a linear predictor
_NO_COVARIATES = ["mother", FILE_ROW, "months", "closed", "window", "stop", "event"]

Residuals = Mapping[str, np.ndarray]  # by equation and row, the model's predictor less the spec's


@dataclass(frozen=True)
class FoundTerm:
    """A term without its draws, and how to read its values from an equation's residuals."""

    term: AddedTerm
    rows: np.ndarray
    to_slopes: np.ndarray | None = None

    def read(self, residuals: np.ndarray) -> np.ndarray:
        return residuals[self.rows] if self.to_slopes is None else self.to_slopes @ residuals[self.rows]


def find_added(
    problem: Problem, residuals: Sequence[Residuals], moves: Callable[[], Sequence[tuple[int, Residuals]]]
) -> tuple[dict[str, FoundTerm], list[str]]:
    """The added terms that belong to mothers, and the equations whose additions vary within a mother.

    ``residuals`` are those of a few points. ``moves`` gives, for each of the model's variables, its size and
    how the residuals change when it alone does. That tells b * rural + u[cluster] from u[cluster].
    """
    added, varying = {}, []
    for name, equation in problem.equations.items():
        values = np.column_stack([residual[name] for residual in residuals])
        if not np.abs(values).max() > _NEGLIGIBLE:
            continue
        present, first, position = np.unique(equation.mother, return_index=True, return_inverse=True)
        if np.abs(values - values[first][position]).max() > _NEGLIGIBLE:
            varying.append(name)
            continue
        women, own = (
            _columns_of_mothers(problem),
            [(n, move[name][first]) for n, move in moves()],
        )
        found = _described(
            women.iloc[present], values[first], [(n, x) for n, x in own if np.abs(x).max() > _NEGLIGIBLE]
        )
        typical = {c: _typical(problem.data.table[c]) for c in found.term.columns if c not in UNITS}
        term = replace(
            found.term, typical=typical, means={c: float(women[c].mean()) for c in found.term.means}
        )
        added[name] = replace(found, term=term, rows=first[found.rows])
    return added, varying


def _columns_of_mothers(problem: Problem) -> pd.DataFrame:
    """The complete columns that are constant within a mother. Of two that are alike, the first is used."""
    table = problem.data.table.drop(columns=_NO_COVARIATES, errors="ignore")
    by_mother = table.groupby(problem.data.table["mother"], observed=True)
    constant = table.columns[(by_mother.nunique().max() == 1) & table.notna().all() & (table.nunique() > 1)]
    names = sorted(constant, key=lambda name: (name != "cluster", name not in problem.spec.variables))
    women = table[names].set_axis(problem.data.table["mother"])
    return women[~women.index.duplicated()].loc[problem.mothers["mother"]].reset_index(drop=True)


def _typical(column: pd.Series) -> Any:
    if pd.api.types.is_numeric_dtype(column):
        return float(column.astype(float).quantile(0.5, interpolation="lower"))
    return str(column.mode().iloc[0])


def _described(women: pd.DataFrame, values: np.ndarray, moves: list[tuple[int, np.ndarray]]) -> FoundTerm:
    """From its ``values`` by woman and point. The rows that it names are positions in ``women``."""
    if (linear := _linear_in(women, values)) is not None:
        x = np.column_stack([np.ones(len(women)), women[linear].to_numpy(float)])
        rows = qr((x / np.abs(x).max(axis=0)).T, mode="r", pivoting=True)[1][: x.shape[1]]
        return FoundTerm(
            AddedTerm(np.zeros(0), {}, linear, dict.fromkeys(linear, 0.0)), rows, np.linalg.inv(x[rows])
        )
    groups = _combined([_alike(column) for column in values.T], len(women))
    codes = {name: pd.factorize(women[name])[0] for name in women}
    parts = [_linear_in(women, move[:, None]) or _keys(codes, _alike(move)) for _, move in moves]
    columns = list(dict.fromkeys(name for part in parts for name in part or ()))
    if None not in parts and not _determines(_combined([codes[c] for c in columns], len(women)), groups):
        parts.append(_keys(codes, groups))  # of a piece that no variable moves
        columns = list(dict.fromkeys([*columns, *(parts[-1] or ())]))
    key = _combined([codes[name] for name in columns], len(women))
    if None in parts or not _is_coarse(key):
        key, keys = np.arange(len(women)), {POSITION: list(map(str, women.index))}
    else:
        first = np.unique(key, return_index=True)[1]
        keys = {name: list(labels_of(women[name].iloc[first])) for name in columns}
    is_random_effect = any(size >= len(women) for size, _ in moves)
    depends = columns if None not in parts or is_random_effect else list(women)
    part = groups[np.unique(key, return_index=True)[1]].tolist()
    term = AddedTerm(np.zeros(0), {}, depends, keys=keys, part=part, mothers=np.bincount(key).tolist())
    return FoundTerm(term, np.unique(groups, return_index=True)[1])


def _linear_in(women: pd.DataFrame, values: np.ndarray) -> list[str] | None:
    """The columns of which ``values`` are exactly a linear function, if there are such."""
    x = np.ones((len(women), 1))
    names: list[str] = []
    for name in women.select_dtypes(["number", "bool"]).columns.drop(list(UNITS), errors="ignore"):
        column = women[name].to_numpy(float)
        column = (column - column.mean()) / (column.std() or 1.0)
        is_new = np.abs(column - x @ np.linalg.lstsq(x, column, rcond=None)[0]).max() > 1e-6
        if is_new and 2 * x.shape[1] < len(women):
            x, names = np.column_stack([x, column]), [*names, name]
    slopes = np.linalg.lstsq(x, values, rcond=None)[0]
    if np.abs(values - x @ slopes).max() > _NEGLIGIBLE / 100:
        return None
    return [
        name for name, own in zip(names, slopes[1:], strict=True) if np.abs(own).max() > _NEGLIGIBLE / 100
    ]


def _keys(codes: Mapping[str, np.ndarray], groups: np.ndarray) -> list[str] | None:
    """The column, or else the pair, with the fewest values among those that determine ``groups``."""
    if not groups.any():
        return []
    coarse = [name for name, own in codes.items() if _is_coarse(own)]
    for count in (1, 2):
        keys = ((c, _combined([codes[name] for name in c], len(groups))) for c in combinations(coarse, count))
        sizes = {names: key.max() for names, key in keys if _is_coarse(key) and _determines(key, groups)}
        if sizes:
            return list(min(sizes, key=sizes.__getitem__))
    return None


def _is_coarse(key: np.ndarray) -> bool:
    """A key with nearly a value for each woman determines anything, and would describe single women."""
    return 2 * (key.max() + 1) <= len(key)


def _determines(key: np.ndarray, groups: np.ndarray) -> bool:
    return _combined([key, groups], len(key)).max() == key.max()


def _combined(codes: Sequence[np.ndarray], rows: int) -> np.ndarray:
    key = np.zeros(rows, dtype=int)
    for own in codes:
        key = pd.factorize(key * (own.max() + 1) + own)[0]
    return key


def _alike(values: np.ndarray) -> np.ndarray:
    """The same label, from 0 up, for values that differ by rounding error alone."""
    order, labels = np.argsort(values), np.empty(len(values), dtype=int)
    labels[order] = np.cumsum(np.diff(values[order], prepend=values.min()) > _NEGLIGIBLE / 100)
    return labels
