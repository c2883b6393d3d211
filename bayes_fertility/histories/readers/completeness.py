"""Whether each history holds every birth, and holds it once."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.histories.readers.consistency import examples_of
from bayes_fertility.histories.tables import FILE_ROW

Note = Callable[[str], None]
INCOMPLETE = "an incomplete birth history"
REPEATED = "a birth that is listed twice"
# Columns that a survey's reader may add: children ever born, entries in the history, and birth order.
EVER_BORN, ENTRIES, ORDER = "_ever_born", "_entries", "_order"
MOST_INCOMPLETE = 0.2
RECENT_MONTHS = 72
TWINNING = 0.025  # of deliveries, about the highest in any country
_OWN_COUNTS = {
    *("order_given", "bord", "birth_order", "birthorder", "kidbord", "birth_number"),
    *("v201", "ceb", "cheb", "children_ever_born", "ever_born", "parity", "total_births", "n_births"),
}
_OWN_NUMBERS = ("bord", "bidx", "kidbord", "bhln", "child", "child_id", "childid", "birth_id")


def mark_incomplete(table: pd.DataFrame, name: str, recent_only: str, remedy: str, note: Note) -> None:
    """Compare a survey's rows with what each woman reported, and refuse a survey where many differ.

    ``recent_only`` says what a file of the last few years' births is.
    """
    ever_born, entries, order = (
        table.pop(column) if column in table else pd.Series(np.nan, table.index)
        for column in (EVER_BORN, ENTRIES, ORDER)
    )
    mother = pd.Series(pd.factorize(table["mother"])[0], table.index)
    rows = table["born"].groupby(mother).transform("count")
    told = np.fmax(ever_born, order.groupby(mother).transform("max"))
    twice = (
        pd.concat([mother, table["born"], order], axis=1).duplicated() & order.notna() & (rows != ever_born)
    )
    short = (rows < told) | (rows < entries) | table.get(INCOMPLETE, False)
    long = twice.groupby(mother).transform("any") | (rows > entries)
    mothers = ~mother.duplicated() & ((rows > 0) | short)
    age = table["observed_until"] - table["born"]
    for survey, own in mothers.groupby(table["survey"] if "survey" in table else np.zeros(len(table))):
        whose, first = f"in {survey}, " * ("survey" in table), own.index[own]
        partial = short[first].mean() > MOST_INCOMPLETE
        unchecked = told[first].isna().all() and rows[first].sum() > 200
        if (partial or unchecked) and 0 <= age[own.index].max() < RECENT_MONTHS:
            raise DataError(f"{name}: {whose}{recent_only}, so its birth histories are partial. {remedy}")
        if partial:
            raise DataError(
                f"{name}: {whose}{short[first].sum():,} of {len(first):,} mothers have fewer births here "
                f"than they reported, so its birth histories are partial. Were rows left out? {remedy}"
            )
        if long[first].mean() > MOST_INCOMPLETE:
            raise DataError(
                f"{name}: {whose}mothers have more rows than births. Are rows repeated? If the file holds "
                "several surveys, name the column that tells them apart with --column survey=NAME."
            )
        if unchecked:
            _note_late_start(table.loc[own.index], whose, note)
    table[REPEATED], table[INCOMPLETE] = long & ~short, short
    if order.isna().all() and entries.isna().all():
        note_repeated_births(table, None, note)


def note_partial(table: pd.DataFrame, unit: str, note: Note) -> None:
    """In a user's table, a column of birth order or of children ever born shows which births are absent."""
    rows = table.groupby("mother", sort=False)["born"].transform("count")
    counts = [c for c in table if c in _OWN_COUNTS and pd.api.types.is_numeric_dtype(table[c])]
    for name in counts:
        if (short := (table[name] > rows) & (table[name] < 90)).any():
            note(
                f'{table["mother"][short].nunique():,} mothers have fewer rows than "{name}" says that they '
                f"had births ({examples_of(table[short], unit)}). In such a partial history, birth orders, "
                "intervals and siblings' deaths come out wrong: add the other births, or remove these "
                "mothers."
            )
            return
    if not counts:
        _note_late_start(table, "", note)


