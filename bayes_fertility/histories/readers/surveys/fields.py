"""A survey file's variables by the role that they play, chosen survey by survey."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError, suggest
from bayes_fertility.histories.labels import ColumnLabels
from bayes_fertility.histories.readers.cells import Cells
from bayes_fertility.histories.readers.codes import blank_labelled
from bayes_fertility.histories.readers.identifiers import as_text, joined
from bayes_fertility.histories.readers.meanings import Decoder
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.sources import Source

EXPORT_CODES = "Export the survey's numeric codes, not their labels, or use the file as it was downloaded."
Roles = Mapping[str, Sequence[str]]


class Fields:
    """The rows of the survey that was asked for, or of all. A user's `--column role=NAME` comes first.

    `survey` names each row's survey, and `kept` gives the rows' positions in the file.
    """

    def __init__(self, source: Source, roles: Roles, options: ReadOptions, also: Iterable[str] = ()) -> None:
        self.source, self._roles = source, roles
        self._names = {
            role: [role] if role in source.mapped else [name for name in names if name in source]
            for role, names in roles.items()
        }
        wanted = [*(name for names in self._names.values() for name in names), *also]
        self.cells = Cells(source, source.read(wanted or list(source.positions)[:1]), options)
        self.rows = len(self.cells.frame)
        if not self.rows:
            raise DataError(f"{source.name}: has no rows.")
        self.survey, self.kept = self._surveys(), np.arange(self.rows)
        if options.survey is not None:
            self.kept = np.flatnonzero(self._is_from(options.survey))
            self.cells = Cells(source, self.cells.frame.iloc[self.kept], options)
            self.survey, self.rows = self.survey[self.kept].reset_index(drop=True), len(self.kept)
        self.surveys: dict[Any, np.ndarray] = dict(self.survey.groupby(self.survey.fillna("")).indices)
        self._chosen: dict[str, list[tuple[str, np.ndarray]]] = {}

    def _surveys(self) -> pd.Series:
        """The user's own column, with the survey's code before it where two codes share one of its values."""
        survey, code = (
            self.cells.places(self._names[role][0]) if self._names.get(role) else None
            for role in ("survey", "code")
        )
        if survey is None or survey.isna().all():
            return pd.Series(np.nan, range(self.rows), dtype=object)
        self.cells.complain(self._names["survey"][0], survey.isna(), "is empty", "Give each row its survey.")
        self.cells.finish()
        return (
            joined([code, survey])
            if code is not None and code.groupby(survey).nunique().max() > 1
            else survey
        )

    def _is_from(self, wanted: str) -> np.ndarray:
        if self.survey.isna().all():
            raise DataError(
                f"{self.source.name}: doesn't say which survey a row is from, so --survey can't be used. "
                "If a column does, name it with --column survey=NAME."
            )
        keep = (self.survey.str.lower() == as_text(wanted).lower()).to_numpy()
        if not keep.any():
            hint = suggest(wanted, sorted(self.survey.unique()))
            raise DataError(f'{self.source.name}: holds no survey "{wanted}"; {hint}')
        return keep

    def chosen(self, role: str) -> list[tuple[str, np.ndarray]]:
        """For each survey's rows, the first of the role's variables that holds anything in them."""
        if role not in self._chosen:
            self._chosen[role], left = [], list(self.surveys.values())
            for name in self._names.get(role, ()):
                blank = self.cells.blanks(name) if left else np.empty(0)
                if held := [rows for rows in left if not blank[rows].all()]:
                    self._chosen[role].append((name, np.concatenate(held)))
                    left = [rows for rows in left if blank[rows].all()]
        return self._chosen[role]

    def name(self, role: str) -> str | None:
        return next((name for name, _ in self.chosen(role)), None)

    def __contains__(self, role: str) -> bool:
        return self.name(role) is not None

    def described(self, role: str) -> ColumnLabels:
        name = self.name(role)
        return self.source.described(name) if name else ColumnLabels()

    def lacking(self, roles: Iterable[str]) -> list[str]:
        return [
            f"it lacks {self._roles[role][0].upper()} (if that has another name here: --column {role}=NAME)"
            for role in roles
            if not self._names[role]
        ]

    def surveys_without(self, role: str) -> list[str]:
        filled = np.zeros(self.rows, dtype=bool)
        for _, rows in self.chosen(role):
            filled[rows] = True
        return [survey for survey, rows in self.surveys.items() if not filled[rows].any()]

    def codes(self, name: str) -> np.ndarray:
        return self.cells.numbers(name, EXPORT_CODES)

    def numbers(self, role: str, missing_from: float = np.inf) -> np.ndarray:
        """NaN where the variable is absent, empty or labelled as missing, or is ``missing_from`` or more."""
        values = np.full(self.rows, np.nan)
        for name, rows in self.chosen(role):
            values[rows] = blank_labelled(name, self.codes(name)[rows], self.source.labels(name))
        return np.where(values < missing_from, values, np.nan)

    def decoded(self, role: str, decode: Decoder) -> np.ndarray:
        values, source = np.full(self.rows, np.nan), self.source
        for name, rows in self.chosen(role):
            values[rows] = decode(
                source.spelled(name), self.codes(name)[rows], source.labels(name), source.note
            )
        return values

    def identifiers(self, role: str) -> pd.Series:
        return self._combined([(self.cells.identifiers(name), rows) for name, rows in self.chosen(role)])

    def design(self, role: str) -> pd.Series:
        """Each survey's clusters or strata. A variable with gaps or one value gives way to the next."""
        interviewed = ~np.isnan(self.numbers("observed_until")) | ("observed_until" not in self)
        columns = {name: self.cells.units(name) for name in self._names[role]}
        parts = []
        for survey, rows in self.surveys.items():
            own = {name: column.iloc[rows[interviewed[rows]]] for name, column in columns.items()}
            held = [name for name in own if own[name].notna().any()]
            if not held:
                continue
            best = next(
                (name for name in held if own[name].notna().all() and own[name].nunique() > 1), held[0]
            )
            if best != held[0]:
                fault = "is empty for some women" if own[held[0]].isna().any() else "has one value throughout"
                where = f" in {survey}" * (len(self.surveys) > 1)
                self.source.note(f"{held[0].upper()} {fault}{where}, so the {role} is {best.upper()}.")
            parts.append((columns[best], rows))
        return self._combined(parts)

    def _combined(self, parts: Sequence[tuple[pd.Series, np.ndarray]]) -> pd.Series:
        if len(parts) == 1 and len(parts[0][1]) == self.rows:
            return parts[0][0]
        values = np.full(self.rows, np.nan, dtype=object)
        for column, rows in parts:
            values[rows] = column.to_numpy()[rows]
        return pd.Series(values, dtype=object if parts else float)

    def weights(self) -> np.ndarray:
        """DHS writes six decimals without the point, but an export may have divided any one survey's."""
        weight = self.numbers("weight")
        for rows in self.surveys.values():
            weight[rows] /= 1e6 if (weight[rows] > 1000).any() else 1
        return weight

    def key(self, roles: Sequence[str]) -> pd.Series:
        """A woman's identifier, from one or several variables, each of which must be filled in."""
        parts = [self.identifiers(role) for role in roles]
        for role, part in zip(roles, parts, strict=True):
            self.cells.complain(self.name(role) or self._names[role][0], part.isna(), "is empty")
        self.cells.finish()
        return joined(parts)
