"""Fixed-width files: DHS's, with a .DCT dictionary and a .MAP of labels, and IPUMS's, with a codebook."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.histories.labels import ColumnLabels
from bayes_fertility.histories.readers import limits
from bayes_fertility.histories.readers.names import normalise
from bayes_fertility.histories.readers.numerals import parse_number
from bayes_fertility.histories.readers.sources import DAMAGED, Source, compact, numbered

_TYPE_AND_NAME = r"(?P<type>str\d*|byte|int|long|float|double)\s+(?P<name>\S+)\s+"
_BY_RANGE = re.compile(
    rf"\s*{_TYPE_AND_NAME}(?:(?P<line>\d+)\s*:\s*)?(?P<first>\d+)(?:\s*-\s*(?P<last>\d+))?"
)
_BY_WIDTH = re.compile(rf"\s*(?:_column\(\s*(?P<first>\d+)\s*\)\s*)?{_TYPE_AND_NAME}%(?P<width>\d+)")
_LONGEST_LINE = 1_000_000
_BYTES_AT_ONCE = 2**24


@dataclass(frozen=True)
class Field:
    name: str
    start: int  # counted from 0
    stop: int  # not included
    is_text: bool
    decimals: int = 0  # implied


def parse_dictionary(text: str, name: str) -> list[Field]:
    """A Stata dictionary: `int b3_01 1: 444-447`, counted from 1, or widths alone, as in `int b3_01 %4f`."""
    fields: list[Field] = []
    for line in text.splitlines():
        if match := _BY_RANGE.match(line):
            if int(match["line"] or 1) != 1:
                raise DataError(f"{name}: has several lines per woman. Download the survey's Stata version.")
            start, stop = int(match["first"]) - 1, int(match["last"] or match["first"])
        elif match := _BY_WIDTH.match(line):
            start = int(match["first"]) - 1 if match["first"] else fields[-1].stop if fields else 0
            stop = start + int(match["width"])
        else:
            continue
        fields.append(Field(match["name"], start, stop, match["type"].startswith("str")))
    return fields


def parse_codebook(path: Path, name: str) -> list[Field]:
    """The variables of a DDI codebook, as IPUMS writes it."""
    try:
        return [
            Field(
                variable.attrib.get("name") or variable.attrib["ID"],
                int(place.attrib["StartPos"]) - 1,
                int(place.attrib["EndPos"]),
                variable.find("{*}varFormat[@type='character']") is not None,
                int(variable.attrib.get("dcml", 0)),
            )
            for variable in ElementTree.parse(path).iterfind(".//{*}var")
            for place in variable.iterfind("{*}location")
        ]
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise DataError(f"{name}: its codebook {DAMAGED}") from error


def codebook_labels(path: Path) -> dict[str, ColumnLabels]:
    """The labels in a DDI codebook. Any other XML file has none."""
    try:
        variables = list(ElementTree.parse(path).iterfind(".//{*}var"))
    except (ElementTree.ParseError, OSError, ValueError, LookupError):
        return {}
    found = {}
    for variable in variables:
        values = {
            code: entry.findtext("{*}labl", "").strip()
            for entry in variable.iterfind("{*}catgry")
            if (code := parse_number(entry.findtext("{*}catValu", "").strip(), ".")) is not None
        }
        name = normalise(variable.get("name") or variable.get("ID"))
        found[name] = ColumnLabels(variable.findtext("{*}labl", "").strip(), values)
    return found


def parse_map(text: str) -> dict[str, ColumnLabels]:
    """Labels by lower-case variable, from a DHS .MAP file."""
    found: dict[str, tuple[str, dict[float, str]]] = {}
    current: dict[float, str] = {}
    for line in text.splitlines():
        if match := re.match(r"([A-Za-z]\w*)\s+((?:\S+ ?)*)", line):
            current = found.setdefault(match[1].lower(), (match[2].strip(), {}))[1]
        elif match := re.match(r"\s{20,}(?:\(m\)\s+)?(\d+)\s+(\S.*)", line):
            current[float(match[1])] = match[2].strip()
    return {name: ColumnLabels(*labels) for name, labels in found.items()}


class FlatSource(Source):
    unit = "line"

    def __init__(self, path: Path, name: str, dictionary: Path, labels: Path | None = None) -> None:
        if dictionary.suffix.lower() == ".xml":
            fields = parse_codebook(dictionary, name)
        else:
            fields = parse_dictionary(dictionary.read_text("latin1"), name)
        if not fields or not all(0 <= field.start < field.stop <= _LONGEST_LINE for field in fields):
            raise DataError(f"{name}: its dictionary can't be used. Download the survey's Stata version.")
        # Old dictionaries repeat names. The first is the standard variable.
        fields = list({field.name.lower(): field for field in reversed(fields)}.values())[::-1]
        super().__init__(name, [field.name for field in fields])
        self._path, self._fields = path, fields
        limits.check_lines(name, path)
        mapped = parse_map(labels.read_bytes().decode("utf-8", "replace")) if labels else {}
        for column in self.positions:
            if found := mapped.get(column) or mapped.get(re.sub(r"_\d+$", "", column)):
                self.codebook[column] = found

    def _read(self, positions: list[int]) -> pd.DataFrame:
        fields = [self._fields[position] for position in positions]
        width = max(field.stop for field in fields)
        parts = []
        for lines in self._blocks():
            grid = np.array(lines, dtype=f"S{width}").view(np.uint8).reshape(len(lines), width)
            parts.append(pd.DataFrame({k: _column(grid, field) for k, field in enumerate(fields)}))
            limits.check_shape(self.name, len(lines) * len(parts), 0)
        if not parts:
            raise DataError(f"{self.name}: the file is empty.")
        return numbered(pd.concat(parts, ignore_index=True))

    def _blocks(self) -> Iterator[list[bytes]]:
        """Lines may have lost their trailing blanks, but a short last line without its end was cut off."""
        width = max(field.stop for field in self._fields)
        with self._path.open("rb") as file:
            while raw := list(itertools.islice(file, _BYTES_AT_ONCE // width)):
                lines = [line.rstrip(b"\r\n\x1a") for line in raw]
                if not raw[-1].endswith(b"\n") and 0 < len(lines[-1]) < width:
                    raise DataError(f"{self.name}: this flat file {DAMAGED}")
                if any(line[width:].strip() for line in lines):
                    raise DataError(
                        f"{self.name}: its lines are longer than its dictionary's {width:,} characters, "
                        "so the two don't belong together. Download them again, or the Stata version."
                    )
                if lines := [line for line in lines if line]:
                    yield lines


def _column(grid: np.ndarray, field: Field) -> np.ndarray:
    """Numbers, NaN where blank. Anything else stays text, for the caller to report."""
    cells = np.ascontiguousarray(grid[:, field.start : field.stop]).view(f"S{field.stop - field.start}")[:, 0]
    distinct, inverse = np.unique(cells, return_inverse=True)
    texts = [cell.decode("latin1") for cell in distinct]
    if not field.is_text:
        try:
            # DHS fills a field with asterisks when a value doesn't fit it.
            numbers = np.array([float(text) if text.strip(" *") else np.nan for text in texts])
            return compact(numbers / 10**field.decimals)[inverse]
        except ValueError:
            pass
    return np.array(texts, dtype=object)[inverse]
