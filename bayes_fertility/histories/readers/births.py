"""A user's own table: of births, or of spells."""

import numpy as np
import pandas as pd

from bayes_fertility.histories import VARIABLES, Histories, Spells
from bayes_fertility.histories.readers import columns
from bayes_fertility.histories.readers.calendars import note_future
from bayes_fertility.histories.readers.cells import FLAGS, Cells, is_blank
from bayes_fertility.histories.readers.completeness import (
    note_partial,
    note_repeated_births,
    note_repeated_spells,
)
from bayes_fertility.histories.readers.consistency import (
    UNDATED,
    exclude_impossible,
    join_deliveries,
    narrow_windows,
)
from bayes_fertility.histories.readers.dates import Dates, read_dates
from bayes_fertility.histories.readers.death_ages import REMEDY, read_deaths, says_unknown
from bayes_fertility.histories.readers.identifiers import as_text
from bayes_fertility.histories.readers.names import BIRTHS, SPELLS
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.sources import Source

_GIRL = ("female", "f", "girl", "g", "fem", "w", "woman", "fille", "féminin", "femenino", "feminino", "2")
_BOY = ("male", "m", "boy", "b", "masc", "man", "garçon", "masculin", "masculino", "1")
_SEXES = {
    **dict.fromkeys(_GIRL, 1.0),
    **dict.fromkeys(_BOY, 0.0),
    **dict.fromkeys(("u", "unknown"), np.nan),
}
_MULTIPLE = FLAGS | dict.fromkeys(("single", "singleton"), 0.0)
_MULTIPLE |= dict.fromkeys(("twin", "triplet", "multiple", "2", "3", "4", "5"), 1.0)
_DATES = ("mother_born", "observed_until", "born", "born_earliest", "born_latest", "sterilised_at")
_KNOWN = (*BIRTHS, *_DATES, "sex", "female", "death_age", "sterilised", "multiple")
_PLACED, _LAST_MONTH = "_placed", "_last_month"


def read_births(source: Source, options: ReadOptions) -> Histories:
    cells = columns.load(source, BIRTHS, options)
    dated = [name for name in _DATES if name in cells] + ["sterilised"] * _holds_dates(cells, "sterilised")
    dates = read_dates(cells, dated)
    table = pd.DataFrame(columns.mother_and_design(cells, [dates[name].middle for name in BIRTHS[1:3]]))
    table = table.assign(
        **_mother_dates(cells, dates, table["mother"]),
        **_birth_dates(cells, dates, table["mother"]),
        **_child(cells),
        **_sterilisation(cells, dates, table["mother"]),
        **_covariates(cells),
    )
    others = [name for name in cells.frame if name not in (*_KNOWN, *columns.DESIGN, "twin_of")]
    faults = read_deaths(cells, table, others)
    table["death_age"] = faults.pop("death_age")
    if "death_age" in cells:
        cells.complain("death_age", table["death_age"] < 0, "is negative", REMEDY)
    faults[UNDATED] = table["born"].isna().to_numpy() & _not_known(cells, "born")
    cells.finish()
    _note_oddities(cells, table)
    columns.check_design_of(cells, table)
    histories = Histories.from_table(_split_years(table.assign(**faults)), **columns.record(cells, table))
    marked = {reason: histories.table.pop(reason) for reason in faults}
    return exclude_impossible(histories.with_table(_narrow_dates(histories.table)), marked, source.unit)


def _not_known(cells: Cells, name: str) -> np.ndarray:
    """The cells that say "?" or have a code for "don't know", as a childless woman's would not."""
    codes, values = cells.distinct(name)
    rows = np.array([value == "?" for value in values])[codes]
    if unknown := [code for code, label in cells.source.labels(name).items() if says_unknown(label)]:
        rows |= cells.source.read([name])[name].isin(unknown)[cells.frame.index].to_numpy()
    return rows


