"""DHS births files (BR) and women's files (IR)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.histories import Histories
from bayes_fertility.histories.readers import calendars, completeness, meanings
from bayes_fertility.histories.readers.codes import blank_dhs, blank_labelled
from bayes_fertility.histories.readers.consistency import join_deliveries
from bayes_fertility.histories.readers.meanings import Decoder
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.sources import Source
from bayes_fertility.histories.readers.surveys import assembly, deaths, recodes
from bayes_fertility.histories.readers.surveys.fields import Fields
from bayes_fertility.histories.readers.surveys.more_columns import (
    Part,
    SurveyColumns,
    gather,
    numbered_variables,
)
from bayes_fertility.histories.tables import FILE_ROW

_WOMAN = {
    "mother": ("caseid",),
    "fieldwork_cluster": ("v001",),
    "household": ("v002",),
    "line": ("v003",),
    "code": ("v000",),
    "survey": ("v000",),
    "mother_born": ("v011",),
    "observed_until": ("v008",),
    "cluster": ("v021", "v001"),
    "stratum": ("v022", "v023"),
    "weight": ("v005",),
    "ever_married": ("v020",),
    "all_women_factor": ("awfactt",),
    "births": ("v224", "v201"),
    "ever_born": ("v201",),
    "dead_sons": ("v206",),
    "dead_daughters": ("v207",),
    "method": ("v312",),
    "method_since": ("v317",),
    "region": ("v024", "v101"),
    "urban": ("v025", "v102"),
    "education": ("v106",),
    "education_years": ("v133",),
    "wealth": ("v190",),
}
_CHILD = {
    "born": "b3",
    "multiple": "b0",
    "sex": "b4",
    "alive": "b5",
    "death_age": "b7",
    "death_told": "b6",
    "order": "bord",
    "born_flag": "b10",
    "born_day": "b18",
}
_CENTURY_MONTHS = ("v008", "v011", "v017", "v211", "v317", "v509", "b3")
_GET = "Download the same survey's births file (BR, as in GHBR41DT.zip) or its women's file (IR)."
_BIRTHS = assembly.Programme("dhs-births", "B7", "this is a DHS under-fives' file (KR)", _GET)
_WOMEN = assembly.Programme("dhs-women", "B7", "this women's file has recent births only", "Use a full DHS.")
_METHODS = Decoder(
    meanings.METHOD,
    {code: "sterilisation" if code in (6, 7) else "another method" for code in range(21)},
    otherwise="another method",
    expected=True,
)
_PLURALITY = Decoder(meanings.MULTIPLE, {0: "single", **dict.fromkeys(range(1, 7), "multiple")}, "multiple")


def is_dhs(source: Source) -> bool:
    return any(name in source for name in ("v000", "v008", "v011", "mv000", "mv008", "hv000", "hv001"))


def read_dhs(source: Source, options: ReadOptions) -> Histories:
    _refuse_other_files(source)
    slots = _child_variables(source)
    fields = Fields(
        source, _WOMAN, options, also=[name for found in slots.values() for name in found.values()]
    )
    identity = ["fieldwork_cluster", "household", "line"]
    if "mother" in fields or fields.lacking(identity):
        identity = ["mother"]
    if problems := fields.lacking([*identity, "mother_born", "observed_until"]):
        raise DataError.listing(source.name, problems)
    part = _long_rows(source, fields.codes, slots["born"], fields.rows)
    table = _women(fields, identity, options)
    if part.slots is not None:
        if table.duplicated(["mother", "survey"]).any():
            raise DataError(f"{source.name}: has more than one row for a woman. {assembly.SEVERAL_SURVEYS}")
        table = table.take(part.rows).reset_index(drop=True)
    shift = table.pop("shift").to_numpy()
    for name, values in _children(fields, slots, part, table, shift).items():
        table[name] = values
    fields.cells.finish()
    table[FILE_ROW] = np.arange(1, len(table) + 1)
    in_file, shifted = replace(part, rows=fields.kept[part.rows]), dict.fromkeys(_CENTURY_MONTHS, shift)
    more = SurveyColumns([in_file], options, blank_dhs, recodes.DHS, table["survey"], shifted)
    return assembly.assemble(table, fields, _BIRTHS if part.slots is None else _WOMEN, _details(fields), more)


def _refuse_other_files(source: Source) -> None:
    has_births = any(name in source for name in ("b3", "b3_01", "b3_1")) or "born" in source.mapped
    if "mv000" in source or "mv008" in source:
        what = (
            "couples' file (CR), which leaves out single women"
            if has_births
            else "men's file (MR), which has no birth histories"
        )
    elif not has_births and ("hv000" in source or "hv001" in source):
        what = "household file (HR or PR), which has no birth histories"
    elif (
        "p32" in source and pd.to_numeric(source.read(["p32"])["p32"], errors="coerce").isin((2, 3, 4)).any()
    ):
        what = "pregnancies file (GR or NR), whose rows aren't all live births"
    elif not has_births:
        what = "file without birth histories: it has neither B3 nor B3_01"
    else:
        return
    raise DataError(f"{source.name}: this is a DHS {what}. {_GET}")


def _child_variables(source: Source) -> dict[str, dict[int, str]]:
    """Each role's columns: one under slot 0 in a births file, one for each birth in a women's file."""
    named = {role: role if role in source.mapped else code for role, code in _CHILD.items()}
    single = {role: {0: name} for role, name in named.items() if name in source}
    if "born" in single:
        return single
    numbered = numbered_variables(source)
    return {role: numbered[code] for role, code in _CHILD.items() if code in numbered}


def _long_rows(
    source: Source, numbers: Callable[[str], np.ndarray], born: dict[int, str], women: int
) -> Part:
    """A row for each birth and, from a women's file, one for each childless woman."""
    if 0 in born:
        return Part(source, np.arange(women))
    rows = {slot: np.flatnonzero(~np.isnan(numbers(column))) for slot, column in born.items()}
    rows[-1] = np.setdiff1d(np.arange(women), np.concatenate(list(rows.values())))
    slots = np.repeat(list(rows), [len(found) for found in rows.values()])
    return Part(source, np.concatenate(list(rows.values())), slots)


