"""The variables of a survey file that are read only when a formula or a recode names them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.histories.labels import ColumnLabels
from bayes_fertility.histories.readers.cells import Cells
from bayes_fertility.histories.readers.codes import special_codes
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.sources import Source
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

    def all_labels(self) -> dict[str, ColumnLabels]:
        found = {
            name: part.source.described(next(iter(slots.values())))
            for name, (part, slots) in self.names.items()
        }
        return {name: labels for name, labels in found.items() if labels}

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
