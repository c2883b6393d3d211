"""A table in a file, read column by column: data frames, Stata, SPSS and Parquet."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError, suggest
from bayes_fertility.histories.labels import ColumnLabels
from bayes_fertility.histories.readers import limits
from bayes_fertility.histories.readers.names import normalise

DAMAGED = "is cut short or damaged. Download or save it again."
CELLS_AT_ONCE = 4_000_000  # parsers hold each cell as a Python object, so long files are read in parts

Labels = Mapping[float, str]


class Source:
    """Columns go by their normalised names. Rows are numbered as the user would count them in the file."""

    unit = "row"  # what messages call one
    usual_decimal: str | None = "."  # how 1.234 is read when nothing else in the file says

    def __init__(self, name: str, header: Sequence[object]) -> None:
        limits.check_shape(name, 0, len(header))
        self.name = name
        self.header = ["" if cell is None else str(cell).strip() for cell in header]
        self.notices: list[str] = []
        self.folder: object = None  # keeps an unpacked copy on disk for as long as it may be read
        self.positions: dict[str, int] = {}
        self.mapped: dict[str, str] = {}  # the user's mapping, normalised
        self.codebook: dict[str, ColumnLabels] = {}  # by the file's own names, normalised
        self._repeated: set[str] = set()
        for position, column in enumerate(map(normalise, self.header)):
            if column in self.positions:
                self._repeated.add(column)
            elif column:
                self.positions[column] = position

    def __contains__(self, column: object) -> bool:
        return column in self.positions

    def map_columns(self, columns: Mapping[str, str]) -> None:
        """Let each key name the file's column that is its value."""
        mapped = {normalise(ours): normalise(theirs) for ours, theirs in columns.items()}
        problems = [
            f'--column {ours}={theirs}: there is no column "{theirs}"; {suggest(theirs, self.positions)}'
            for ours, theirs in columns.items()
            if normalise(theirs) not in self
        ]
        if problems:
            raise DataError.listing(self.name, problems)
        self.positions |= {ours: self.positions[theirs] for ours, theirs in mapped.items()}
        self.mapped = mapped

    def read(self, columns: Iterable[str]) -> pd.DataFrame:
        columns = list(dict.fromkeys(columns))
        if repeated := sorted(self._repeated.intersection(self.mapped.get(c, c) for c in columns)):
            problems = [f'more than one column is named "{name}". Rename or remove one.' for name in repeated]
            raise DataError.listing(self.name, problems)
        positions = sorted({self.positions[column] for column in columns})
        try:
            frame = self._read(positions)
        except OSError as error:
            raise DataError(f"{self.name}: can't be read ({error.strerror or error}).") from error
        frame.columns = positions
        return pd.DataFrame({column: frame[self.positions[column]] for column in columns}, copy=False)

    def labels(self, column: str) -> Labels:
        """What the column's codes stand for, if the file says."""
        return self.described(column).values

    def described(self, column: str) -> ColumnLabels:
        return self.codebook.get(self.mapped.get(column, column), ColumnLabels())

    def all_labels(self) -> dict[str, ColumnLabels]:
        return {column: labels for column in self.positions if (labels := self.described(column))}

    def spelled(self, column: str) -> str:
        """The column's name as the file has it."""
        return self.header[self.positions[column]]

    def declared_missing(self, column: str) -> pd.Series:
        """By row, the label or else the code of each cell that was read as empty because the file says so."""
        return pd.Series([], dtype=object)

    def note(self, text: str) -> None:
        if (notice := f"{self.name}: {text}") not in self.notices:
            self.notices.append(notice)

    def _read(self, positions: list[int]) -> pd.DataFrame:
        raise NotImplementedError


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def compact(values: Any) -> np.ndarray:
    """Floats in single precision where that loses nothing, as for nearly every survey code."""
    double = np.asarray(values, dtype=float)
    with np.errstate(over="ignore"):
        single = double.astype(np.float32)
    return single if np.array_equal(single, double, equal_nan=True) else double


def _small(column: pd.Series) -> Any:
    """The same values in less memory: single precision, and one object for equal texts."""
    if pd.api.types.is_numeric_dtype(column):
        return compact(column)
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return values.take(codes)


