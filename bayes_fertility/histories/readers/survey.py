"""What the readers of DHS, MICS and IPUMS files share: finding variables, keys, calendars, pooling."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError, suggest
from bayes_fertility.histories import Histories, calendar_year
from bayes_fertility.histories.readers.cells import Cells, as_text
from bayes_fertility.histories.readers.consistency import exclude_impossible, narrow_windows
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.sources import Source

EXPORT_CODES = "Export the survey's numeric codes, not their labels, or use the file as it was downloaded."
INCOMPLETE = "an incomplete birth history"
NO_DEATH_AGE = "a death without an age"
Roles = Mapping[str, Sequence[str]]


class Fields:
    """A survey's variables by the role that they play. A user's `--column role=NAME` comes first."""

    def __init__(self, source: Source, roles: Roles, options: ReadOptions, also: Iterable[str] = ()) -> None:
        self.source = source
        self._names = {
            role: [role] if role in source.mapped else [name for name in names if name in source]
            for role, names in roles.items()
        }
        wanted = [*(name for names in self._names.values() for name in names), *also]
        self._roles = roles
        self.cells = Cells(source, source.read(wanted or list(source.positions)[:1]), options)
        self.rows = len(self.cells.frame)
        if not self.rows:
            raise DataError(f"{source.name}: has no rows.")
        self._chosen: dict[str, str | None] = {}

    def name(self, role: str) -> str | None:
        """The first of the role's variables that holds anything: surveys keep some that are wholly empty."""
        if role not in self._chosen:
            held = (name for name in self._names[role] if not self.cells.blanks(name).all())
            self._chosen[role] = next(held, None)
        return self._chosen[role]

    def __contains__(self, role: str) -> bool:
        return self.name(role) is not None

    def lacking(self, roles: Iterable[str]) -> list[str]:
        return [
            f"it lacks {self._roles[role][0].upper()} (if that has another name here: --column {role}=NAME)"
            for role in roles
            if not self._names[role]
        ]

    def numbers(self, role: str, missing_from: float = np.inf) -> np.ndarray:
        """NaN where the variable is absent or empty, or is a code of ``missing_from`` or more."""
        name = self.name(role)
        values = np.full(self.rows, np.nan) if name is None else self.cells.numbers(name, EXPORT_CODES)
        return np.where(values < missing_from, values, np.nan)

    def identifiers(self, role: str) -> pd.Series:
        name = self.name(role)
        return pd.Series(np.full(self.rows, np.nan)) if name is None else self.cells.identifiers(name)

    def key(self, roles: Sequence[str]) -> pd.Series:
        """An identifier made of several variables, each of which must be filled in."""
        parts = [self.identifiers(role) for role in roles]
        for role, part in zip(roles, parts, strict=True):
            self.cells.complain(self.name(role) or self._names[role][0], part.isna(), "is empty")
        self.cells.finish()
        return joined(parts)


def joined(parts: Sequence[pd.Series]) -> pd.Series:
    """The parts of each row as one text. Equal rows share it, which keeps a long file small."""
    if len(parts) == 1:
        return parts[0]
    codes, rows = pd.MultiIndex.from_arrays(parts).factorize()
    return pd.Series(np.array(["-".join(map(str, row)) for row in rows], dtype=object)[codes], dtype=object)


def recode(values: np.ndarray, meaning: Mapping[Any, Any]) -> pd.Series:
    """Each code's meaning, NaN for any other code."""
    return pd.Series(values).map(meaning)


def code_text(values: np.ndarray) -> pd.Series:
    return recode(values, {code: str(int(code)) for code in np.unique(values[~np.isnan(values)])})


def education(levels: np.ndarray) -> pd.Categorical:
    names = ["none", "primary", "secondary", "higher"]
    return pd.Categorical(recode(levels, dict(enumerate(names))), names).remove_unused_categories()


def calendar_shift(country: str, interview: float) -> int:
    """Months from a survey's own calendar to the Gregorian, given a typical month of its interviews."""
    if country == "NP":  # Bikram Sambat, in 1996 with two-digit years
        return -681 if interview > 1700 else 519 if interview < 800 else 0
    if country == "AF":  # Solar Hijri, counted from 1300
        return 255 if interview < 1300 else 0
    return 92 if country == "ET" else 0


