"""Design matrices, stored as small tables with an index per row.

Most columns take few distinct values (a mother's schooling, a calendar month), so a product with the
design is a handful of look-ups per row, and no dense matrix of rows by terms is ever needed.
"""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError, SpecError, suggest
from bayes_fertility.numerics import jit
from bayes_fertility.spec.expansion import MAX_COLUMNS, Penalty, expand, levels_of
from bayes_fertility.spec.expressions import Frame, column_values
from bayes_fertility.spec.formula import INTERCEPT, Formula, term_variables

MAX_CELLS = 200_000_000
_CELL_COST = 1.5  # of a table cell, against one look-up in every row
_COLLINEAR = 1e-11  # share of a column's variance that the earlier columns must leave unexplained


def require_variables(source: str, formulas: Mapping[str, Formula], available: Iterable[str]) -> None:
    """Refuse, in one message, every variable that the formulas use and the data lacks."""
    known = list(available)
    users: dict[str, list[str]] = {}
    for equation, formula in formulas.items():
        formula.require_no_slips(f"{source}: {equation}", lambda _: False)  # the design knows the amounts
        for name in sorted(formula.variables.difference(known)):
            users.setdefault(name, []).append(equation)
    if users:
        problems = [
            f'no column "{name}" for {" and ".join(equations)}; {suggest(name, known)}'
            for name, equations in users.items()
        ]
        raise SpecError.listing(source, problems)


class RedundantTerms(DataError):
    """Some columns add nothing to those before them."""

    terms: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Block:
    """Columns whose rows are ``table[index]``."""

    index: np.ndarray
    table: np.ndarray
    columns: list[int]

    def merged(self, other: "_Block") -> "_Block | None":
        """One block for both, if a product with it costs less than with the two."""
        index, example = _combine([self.index, other.index], len(self.index))
        cells = len(example) * (len(self.columns) + len(other.columns))
        if _CELL_COST * (cells - self.table.size - other.table.size) > len(index):
            return None
        table = np.hstack([self.table[self.index[example]], other.table[other.index[example]]])
        return _Block(index, table, self.columns + other.columns)


