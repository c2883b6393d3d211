"""The variables of a survey file that are read only when a formula or a recode names them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.histories import VARIABLES
from bayes_fertility.histories.labels import ColumnLabels
from bayes_fertility.histories.readers.cells import Cells
from bayes_fertility.histories.readers.codes import special_codes, unlabelled_caution
from bayes_fertility.histories.readers.meanings import Note
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.sources import Source
from bayes_fertility.histories.readers.surveys.recodes import CATEGORIES, Recode
from bayes_fertility.histories.tables import FILE_ROW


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
        recodes: Mapping[str, Recode],
        survey: pd.Series,
        shifted: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self._options, self._decode, self._shifted = options, decode, shifted or {}
        self._survey = pd.factorize(survey)[0].astype(np.int16)
        self._columns: dict[str, tuple[Part, dict[int, str]]] = {}  # slot 0 is a variable of the row itself
        for part in parts:
            for column in part.source.positions:
                # IPUMS's YEAR is the survey's, and must not pass for the year of a birth.
                self._columns.setdefault(
                    f"{column}_given" if column in VARIABLES else column, (part, {0: column})
                )
            if part.slots is not None:
                for stem, slots in numbered_variables(part.source).items():
                    if re.fullmatch(r"(b|m)\d+[a-z]?|bord|bidx", stem):
                        self._columns.setdefault(stem, (part, slots))
        self._recodes = {
            name: replace(recode, variables=held)
            for name, recode in recodes.items()
            if name not in self._columns
            and (held := tuple(v for v in recode.variables if v in self._columns))
        }
        self.names = (*self._columns, *self._recodes)

    def read(self, names: list[str], table: pd.DataFrame, note: Note) -> dict[str, Any]:
        at = table[FILE_ROW].to_numpy(int) - 1
        behind = [v for name in names if name in self._recodes for v in self._recodes[name].variables]
        codes = self._codes({*names, *behind} & {*self._columns})
        found = {}
        for name in names:
            if name in self._recodes:
                found[name] = self._recoded(name, codes, note)[at]
            elif (values := codes[name][at]).dtype.kind == "f":
                found[name] = self._decode(name, values, self.labels(name))
                found[name] += self._shifted[name][at] if name in self._shifted else 0
            else:
                found[name] = values
        return found

    def _codes(self, names: set[str]) -> dict[str, np.ndarray]:
        """The variables as the files have them, for every row of the long table. Each file is read once."""
        found: dict[str, np.ndarray] = {}
        for part in {id(self._columns[name][0]): self._columns[name][0] for name in names}.values():
            own = {name: self._columns[name][1] for name in sorted(names) if self._columns[name][0] is part}
            frame = part.source.read(column for slots in own.values() for column in slots.values())
            cells = Cells(part.source, frame, self._options)
            found |= {name: gather(cells.covariate, slots, part) for name, slots in own.items()}
            cells.finish()
        return found

    def _recoded(self, name: str, codes: Mapping[str, np.ndarray], note: Note) -> Any:
        recode, values = self._recodes[name], np.full(len(self._survey), np.nan)
        for rows in pd.Series(values).groupby(self._survey).indices.values():
            for variable in recode.variables:
                source, own = self._columns[variable][0].source, codes[variable][rows]
                if own.dtype.kind != "f":
                    note(
                        f"{source.name}: {variable.upper()} holds words, not codes, so {name} isn't made of "
                        "it."
                    )
                elif not np.isnan(own).all():
                    values[rows] = recode.make(variable.upper(), own, self.labels(variable), note)
                    break
        return CATEGORIES[name](values) if name in CATEGORIES else values

    def labels(self, name: str) -> Mapping[float, str]:
        part, slots = self._columns[name]
        return part.source.labels(next(iter(slots.values())))

    def all_labels(self) -> dict[str, ColumnLabels]:
        found = {
            name: part.source.described(next(iter(slots.values())))
            for name, (part, slots) in self._columns.items()
        }
        return {name: labels for name, labels in found.items() if labels}

    def cautions(self, name: str, values: np.ndarray) -> list[str]:
        if name not in self._columns or values.dtype.kind != "f":
            return []
        codes = special_codes(name, values, self.labels(name))
        if not codes and not self.labels(name):
            return unlabelled_caution(name, values)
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


def gather(read: Callable[[str], Any], slots: Mapping[int, str], part: Part) -> np.ndarray:
    """One variable, for each row of the long table."""
    rows = part.rows
    if 0 in slots or part.slots is None:
        return pd.api.extensions.take(np.asarray(read(slots[0])), rows, allow_fill=True)
    values, slot_of = np.full(len(rows), np.nan), part.slots
    for slot, column in slots.items():
        if (here := slot_of == slot).any():
            taken = np.asarray(read(column))[rows[here]]
            values = values if taken.dtype.kind == "f" else values.astype(object)
            values[here] = taken
    return values
