"""Checks, before fitting, that the data can give every coefficient a finite estimate."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from bayes_fertility.common.display import some_of
from bayes_fertility.common.progress import Caution
from bayes_fertility.errors import DataError
from bayes_fertility.families.base import Method
from bayes_fertility.histories import Spells
from bayes_fertility.histories.missing import AnyData
from bayes_fertility.spec.design import Design
from bayes_fertility.spec.formula import level_name

REMEDY = "Merge that group with another, or take the term out of the model."


def refuse_or_caution(data: AnyData, method: Method, problems: Iterable[str]) -> AnyData:
    """Maximum likelihood has no estimate under separation. NUTS has one, but it is the prior's."""
    problems = list(problems)
    if method == "ml" and problems:
        ending = f"Maximum likelihood has no finite estimate. {REMEDY} Or fit by NUTS, whose priors bound it."
        raise DataError.listing(data.source, [f"{problem} {ending}" for problem in problems])
    for problem in problems:
        data = data.with_notice(Caution(f"{problem} The estimate's size rests on the prior. {REMEDY}"))
    return data


def separation(
    equation: str, design: Design, frame: Any, events: np.ndarray, rows: str, never: str, always: str = ""
) -> list[str]:
    """A sentence for a group of rows without ``events``, and given ``always``, for one with nothing else.

    The words fill in "none of these 12 ``rows`` ``never``", as in "children" and "died".
    """
    problems = []
    for outcome, verb in [(events, never), *[(~events, always)] * bool(always)]:
        group, terms = without_events(design, outcome)
        if group.any():
            problems.append(
                f"{equation}: in {_name_of(frame, group, terms)}, none of the {group.sum():,} {rows} {verb} "
                f"(separation), which affects {quoted(terms)}."
            )
    if always and not problems:
        problems += [
            f'{equation}: "{term}" alone tells which of the {rows} {never} (separation).'
            for term in _dividing(design, events)
        ]
    return problems


def require_events(spells: Spells, designs: Mapping[str, Design]) -> None:
    """Refuse data with no birth, or with a group of spells of which none ends in a birth.

    Each design has one row per spell, in the table's order.
    """
    closed = spells.table["closed"].to_numpy(bool)
    if not closed.any():
        remedy = (
            "An interval is closed by the same mother's next birth: check the mothers' identifiers, and that "
            "the file has all their births."
            if spells.of_histories
            else "Check that `closed` is 1 for a birth and 0 for an open interval."
        )
        raise DataError(
            f"{spells.source}: none of the {len(closed):,} spells ends in a birth, so there are no events "
            f"to fit. {remedy}"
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
    return some_of([f'"{term}"' for term in terms])


def without_events(design: Design, closed: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The open spells that some change of coefficients lengthens without touching any closed spell.

    Such a direction d has x'd = 0 on the closed spells and x'd >= 0 on the open ones. It lies in the null
    space of the closed rows, which is nearly always empty; a linear program searches it if not.
    """
    nothing: tuple[np.ndarray, list[str]] = np.zeros(len(closed), bool), []
    design = design.unpenalised
    size = len(design.terms)
    if not size or closed.all() or not closed.any():
        return nothing
    origin = design.pull_back(closed / closed.sum())
    scale = np.sqrt(np.maximum(np.diag(design.covariance), 0))
    varies = scale > 1e-12
    if not varies.any():
        return nothing
    basis = np.eye(size)[varies] / scale[varies, None]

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


def _dividing(design: Design, events: np.ndarray) -> list[str]:
    """The terms with a threshold that has all events on one side, and all other rows on the other."""
    design, found = design.unpenalised, []
    if events.all() or not events.any():
        return []
    hits, misses = np.flatnonzero(events), np.flatnonzero(~events)
    for term, unit in zip(design.terms, np.eye(len(design.terms)), strict=True):
        column = design.predict(unit)
        a, b = column[hits], column[misses]
        if np.ptp(column) > 0 and (a.max() <= b.min() or b.max() <= a.min()):
            found.append(term)
    return found


def _name_of(frame: Any, group: np.ndarray, terms: list[str]) -> str:
    """The group in the data's own words, if the values of one variable pick it out."""
    for name in frame.keys():  # noqa: SIM118 (a frame need not be iterable)
        if any(name in term for term in terms):
            column = pd.Series(frame[name])
            values = column[group].unique()
            if not column[~group].isin(values).any() and (len(values) <= 5 or column.dtype.kind == "O"):
                shown = [f'"{value}"' if isinstance(value, str) else level_name(value) for value in values]
                return f"the group {name} = {some_of(shown).replace('; ', ' or ')}"
    return "one group"
