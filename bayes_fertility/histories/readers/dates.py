"""Dates in any common spelling, as century months. Nothing ambiguous is guessed."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_fertility.histories import century_month
from bayes_fertility.histories.readers.cells import Cells, is_blank
from bayes_fertility.histories.readers.identifiers import as_text
from bayes_fertility.histories.readers.options import ReadOptions

FIRST_YEAR, LAST_YEAR = 1600, 2200  # a whole number in this range is a year; a lower one is a century month
_MONTH_NAMES = (  # English, French, Spanish, Portuguese, German
    "january janvier enero janeiro januar",
    "february fevrier febrero fevereiro februar",
    "march mars marzo marco marz mrz",
    "april avril abril",
    "may mai mayo maio",
    "june juin junio junho juni",
    "july juillet julio julho juli",
    "august aout agosto",
    "september septembre septiembre setembro",
    "october octobre octubre outubro oktober",
    "november novembre noviembre novembro",
    "december decembre diciembre dezembro dezember",
)
_TIME = re.compile(
    r"(?:t|[, ]+|:)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?(?:\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_FILLERS = {"st", "nd", "rd", "th", "er", "de", "of", "m"}  # the last as in Stata's 1990m3
_EXCEL_DAY_ZERO = datetime.date(1899, 12, 30)

FAULTS = {
    "spelling": (
        "isn't a date",
        "Write a century month code (a whole number below 1600), a year, or a date such as 1990-03-24.",
    ),
    "order": ("may have the day or the month first", "Say which with --dates dmy or --dates mdy."),
    "short": (
        "has a two-digit year, in any place",
        "Give the order with --dates dmy, mdy or ymd, and --latest-year.",
    ),
    "century": (
        "has a two-digit year",
        "Give the last year that the file can hold, as in --latest-year 2020.",
    ),
    "serial": (
        "looks like a count of days",
        "If these are a spreadsheet's dates, say so with --dates excel.",
    ),
}


class DateFault(ValueError):
    """Its argument is a key of `FAULTS`."""


@dataclass(frozen=True)
class Dates:
    """Century months, NaN where empty. A year is the interval from its January to its December."""

    earliest: np.ndarray
    latest: np.ndarray
    day: np.ndarray  # a running count of days, where the day is known

    @property
    def middle(self) -> np.ndarray:
        return (self.earliest + self.latest) // 2


def parse_date(cell: Any, order: str | None = None, latest_year: int | None = None) -> tuple[int, int, float]:
    """The first and the last century month that ``cell`` can mean, and its day count or NaN."""
    if isinstance(cell, datetime.date):
        return _on(cell.year, cell.month, cell.day)
    text = _plain(as_text(cell))
    if order == "excel" and (match := re.fullmatch(r"(\d{1,5})(?:[.,]\d+)?", text)):
        day = _EXCEL_DAY_ZERO + datetime.timedelta(days=int(match[1]))
        return _on(day.year, day.month, day.day)
    if match := re.fullmatch(r"(-?[1-9][,. '’]\d{3}|-?\d{1,8})(?:[.,]0+)?", text):
        return _from_number(int(re.sub(r"[^-\d]", "", match[1])))
    numbers, month = _parts(text)
    if month is not None:
        return _with_month_name(numbers, month, order, latest_year)
    if len(numbers) == 2 and sorted(map(len, numbers)) in ([1, 4], [2, 4]):
        if re.fullmatch(r"\d{4}[.,]\d+", text):  # 1990.5 may be May or the middle of the year
            raise DateFault("spelling")
        short, year = sorted(numbers, key=len)
        return _on(int(year), int(short))
    if len(numbers) != 3:
        raise DateFault("spelling")
    return _from_three(numbers, order, latest_year)


def month_number(name: str) -> int | None:
    """The month that a name stands for, or its first three or more letters."""
    start = _plain(name).rstrip(".")
    months = [k for k, names in enumerate(_MONTH_NAMES, 1) if f" {start}" in f" {names}"]
    return months[0] if len(start) > 2 and len(months) == 1 else None


def _plain(text: str) -> str:
    """Lower case, without accents."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text).lower()).replace(
        "\N{MINUS SIGN}", "-"
    )


