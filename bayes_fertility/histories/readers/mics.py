"""MICS, rounds 3 to 6: births from `bh.sav`, and the women, childless ones included, from `wm.sav`."""

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.histories import Histories
from bayes_fertility.histories.readers import survey
from bayes_fertility.histories.readers.codes import blank_labelled
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.sources import Source
from bayes_fertility.histories.readers.survey import Fields
from bayes_fertility.histories.readers.survey_columns import Part, SurveyColumns
from bayes_fertility.histories.tables import FILE_ROW

_IDENTITY = ("fieldwork_cluster", "household", "line")
_WOMAN = {
    "fieldwork_cluster": ("hh1", "wm1"),
    "household": ("hh2", "wm2"),
    "line": ("ln", "wm4", "wm3"),
    "mother_born": ("wdob",),
    "observed_until": ("wdoi", "cmcdoiw"),
    "cluster": ("psu", "hh1"),
    "stratum": ("stratum",),
    "weight": ("wmweight",),
    "region": ("hh7",),
    "urban": ("hh6",),
    "education_level": ("welevel", "melevel"),
    "wealth": ("windex5", "wlthind5"),
}
_INTERVIEW = {
    "result": ("wm17", "wm7"),
    "births": ("ceb",),
    "female_sterilisation": ("cp4a", "cp3a"),
    "male_sterilisation": ("cp4b", "cp3b"),
}
_CHILD = {
    "born": ("bh4c", "ccdob"),
    "born_flag": ("bh4f",),
    "multiple": ("bh2",),
    "sex": ("bh3",),
    "alive": ("bh5",),
    "death_age": ("bh9c",),
    "death_unit": ("bh9u", "bh9a"),
    "death_number": ("bh9n", "bh9b"),
}
NO_BIRTHS = (
    "this is a MICS file without birth histories. They are in bh.sav, which must be beside wm.sav. Many MICS "
    "surveys didn't collect them: if the download has no bh.sav, use another round or a DHS."
)


def is_mics(source: Source) -> bool:
    return ("hh1" in source and "hh2" in source) or "wdoi" in source or "bh4c" in source


def has_births(source: Source) -> bool:
    return any(name in source for name in (*_CHILD["born"], "bh5", "bh3"))


def read_mics(births: Source, women: Source | None, options: ReadOptions) -> Histories:
    children = Fields(births, _roles(births, _WOMAN | _CHILD), options)
    asked = Fields(women, _roles(women, _WOMAN | _INTERVIEW), options) if women else children
    problems = children.lacking([*_IDENTITY, "born"])
    problems += [p for p in asked.lacking(["mother_born", "observed_until"]) if p in children.lacking(_WOMAN)]
    if problems:
        raise DataError.listing(births.name, problems)
    if women and (problems := asked.lacking(_IDENTITY)):
        raise DataError.listing(women.name, problems)
    table = _women(children).assign(**_children(children))
    parts = [Part(births, np.arange(len(table)))]
    if women:
        table, parts = _join(table, asked, births)
    else:
        births.note("wm.sav isn't beside it, so childless women and sterilisation are unknown.")
    children.cells.finish()
    shift = _calendar_shift(table["observed_until"].median())
    survey.note_shift(births, shift)
    table[["mother_born", "observed_until", "born", "born_earliest", "born_latest"]] += shift
    table[FILE_ROW] = np.arange(1, len(table) + 1)
    table = survey.pool(table, pd.Series(np.nan, table.index), births, options.survey)
    details = {"code": None, "ever_married": False}
    return survey.assemble(table, births, "mics", details, SurveyColumns(parts, options, blank_labelled))


def _calendar_shift(interview: float) -> int:
    """The files don't name their country, but Thai and Nepali years lie far in the Gregorian future."""
    if interview > 7000:
        return -543 * 12
    return survey.calendar_shift("NP", interview) if interview > 1700 else 0


def _roles(source: Source, roles: survey.Roles) -> survey.Roles:
    """Round 6 moved the woman's line number from WM4 to WM3."""
    round_6 = "wm17" in source or ("wm3" in source and "wm4" not in source)
    return {**roles, "line": ("ln", "wm3")} if round_6 else roles


