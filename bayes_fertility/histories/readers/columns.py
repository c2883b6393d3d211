"""The columns that users' tables of births and of spells share: mother, sample design and covariates."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.histories.readers.cells import Cells
from bayes_fertility.histories.readers.codes import unlabelled_caution
from bayes_fertility.histories.readers.design import check_design, separate_surveys
from bayes_fertility.histories.readers.identifiers import one_spelling
from bayes_fertility.histories.readers.labelled import by_labels
from bayes_fertility.histories.readers.names import missing_columns, normalise
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.sources import Source
from bayes_fertility.histories.tables import FILE_ROW

DESIGN = ("cluster", "stratum", "weight")


def load(source: Source, required: Collection[str], options: ReadOptions) -> Cells:
    """Every column of a user's table, except the old names of those that were mapped."""
    if problems := missing_columns(required, source.positions):
        raise DataError.listing(source.name, problems)
    replaced = set(source.mapped.values()).difference(source.mapped)
    frame = source.read(name for name in source.positions if name not in replaced)
    frame = frame.dropna(how="all")
    if frame.empty:
        raise DataError(f"{source.name}: has a header but no rows.")
    return Cells(
        source, frame.assign(**{name: by_labels(source, name, frame[name]) for name in frame}), options
    )


def mother_and_design(cells: Cells, facts: Sequence[Any] = ()) -> dict[str, Any]:
    """``facts`` are columns that one woman's rows share, by which to judge two spellings of an identifier."""
    mother = one_spelling(cells.identifiers("mother"), facts, cells.source.note)
    cells.complain("mother", mother.isna(), "is empty", "Give the mother on every row.")
    columns: dict[str, Any] = {"mother": mother, FILE_ROW: cells.frame.index.to_numpy()}
    for name in filter(cells.__contains__, DESIGN):
        values = pd.Series(cells.numbers(name)) if name == "weight" else cells.units(name)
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


def check_design_of(cells: Cells, table: pd.DataFrame) -> None:
    """A user's `region` may be of birth or of work, so only strata and surveys tell clusters apart."""
    if "twin_of" in cells:
        return
    if "survey" in table:
        separate_surveys(table, cells.source.note)
    check_design(table, ("survey", "stratum"), cells.source.note)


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

    def read(self, names: list[str], table: pd.DataFrame, note: Callable[[str], None]) -> dict[str, Any]:
        return {name: table[self.names[name]] for name in names if self.names[name] in table}

    def cautions(self, name: str, values: np.ndarray) -> list[str]:
        return unlabelled_caution(name, values)