def _women(fields: Fields, identity: list[str], options: ReadOptions) -> pd.DataFrame:
    interview, shift = fields.numbers("observed_until", 9997), np.zeros(fields.rows)
    code = fields.identifiers("code")
    for name, rows in code.groupby(code).indices.items():
        shift[rows] = calendars.calendar_shift(str(name)[:2].upper(), interview[rows], options)
    calendars.note_shift(shift, fields.survey, fields.source.note)
    assembly.note_no_method(fields)
    sterilised = fields.decoded("method", _METHODS) == 1
    years = fields.numbers("education_years")
    return pd.DataFrame(
        {
            "mother": fields.key(identity),
            "survey": fields.survey,
            "shift": shift,
            completeness.ENTRIES: fields.numbers("births", 97),
            completeness.EVER_BORN: fields.numbers("ever_born", 97),
            deaths.DEAD_CHILDREN: fields.numbers("dead_sons", 97) + fields.numbers("dead_daughters", 97),
            "mother_born": fields.numbers("mother_born", 9997) + shift,
            "observed_until": interview + shift,
            "cluster": fields.design("cluster"),
            "stratum": fields.design("stratum"),
            "weight": fields.weights(),
            "sterilised": sterilised.astype(float) if "method" in fields else np.nan,
            "sterilised_at": np.where(sterilised, fields.numbers("method_since", 9997) + shift, np.nan),
            "region": assembly.code_text(fields.numbers("region")),
            "urban": fields.decoded("urban", Decoder(meanings.URBAN, meanings.URBAN_RURAL)),
            "education": recodes.education(fields.decoded("education", recodes.SCHOOLING)),
            "education_years": blank_dhs("v133", years, fields.described("education_years").values),
            "wealth": fields.decoded("wealth", Decoder(meanings.WEALTH, meanings.QUINTILES)),
        },
        copy=False,
    )


def _children(
    fields: Fields, slots: dict[str, dict[int, str]], part: Part, women: pd.DataFrame, shift: np.ndarray
) -> dict[str, np.ndarray]:
    source, first = fields.source, {role: next(iter(found.values())) for role, found in slots.items()}

    def read(role: str, decode: Decoder | None = None) -> np.ndarray:
        if role not in slots:
            return np.full(len(women), np.nan)
        codes, labels = gather(fields.codes, slots[role], part), source.labels(first[role])
        if decode is None:
            return blank_labelled(role, codes, labels)
        return decode(source.spelled(first[role]), codes, labels, source.note)

    born = read("born")
    born[born >= 9997] = np.nan
    if "born_day" in slots:
        born = join_deliveries(women["mother"], born, read("born_day"))
    flag = read("born_flag", Decoder(meanings.DATE_TOLD, meanings.DHS_DATE_FLAGS, "the month"))
    earliest, latest = assembly.imputed_windows(born, flag)
    death_age = blank_dhs("b7", read("death_age"), {})
    told = gather(fields.codes, slots["death_told"], part) if "death_told" in slots else read("death_told")
    has_b7 = pd.Series(~np.isnan(death_age)).groupby(women["survey"], dropna=False).transform("any")
    alive = deaths.alive_decoder(source.described(first.get("alive", "")), 0, source.note)
    return {
        "born": born + shift,
        "born_earliest": earliest + shift,
        "born_latest": latest + shift,
        "female": read("sex", Decoder(meanings.SEX, meanings.MALE_FEMALE)),
        "death_age": np.where(has_b7, death_age, deaths.months_at_death(told // 100, told % 100)),
        "multiple": (read("multiple", _PLURALITY) == 1).astype(float),
        completeness.ORDER: np.where((order := read("order")) < 97, order, np.nan),
        deaths.ALIVE: read("alive", alive),
        deaths.AGE_TOLD: (told >= 100) & (told < 999),
    }


def _details(fields: Fields) -> dict[str, object]:
    codes = fields.identifiers("code").dropna().unique()
    sample = Decoder(meanings.EVER_MARRIED_SAMPLE, {0: "all women", 1: "ever-married women"})
    married = (fields.decoded("ever_married", sample) == 1) | (fields.numbers("all_women_factor") > 100)
    if married.any():
        whose = (
            f"in {', '.join(sorted(fields.survey[married].unique()))}, " if len(fields.surveys) > 1 else ""
        )
        fields.source.note(
            f"{whose}only ever-married women were interviewed, so first births and childlessness describe "
            "them alone."
        )
    return {
        "code": str(codes[0]) if len(codes) == len(fields.surveys) == 1 else None,
        "ever_married": bool(married.any()),
        "regions": {label: f"{code:g}" for code, label in fields.described("region").values.items()},
    }