def _combine(codes: list[np.ndarray], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """A code for each distinct combination of ``codes``, and one row that has it."""
    index = np.zeros(rows, dtype=np.int64)
    for code in codes:
        index = pd.factorize(index * (code.max(initial=0) + 2) + code + 1)[0]
    example = np.zeros(index.max(initial=-1) + 1, dtype=np.int64)
    example[index] = np.arange(rows)
    return index, example


class Design:
    """The design matrix X of one equation."""

    def __init__(
        self, terms: list[str], rows: int, blocks: list[_Block], penalties: Iterable[Penalty] = ()
    ) -> None:
        self.terms = tuple(terms)
        self.penalties = tuple(penalties)  # of its smooths and group terms
        self.implies_constant = False  # as a Cox model's baseline does
        self.levels: dict[str, list[str]] = {}  # see `levels_of`
        self.rows = rows
        self.means = np.zeros(len(terms))
        for block in blocks:
            self.means[block.columns] = np.bincount(block.index) @ block.table / rows
        starts = np.cumsum([0, *(len(block.table) for block in blocks)])
        index = np.empty((len(blocks), rows), dtype=np.uint32)
        layout = np.zeros((len(terms), 3), dtype=np.int64)  # per column: first cell, first look-up, length
        cells, used = [np.empty(0)], 0
        for number, block in enumerate(blocks):
            index[number] = block.index + starts[number]
            for column, values in zip(block.columns, block.table.T, strict=True):
                layout[column] = used, starts[number], len(values)
                cells.append(values - self.means[column])
                used += len(values)
        if INTERCEPT in terms:
            self.means[terms.index(INTERCEPT)] = 1.0
        self._arrays = (index, layout, np.concatenate(cells), self.means, int(starts[-1]))

    @classmethod
    def build(cls, formula: Formula, frame: Frame, label: str, intercept: bool = True) -> Self:
        """``label`` opens any message. With ``intercept=False`` the constant is implied but has no column."""
        names = list(frame.keys())
        require_variables(label, {"its formula": formula}, names)
        rows = len(frame) if isinstance(frame, pd.DataFrame) else len(frame[names[0]])
        if rows == 0:
            raise DataError(f"{label}: no rows are left to fit this equation. Check the data and the sample.")
        values = {name: column_values(frame[name]) for name in formula.variables}
        codes = {name: pd.factorize(column)[0] for name, column in values.items()}
        terms = [INTERCEPT] if intercept and formula.intercept else []
        spanned = {frozenset(factor.text for factor in term) for term in formula.terms}
        if formula.intercept or not intercept:
            spanned.add(frozenset())
        blocks: list[_Block] = []
        penalties = []
        levels: dict = {}
        for term in formula.all_terms:
            used = sorted(term_variables(term))
            index, example = _combine([codes[name] for name in used], rows)
            distinct = {name: values[name][example] for name in used}
            columns, penalty = expand(term, distinct, np.bincount(index), spanned, label)
            penalties += [penalty] if penalty else []
            levels = levels_of(term, distinct, label) | levels
            cells = len(example) * len(columns) + sum(block.table.size for block in blocks)
            if len(terms) + len(columns) > MAX_COLUMNS or cells > MAX_CELLS:
                raise DataError(
                    f"{label}: the design passes {MAX_COLUMNS} columns or {MAX_CELLS:,} stored cells. "
                    "Use fewer terms or categories."
                )
            table = np.empty((len(example), len(columns)))
            for j, (name, column) in enumerate(columns.items()):
                table[:, j] = column.evaluate(distinct)
                if bad := int((~np.isfinite(table[:, j]))[index].sum()):
                    raise DataError(
                        f'{label}: "{name}" is missing or infinite in {bad:,} of {rows:,} rows. '
                        "Take it out of this equation, mend the column, or write where(missing(x), 0, x)."
                    )
            _add_block(blocks, _Block(index, table, list(range(len(terms), len(terms) + len(columns)))))
            terms += columns
        formula.require_no_slips(label, lambda factor: factor not in levels)
        design = cls(terms, rows, blocks, penalties)
        design.implies_constant, design.levels = not intercept, levels
        design.unpenalised._require_full_rank(label, centred=formula.intercept or not intercept)
        return design

    @property
    def penalised(self) -> list[str]:
        """The terms that are a spline's bends or groups' effects."""
        return [term for penalty in self.penalties for term in penalty.terms]

    @cached_property
    def unpenalised(self) -> Self:
        """The design of the other terms, which the data alone must identify."""
        if not self.penalties:
            return self
        kept = ~np.isin(self.terms, self.penalised)
        index, layout, cells, means, size = self._arrays
        other = copy.copy(self)
        vars(other).pop("covariance", None)
        other.terms = tuple(term for term, keep in zip(self.terms, kept, strict=True) if keep)
        other.penalties, other.rows, other.means = (), self.rows, means[kept]
        other._arrays = (index, layout[kept], cells, other.means, size)
        return other

    def predict(self, beta: np.ndarray) -> np.ndarray:
        """X @ beta."""
        return _predict(*self._arrays, np.ascontiguousarray(beta, dtype=float))

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """X.T @ gradient."""
        return _pull_back(*self._arrays, np.ascontiguousarray(gradient, dtype=float))

    @property
    def width(self) -> int:
        return len(self._arrays[3])

    def product(self, transposed: bool) -> tuple[Any, tuple]:
        """The compiled `predict` or `pull_back`, and the arguments that come before its vector."""
        return _pull_back if transposed else _predict, self._arrays

    def with_indicators(self, group: np.ndarray, groups: int) -> Self:
        """For products only: the design with an indicator of each row's ``group`` after its own columns."""
        index, layout, cells, means, size = self._arrays
        indicators = np.column_stack([np.full(groups, len(cells)), size + np.arange(groups), np.ones(groups)])
        wider = copy.copy(self)
        wider._arrays = (
            np.vstack([index, np.uint32(size) + group.astype(np.uint32)]),
            np.vstack([layout, indicators.astype(np.int64)]),
            np.append(cells, 1.0),
            np.append(means, np.zeros(groups)),
            size + groups,
        )
        return wider

    def dense(self) -> np.ndarray:
        return np.array([self.predict(unit) for unit in np.eye(len(self.terms))]).reshape(-1, self.rows).T

    @cached_property
    def covariance(self) -> np.ndarray:
        """The columns' covariance over rows; zero for the intercept."""
        size = len(self.terms)
        centred = (*self._arrays[:3], np.zeros(size), self._arrays[4])
        products = [_pull_back(*centred, _predict(*centred, unit)) for unit in np.eye(size)]
        return np.reshape(products, (size, size)) / self.rows

    def gram(self) -> np.ndarray:
        """X.T @ X."""
        return self.rows * (self.covariance + np.outer(self.means, self.means))

    def _require_full_rank(self, label: str, centred: bool) -> None:
        moments = self.covariance if centred else self.gram() / self.rows
        sd = np.sqrt(np.diag(moments))
        kept: list[int] = []
        problems = {}
        for j, term in enumerate(self.terms):
            if term == INTERCEPT:
                continue
            if sd[j] <= 1e-10 * abs(self.means[j]):
                problems[term] = f'"{term}" is constant in the rows fitted; take it out of the formula'
                continue
            with_earlier = moments[kept, j] / (sd[kept] * sd[j])
            weights = np.linalg.solve(
                moments[np.ix_(kept, kept)] / np.outer(sd[kept], sd[kept]), with_earlier
            )
            if 1 - with_earlier @ weights > _COLLINEAR:
                kept.append(j)
                continue
            others = ", ".join(
                f'"{self.terms[k]}"' for k, w in zip(kept, weights, strict=True) if abs(w) > 1e-5
            )
            problems[term] = f'"{term}" is collinear with {others}; take one of them out of the formula'
        if problems:
            error = RedundantTerms.listing(label, list(problems.values()))
            error.terms = tuple(problems)
            raise error


def _add_block(blocks: list[_Block], new: _Block) -> None:
    merges = [(merged, i) for i, block in enumerate(blocks) if (merged := block.merged(new))]
    if merges:
        merged, position = min(merges, key=lambda pair: pair[0].table.size - blocks[pair[1]].table.size)
        blocks[position] = merged
    else:
        blocks.append(new)


@jit
def _predict(
    index: np.ndarray, layout: np.ndarray, cells: np.ndarray, means: np.ndarray, size: int, beta: np.ndarray
) -> np.ndarray:
    looked_up = np.zeros(size)
    constant = 0.0
    for j in range(len(beta)):
        constant += means[j] * beta[j]
        source, target = cells[layout[j, 0] :], looked_up[layout[j, 1] :]
        for k in range(layout[j, 2]):
            target[k] += source[k] * beta[j]
    eta = np.full(index.shape[1], constant)
    for block in range(index.shape[0]):
        codes = index[block]
        for row in range(len(eta)):
            eta[row] += looked_up[codes[row]]
    return eta


@jit
def _pull_back(
    index: np.ndarray,
    layout: np.ndarray,
    cells: np.ndarray,
    means: np.ndarray,
    size: int,
    gradient: np.ndarray,
) -> np.ndarray:
    sums = np.zeros(size)
    total = 0.0
    for row in range(len(gradient)):
        total += gradient[row]
    # Neighbouring rows often share a cell. Walking four distant stretches at once hides the wait for it.
    quarter = len(gradient) // 4
    g0, g1, g2, g3 = gradient, gradient[quarter:], gradient[2 * quarter :], gradient[3 * quarter :]
    for block in range(index.shape[0]):
        c0 = index[block]
        c1, c2, c3 = c0[quarter:], c0[2 * quarter :], c0[3 * quarter :]
        for row in range(quarter):
            sums[c0[row]] += g0[row]
            sums[c1[row]] += g1[row]
            sums[c2[row]] += g2[row]
            sums[c3[row]] += g3[row]
        for row in range(4 * quarter, len(gradient)):
            sums[c0[row]] += g0[row]
    result = np.empty(len(means))
    for j in range(len(means)):
        source, target = cells[layout[j, 0] :], sums[layout[j, 1] :]
        value = means[j] * total
        for k in range(layout[j, 2]):
            value += source[k] * target[k]
        result[j] = value
    return result
