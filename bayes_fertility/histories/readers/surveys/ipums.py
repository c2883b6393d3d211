"""IPUMS-DHS extracts whose unit is births."""

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.histories import Histories
from bayes_fertility.histories.readers import calendars, completeness, meanings
from bayes_fertility.histories.readers.codes import blank_labelled
from bayes_fertility.histories.readers.meanings import Decoder
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.sources import Source
from bayes_fertility.histories.readers.surveys import assembly, deaths, recodes
from bayes_fertility.histories.readers.surveys.fields import Fields
from bayes_fertility.histories.readers.surveys.more_columns import Part, SurveyColumns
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
    "born_flag": ("kidageinfo",),
    "order": ("kidbord",),
    "ever_born": ("cheb",),
    "dead_sons": ("sonsdied",),
    "dead_daughters": ("dausdied",),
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
_IPUMS = assembly.Programme(
    "ipums",
    "KIDAGEDIEDIMP",
    "this IPUMS-DHS extract has children under five as its unit",
    "Make an extract with births as the unit, and keep all its rows.",
)
_GET_LABELS = "Keep the extract's .xml codebook beside it, or ask for Stata format."


def is_ipums(source: Source) -> bool:
    return any(name.startswith(("idhspid", "kiddobcmc", "intdatecmc")) for name in source.positions)


def read_ipums(source: Source, options: ReadOptions) -> Histories:
    fields = Fields(source, _ROLES, options)
    _require_variables(fields)
    told = fields.numbers("death_told", 400)
    death_age = fields.numbers("death_age", 996)  # 999 is a living child
    table = pd.DataFrame(
        {
            "mother": fields.key(["mother"]),
            "survey": fields.survey,
            **_dates(fields, options),
            "female": fields.decoded("sex", Decoder(meanings.SEX, meanings.MALE_FEMALE)),
            "death_age": np.where(
                np.isnan(death_age), deaths.months_at_death(told // 100, told % 100), death_age
            ),
            "cluster": fields.design("cluster"),
            "stratum": fields.design("stratum"),
            "weight": fields.numbers("weight"),
            "urban": fields.decoded("urban", Decoder(meanings.URBAN, meanings.URBAN_RURAL)),
            "education": recodes.education(fields.decoded("education", recodes.SCHOOLING)),
            "wealth": fields.decoded("wealth", Decoder(meanings.WEALTH, meanings.QUINTILES)),
            **_sterilisation(fields),
            deaths.ALIVE: fields.decoded(
                "alive", deaths.alive_decoder(fields.described("alive"), 0, source.note)
            ),
            deaths.AGE_TOLD: told >= 100,
            deaths.DEAD_CHILDREN: fields.numbers("dead_sons", 90) + fields.numbers("dead_daughters", 90),
            completeness.ORDER: fields.numbers("order", 90),
            completeness.EVER_BORN: fields.numbers("ever_born", 90),
            FILE_ROW: np.arange(1, fields.rows + 1),
        }
    )
    fields.cells.finish()
    details = {"code": None, "ever_married": False, "samples": sorted(fields.survey.dropna().unique())}
    more = SurveyColumns([Part(source, fields.kept)], options, blank_labelled, recodes.IPUMS, fields.survey)
    return assembly.assemble(table, fields, _IPUMS, details, more)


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


def _dates(fields: Fields, options: ReadOptions) -> dict[str, np.ndarray]:
    """Plain variables are Gregorian. Where one is empty, its counterpart in a local calendar is converted."""
    dates = {role: fields.numbers(role, _NOT_A_DATE) for role in _DATES}
    told_in = np.zeros(fields.rows)  # the shift from the calendar in which a year of birth was told
    for country in _CALENDARS:
        interview = fields.numbers(f"observed_until_{country}", _NOT_A_DATE)
        shift = np.where(
            np.isnan(interview), np.nan, calendars.calendar_shift(country.upper(), interview, options)
        )
        told_in += np.nan_to_num(shift)
        for role, plain in dates.items():
            local = fields.numbers(f"{role}_{country}", _NOT_A_DATE) + shift
            used = np.isnan(plain) & ~np.isnan(local)
            calendars.note_shift(np.where(used, shift, 0), fields.survey, fields.source.note)
            plain[used] = local[used]
    earliest, latest = assembly.imputed_windows(dates["born"] - told_in, _what_was_told(fields))
    return dates | {"born_earliest": earliest + told_in, "born_latest": latest + told_in}


def _what_was_told(fields: Fields) -> np.ndarray:
    """IPUMS renumbers DHS's flags, so only their labels tell which dates were imputed."""
    if meanings.DATE_TOLD.of_labels(fields.described("born_flag").values):
        return fields.decoded("born_flag", Decoder(meanings.DATE_TOLD, {}, "the month"))
    lack, remedy = "it lacks KIDAGEINFO", "Add it to the extract."
    if "born_flag" in fields:
        lack, remedy = "KIDAGEINFO has no labels here", _GET_LABELS
    fields.source.note(f"{lack}, so imputed dates of birth count as exact. {remedy}")
    return np.ones(fields.rows)


def _sterilisation(fields: Fields) -> dict[str, np.ndarray]:
    """IPUMS renumbers methods, so sterilisation is known only from a file with labels."""
    if "sterilisation" not in meanings.METHOD.of_labels(fields.described("method").values).values():
        if "method" in fields:
            fields.source.note(f"FPMETHNOW has no labels here, so sterilisation is unknown. {_GET_LABELS}")
        return {}
    assembly.note_no_method(fields)
    sterilised = fields.decoded("method", Decoder(meanings.METHOD, {}, expected=True)) == 1
    since = fields.numbers("method_since", _NOT_A_DATE)
    return {"sterilised": sterilised.astype(float), "sterilised_at": np.where(sterilised, since, np.nan)}
