"""Checks, before fitting, that the spells can give every coefficient a finite estimate."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from bayes_fertility.errors import DataError
from bayes_fertility.histories import Spells
from bayes_fertility.spec.design import Design

REMEDY = "Merge that group with another, or take the term out of the model."


def require_events(spells: Spells, designs: Mapping[str, Design]) -> None:
    """Refuse data with no birth, or with a group of spells of which none ends in a birth.

    Each design has one row per spell, in the table's order.
    """
    closed = spells.table["closed"].to_numpy(bool)
    if not closed.any():
        raise DataError(
            f"{spells.source}: none of the {len(closed):,} spells ends in a birth, so there are no events "
            "to fit. Check that `closed` is 1 for a birth and 0 for an open interval."
        )
    problems = []
    for equation, design in designs.items():
        group, terms = without_events(design, closed)
        if group.any():
            named = _name_of(spells.table, group, terms)
            problems.append(
                f"{equation}: no events in {named}: none of these {group.sum():,} spells ends in a birth "
                f"(separation), so {quoted(terms)} can't be estimated. {REMEDY}"
            )
    if problems:
        raise DataError.listing(spells.source, problems)


def quoted(terms: list[str]) -> str:
    return ", ".join(f'"{term}"' for term in terms)


def without_events(design: Design, closed: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The open spells that some change of coefficients lengthens without touching any closed spell.

    Such a direction d has x'd = 0 on the closed spells and x'd >= 0 on the open ones. It lies in the null
    space of the closed rows, which is nearly always empty; a linear program searches it if not.
    """
    nothing: tuple[np.ndarray, list[str]] = np.zeros(len(closed), bool), []
    design = design.unpenalised
    size = len(design.terms)
    if not size or closed.all():
        return nothing
    units = np.eye(size)
    origin = np.array([design.predict(unit)[closed].mean() for unit in units])
    scale = np.array([design.predict(unit).std() for unit in units])
    varies = scale > 1e-12
    if not varies.any():
        return nothing
    basis = units[varies] / scale[varies, None]

    def centred(direction: np.ndarray) -> np.ndarray:
        return design.predict(direction) - origin @ direction

    gram = np.array([basis @ design.pull_back(centred(row) * closed) for row in basis]) / closed.sum()
    values, vectors = np.linalg.eigh(gram)
    null = vectors[:, values < 1e-9].T
    if not len(null):
        return nothing
    moves = np.column_stack([centred(vector @ basis) for vector in null])
    rows = np.unique(moves[~closed].round(7), axis=0)
    limits = np.r_[np.full(len(rows), 1e-6), np.ones(len(rows))]
    best = linprog(-rows.sum(axis=0), A_ub=np.vstack([-rows, rows]), b_ub=limits, bounds=(None, None))
    if not best.success:
        return nothing
    terms = np.array(design.terms)[varies][np.abs(best.x @ null) > 1e-4]
    return (moves @ best.x > 1e-3) & ~closed, list(terms)


def _name_of(table: pd.DataFrame, group: np.ndarray, terms: list[str]) -> str:
    """The group in the data's own words, if the values of one variable pick it out."""
    for name in table.columns:
        if any(name in term for term in terms):
            values = table[name][group].unique()
            if len(values) <= 5 and not table[name][~group].isin(values).any():
                shown = (f'"{value}"' if isinstance(value, str) else f"{value:g}" for value in values)
                return f"the group {name} = {' or '.join(shown)}"
    return "a group of spells"
