"""The columns that users' tables of births and of spells share: mother, sample design and covariates."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.histories.readers.cells import Cells
from bayes_fertility.histories.readers.names import missing_columns, normalise
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.sources import Source
from bayes_fertility.histories.tables import FILE_ROW

DESIGN = ("cluster", "stratum", "weight")
_NUMBERS = (*DESIGN, "mother", "death_age", "months", "window", "order", "multiple", "month")


def load(source: Source, required: Collection[str], options: ReadOptions) -> Cells:
    """Every column of a user's table, except the old names of those that were mapped."""
    if problems := missing_columns(required, source.positions):
        raise DataError.listing(source.name, problems)
    replaced = set(source.mapped.values()).difference(source.mapped)
    frame = source.read(name for name in source.positions if name not in replaced)
    frame = frame.dropna(how="all")
    if frame.empty:
        raise DataError(f"{source.name}: has a header but no rows.")
    named = {name: _labelled(frame[name], source.labels(name)) for name in frame if name not in _NUMBERS}
    return Cells(source, frame.assign(**named), options)


def _labelled(column: pd.Series, labels: Mapping[float, str]) -> pd.Series:
    """A Stata or SPSS column whose every code has a label holds categories, unless it is a 0/1 flag."""
    codes = sorted(column.dropna().unique()) if labels else []
    if not codes or not set(codes) <= set(labels) or (set(codes) <= {0, 1} and column.name != "sex"):
        return column
    return column.map(labels).astype(pd.CategoricalDtype(list(dict.fromkeys(labels[code] for code in codes))))


def mother_and_design(cells: Cells) -> dict[str, Any]:
    mother = cells.identifiers("mother")
    cells.complain("mother", mother.isna(), "is empty", "Give the mother on every row.")
    columns: dict[str, Any] = {"mother": mother, FILE_ROW: cells.frame.index.to_numpy()}
    for name in filter(cells.__contains__, DESIGN):
        values = pd.Series(cells.numbers(name)) if name == "weight" else cells.identifiers(name)
        if values.notna().any():
            columns[name] = per_mother(cells, name, values, mother)
            empty = columns[name].isna() & mother.notna() & cells.blanks(name)
            cells.complain(name, empty, "is empty", "Fill it in, or remove the column.")
    if "weight" in columns:
        cells.complain("weight", columns["weight"] < 0, "is negative")
    return columns


def per_mother(cells: Cells, name: str, values: Any, mother: pd.Series) -> pd.Series:
    """A value that a mother's rows share. It may be written on only one of them, but not differ."""
    values = pd.Series(values)
    shared = values.groupby(mother, sort=False, dropna=False).transform("first")
    differs = values.notna() & mother.notna() & (values != shared)
    remedy = "Each woman needs one value, and an identifier of her own."
    cells.complain(name, differs, "differs from the same mother's earlier row", remedy)
    return shared


def covariates(cells: Cells, taken: Collection[str]) -> dict[str, Any]:
    names = [name for name in cells.frame if name not in (*taken, *DESIGN, FILE_ROW, "twin_of")]
    return {name: cells.places(name) if name == "region" else cells.covariate(name) for name in names}


def record(cells: Cells, table: pd.DataFrame) -> dict[str, Any]:
    """What is kept beside a user's table."""
    source = cells.source
    twins = set(cells.distinct("twin_of")[1]) - {None} if "twin_of" in cells else set()
    spellings = {text: normalise(text) for text in source.header if text.isidentifier()}
    labels = {
        f"{name}_given" if f"{name}_given" in table and name not in table else name: found
        for name, found in source.all_labels().items()
    }
    return {
        "source": source.name,
        "notices": tuple(source.notices),
        "labels": labels | {text: labels[name] for text, name in spellings.items() if name in labels},
        "twin_of": str(twins.pop()) if len(twins) == 1 else None,
        "more": Spellings({text: name for text, name in spellings.items() if text != name and name in table}),
    }


class Spellings:
    """Lets a formula spell a column as the file's header does, capitals included."""

    def __init__(self, columns: Mapping[str, str]) -> None:
        self.names = columns

    def read(self, names: list[str], table: pd.DataFrame) -> dict[str, Any]:
        return {name: table[self.names[name]] for name in names if self.names[name] in table}

    def cautions(self, name: str, values: np.ndarray) -> list[str]:
        return []