def _on(year: int, month: int, day: int | None = None) -> tuple[int, int, float]:
    try:
        count = datetime.date(year, month, 1 if day is None else day).toordinal()
    except (ValueError, OverflowError):
        raise DateFault("spelling") from None
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise DateFault("spelling")
    return century_month(year, month), century_month(year, month), np.nan if day is None else count


def _from_number(number: int) -> tuple[int, int, float]:
    if century_month(FIRST_YEAR, 1) <= number < FIRST_YEAR:
        return number, number, np.nan
    if FIRST_YEAR <= number <= LAST_YEAR:
        return century_month(number, 1), century_month(number, 12), np.nan
    if LAST_YEAR < number < 100_000:
        raise DateFault("serial" if number >= 10_000 else "spelling")
    if number < 1_000_000:
        return _on(number // 100, number % 100)
    return _on(number // 10_000, number // 100 % 100, number % 100)


def _parts(text: str) -> tuple[list[str], int | None]:
    """The runs of digits, and the month if it is named."""
    text = _TIME.sub("", _WEEKDAY.sub("", text))
    words = [word for word in re.findall("[a-z]+", text) if word not in _FILLERS]
    month = month_number(words[0]) if words else None
    if len(words) > 1 or (words and not month) or re.search(r"[^a-z\d ,./'年月日-]", text):
        raise DateFault("spelling")
    return re.findall(r"\d+", text), month


def _year(digits: str, latest_year: int | None) -> int:
    if len(digits) == 4:
        return int(digits)
    if len(digits) != 2:
        raise DateFault("spelling")
    if latest_year is None:
        raise DateFault("century")
    return latest_year - (latest_year - int(digits)) % 100


def _with_month_name(
    numbers: list[str], month: int, order: str | None, latest: int | None
) -> tuple[int, int, float]:
    if len(numbers) == 1:
        return _on(_year(numbers[0], latest), month)
    if len(numbers) != 2:
        raise DateFault("spelling")
    year, day = numbers if len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4) else numbers[::-1]
    return _on(_year(year, latest), month, int(day))


def _from_three(numbers: list[str], order: str | None, latest_year: int | None) -> tuple[int, int, float]:
    first, second, third = map(int, numbers)
    if len(numbers[0]) == 4 or (order == "ymd" and len(numbers[2]) < 4):
        return _on(_year(numbers[0], latest_year), second, third)
    if order not in ("dmy", "mdy"):
        if len(numbers[2]) == 2:
            raise DateFault("short")
        if first != second and max(first, second) <= 12:
            raise DateFault("order")
        order = "dmy" if first > 12 else "mdy"
    day, month = (first, second) if order == "dmy" else (second, first)
    return _on(_year(numbers[2], latest_year), month, day)


def _orders(cells: Iterable[Any]) -> set[str]:
    """The orders that these cells prove: 24/03/1990 has the day first."""
    proved = set()
    for cell in cells:
        if isinstance(cell, str) and (match := re.match(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+\d{4}", cell)):
            first, second = int(match[1]), int(match[2])
            if min(first, second) <= 12 < max(first, second) <= 31:
                proved.add("dmy" if first > 12 else "mdy")
    return proved


def read_dates(cells: Cells, names: Iterable[str]) -> dict[str, Dates]:
    """Parse these columns. The order of day and month is the user's, or the only one that the file proves."""
    distinct = {name: cells.distinct(name) for name in names}
    proved = _orders(value for _, values in distinct.values() for value in values)
    order = cells.options.dates or (proved.pop() if len(proved) == 1 else None)
    if order is None and proved:
        cells.problems.append(
            "some dates have the day first and others the month. Write them all one way, or "
            "say which is right with --dates dmy or --dates mdy to see the rest."
        )
    return {name: _column(cells, name, *distinct[name], order, cells.options) for name in distinct}


def _column(
    cells: Cells, name: str, codes: np.ndarray, values: list[Any], order: str | None, options: ReadOptions
) -> Dates:
    parsed = np.full((len(values), 3), np.nan)
    faults = np.full(len(values), "", dtype=object)
    for position, value in enumerate(values):
        try:
            if not is_blank(value):
                parsed[position] = parse_date(value, order, options.latest_year)
        except DateFault as fault:
            faults[position] = fault.args[0]
    for key, (fault_text, remedy) in FAULTS.items():
        cells.complain(name, (faults == key)[codes], fault_text, remedy)
    return Dates(*(column[codes] for column in parsed.T))