def _mother_dates(cells: Cells, dates: dict[str, Dates], mother: pd.Series) -> dict[str, pd.Series]:
    for name in ("mother_born", "observed_until"):
        if (dates[name].latest > dates[name].earliest).any():
            cells.source.note(f'where "{name}" is a year, the middle of that year is taken.')
    until = dates["observed_until"]
    return {
        "mother_born": columns.per_mother(cells, "mother_born", dates["mother_born"].middle, mother),
        "observed_until": columns.per_mother(cells, "observed_until", until.middle, mother),
        _LAST_MONTH: pd.Series(until.latest).groupby(mother, dropna=False).transform("first"),
    }


def _birth_dates(cells: Cells, dates: dict[str, Dates], mother: pd.Series) -> dict[str, np.ndarray]:
    born = dates["born"]
    earliest, latest = born.earliest, born.latest
    if "born_earliest" in dates:
        earliest = np.where(
            np.isnan(dates["born_earliest"].earliest), earliest, dates["born_earliest"].earliest
        )
        cells.complain("born_earliest", earliest > born.latest, 'is later than "born"')
    if "born_latest" in dates:
        latest = np.where(np.isnan(dates["born_latest"].latest), latest, dates["born_latest"].latest)
        cells.complain("born_latest", latest < born.earliest, 'is earlier than "born"')
    placed = born.earliest == born.latest
    month = np.where(placed, join_deliveries(mother, born.earliest, born.day), (earliest + latest) // 2)
    exact = earliest == latest
    return {
        "born": month,
        "born_earliest": np.where(exact, month, np.minimum(earliest, month)),
        "born_latest": np.where(exact, month, np.maximum(latest, month)),
        _PLACED: placed,
    }


def _child(cells: Cells) -> dict[str, np.ndarray]:
    child = {"death_age": np.full(len(cells.frame), np.nan)}
    if "sex" in cells:
        remedy = 'Write female or male, f or m, or 2 and 1; or name a column of 1 and 0 "female".'
        child["female"] = cells.coded("sex", _SEXES, remedy)
    elif "female" in cells:
        child["female"] = cells.flags("female")
    if "female" in child and np.isnan(child["female"]).all():
        del child["female"]
    if "multiple" in cells:
        child["multiple"] = cells.coded("multiple", _MULTIPLE, "Write 1 or 0, true or false, or yes or no.")
    return child


def _holds_dates(cells: Cells, name: str) -> bool:
    """Whether a column that may be a flag or a date is the latter."""
    values = [as_text(v) for v in cells.distinct(name)[1] if not is_blank(v)] if name in cells else []
    return bool(values) and all(sum(map(str.isdigit, value.removesuffix(".0"))) > 2 for value in values)


def _sterilisation(cells: Cells, dates: dict[str, Dates], mother: pd.Series) -> dict[str, pd.Series]:
    found = {}
    if when := dates.get("sterilised_at") or dates.get("sterilised"):
        found["sterilised_at"] = pd.Series(when.middle).groupby(mother, dropna=False).transform("min")
        found["sterilised"] = found["sterilised_at"].notna().astype(float)
    if "sterilised" in cells and "sterilised" not in dates:
        flags = pd.Series(cells.flags("sterilised"))
        if flags.notna().any():
            found["sterilised"] = flags.fillna(0.0).groupby(mother, dropna=False).transform("max")
    return found


def _covariates(cells: Cells) -> dict[str, object]:
    """A column that has the name of a variable of the history is kept under another."""
    found = columns.covariates(cells, _KNOWN)
    for name in sorted(VARIABLES.intersection(found)):
        found[f"{name}_given"] = found.pop(name)
        cells.source.note(
            f'"{name}" is worked out from the births; the file\'s own column is "{name}_given".'
        )
    return found


def _note_oddities(cells: Cells, table: pd.DataFrame) -> None:
    births = table[table["born"].notna()]
    if births.empty:
        cells.problems.append('"born" is empty on every row. Give each birth its date.')
        cells.finish()
    if len(births) >= 100 and "death_age" in cells and births["death_age"].isna().all():
        cells.source.note('"death_age" is empty on every row, so every child counts as alive.')
    if len(births) >= 50 and births["death_age"].notna().mean() > 0.7:
        cells.source.note('most children have a "death_age". It should be empty for those who are alive.')
    if "twin_of" not in cells:
        note_repeated_births(table, cells.source.unit, cells.source.note)
        note_partial(table, cells.source.unit, cells.source.note)
        note_future(table["observed_until"], cells.source.note)
    if "sex" in cells and set(cells.distinct("sex")[1]) & {1, 2, "1", "2"}:
        cells.source.note('in "sex", 1 is read as male and 2 as female.')


def _split_years(table: pd.DataFrame) -> pd.DataFrame:
    """Births in one measurement interval are twins, unless `multiple` says not: then file order holds."""
    if "multiple" not in table:
        return table
    single = table[~table[_PLACED] & (table["multiple"] == 0)]
    rank = single.groupby(["mother", "born"]).cumcount().reindex(table.index).fillna(0)
    return table.assign(born=table["born"] + rank)


def _narrow_dates(table: pd.DataFrame) -> pd.DataFrame:
    """Narrow uncertain dates. Observation known only to the year ends no sooner than its last event."""
    middle = table["observed_until"]
    table = table.assign(observed_until=table[_LAST_MONTH])
    narrow_windows(table, table[_PLACED].to_numpy(bool))
    if (middle < table[_LAST_MONTH]).any():
        event = (
            (table["born"] + np.floor(table["death_age"].fillna(0))).groupby(table["mother"]).transform("max")
        )
        until = np.fmax(middle, event).clip(upper=table[_LAST_MONTH])
        table = table.assign(
            observed_until=until,
            born_latest=np.maximum(np.minimum(table["born_latest"], until), table["born"]),
        )
    return table.drop(columns=[_PLACED, _LAST_MONTH])


def read_spells(source: Source, options: ReadOptions) -> Spells:
    cells = columns.load(source, SPELLS, options)
    table = pd.DataFrame(columns.mother_and_design(cells))
    table["months"], table["closed"] = cells.numbers("months"), cells.flags("closed")
    for name in ("months", "closed"):
        cells.complain(name, cells.blanks(name), "is empty", "Fill it in, or remove the row.")
    cells.complain("months", table["months"] < 0, "is negative", "A spell can't end before it starts.")
    if "window" in cells:
        table["window"] = np.nan_to_num(cells.numbers("window"))
        cells.complain("window", table["window"] < 0, "is negative", "Give the months on either side, or 0.")
    if "order" in cells:
        table["order"] = cells.numbers("order")
        whole = table["order"].isna() | ((table["order"] >= 0) & (table["order"] % 1 == 0))
        cells.complain("order", ~whole, "isn't a whole number of births")
        again = table.duplicated(["mother", "order"]) & table[["mother", "order"]].notna().all(axis=1)
        cells.complain("order", again, "is repeated for the same mother", "Keep one row for each interval.")
    table = table.assign(**columns.covariates(cells, (*SPELLS, "window", "order")))
    cells.finish()
    if "twin_of" not in cells:
        _note_odd_spells(cells, table)
    columns.check_design_of(cells, table)
    return Spells.from_table(table, **columns.record(cells, table))


def _note_odd_spells(cells: Cells, table: pd.DataFrame) -> None:
    if "death_age" in table and pd.api.types.is_numeric_dtype(table["death_age"]):
        others = [
            name for name in cells.frame if name not in (*SPELLS, *columns.DESIGN, "window", "death_age")
        ]
        table["death_age"] = read_deaths(cells, table[["mother"]], others)["death_age"]
    note_repeated_spells(table, cells.source.unit, cells.source.note)
