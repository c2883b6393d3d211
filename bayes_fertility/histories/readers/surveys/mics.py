"""MICS, rounds 3 to 6: births from `bh.sav`, and the women, childless ones included, from `wm.sav`."""

import re

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.histories import Histories
from bayes_fertility.histories.labels import words_of
from bayes_fertility.histories.readers import calendars, completeness, meanings
from bayes_fertility.histories.readers.codes import blank_labelled
from bayes_fertility.histories.readers.identifiers import joined
from bayes_fertility.histories.readers.meanings import Decoder
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.sources import Source
from bayes_fertility.histories.readers.surveys import assembly, deaths, recodes
from bayes_fertility.histories.readers.surveys.fields import Fields, Roles
from bayes_fertility.histories.readers.surveys.mics_methods import method_variables, sterilised
from bayes_fertility.histories.readers.surveys.more_columns import Part, SurveyColumns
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
    "births": ("ceb",),
    "dead_children": ("cdead", "deadkids"),
    "survey": (),
}
_INTERVIEW = {"result": ("wm17", "wm7")}
_CHILD = {
    "born": ("bh4c", "ccdob"),
    "born_flag": ("bh4f",),
    "order": ("bhln",),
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
_MICS = assembly.Programme("mics", "", "it has recent births only", "Use bh.sav as it was downloaded.")
_AREA = Decoder(meanings.URBAN, meanings.URBAN_RURAL, "rural")
_UNITS = Decoder(meanings.AGE_UNIT, {1: "days", 2: "months", 3: "years", 0: None, 7: None, 8: None, 9: None})
_RESULT = Decoder(meanings.INTERVIEWED, {1: "completed", 2: "not completed"}, expected=True)


def is_mics(source: Source) -> bool:
    return ("hh1" in source and "hh2" in source) or "wdoi" in source or "bh4c" in source


def has_births(source: Source) -> bool:
    return any(name in source for name in (*_CHILD["born"], "bh5", "bh3"))


def read_mics(births: Source, women: Source | None, options: ReadOptions) -> Histories:
    children = Fields(births, _roles(births, _WOMAN | _CHILD), options)
    methods = method_variables(women) if women else {}
    asked = Fields(women, _roles(women, _WOMAN | _INTERVIEW), options, methods) if women else children
    problems = children.lacking([*_IDENTITY, "born"])
    dates = ["mother_born", "observed_until"]
    problems += [problem for problem in asked.lacking(dates) if problem in children.lacking(dates)]
    if problems:
        raise DataError.listing(births.name, problems)
    if women and (problems := asked.lacking(_IDENTITY)):
        raise DataError.listing(women.name, problems)
    table = _women(children).assign(**_children(children))
    parts = [Part(births, children.kept)]
    if women:
        table, parts = _join(table, asked, children, methods)
        births.notices += women.notices
    else:
        births.note("wm.sav isn't beside it, so childless women and sterilisation are unknown.")
    children.cells.finish()
    shift = calendars.calendar_shift("", table["observed_until"].to_numpy(), options)
    calendars.note_shift(shift, table["survey"], births.note)
    for name in ("mother_born", "observed_until", "born", "born_earliest", "born_latest"):
        table[name] += shift
    table[FILE_ROW] = np.arange(1, len(table) + 1)
    made = recodes.MICS | _co_wives(asked.source)
    more = SurveyColumns(parts, options, blank_labelled, made, table["survey"])
    return assembly.assemble(table, children, _MICS, {"code": None, "ever_married": False}, more)


def _co_wives(women: Source) -> dict[str, recodes.Recode]:
    """The question on other wives is MA3 from round 4. In round 3 that asks whether she ever married."""
    questions = {name: words_of(women.described(name).variable) for name in ("ma2a", "ma3") if name in women}
    names = [
        name for name, text in questions.items() if re.search(r"other (wi|partner|wom)|autres|otras", text)
    ]
    if not names and questions.get("ma3") == "" and "wdoi" in women:
        names = ["ma3"]
    return {"polygynous": recodes.Recode(tuple(names), recodes.MICS_CO_WIVES)}


def _roles(source: Source, roles: Roles) -> Roles:
    """Round 6 moved the woman's line number from WM4 to WM3."""
    round_6 = "wm17" in source or ("wm3" in source and "wm4" not in source)
    return {**roles, "line": ("ln", "wm3")} if round_6 else roles


def _women(fields: Fields) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "mother": fields.key(_IDENTITY),
            "survey": fields.survey,
            "mother_born": fields.numbers("mother_born", 9997),
            "observed_until": fields.numbers("observed_until", 9997),
            "cluster": fields.design("cluster"),
            "stratum": fields.design("stratum"),
            "weight": fields.numbers("weight"),
            "region": assembly.code_text(fields.numbers("region")),
            "urban": fields.decoded("urban", _AREA),
            "education_level": fields.numbers("education_level", 7),  # each country has its own levels
            "wealth": fields.decoded("wealth", Decoder(meanings.WEALTH, {**meanings.QUINTILES, 0: None})),
            completeness.EVER_BORN: fields.numbers("births", 97),
            deaths.DEAD_CHILDREN: fields.numbers("dead_children", 97),
        }
    )