class FrameSource(Source):
    def __init__(self, frame: pd.DataFrame, name: str = "data frame") -> None:
        if any(level is not None and level not in frame.columns for level in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        limits.check_shape(name, len(frame), 0)
        super().__init__(name, list(frame.columns))
        self._frame = frame.copy(deep=False)

    def _read(self, positions: list[int]) -> pd.DataFrame:
        return numbered(self._frame.iloc[:, positions])


class ParquetSource(Source):
    def __init__(self, path: Path, name: str) -> None:
        import pyarrow
        import pyarrow.parquet

        try:
            self._path, metadata = path, pyarrow.parquet.read_metadata(path)
        except (pyarrow.ArrowException, OSError) as error:
            raise DataError(f"{name}: this Parquet file {DAMAGED}") from error
        self._columns = metadata.schema.to_arrow_schema().names
        limits.check_shape(name, metadata.num_rows, 0)
        super().__init__(name, ["" if c.startswith("__index_level") else c for c in self._columns])

    def _read(self, positions: list[int]) -> pd.DataFrame:
        import pyarrow
        import pyarrow.parquet

        try:
            table = pyarrow.parquet.read_table(self._path, columns=[self._columns[p] for p in positions])
        except (pyarrow.ArrowException, OSError) as error:
            raise DataError(f"{self.name}: this Parquet file {DAMAGED}") from error
        if nested := [field.name for field in table.schema if pyarrow.types.is_nested(field.type)]:
            raise DataError(f'{self.name}: column "{nested[0]}" holds lists or records. Leave it out.')
        return numbered(table.to_pandas(ignore_metadata=True))


class StatisticsSource(Source):
    """A Stata or SPSS file. It gives codes, never labels; values declared missing come as NaN."""

    def __init__(self, path: Path, name: str, program: str, encoding: str | None) -> None:
        self.name, self._path, self._program, self._encoding = name, path, program, encoding
        _, metadata = self._call(metadataonly=True)
        limits.check_shape(name, metadata.number_rows or 0, 0)
        super().__init__(name, metadata.column_names)
        self._rows = metadata.number_rows
        for column in self.positions:
            own = metadata.column_names[self.positions[column]]
            values = metadata.variable_value_labels.get(own, {})
            self.codebook[column] = ColumnLabels(
                metadata.column_names_to_labels.get(own) or "",
                {code: label for code, label in values.items() if not isinstance(code, str)},
            )

    def declared_missing(self, column: str) -> pd.Series:
        """SPSS's user-missing values, and Stata's `.a` to `.z`."""
        own = self.spelled(column)
        frame, metadata = self._call(usecols=[own], user_missing=True)
        cells, labels = numbered(frame)[own], metadata.variable_value_labels.get(own, {})
        declared = cells[cells.notna() & self.read([column])[column].isna()].astype(object)
        return declared.map(
            lambda code: labels.get(code, f".{code}" if isinstance(code, str) else f"{code:g}")
        ).astype(object)

    def _read(self, positions: list[int]) -> pd.DataFrame:
        columns = [self.header[position] for position in positions]
        step = max(CELLS_AT_ONCE // len(columns), 1)
        parts: list[pd.DataFrame] = []
        while not parts or (len(parts[-1]) == step and step * len(parts) != self._rows):
            part, _ = self._call(usecols=columns, row_offset=step * len(parts), row_limit=step)
            parts.append(pd.DataFrame({column: _small(part[column]) for column in columns}))
            limits.check_shape(self.name, step * (len(parts) - 1), 0)
        return numbered(pd.concat(parts, ignore_index=True))

    def _call(self, **arguments: Any) -> tuple[pd.DataFrame, Any]:
        import pyreadstat

        read = pyreadstat.read_dta if self._program == "Stata" else pyreadstat.read_sav
        # Survey files often misstate their encoding, and every byte is valid Latin-1.
        for encoding in (self._encoding, self._encoding or "latin1"):
            try:
                return read(str(self._path), encoding=encoding, **arguments)
            except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
                failure = error
        raise DataError(f"{self.name}: this {self._program} file {DAMAGED} ({failure})") from failure