def note_shift(source: Source, shifts: Any) -> None:
    for shift in np.unique(shifts):
        if shift:
            source.note(
                f"dates in the local calendar were moved by {int(shift):+d} months, to the Gregorian."
            )


def imputed_windows(born: np.ndarray, flag: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The measurement interval of a date by DHS's completeness flag, in the calendar that it was told in.

    Where the year was told (3, 5) it is that year; where only the age (4, 6), six months on either side;
    where neither (7, 8), twelve. The files don't give the true range, so this is an assumption.
    """
    january = born - (born - 1) % 12
    half = np.select([np.isin(flag, (4, 6)), np.isin(flag, (7, 8))], [6, 12], 0)
    year_told = np.isin(flag, (3, 5))
    return np.where(year_told, january, born - half), np.where(year_told, january + 11, born + half)


def months_at_death(unit: np.ndarray, number: np.ndarray) -> np.ndarray:
    """Completed months, from an age told in days (unit 1), months (2) or years (3)."""
    number = np.where(number < 97, number, np.nan)
    return np.select([unit == 1, unit == 2, unit == 3], [number // 30, number, 12 * number], np.nan)


def pool(table: pd.DataFrame, sample: pd.Series, source: Source, wanted: str | None) -> pd.DataFrame:
    """Keep the survey that was asked for. If several remain, make their women and clusters distinct."""
    if wanted is None and sample.nunique() < 2:
        return table
    names = sample.map(as_text)
    surveys = sorted(names.unique())
    if wanted is not None:
        if sample.isna().all():
            raise DataError(
                f"{source.name}: doesn't say which survey a row is from, so --survey can't be used."
            )
        keep = names.str.lower() == wanted.lower()
        if not keep.any():
            raise DataError(f'{source.name}: holds no survey "{wanted}"; {suggest(wanted, surveys)}')
        return table[keep.to_numpy()].copy()
    source.note(
        f"its {len(surveys)} surveys ({', '.join(surveys[:8])}) are pooled, and `survey` is a covariate. "
        "Weights don't reflect the size of each population. To read one survey, use --survey."
    )
    keys = [name for name in ("mother", "cluster", "stratum", "region") if name in table]
    own = {name: joined([names, table[name]]).where(table[name].notna()) for name in keys}
    return table.assign(**own, survey=names)


def assemble(table: pd.DataFrame, source: Source, kind: str, survey: dict[str, Any], more: Any) -> Histories:
    """Histories from a survey's long table. Columns named for a fault are masks of the rows that have it.

    ``table`` is changed in place, since each copy of a large survey's table takes hundreds of megabytes.
    """
    core = ("born", "born_earliest", "born_latest", "death_age", "mother_born", "observed_until")
    for name in [name for name in table if name not in core and table[name].isna().all()]:
        del table[name]
    if table["born"].isna().all():
        raise DataError(f"{source.name}: holds no birth with a date.")
    _require_distinct_women(table, source)
    for name in ("cluster", "stratum", "weight"):
        if name in table and table[name].isna().any():
            women = table["mother"][table[name].isna()].nunique()
            source.note(f"the {name} of {women:,} women is unknown, so none is used.")
            del table[name]
    year = table["observed_until"].median()
    survey = {**survey, "year": None if np.isnan(year) else int(calendar_year(year))}
    record = {
        "source": source.name,
        "kind": kind,
        "survey": survey,
        "notices": tuple(source.notices),
        "more": more,
        "labels": more.all_labels(),
    }
    histories = Histories.from_table(table, **record)
    faults = {name: histories.table.pop(name) for name in (INCOMPLETE, NO_DEATH_AGE) if name in table}
    narrow_windows(histories.table, np.ones(len(table), dtype=bool))
    return exclude_impossible(histories, faults)


def _require_distinct_women(table: pd.DataFrame, source: Source) -> None:
    dates = table.groupby("mother", sort=False)[["mother_born", "observed_until"]].nunique()
    if len(shared := dates.index[(dates > 1).any(axis=1)]):
        raise DataError(
            f'{source.name}: different women share an identifier, such as "{shared[0]}". '
            "Identifiers repeat between surveys, so read each survey from a file of its own."
        )
