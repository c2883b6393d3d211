"""A user's table of monthly rain. Nothing is filled in."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.histories import Rain
from bayes_fertility.histories.readers import columns
from bayes_fertility.histories.readers.cells import Cells
from bayes_fertility.histories.readers.dates import FIRST_YEAR, LAST_YEAR, month_number
from bayes_fertility.histories.readers.identifiers import as_text
from bayes_fertility.histories.readers.names import RAIN
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.sources import Source

WETTEST_MONTH = 9_300  # mm, the most ever recorded
_MISSING_CODES = (
    999.0,
    999.9,
    8888.0,
)  # larger ones are past any real amount, and negative ones are negative


def read_rain_table(source: Source, options: ReadOptions) -> Rain:
    cells = columns.load(source, RAIN, options)
    table = pd.DataFrame({"region": cells.places("region"), "year": _years(cells), "month": _months(cells)})
    for name in RAIN[:3]:
        cells.complain(name, cells.blanks(name) if name != "region" else table[name].isna(), "is empty")
    table["mm"] = cells.numbers("mm")
    cells.finish()
    table = table.astype({"year": int, "month": int}).set_axis(cells.frame.index)
    mm = table["mm"]
    # 999 mm can fall in a month. It is a code if nothing else in the region comes near it.
    others = mm.mask(mm.isin(_MISSING_CODES)).groupby(table["region"]).transform("max")
    coded = (mm > WETTEST_MONTH) | (mm.isin(_MISSING_CODES) & ~(others > 0.7 * mm))
    faults = {
        "no amount": mm.isna(),
        "a negative amount or a missing-value code": (mm < 0) | coded,
        "more than one row": table.duplicated(list(RAIN[:3])),
    }
    problems = [
        f"{fault} for {_months_of(table[rows], source.unit)}" for fault, rows in faults.items() if rows.any()
    ]
    if problems:
        problems[-1] += ". Rain is never filled in: give one measured amount for each region and month."
        raise DataError.listing(source.name, problems)
    return Rain(table.sort_values(list(RAIN[:3]), ignore_index=True), source.name, tuple(source.notices))


def _years(cells: Cells) -> np.ndarray:
    years = cells.numbers("year")
    wrong = (years < FIRST_YEAR) | (years > LAST_YEAR) | (years % 1 > 0)
    cells.complain("year", wrong, "isn't a year", "Write it in four digits.")
    return years


def _months(cells: Cells) -> np.ndarray:
    def parse(cell: object) -> int | None:
        text = re.sub(r"[.,]0+$", "", as_text(cell))
        return month_number(text) or (int(text) if text.isdecimal() and 1 <= int(text) <= 12 else None)

    return cells.each("month", parse, "isn't a month", "Write 1 to 12, or its name.")


def _months_of(rows: pd.DataFrame, unit: str) -> str:
    shown = [
        f"{region} {year}-{month:02d} ({unit} {row}{'' if np.isnan(mm) else f': {mm:g}'})"
        for row, region, year, month, mm in rows.head(6).itertuples()
    ]
    return "region " + ", ".join(shown) + (f" and {len(rows) - 6:,} more" if len(rows) > 6 else "")


def match_regions(rain: Rain, regions: Mapping[str, str]) -> Rain:
    """Respell the rain's regions as the data's. ``regions`` maps each name, or a survey's label, to those."""
    spelling = {name.casefold(): region for name, region in regions.items()}
    region = rain.table["region"].map(lambda name: spelling.get(name.casefold(), name))
    if region.nunique() < rain.table["region"].nunique():
        raise DataError(f"{rain.source}: gives a region both by its code and by its name. Keep to one.")
    return replace(rain, table=rain.table.assign(region=region))
