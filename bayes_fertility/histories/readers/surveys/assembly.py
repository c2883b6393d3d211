"""What the readers of DHS, MICS and IPUMS files share: from a long table to histories."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.histories import Histories, calendar_year
from bayes_fertility.histories.readers import completeness, consistency, design
from bayes_fertility.histories.readers.calendars import note_future
from bayes_fertility.histories.readers.identifiers import joined, one_spelling
from bayes_fertility.histories.readers.sources import Source
from bayes_fertility.histories.readers.surveys import deaths
from bayes_fertility.histories.readers.surveys.fields import Fields
from bayes_fertility.histories.readers.surveys.more_columns import SurveyColumns

SEVERAL_SURVEYS = (
    "Identifiers repeat between surveys: if the file holds several, name the column that tells them apart "
    "with --column survey=NAME, or read each from a file of its own."
)
_CORE = ("born", "born_earliest", "born_latest", "death_age", "mother_born", "observed_until")
_FAULTS = (completeness.INCOMPLETE, completeness.REPEATED, *consistency.OF_DEATHS)
_LONGEST_PAUSE = 18  # months in one survey's fieldwork


@dataclass(frozen=True)
class Programme:
    """A kind of survey file, and the words that messages need for it."""

    kind: str
    death_age: str  # the variable, if the file may be read without it
    recent_only: str  # what a file of recent births is
    remedy: str  # for partial histories


def code_text(values: np.ndarray) -> pd.Series:
    return pd.Series(values).map({code: str(int(code)) for code in np.unique(values[~np.isnan(values)])})


def imputed_windows(born: np.ndarray, flag: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The measurement interval of a date by `meanings.DATE_TOLD`, in the calendar that it was told in.

    Where the year was told (5) it is that year; where only the age (6), six months on either side;
    where neither (8), twelve. The files don't give the true range, so this is an assumption.
    """
    january = born - (born - 1) % 12
    half = np.select([flag == 6, flag == 8], [6, 12], 0)
    return np.where(flag == 5, january, born - half), np.where(flag == 5, january + 11, born + half)


def note_no_method(fields: Fields) -> None:
    if "method" in fields and (surveys := fields.surveys_without("method")):
        fields.source.note(
            f"in {', '.join(surveys)} contraception is unknown, so nobody counts as sterilised."
        )


def assemble(
    table: pd.DataFrame, fields: Fields, programme: Programme, details: Mapping[str, Any], more: SurveyColumns
) -> Histories:
    """Histories from a long table with a column `survey`, and those named in `deaths` and `completeness`.

    ``table`` is changed in place, since each copy of a large survey's table takes hundreds of megabytes.
    """
    source, note = fields.source, fields.source.note
    for name in [name for name in table if name not in (*_CORE, deaths.ALIVE) and table[name].isna().all()]:
        del table[name]
    if table["born"].isna().all():
        raise DataError(f"{source.name}: holds no birth with a date.")
    _pool(table, source)
    table["mother"] = one_spelling(table["mother"], [table["mother_born"], table["observed_until"]], note)
    _require_distinct_women(table, source)
    completeness.mark_incomplete(table, source.name, programme.recent_only, programme.remedy, note)
    deaths.mark_deaths(table, programme.death_age, note)
    design.fill_design(table, note)
    design.check_design(table, ("region", "stratum"), note)
    _note_rounds(table, source)
    note_future(table["observed_until"], note)
    year = table["observed_until"].median()
    own = {name: fields.described(name) for name in ("region", "education_level", "education_years")}
    histories = Histories.from_table(
        table,
        source=source.name,
        kind=programme.kind,
        survey={**details, "year": None if np.isnan(year) else int(calendar_year(year))},
        notices=tuple(source.notices),
        more=more,
        labels=more.all_labels() | {name: labels for name, labels in own.items() if labels},
    )
    faults = {name: histories.table.pop(name) for name in _FAULTS if name in table}
    consistency.narrow_windows(histories.table, np.ones(len(table), dtype=bool))
    histories = consistency.exclude_impossible(histories, faults)
    later: list[str] = []
    deaths.note_unlisted_deaths(histories.table, later.append)
    return replace(histories, notices=(*histories.notices, *(f"{source.name}: {text}" for text in later)))


def _pool(table: pd.DataFrame, source: Source) -> None:
    """Make the women, clusters, strata and regions of several surveys distinct."""
    if "survey" not in table:
        return
    if len(surveys := sorted(table["survey"].dropna().unique())) < 2:
        del table["survey"]
        return
    source.note(
        f"its {len(surveys)} surveys ({', '.join(surveys[:8])}) are pooled, and `survey` is a covariate. "
        "Weights don't reflect the size of each population. To read one survey, use --survey."
    )
    for name in [name for name in ("mother", "cluster", "stratum", "region") if name in table]:
        table[name] = joined([table["survey"], table[name]]).where(table[name].notna())


def _require_distinct_women(table: pd.DataFrame, source: Source) -> None:
    dates = table.groupby("mother", sort=False)[["mother_born", "observed_until"]].nunique()
    if len(shared := dates.index[(dates > 1).any(axis=1)]):
        raise DataError(
            f'{source.name}: different women share an identifier, such as "{shared[0]}". {SEVERAL_SURVEYS}'
        )


def _note_rounds(table: pd.DataFrame, source: Source) -> None:
    """Two rounds can share a survey code, and then their cluster numbers would be confused."""
    surveys = table["survey"] if "survey" in table else np.zeros(len(table))
    for _, interviews in table["observed_until"].groupby(surveys):
        counts = interviews.value_counts()
        months = np.sort(counts.index[counts >= 0.002 * counts.sum()])
        if len(pauses := np.flatnonzero(np.diff(months) > _LONGEST_PAUSE)):
            before, after = (int(calendar_year(months[pauses[0] + k])) for k in (0, 1))
            source.note(
                f"interviews stop in {before} and start again in {after}, but are read as one survey. If "
                "they are several, name the column that tells them apart with --column survey=NAME."
            )
