"""CSV and its kin, in any common encoding and with any common separator."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from bayes_fertility.errors import DataError
from bayes_fertility.histories.readers import limits
from bayes_fertility.histories.readers.sheets import HEAD_ROWS, Row, SheetSource, filled, find_header

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ",;\t| "
_BLOCK = 2**21
_AS_WINDOWS = "bayes_fertility.cp1252"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Read a byte that isn't UTF-8 as Windows-1252. That also suits a file that mixes the two."""
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin1"), error.start + 1


codecs.register_error(_AS_WINDOWS, _as_windows)


def detect_encoding(path: Path) -> tuple[str, str | None]:
    """The file's encoding and, if it isn't valid in that, the first such word as Windows-1252."""
    with path.open("rb") as file:
        head = file.read(4096)
        for mark, encoding in _MARKS:
            if head.startswith(mark):
                return encoding, None
        for encoding, high, low in (
            ("utf-16-le", head[1::2], head[::2]),
            ("utf-16-be", head[::2], head[1::2]),
        ):
            if high.count(0) > len(head) / 4 and not low.count(0):
                return encoding, None
        file.seek(0)
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block := file.read(_BLOCK):
                decoder.decode(block)
        except UnicodeDecodeError as error:
            word = re.search(
                rb"\w{0,20}[\x80-\xff][\w\x80-\xff]{0,20}", error.object[max(error.start - 20, 0) :]
            )
            return "utf-8", word[0].decode("cp1252", "replace") if word else ""
    return "utf-8", None


class DelimitedSource(SheetSource):
    unit = "line"

    def __init__(self, path: Path, name: str, encoding: str | None, known: Collection[str]) -> None:
        self.name, self._path = name, path
        self._encoding, sample = (encoding, None) if encoding else detect_encoding(path)
        self._errors = "strict" if sample is None else _AS_WINDOWS
        head = self._head()
        found = {mark: find_header(_split_head(head, mark), known) for mark in _SEPARATORS}
        known_names = {mark: score[0] for mark, (score, _) in found.items()}
        if known_names.pop(" ") <= max(2, *known_names.values()):  # any sentence splits at blanks
            del found[" "]
        self._separator = max(found, key=lambda mark: found[mark][0])
        (_, width), header = found[self._separator]
        if width < 2:
            raise DataError(f"{name}: {_not_a_table(head)}")
        limits.check_lines(name, path, header[0])
        super().__init__(name, header)
        if self._separator == ";":
            self.usual_decimal = None
        if sample is not None:
            self.note(
                f'it isn\'t UTF-8, so it was read as Windows-1252, which gives "{sample}". '
                "If that is wrong, name the encoding with --encoding."
            )

    def _head(self) -> str:
        try:
            with self._path.open(encoding=self._encoding, errors=self._errors, newline="") as file:
                head = file.read(_BLOCK)
        except UnicodeError as error:
            raise self._undecodable() from error
        if len(re.findall("[\0-\x08\x0e-\x19]", head.rstrip("\0")[:4096])) > max(len(head[:4096]) / 50, 1):
            raise self._undecodable()
        return head.lstrip("\ufeff")

    def _undecodable(self) -> DataError:
        return DataError(
            f"{self.name}: isn't text in {self._encoding}. If it is text, name its encoding with --encoding. "
            "The other formats that can be read are Excel (.xlsx), Parquet, Stata and SPSS."
        )

    def _rows(self) -> Iterator[Row]:
        with self._path.open(encoding=self._encoding, errors=self._errors, newline="") as file:
            number = self._header_row
            try:
                lines = itertools.islice(file, self._header_row, None)
                if self._separator == " ":
                    lines = (line.strip() for line in lines)  # type: ignore[assignment]
                reader = csv.reader(lines, delimiter=self._separator, skipinitialspace=True)
                for cells in reader:
                    start, number = number + 1, self._header_row + reader.line_num
                    if number > start and "".join(cells).count(self._separator) >= len(self.header) - 1:
                        raise csv.Error(start)  # one cell has swallowed whole rows
                    yield start, cells
            except UnicodeError as error:
                raise self._undecodable() from error
            except csv.Error as error:
                line = error.args[0] if isinstance(error.args[0], int) else number + 1
                raise DataError(
                    f"{self.name}: line {line} opens a quotation mark that it doesn't close."
                ) from error

    def _aligned(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Short rows are allowed only from a program that always leaves off empty cells at the end."""
        width = max(self.positions.values()) + 1
        short: list[int] = []
        writes_empty_cells, number = False, 0
        for number, cells in rows:
            if len(cells) < width:
                short.append(number)
                cells = [*cells, *[""] * (width - len(cells))]
            elif len(cells) > width and filled(cells[len(self.header) :]):
                raise DataError(
                    f"{self.name}: line {number} has {len(cells)} cells, and the header {len(self.header)}. "
                    f"Name every column, and quote any value that holds {self._separator!r}."
                )
            elif not cells[width - 1]:
                writes_empty_cells = True
            yield number, cells
        if short == [number]:
            raise DataError(f"{self.name}: the last line, {number}, lacks cells. Is the file cut short?")
        if short and (len(short) == 1 or writes_empty_cells or self._separator == " "):
            raise DataError(
                f"{self.name}: line {short[0]} has fewer cells than the header. Add those it lacks."
            )
        if short:
            self.note(
                f"{len(short):,} lines, from line {short[0]}, end early; their last cells count as empty."
            )


def _split_head(head: str, separator: str) -> list[Row]:
    """The first rows, each numbered by its last line."""
    lines = itertools.islice(io.StringIO(head, newline=""), HEAD_ROWS)
    reader = csv.reader(
        (line.strip() if separator == " " else line for line in lines),
        delimiter=separator,
        skipinitialspace=True,
    )
    try:
        return [(reader.line_num, cells) for cells in reader]
    except csv.Error:
        return []


def _not_a_table(head: str) -> str:
    if not head.strip():
        return "the file is empty."
    if re.match(r"[ \d]{12,15}[A-Z]{2}[ \d]|[ \d]{60}", head):
        return (
            "this is a flat (fixed-width) file, and its dictionary is missing. Keep the .DCT file (from "
            "IPUMS, the .xml codebook) beside it, or download the survey's Stata version."
        )
    return "holds no table: no line has names separated by commas, semicolons, tabs or bars."
