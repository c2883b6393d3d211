"""What the readers of DHS, MICS and IPUMS files share: finding variables, keys, calendars, unread columns."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError, suggest
from bayes_fertility.histories import Histories, calendar_year
from bayes_fertility.histories.tables import FILE_ROW
from bayes_fertility.readers.cells import Cells
from bayes_fertility.readers.codes import special_codes
from bayes_fertility.readers.consistency import narrow_windows, set_aside_impossible
from bayes_fertility.readers.options import ReadOptions
from bayes_fertility.readers.sources import Source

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
    """The window of a date by DHS's completeness flag, in the calendar that it was told in.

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
    names = sample.astype(str)
    surveys = sorted(names.unique())
    if wanted is not None:
        if sample.isna().all():
            raise DataError(
                f"{source.name}: doesn't say which survey a row is from, so --survey can't be used."
            )
        keep = names.str.lower() == wanted.lower()
        if not keep.any():
            raise DataError(f'{source.name}: holds no survey "{wanted}"; {suggest(wanted, surveys)}')
        return table[keep.to_numpy()]
    if len(surveys) == 1:
        return table
    source.note(
        f"its {len(surveys)} surveys ({', '.join(surveys[:8])}) are pooled, and `survey` is a covariate. "
        "Weights don't reflect the size of each population. To read one survey, use --survey."
    )
    keys = [name for name in ("mother", "cluster", "stratum", "region") if name in table]
    own = {name: joined([names, table[name]]).where(table[name].notna()) for name in keys}
    return table.assign(**own, survey=names)


def assemble(table: pd.DataFrame, source: Source, kind: str, survey: dict[str, Any], more: Any) -> Histories:
    """Histories from a survey's long table. Columns named for a fault are masks of the rows that have it."""
    core = ("born", "born_earliest", "born_latest", "death_age", "mother_born", "observed_until")
    table = table.drop(columns=[name for name in table if name not in core and table[name].isna().all()])
    if table["born"].isna().all():
        raise DataError(f"{source.name}: holds no birth with a date.")
    clash = table.groupby("mother", sort=False)[["mother_born", "observed_until"]].transform("first")
    if (differs := (clash.notna() & (clash - table[clash.columns]).abs().gt(0)).any(axis=1)).any():
        shared = table["mother"][differs].iloc[0]
        raise DataError(
            f'{source.name}: different women share an identifier, such as "{shared}". '
            "Identifiers repeat between surveys, so read each survey from a file of its own."
        )
    for name in ("cluster", "stratum", "weight"):
        if name in table and table[name].isna().any():
            women = table["mother"][table[name].isna()].nunique()
            source.note(f"the {name} of {women:,} women is unknown, so none is used.")
            table = table.drop(columns=name)
    year = table["observed_until"].median()
    survey = {**survey, "year": None if np.isnan(year) else int(calendar_year(year))}
    record = {
        "source": source.name,
        "kind": kind,
        "survey": survey,
        "notices": tuple(source.notices),
        "more": more,
    }
    histories = Histories.from_table(table, **record)
    faults = {name: histories.table[name] for name in (INCOMPLETE, NO_DEATH_AGE) if name in table}
    table = narrow_windows(histories.table.drop(columns=list(faults)), np.ones(len(table), dtype=bool))
    return set_aside_impossible(histories.with_table(table), faults)


@dataclass(frozen=True)
class Part:
    """A file, and the row of it (from 0; -1 for none) that each row of the long table came from."""

    source: Source
    rows: np.ndarray
    slots: np.ndarray | None = None  # in a women's file, each birth's number in `b3_01`, `b3_02`, ...


class SurveyColumns:
    """A survey's variables, read when a formula names them. `FILE_ROW` is a row's place in the long table."""

    def __init__(
        self,
        parts: Sequence[Part],
        options: ReadOptions,
        decode: Callable[[str, np.ndarray, Mapping[float, str]], np.ndarray],
        shifted: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self._options, self._decode, self._shifted = options, decode, shifted or {}
        self.names: dict[str, tuple[Part, dict[int, str]]] = {}  # slot 0 is a variable of the row itself
        for part in parts:
            for column in part.source.positions:
                self.names.setdefault(column, (part, {0: column}))
            if part.slots is not None:
                for stem, slots in numbered_variables(part.source).items():
                    if re.fullmatch(r"(b|m)\d+[a-z]?|bord|bidx", stem):
                        self.names.setdefault(stem, (part, slots))

    def read(self, names: list[str], table: pd.DataFrame) -> dict[str, Any]:
        at = table[FILE_ROW].to_numpy(int) - 1
        found = {}
        for part in {id(self.names[name][0]): self.names[name][0] for name in names}.values():
            own = {name: self.names[name][1] for name in names if self.names[name][0] is part}
            frame = part.source.read(column for slots in own.values() for column in slots.values())
            cells = Cells(part.source, frame, self._options)
            for name, slots in own.items():
                values = gather(cells.covariate, slots, part, at)
                if values.dtype.kind == "f":
                    values = self._decode(name, values, self.labels(name))
                    values = values + self._shifted[name][at] if name in self._shifted else values
                found[name] = values
            cells.finish()
        return found

    def labels(self, name: str) -> Mapping[float, str]:
        part, slots = self.names[name]
        return part.source.labels(next(iter(slots.values())))

    def cautions(self, name: str, values: np.ndarray) -> list[str]:
        if name not in self.names or values.dtype.kind != "f":
            return []
        codes = special_codes(name, values, self.labels(name))
        shown = ", ".join(f"{code:g} ({label})" for code, label in codes.items())
        example = f"where({name} < {min(codes, default=0):g}, {name}, 0)"
        advice = f"If it enters as a number, recode them, as in {example}."
        return [f"{name} mixes amounts with codes: {shown}. {advice}"] if codes else []


def numbered_variables(source: Source) -> dict[str, dict[int, str]]:
    """`b3_01`, `b3_02`, ... as {"b3": {1: "b3_01", 2: "b3_02"}}."""
    stems: dict[str, dict[int, str]] = {}
    for column in source.positions:
        if (match := re.fullmatch(r"(.+)_(\d\d?)", column)) and int(match[2]):
            stems.setdefault(match[1], {})[int(match[2])] = column
    return stems


def gather(
    read: Callable[[str], Any], slots: Mapping[int, str], part: Part, at: Any = slice(None)
) -> np.ndarray:
    """One variable, for the rows ``at`` of the long table."""
    rows = part.rows[at]
    if 0 in slots or part.slots is None:
        return pd.api.extensions.take(np.asarray(read(slots[0])), rows, allow_fill=True)
    values, slot_of = np.full(len(rows), np.nan), part.slots[at]
    for slot, column in slots.items():
        if (here := slot_of == slot).any():
            taken = np.asarray(read(column))[rows[here]]
            values = values if taken.dtype.kind == "f" else values.astype(object)
            values[here] = taken
    return values
