"""IPUMS-DHS extracts whose unit is births."""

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

_DATES = {"born": "kiddobcmc", "observed_until": "intdatecmc", "mother_born": "dobcmc"}
_CALENDARS = ("et", "np", "af")
_ROLES = {
    "mother": ("idhspid", "caseid"),
    "survey": ("sample",),
    **{role: (name,) for role, name in _DATES.items()},
    **{
        f"{role}_{country}": (f"{name}_{country}",) for role, name in _DATES.items() for country in _CALENDARS
    },
    "sex": ("kidsex",),
    "alive": ("kidalive",),
    "death_age": ("kidagediedimp",),
    "death_told": ("kidagedeath",),
    "order": ("kidbord",),
    "cluster": ("idhspsu", "psu"),
    "stratum": ("idhsstrata", "strata"),
    "weight": ("perweight",),
    "urban": ("urban",),
    "education": ("educlvl",),
    "wealth": ("wealthq",),
    "method": ("fpmethnow",),
    "method_since": ("fpcurstcmc",),
}
_NOT_A_DATE = 9996


def is_ipums(source: Source) -> bool:
    return any(name.startswith(("idhspid", "kiddobcmc", "intdatecmc")) for name in source.positions)


def read_ipums(source: Source, options: ReadOptions) -> Histories:
    fields = Fields(source, _ROLES, options)
    _require_variables(fields)
    sample = fields.identifiers("survey")
    alive = fields.numbers("alive", 2)
    told = fields.numbers("death_told", 400)
    death_age = fields.numbers("death_age", 996)  # 999 is a living child
    death_age = np.where(np.isnan(death_age), survey.months_at_death(told // 100, told % 100), death_age)
    table = pd.DataFrame(
        {
            "mother": fields.key(["mother"]),
            **_dates(fields, sample),
            "female": survey.recode(fields.numbers("sex"), {1: 0.0, 2: 1.0}),
            "death_age": np.where(alive == 1, np.nan, death_age),
            "cluster": fields.identifiers("cluster"),
            "stratum": fields.identifiers("stratum"),
            "weight": fields.numbers("weight"),
            "urban": survey.recode(fields.numbers("urban"), {1: 1.0, 2: 0.0}),
            "education": survey.education(fields.numbers("education")),
            "wealth": fields.numbers("wealth", 6),
            **_sterilisation(fields),
            survey.NO_DEATH_AGE: (alive == 0) & np.isnan(death_age),
            "order": fields.numbers("order", 97),
            FILE_ROW: np.arange(1, fields.rows + 1),
        }
    )
    fields.cells.finish()
    if "death_age" not in fields and "death_told" not in fields:
        source.note("it has no ages at death (KIDAGEDIEDIMP), so every child counts as alive.")
        del table[survey.NO_DEATH_AGE]
    table = _mark_incomplete(survey.pool(table, sample, source, options.survey), source)
    details = {"code": None, "ever_married": False, "samples": sorted(map(str, sample.dropna().unique()))}
    more = SurveyColumns([Part(source, np.arange(fields.rows))], options, blank_labelled)
    return survey.assemble(table, source, "ipums", details, more)


def _require_variables(fields: Fields) -> None:
    source = fields.source
    if "kiddobcmc" not in source and any(
        name.startswith(("kiddobcmc_0", "kiddobcmc_1")) for name in source.positions
    ):
        raise DataError(
            f"{source.name}: this IPUMS-DHS extract has women as its unit. Make one with births as the unit."
        )
    problems = []
    if "mother" not in fields:
        problems.append(
            "this IPUMS-DHS extract has no mother id, so its births can't be put into histories: add IDHSPID"
        )
    for role in _DATES:
        if not any(name in fields for name in (role, *(f"{role}_{country}" for country in _CALENDARS))):
            problems += fields.lacking([role]) or [f"{_DATES[role].upper()} is empty"]
    if problems:
        problems[-1] += (
            ". Make a new extract with births as the unit, and with IDHSPID, KIDDOBCMC, "
            "DOBCMC and INTDATECMC."
        )
        raise DataError.listing(source.name, problems)


def _dates(fields: Fields, sample: pd.Series) -> dict[str, np.ndarray]:
    """Plain variables are Gregorian. Where one is empty, its counterpart in a local calendar is converted."""
    dates = {role: fields.numbers(role, _NOT_A_DATE) for role in _DATES}
    for country in _CALENDARS:
        interview = pd.Series(fields.numbers(f"observed_until_{country}", _NOT_A_DATE))
        if interview.isna().all():
            continue
        typical = interview.groupby(sample, dropna=False).transform("median")
        shift = typical.map({t: survey.calendar_shift(country.upper(), t) for t in typical.dropna().unique()})
        for role, plain in dates.items():
            local = fields.numbers(f"{role}_{country}", _NOT_A_DATE) + shift.to_numpy(float)
            used = np.isnan(plain) & ~np.isnan(local)
            survey.note_shift(fields.source, shift[used])
            plain[used] = local[used]
    return dates


def _sterilisation(fields: Fields) -> dict[str, np.ndarray]:
    """IPUMS renumbers methods, so sterilisation is known only from a file with labels."""
    name = fields.name("method")
    labels = fields.source.labels(name) if name else {}
    codes = [code for code, label in labels.items() if "sterili" in label.lower()]
    if not codes:
        if name:
            fields.source.note(
                "FPMETHNOW has no labels here, so sterilisation is unknown. A Stata extract has them."
            )
        return {}
    sterilised = np.isin(fields.numbers("method"), codes)
    since = fields.numbers("method_since", _NOT_A_DATE)
    return {"sterilised": sterilised.astype(float), "sterilised_at": np.where(sterilised, since, np.nan)}


def _mark_incomplete(table: pd.DataFrame, source: Source) -> pd.DataFrame:
    mothers = table.groupby("mother", sort=False)
    incomplete = mothers["order"].transform("max") > mothers["born"].transform("size")
    recent = 0 <= (table["observed_until"] - table["born"]).max() < 72
    if recent and (incomplete.mean() > 0.2 or (table["order"].isna().all() and len(table) > 200)):
        raise DataError(
            f"{source.name}: this IPUMS-DHS extract has children under five as its unit. "
            "Make one with births as the unit."
        )
    return table.drop(columns="order").assign(**{survey.INCOMPLETE: incomplete})