def _children(fields: Fields) -> dict[str, np.ndarray]:
    born = fields.numbers("born", 9997)
    flag = fields.decoded("born_flag", Decoder(meanings.DATE_TOLD, meanings.DHS_DATE_FLAGS, "the age"))
    earliest, latest = assembly.imputed_windows(born, flag)
    unit, death_age = fields.decoded("death_unit", _UNITS), fields.numbers("death_age", 997)
    told = deaths.months_at_death(unit, fields.numbers("death_number"))
    plurality = Decoder(meanings.MULTIPLE, {1: "single", 2: "multiple", 8: None, 9: None})
    return {
        "born": born,
        "born_earliest": earliest,
        "born_latest": latest,
        "female": fields.decoded("sex", Decoder(meanings.SEX, meanings.MALE_FEMALE)),
        "death_age": np.where(np.isnan(death_age), told, death_age),
        "multiple": (fields.decoded("multiple", plurality) == 1).astype(float),
        deaths.ALIVE: fields.decoded(
            "alive", deaths.alive_decoder(fields.described("alive"), 2, fields.source.note)
        ),
        deaths.AGE_TOLD: ~np.isnan(unit),
        completeness.ORDER: fields.numbers("order", 90),
        completeness.INCOMPLETE: np.isnan(born),
    }


def _join(
    births: pd.DataFrame, asked: Fields, children: Fields, methods: dict[str, str]
) -> tuple[pd.DataFrame, list[Part]]:
    """Add a row for each interviewed woman without a birth, and what only the women's file knows."""
    women = _women(asked)
    asked.cells.finish()
    keys = ["survey", "mother"] if "survey" in asked and "survey" in children else ["mother"]
    hers, theirs = (joined([table[key] for key in keys]) for table in (women, births))
    if hers.duplicated().any():
        raise DataError(
            f"{asked.source.name}: cluster, household and line don't tell its women apart. Name the line "
            "number with --column line=NAME or, if it holds several surveys, their column with --column "
            "survey=NAME."
        )
    woman = pd.Index(hers).get_indexer(theirs)
    if (woman < 0).mean() > 0.2:
        raise DataError(
            f"{children.source.name}: its mothers aren't those of wm.sav. Take both files from one survey, "
            "or name the line number with --column line=NAME."
        )
    interviewed = women["observed_until"].notna().to_numpy(copy=True)
    for _, rows in asked.chosen("result"):
        interviewed[rows] = asked.decoded("result", _RESULT)[rows] == 1
    childless = np.setdiff1d(np.flatnonzero(interviewed), woman)
    birth = np.concatenate([np.arange(len(births)), np.full(len(childless), -1)])
    woman = np.concatenate([woman, childless])
    table = births.reindex(birth).reset_index(drop=True)
    own = women.reindex(woman).reset_index(drop=True)
    for name in women:
        table[name] = (
            own[name] if table[name].isna().all() else own[name].where(own[name].notna(), table[name])
        )
    table[completeness.INCOMPLETE] = table[completeness.INCOMPLETE].eq(True)
    if (used := sterilised(asked, methods)) is not None:
        table["sterilised"] = pd.Series(used).reindex(woman, fill_value=False).to_numpy(float)
    asked.cells.finish()
    files = ((asked, woman), (children, birth))
    return table, [Part(fields.source, np.where(rows < 0, -1, fields.kept[rows])) for fields, rows in files]
