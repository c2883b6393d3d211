"""The columns that a formula's terms make in a given sample, and the penalties on some of them."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError, suggest
from bayes_fertility.spec import smooths
from bayes_fertility.spec.expressions import Expression, Frame, is_text
from bayes_fertility.spec.formula import Column, GroupTerm, Term, level_name, term_name

MAX_COLUMNS = 1000

Choices = list[tuple[str, str | None]]  # a factor's columns: each one's name and level


@dataclass(frozen=True)
class Penalty:
    """Coefficients that are normal about 0, with sds of ``scales`` times one sd that is estimated."""

    sd: str  # that sd's name, such as "sd(x | g)"
    terms: tuple[str, ...]
    scales: np.ndarray
    unit: float  # of the covariate that the terms multiply: an sd of 1 / unit moves the predictor by about 1


def expand(
    term: Term | GroupTerm, frame: Frame, counts: np.ndarray, spanned: set[frozenset[str]], label: str
) -> tuple[dict[str, Column], Penalty | None]:
    """A term's columns, on distinct rows that occur ``counts`` times.

    A category loses its reference level when the term without it is in the model. In a group term it keeps
    every level, so that all are pooled alike.
    """
    groups = len(term.by) if isinstance(term, GroupTerm) else 0
    factors = (*term.slope, *term.by) if isinstance(term, GroupTerm) else term
    choices, unit = [], 1.0
    for place, factor in enumerate(factors):
        values = factor.evaluate(frame)
        if factor.knots:
            choices.append(_line_and_bends(factor, values, counts, label))
        elif not (factor.categorical or is_text(values) or place >= len(factors) - groups):
            choices.append([(factor.text, None)])
            unit *= _unit(values, counts)
        else:
            levels = _levels(factor, values, label)
            margin = frozenset(other.text for other in factors if other is not factor)
            contrast = "T." if margin in spanned and not groups else ""
            choices.append([(f"{factor.text}[{contrast}{x}]", x) for x in levels[bool(contrast) :]])
            spanned |= set() if groups else {margin}
    if math.prod(map(len, choices)) > MAX_COLUMNS:
        remedy = "Text counts as categories: group them, or make the column numeric."
        raise DataError(
            f'{label}: "{term_name(term)}" makes more than {MAX_COLUMNS} columns. '
            + ("Use fewer, larger groups." if groups else remedy)
        )
    columns = {}
    for choice in itertools.product(*choices):
        names, levels_chosen = zip(*choice, strict=True)
        name = (
            f"{':'.join(names[:-groups]) or 1} | {':'.join(names[-groups:])}" if groups else ":".join(names)
        )
        columns[name] = Column(tuple(zip(factors, levels_chosen, strict=True)), groups)
    return columns, _penalty(term, columns, unit)


def levels_of(term: Term | GroupTerm, frame: Frame, label: str) -> dict[str, list[str]]:
    """By factor, a category's levels with the reference first, and none for a dummy. Amounts are absent."""
    found = {}
    by = term.by if isinstance(term, GroupTerm) else ()
    for factor in (*term.slope, *by) if isinstance(term, GroupTerm) else term:
        values = factor.evaluate(frame)
        if factor.categorical or is_text(values) or factor in by:
            found[factor.text] = _levels(factor, values, label)
        elif (np.isin(values, (0, 1)) | np.isnan(values)).all():
            found[factor.text] = []
    return found


def _penalty(term: Term | GroupTerm, columns: dict[str, Column], unit: float) -> Penalty | None:
    names = tuple(name for name, column in columns.items() if column.penalised)
    if not names:
        return None
    bends = [bend for name in names if (bend := columns[name].bend)]
    scales = smooths.bend_sds(bends) if bends else np.ones(len(names))
    return Penalty(f"sd({term_name(term)})", names, scales, unit)


def _unit(values: np.ndarray, counts: np.ndarray) -> float:
    """1 for a dummy, and else the sd."""
    if np.isin(values, (0, 1)).all() or not np.isfinite(values).all():
        return 1.0
    return float(np.cov(np.broadcast_to(values, counts.shape), fweights=counts, ddof=0)) ** 0.5 or 1.0


def _line_and_bends(factor: Expression, values: np.ndarray, counts: np.ndarray, label: str) -> Choices:
    knots = smooths.knots_for(np.broadcast_to(values, counts.shape), counts, factor.knots)
    if len(knots) < smooths.FEWEST_KNOTS:
        raise DataError(
            f'{label}: "{factor.text}" needs at least {smooths.FEWEST_KNOTS} different values in the rows '
            "fitted. Use the variable without s()."
        )
    return [(factor.text, None), *((f"{factor.text}[{name}]", name) for name in smooths.bend_names(knots))]


def _levels(factor: Expression, values: Any, label: str) -> list[str]:
    """The levels that occur, reference first."""
    if isinstance(values, pd.Categorical):
        found = list(values.remove_unused_categories().categories)
    else:
        found = sorted(pd.unique(values[~pd.isna(values)]), key=str if is_text(values) else None)
    levels = list(dict.fromkeys(map(level_name, found)))
    if len(levels) < 2:
        raise DataError(
            f'{label}: "{factor.text}" is constant in the rows fitted. Take it out of the formula.'
        )
    if factor.reference is None:
        return levels
    reference = level_name(factor.reference)
    if reference not in levels:
        raise DataError(f"{label}: no row has the reference of {factor.text}; {suggest(reference, levels)}")
    return [reference, *(level for level in levels if level != reference)]
