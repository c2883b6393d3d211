"""Rows of cells as people lay them out: a title above the header, empty rows, notes below. And Excel."""

import itertools
import re
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError, suggest
from bayes_fertility.histories.readers import limits
from bayes_fertility.histories.readers.names import normalise
from bayes_fertility.histories.readers.sources import DAMAGED, Source

HEAD_ROWS = 60  # the header is looked for among so many
_TOTAL = re.compile(r"\s*(grand )?(totals?|sum)\W*$", re.IGNORECASE)
Row = tuple[int, Sequence[Any]]  # its number in the file, and its cells


def filled(cells: Sequence[Any]) -> int:
    return sum(1 for cell in cells if cell is not None and str(cell).strip())


def find_header(rows: Sequence[Row], known: Collection[str]) -> tuple[tuple[int, int], Row]:
    """The row with the most known names, else the first of the fullest; and those two counts."""

    def score(row: Row) -> tuple[int, int]:
        names = len({normalise(cell) for cell in row[1]}.intersection(known))
        return (names if filled(row[1]) > 1 else 0), filled(row[1])

    header = max(rows, key=score, default=(0, []))
    return score(header), header


class SheetSource(Source):
    """Cells stay as they were written. Equal cells share one object, which keeps long files small."""

    def __init__(self, name: str, header: Row) -> None:
        super().__init__(name, header[1])
        self._header_row = header[0]

    def _rows(self) -> Iterator[Row]:
        raise NotImplementedError

    def _aligned(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Each row with at least as many cells as the header."""
        width = len(self.header)
        return ((number, [*cells, *[None] * (width - len(cells))]) for number, cells in rows)

    def _read(self, positions: list[int]) -> pd.DataFrame:
        numbers: list[int] = []
        columns: list[list[Any]] = [[] for _ in positions]
        seen: list[dict[Any, Any]] = [{} for _ in positions]
        rows = self._aligned(self._body())
        while part := list(itertools.islice(rows, 500)):
            numbers += [number for number, _ in part]
            limits.check_shape(self.name, len(numbers), 0)
            for position, column, once in zip(positions, columns, seen, strict=True):
                cells = [row[position] for _, row in part]
                column += map(once.setdefault, cells, cells)
        index = pd.Index(np.array(numbers, dtype=int))
        return pd.DataFrame({k: pd.Series(column, index, dtype=object) for k, column in enumerate(columns)})

    def _body(self) -> Iterator[Row]:
        """The rows of data. Empty rows are passed over in silence, and other furniture with a notice."""
        first = min(self.positions.values(), default=0)
        held: list[Row] = []  # notes and totals, which are data after all if more data follows
        started = False
        for number, cells in self._rows():
            if number <= self._header_row:
                continue
            kind = self._kind(cells, first, started)
            if kind == "data":
                yield from held
                held.clear()
                started = True
                yield number, cells
            elif kind == "note":
                held.append((number, cells))
            elif kind != "empty":
                self.note(f"{kind} was passed over.")
        for number, cells in held[:3]:
            text = next(str(cell).strip() for cell in cells if filled([cell]))
            self.note(f'{self.unit} {number} ("{text[:40]}") was taken as a note below the table.')
        if len(held) > 3:
            self.note(f"so were {len(held) - 3:,} more {self.unit}s.")

    def _kind(self, cells: Sequence[Any], first: int, started: bool) -> str:
        lead = cells[first] if len(cells) > first else None
        if isinstance(lead, str) and lead:
            if lead == self.header[first] and [str(cell or "").strip() for cell in cells] == self.header:
                return "a repeat of the header"
            if lead[0] == "#" and filled(cells) < len(self.positions) / 2:
                return f"a {self.unit} that starts with #"
            if _TOTAL.match(lead):
                return "note"
        if started and lead and len(cells) > first + 1 and cells[first + 1]:  # nearly every row ends here
            return "data"
        text = "".join(str(cell) for cell in cells if cell is not None).strip(" \t\x1a\0")
        if not text:
            return "empty"
        if not started and not re.search(r"\d", text):
            return f"a {self.unit} of units or words below the header"
        return "note" if filled(cells) == 1 and re.search(r"[^\d\s.,+-]", text) else "data"


class ExcelSource(SheetSource):
    def __init__(self, path: Path, name: str, sheet: str | None, known: Collection[str]) -> None:
        self.name, self._path = name, path
        self._sheet, header = self._choose(sheet, known)
        super().__init__(name, header)

    def _choose(self, sheet: str | None, known: Collection[str]) -> tuple[str, Row]:
        """The sheet that was asked for, else the only one with a header of the kind wanted."""
        heads: dict[str, list[Row]] = {}
        for title, row in self._cells(None, HEAD_ROWS):
            heads.setdefault(title, []).append(row)
        found = {title: find_header(rows, known) for title, rows in heads.items()}
        if sheet is not None:
            titles = [title for title in found if title.casefold() == sheet.casefold()]
            if not titles:
                raise DataError(f'{self.name}: has no sheet "{sheet}"; {suggest(sheet, found)}')
        else:
            titles = [title for title, (score, _) in found.items() if score[0] >= 3]
            titles = titles or [title for title, (score, _) in found.items() if score[1] > 1]
        if not titles:
            raise DataError(f"{self.name}: the workbook holds no table.")
        if len(titles) > 1:
            raise DataError(
                f"{self.name}: several sheets hold a table ({', '.join(titles)}). Pick one with --sheet."
            )
        return titles[0], found[titles[0]][1]

    def _rows(self) -> Iterator[Row]:
        return (row for _, row in self._cells(self._sheet, None))

    def _cells(self, title: str | None, last: int | None) -> Iterator[tuple[str, Row]]:
        import openpyxl

        try:
            # An open file, because openpyxl would judge a path by its ending.
            with self._path.open("rb") as file:
                with warnings.catch_warnings(action="ignore", category=UserWarning):
                    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                for sheet in book.worksheets:
                    if title in (None, sheet.title):
                        sheet.reset_dimensions()  # some programs state too small a range
                        for row in itertools.islice(enumerate(sheet.iter_rows(values_only=True), 1), last):
                            yield sheet.title, row
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            KeyError,
            SyntaxError,
            ValueError,
            TypeError,
        ) as error:
            raise DataError(f"{self.name}: this workbook {DAMAGED}") from error
