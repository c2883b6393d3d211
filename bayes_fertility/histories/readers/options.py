"""What a user can tell the readers about a file. Each option settles something that a file can leave open."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field

from bayes_fertility.errors import DataError

DATE_STYLES = ("dmy", "mdy", "ymd", "excel")


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read` as one object, which `batch` takes too.

    Parameters
    ----------
    columns : dict
        From our name of a column to the file's, as in ``{"mother": "id"}``.
    dates : {"dmy", "mdy", "ymd", "excel"}, optional
        The order in a date such as 03/04/1990, or "excel" for a spreadsheet's day numbers.
    latest_year : int, optional
        Two-digit years fall in the hundred years up to this one.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of text that isn't Unicode, such as "cp1251".
    sheet : str, optional
        The sheet of a workbook.
    member : str, optional
        The file in a zip or a folder.
    survey : str, optional
        One survey of a file that holds several.
    calendar : {"gregorian"}, optional
        Give it if a survey's local dates have been converted already.

    Examples
    --------
    >>> options = bf.ReadOptions(columns={"mother": "id"}, dates="dmy")
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    dates: str | None = None
    latest_year: int | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    member: str | None = None
    survey: str | None = None
    calendar: str | None = None

    def __post_init__(self) -> None:
        problems = []
        if self.dates not in (None, *DATE_STYLES):
            problems.append(f'--dates can\'t be "{self.dates}"; choose from {", ".join(DATE_STYLES)}')
        if self.calendar not in (None, "gregorian"):
            problems.append(f'--calendar can\'t be "{self.calendar}"; give gregorian, or leave it out')
        if self.decimal not in (None, ".", ","):
            problems.append(f'--decimal can\'t be "{self.decimal}"; choose "." or ","')
        if self.latest_year is not None and not 1700 <= self.latest_year <= 2200:
            problems.append(f"--latest-year can't be {self.latest_year}; give a year in four digits")
        try:
            b"\0\0\0\0".decode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, UnicodeError):
            problems.append(f'--encoding "{self.encoding}" is unknown; try utf-8, cp1252, cp1251 or cp1256')
        if problems:
            raise DataError.listing("reading options", problems)
