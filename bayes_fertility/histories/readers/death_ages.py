"""The `death_age` of a user's table, held against whatever else in it says that a child died."""

import contextlib
import re

import numpy as np
import pandas as pd

from bayes_fertility.histories.readers.cells import EMPTY, Cells, is_blank
from bayes_fertility.histories.readers.codes import is_no_value
from bayes_fertility.histories.readers.consistency import ALIVE_WITH_AGE, NO_DEATH_AGE, without_filler
from bayes_fertility.histories.readers.dates import DateFault, parse_date
from bayes_fertility.histories.readers.death_signs import Sign, says_alive, sign_in
from bayes_fertility.histories.readers.identifiers import as_text
from bayes_fertility.histories.readers.meanings import FATE

REMEDY = "Give completed months, and leave it empty for a living child."
_UNKNOWN = ("?", "missing")  # of the words that stand for an empty cell, those that mean "not known"


def read_deaths(cells: Cells, table: pd.DataFrame, columns: list[str]) -> dict[str, np.ndarray]:
    """`death_age`, and masks of the rows whose other ``columns`` surely contradict it. The rest get notices.

    ``table`` has `mother` and, for births, `born`. Spells are never excluded for this, and get notices only.
    """
    note, of_births = cells.source.note, "born" in table
    child = table["born"].notna().to_numpy() if of_births else np.ones(len(table), dtype=bool)
    age, marks = _ages(cells) if "death_age" in cells else (np.full(len(table), np.nan), None)
    signs = [s for name in columns if (s := sign_in(cells, name, ~np.isnan(age), child, table["mother"]))]
    if marks is None:
        note(_without_ages(cells, signs))
        return {"death_age": age}
    living = np.any([child & False, *(sign.alive for sign in signs if sign.sure and sign.is_state)], axis=0)
    age = without_filler(age, living, note) if of_births else age
    if "twin_of" not in cells:
        _note_likely_codes(cells, age)
    ageless = child & np.isnan(age)
    faults = {
        NO_DEATH_AGE: _unknown_ages(cells, marks, ageless & ~living, ageless),
        ALIVE_WITH_AGE: child & False,
    }
    for sign in signs:
        dead, alive = sign.dead & np.isnan(age), sign.alive & ~np.isnan(age)
        if not sign.is_state and alive.any() and age[alive].min() >= np.nanmax(age[sign.dead], initial=0.5):
            alive &= False
        if sign.sure and of_births:
            faults[NO_DEATH_AGE] |= dead & child
            faults[ALIVE_WITH_AGE] |= alive & sign.is_state
            dead, alive = dead & ~child, alive & (not sign.is_state)
        silent = ageless & ~sign.dead & ~sign.alive & sign.sure & (sign.is_state | sign.unread)
        for rows, finding, taken in (
            (dead, 'points to a death, but "death_age" is empty', "alive"),
            (alive & sign.sure, 'says that the child lived, but "death_age" is filled', "dead"),
            (silent, 'doesn\'t say whether the child lived, and "death_age" is empty', "alive"),
        ):
            if rows.any():
                where = cells.where(sign.name, rows)
                note(
                    f'"{cells.source.spelled(sign.name)}" {finding}, in {where}. Such a child counts as '
                    f"{taken}."
                )
        if of_births and sign.sure:
            _note_other_dates(cells, sign, table["born"].to_numpy() + age)
    if not of_births and faults[NO_DEATH_AGE].any():
        where = cells.where("death_age", faults[NO_DEATH_AGE])
        note(f'"death_age" is not known in {where}. It is read as empty, as for a living child.')
    return {"death_age": age, **(faults if of_births else {})}


def _without_ages(cells: Cells, signs: list[Sign]) -> str:
    text = 'there is no column "death_age", so every child counts as alive'
    for sign in sorted(signs, key=lambda sign: not sign.sure):
        if sign.dead.any():
            return (
                f'{text}, though "{cells.source.spelled(sign.name)}" points to {sign.dead.sum():,} deaths. '
                "Add their ages in completed months, or name the column that has them with --column "
                "death_age=NAME."
            )
    return f"{text}."


def _ages(cells: Cells) -> tuple[np.ndarray, pd.Series]:
    """The ages, and how each cell without one is written: "", "?", or the label of its code."""
    age = cells.numbers("death_age", REMEDY)
    column = cells.frame["death_age"].astype(object)
    marks = column.where(column.notna() & np.isnan(age), "").astype(str).str.strip()
    marks.update(cells.source.declared_missing("death_age"))
    for code, label in cells.source.labels("death_age").items():
        if is_no_value(label) or says_alive(label):
            marks[age == code] = label
            age[age == code] = np.nan
    return age, marks


def says_unknown(label: str) -> bool:
    return is_no_value(label) and not says_alive(label)


def _unknown_ages(cells: Cells, marks: pd.Series, undecided: np.ndarray, ageless: np.ndarray) -> np.ndarray:
    """The rows whose mark means an unknown age. The commonest mark must be the living's, whatever it is."""
    unknown = np.zeros(len(marks), dtype=bool)
    counts = marks[ageless].value_counts()
    for mark in counts.index:
        rows = undecided & (marks == mark).to_numpy()
        usual = mark == counts.index[0] and (counts.get("", 0) < counts[mark])
        if not mark or not rows.any() or (says_alive(mark) and (usual or not is_blank(mark.lower()))):
            continue
        dead = FATE.of_label(mark) == "dead"
        if dead or (not usual and (mark.lower() in _UNKNOWN or not (is_blank(mark) or mark in EMPTY))):
            unknown |= rows
        elif not (usual and mark in EMPTY):
            cells.source.note(
                f'a "death_age" of "{mark}" is read as a living child, in {cells.lines(rows)}. '
                "If such a child died, give its age, or remove its mother."
            )
    return unknown


def _note_other_dates(cells: Cells, sign: Sign, died: np.ndarray) -> None:
    """A date of death should be the date of birth and the age at death added, to within a year."""
    if not re.search(r"date|dod|cmc|_on$|_at$|^died$", sign.name):
        return
    codes, values = cells.distinct(sign.name)
    months = np.full((len(values), 2), np.nan)
    for position, value in enumerate(values):
        with contextlib.suppress(DateFault):
            if not is_blank(value) and len(as_text(value)) > 2:
                months[position] = parse_date(value, cells.options.dates, cells.options.latest_year)[:2]
    if (rows := sign.dead & ((died < months[codes, 0] - 12) | (died > months[codes, 1] + 12))).any():
        cells.source.note(
            f'"{cells.source.spelled(sign.name)}" is more than a year from what "born" and "death_age" give, '
            f'in {cells.where(sign.name, rows)}. "death_age" is used: check that it is in months.'
        )


def _note_likely_codes(cells: Cells, age: np.ndarray) -> None:
    """An infant whose age is coded 99 for "unknown" would count as having lived to be eight."""
    counts = pd.Series(age).value_counts()
    around = counts.reindex([*range(90, 96), *range(100, 106)], fill_value=0).max()
    if codes := [code for code in (97, 98, 99) if counts.get(code, 0) > 3 * around + 1]:
        cells.source.note(
            f'"death_age" is {" or ".join(map(str, codes))} in {cells.lines(np.isin(age, codes))}, and is '
            "read as so many months. If that is a code for an unknown age, write ? in its place."
        )