def _note_late_start(table: pd.DataFrame, whose: str, note: Note) -> None:
    mothers = table[table["born"].notna()].drop_duplicates("mother")
    span = (table["observed_until"] - table["born"]).max()
    age_at_start = (mothers["observed_until"] - mothers["mother_born"] - span) / 12
    if span < 15 * 12 and age_at_start.between(28, 50).sum() >= max(20, 0.05 * len(mothers)):
        note(
            f"{whose}no birth is more than {np.ceil(span / 12):.0f} years before the end of observation, "
            "though many mothers were over 28 by then. If earlier births were left out, these are partial "
            "histories, and birth orders and first births come out wrong."
        )


def note_repeated_births(table: pd.DataFrame, unit: str | None, note: Note) -> None:
    """Twins of one sex and fate look like a repeated row. Note those that twinning doesn't explain."""
    births = table[table["born"].notna()]
    keys = [name for name in ("mother", "born", "female", "death_age") if name in births]
    copy = births.duplicated(keys)
    if not copy.any():
        return
    said = births["multiple"] if "multiple" in births else pd.Series(np.nan, births.index)
    exact = births.get("born_earliest", 0) == births.get("born_latest", 0)
    doubtful = (said == 0) & exact & (unit is not None or (said > 0).any())
    for name in filter(births.__contains__, _OWN_NUMBERS):
        doubtful |= births.duplicated([*keys, name])
        copy &= births.duplicated([*keys, name])
    deliveries = len(births.drop_duplicates(["mother", "born"]))
    alike, unlike = (copy & ~(said > 0)).sum(), len(births) - deliveries - copy.sum()
    expected = TWINNING * deliveries
    too_many = alike > expected + 3 * np.sqrt(expected) + 1 or ("female" in births and alike > 4 * unlike + 8)
    doubtful |= ~(said > 0) & (_pasted(births, keys, unit is not None) | too_many)
    if (rows := copy & doubtful).any():
        note(
            f"{rows.sum():,} rows repeat an earlier row's mother, date, sex and fate "
            f"({examples_of(births[rows], unit)}), and count as twins. Are rows repeated? If so, remove "
            'them; for real twins, write 1 in a column "multiple".'
        )


def note_repeated_spells(table: pd.DataFrame, unit: str, note: Note) -> None:
    """Two of a mother's intervals can be equal by chance, but hardly to the day, or both open."""
    keys = [name for name in table if name != FILE_ROW]
    copy = table.duplicated(keys)
    if copy.any():
        doubtful = _pasted(table, keys, True) | (table["closed"] == 0) | (copy.mean() > 0.25)
        doubtful |= (table["months"] % 1 > 0).mean() > 0.5 and table["months"].nunique() > len(table) / 4
        doubtful |= not table["mother"][~copy].duplicated().any()
        _note_copies(table[copy & doubtful], unit, note)


def note_repeated_episodes(table: pd.DataFrame, unit: str, note: Note) -> None:
    """Siblings' episodes are often equal, so only their place in the file shows a copy."""
    keys = [name for name in table if name != FILE_ROW]
    mother = table["mother"]
    runs = (mother != mother.shift()).cumsum()
    again = table.duplicated(keys).groupby(runs).transform("all")
    if runs[~again].nunique() <= 1.05 * mother.nunique():
        _note_copies(table[again], unit, note)


def _note_copies(rows: pd.DataFrame, unit: str, note: Note) -> None:
    if len(rows):
        note(
            f"{len(rows):,} rows repeat an earlier row in every column ({examples_of(rows, unit)}), and "
            "count twice. Are rows repeated? If so, remove them; if not, add a column that tells them apart."
        )


def _pasted(table: pd.DataFrame, keys: list[str], in_file_order: bool) -> pd.Series:
    """Rows of a mother whose whole history is doubled, or apart from her others in a sorted file."""
    mother, copy = table["mother"], table.duplicated(keys)
    doubled = table.duplicated(keys, keep=False).groupby(mother).transform("all")
    doubled &= (~copy).groupby(mother).transform("sum") > 1
    originals = mother[~copy]
    if not in_file_order or (originals != originals.shift()).sum() > 1.05 * originals.nunique():
        return doubled
    run = (mother != mother.shift()).cumsum()
    apart = run != run.groupby(mother).transform("first")
    if "born" in table:  # twins follow each other
        apart |= table["born"] != table["born"].shift()
        in_order = table["born"][~copy].groupby(originals).diff().dropna()
        apart &= max((in_order >= 0).mean(), (in_order <= 0).mean()) > 0.95 or in_order.empty
    return doubled | apart
