"""Cells turned into numbers, flags, identifiers and categories, with every fault kept for one message."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.histories.readers.identifiers import as_text, is_rounded, spelling_key, whole_digits
from bayes_fertility.histories.readers.numerals import decimal_marks, is_ambiguous, parse_number
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.sources import Source

EMPTY = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NaT", "NULL", "null", "\\N", "."}
# In a column of text these may be categories, such as an education of "none".
_NO_NUMBER = {"none", "na", "n.a.", "n/a", "nan", "null", "nil", "missing", "-", "--", "–", "—", "..", "?"}
_YES = ("1", "true", "yes", "t", "y", "oui", "vrai", "si", "sí", "sim", "ja", "wahr", "verdadero")
_NO = ("0", "false", "no", "f", "n", "non", "faux", "não", "nein", "falsch", "falso")
FLAGS = {**dict.fromkeys(_YES, 1.0), **dict.fromkeys(_NO, 0.0)}
_INVISIBLE = str.maketrans("\xa0\u2009\u202f", "   ", "\ufeff\u200b\u200e\u200f\x1a\0")
_PROTECTED = re.compile(r"""="(.*)"|'([-=+@\d.].*)""")  # two ways to keep a spreadsheet from reading text


def clean(cell: Any) -> Any:
    """Text without its padding, or None if it stands for an empty cell. Other values pass through."""
    if not isinstance(cell, str):
        return cell
    text = (cell if cell.isascii() else unicodedata.normalize("NFC", cell)).translate(_INVISIBLE).strip()
    if text.startswith(("=", "'")) and (match := _PROTECTED.fullmatch(text)):
        text = match[match.lastindex or 0].strip()
    return None if text in EMPTY else text


def is_blank(cell: Any) -> bool:
    """Whether a cleaned cell is empty, in a column that isn't free text."""
    return cell is None or (isinstance(cell, str) and cell.lower() in _NO_NUMBER)


def numbered_rows(unit: str, numbers: Iterable[Any]) -> str:
    """As in "lines 4, 9, 12 and 57 more"."""
    numbers = list(dict.fromkeys(numbers))
    more = f" and {len(numbers) - 5:,} more" * (len(numbers) > 5)
    return f"{unit}{'s' * (len(numbers) > 1)} {', '.join(map(as_text, numbers[:5]))}{more}"