def _women(fields: Fields) -> pd.DataFrame:
    urban = fields.numbers("urban", 9)
    return pd.DataFrame(
        {
            "mother": fields.key(_IDENTITY),
            "mother_born": fields.numbers("mother_born", 9997),
            "observed_until": fields.numbers("observed_until", 9997),
            "cluster": fields.identifiers("cluster"),
            "stratum": fields.identifiers("stratum"),
            "weight": fields.numbers("weight"),
            "region": survey.code_text(fields.numbers("region")),
            "urban": np.where(np.isnan(urban), np.nan, urban == 1),
            "education_level": fields.numbers("education_level", 7),  # each country has its own levels
            "wealth": survey.recode(fields.numbers("wealth"), {k: float(k) for k in range(1, 6)}),
        }
    )


def _children(fields: Fields) -> dict[str, np.ndarray]:
    born, flag = fields.numbers("born", 9997), fields.numbers("born_flag")
    # Only the code for a complete date, 1, is documented: any other is as uncertain as a reported age.
    earliest, latest = survey.imputed_windows(born, np.where(flag > 1, 6, 1))
    alive = fields.numbers("alive")  # 1 alive, 2 dead
    told = survey.months_at_death(fields.numbers("death_unit"), fields.numbers("death_number"))
    death_age = fields.numbers("death_age", 997)
    death_age = np.where(alive == 1, np.nan, np.where(np.isnan(death_age), told, death_age))
    return {
        "born": born,
        "born_earliest": earliest,
        "born_latest": latest,
        "female": survey.recode(fields.numbers("sex"), {1: 0.0, 2: 1.0}).to_numpy(float),
        "death_age": death_age,
        "multiple": (fields.numbers("multiple") == 2).astype(float),
        survey.NO_DEATH_AGE: (alive == 2) & np.isnan(death_age),
        survey.INCOMPLETE: np.isnan(born),
    }


def _join(births: pd.DataFrame, asked: Fields, source: Source) -> tuple[pd.DataFrame, list[Part]]:
    """Add a row for each interviewed woman without a birth, and what only the women's file knows."""
    women = _women(asked)
    asked.cells.finish()
    if women["mother"].duplicated().any():
        raise DataError(
            f"{asked.source.name}: cluster, household and line don't tell its women apart. "
            "Name the line number with --column line=NAME."
        )
    woman = pd.Index(women["mother"]).get_indexer(births["mother"])
    if (woman < 0).mean() > 0.2:
        raise DataError(
            f"{source.name}: its mothers aren't those of wm.sav. Take both files from one survey, "
            "or name the line number with --column line=NAME."
        )
    interviewed = (
        asked.numbers("result") == 1 if "result" in asked else women["observed_until"].notna().to_numpy()
    )
    childless = np.setdiff1d(np.flatnonzero(interviewed), woman)
    birth = np.concatenate([np.arange(len(births)), np.full(len(childless), -1)])
    woman = np.concatenate([woman, childless])
    table = births.reindex(birth).reset_index(drop=True)
    own = women.reindex(woman).reset_index(drop=True)
    for name in women:
        table[name] = (
            own[name] if table[name].isna().all() else own[name].where(own[name].notna(), table[name])
        )
    told = pd.Series(asked.numbers("births", 97)).reindex(woman).to_numpy()
    rows = table.groupby("mother", sort=False)["born"].transform("count")
    table[survey.INCOMPLETE] = table[survey.INCOMPLETE].eq(True) | (rows < told)
    table[survey.NO_DEATH_AGE] = table[survey.NO_DEATH_AGE].eq(True)
    methods = {"female_sterilisation": "A", "male_sterilisation": "B"}
    if any(not asked.lacking([role]) for role in methods):
        used = [asked.identifiers(role).isin([letter, 1]) for role, letter in methods.items()]
        table["sterilised"] = (used[0] | used[1]).reindex(woman, fill_value=False).to_numpy(float)
    return table, [Part(asked.source, woman), Part(source, birth)]