class Cells:
    """Some columns of a source. Each distinct value is parsed once; `finish` raises for all faults."""

    def __init__(self, source: Source, frame: pd.DataFrame, options: ReadOptions) -> None:
        self.source, self.frame, self.options = source, frame, options
        self.problems: list[str] = []

    def __contains__(self, name: object) -> bool:
        return name in self.frame

    def finish(self) -> None:
        if self.problems:
            raise DataError.listing(self.source.name, self.problems)

    def where(self, name: str, rows: np.ndarray) -> str:
        """The first few rows of a mask, each with what it holds."""
        cells = self.frame[name][rows]
        shown = [
            f"{self.source.unit} {row}"
            + ("" if pd.isna(cell) or cell == "" else f' ("{as_text(cell)[:40]}")')
            for row, cell in cells.iloc[:3].items()
        ]
        return ", ".join(shown) + (f" and {len(cells) - 3:,} more" if len(cells) > 3 else "")

    def lines(self, rows: np.ndarray) -> str:
        return numbered_rows(self.source.unit, self.frame.index[rows])

    def complain(self, name: str, rows: Any, fault: str, remedy: str = "") -> None:
        rows = np.asarray(rows, dtype=bool)
        if rows.any():
            column = self.source.header[self.source.positions[name]]
            self.problems.append(f'"{column}" {fault} in {self.where(name, rows)}. {remedy}'.strip())

    def distinct(self, name: str) -> tuple[np.ndarray, list[Any]]:
        """Each row's position in a list of cleaned values. The last of those is None, for empty cells."""
        try:
            codes, values = pd.factorize(self.frame[name])
        except TypeError as error:
            raise DataError(f'{self.source.name}: column "{name}" holds lists. Leave it out.') from error
        return codes, [*map(clean, np.asarray(values, dtype=object)), None]

    def blanks(self, name: str) -> np.ndarray:
        codes, values = self.distinct(name)
        return np.array([is_blank(value) for value in values])[codes]

    def is_numeric(self, name: str) -> bool:
        return pd.api.types.is_numeric_dtype(self.frame[name])

    def numbers(self, name: str, remedy: str = "") -> np.ndarray:
        """Floats, NaN where empty."""
        values, faulty, ambiguous = self._numbers(name)
        self.complain(name, faulty, "isn't a number", remedy)
        self._ask_decimal(name, ambiguous)
        return values

    def coded(self, name: str, codes: Mapping[str, float], remedy: str) -> np.ndarray:
        """Each cell's entry in ``codes``, in any letter case; NaN where empty."""
        return self.each(name, lambda cell: codes.get(_code(cell)), "has an unknown code", remedy)

    def flags(self, name: str) -> np.ndarray:
        return self.coded(name, FLAGS, "Write 1 or 0, true or false, or yes or no.")

    def identifiers(self, name: str) -> pd.Series:
        """Whole numbers if that keeps them all apart, else text with its inner blanks; NaN where empty."""
        codes, values = self.distinct(name)
        texts = [None if value is None else as_text(value) for value in values]
        known = {text for text in texts if text is not None}
        rounded = set(filter(is_rounded, known))
        remedy = "Its last digits are lost: export the column again, formatted as text."
        self.complain(
            name, np.array([t in rounded for t in texts])[codes], "was rounded by a spreadsheet", remedy
        )
        digits = {text: whole_digits(text) for text in known}
        if all(whole.isdecimal() and len(whole) < 16 for whole in digits.values()):
            number = {text: int(whole) for text, whole in digits.items()}
            if len(set(number.values())) == len({text.removesuffix(".0") for text in known}):
                whole = np.array([np.nan if text is None else number[text] for text in texts])[codes]
                return pd.Series(whole if np.isnan(whole).any() else whole.astype(np.int64))
        return pd.Series(np.array(texts, dtype=object)[codes], dtype=object)

    def units(self, name: str) -> pd.Series:
        """Identifiers of clusters or strata, whose letter case and blanks don't count."""
        found = self.identifiers(name)
        return found if pd.api.types.is_numeric_dtype(found) else self.places(name)

    def places(self, name: str) -> pd.Series:
        """Identifiers as text, which is how regions are matched."""
        codes, values = pd.factorize(self.identifiers(name))
        return self._categories(name, codes, [*map(as_text, values), None])

    def covariate(self, name: str) -> Any:
        """Numbers if every cell is one (true and false count), else categories."""
        column = self.frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            return self._own_categories(name)
        if pd.api.types.is_datetime64_any_dtype(column):
            return column.array
        codes, values = self.distinct(name)
        words = {value.lower() for value in values if isinstance(value, str)}
        if words and words <= {"true", "false"}:
            return self.flags(name)
        numbers, faulty, ambiguous = self._numbers(name)
        read = np.count_nonzero(~np.isnan(numbers))
        if not faulty.any() and (read or not words):
            self._ask_decimal(name, ambiguous)
            return numbers
        if read > faulty.sum():
            self.source.note(
                f'"{name}" is read as categories, not numbers, because of {self.where(name, faulty)}.'
            )
        return self._categories(name, codes, [None if v is None else as_text(v) for v in values]).to_numpy()

    def _own_categories(self, name: str) -> pd.Categorical:
        """A data frame's or a labelled file's categories, in their order."""
        column = self.frame[name]
        levels = list(column.cat.categories)
        words = [level for level in levels if isinstance(level, str)]
        if 0 < len(words) < len(levels) / 2:
            where = self.where(name, column.isin(words).to_numpy())
            self.source.note(f'"{name}" is read as categories, not numbers, because of {where or words[0]}.')
        if len(words) < len(levels) or len(set(map(spelling_key, words))) == len(words):
            return column.array
        merged = self._categories(name, column.cat.codes.to_numpy(int), [*words, None])
        return pd.Categorical(merged, [word for word in words if word in set(merged)], column.cat.ordered)

    def _categories(self, name: str, codes: np.ndarray, texts: list[Any]) -> pd.Series:
        """Spellings that differ only in letter case or blanks become the commonest of them."""
        counts = np.bincount(codes % len(texts), minlength=len(texts))
        usual: dict[str, str] = {}
        for position in np.argsort(-counts[:-1], kind="stable"):
            if (text := texts[position]) is not None:
                usual.setdefault(spelling_key(text), text)
        merged = [None if text is None else usual[spelling_key(text)] for text in texts]
        if changed := [(old, new) for old, new in zip(texts, merged, strict=True) if old != new]:
            self.source.note(
                f'in "{name}", letter case, blanks and a final point are ignored: "{changed[0][0]}" counts '
                f'as "{changed[0][1]}".'
            )
        return pd.Series(np.array(merged, dtype=object)[codes], dtype=object)

    def each(self, name: str, parse: Callable[[Any], float | None], fault: str, remedy: str) -> np.ndarray:
        """``parse`` of each cell that isn't empty. It returns None for a faulty one."""
        codes, values = self.distinct(name)
        parsed = [np.nan if is_blank(value) else parse(value) for value in values]
        self.complain(name, np.array([value is None for value in parsed])[codes], fault, remedy)
        return np.array(parsed, dtype=float)[codes]

    def _numbers(self, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The numbers, the cells that aren't any, and those that depend on an unknown decimal mark."""
        if self.is_numeric(name):
            numbers = self.frame[name].to_numpy(dtype=float, na_value=np.nan, copy=True)
            infinite = np.isinf(numbers)
            numbers[infinite] = np.nan
            return numbers, infinite, np.zeros(len(numbers), dtype=bool)
        codes, values = self.distinct(name)
        texts = [value for value in values if isinstance(value, str)]
        unclear = set(filter(is_ambiguous, texts))
        decimal = self._decimal(texts, unclear)
        parsed = [np.nan if is_blank(value) else _number(value, decimal or ".") for value in values]
        faulty = np.array([value is None for value in parsed])
        ambiguous = np.array([decimal is None and value in unclear for value in values])
        return np.array(parsed, dtype=float)[codes], faulty[codes], ambiguous[codes]

    def _decimal(self, texts: list[str], unclear: set[str]) -> str | None:
        """The mark that the user gave, or that the column proves, or else the rest of the file."""
        if self.options.decimal:
            return self.options.decimal
        marks = decimal_marks(texts) or (self._marks_in_file if unclear else {"."})
        if len(marks) == 1:
            return next(iter(marks))
        return None if any("," in text for text in unclear) else self.source.usual_decimal

    @cached_property
    def _marks_in_file(self) -> set[str]:
        names = [name for name in self.frame if not self.is_numeric(name)]
        return decimal_marks(
            cell for name in names for cell in self.distinct(name)[1] if isinstance(cell, str)
        )

    def _ask_decimal(self, name: str, rows: np.ndarray) -> None:
        remedy = 'Give the decimal mark with --decimal "," or --decimal "."'
        self.complain(name, rows, "may have decimals or thousands", remedy)


def _number(cell: Any, decimal: str) -> float | None:
    if isinstance(cell, str):
        return parse_number(unicodedata.normalize("NFKC", cell), decimal)
    try:
        return float(cell) if np.isfinite(float(cell)) else None
    except (TypeError, ValueError):
        return None


def _code(cell: Any) -> str:
    text = unicodedata.normalize("NFKC", as_text(cell)).lower().removesuffix(".")
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)
