"""DHS births files (BR) and women's files (IR)."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.histories import Histories
from bayes_fertility.histories.readers import survey
from bayes_fertility.histories.readers.codes import blank_dhs
from bayes_fertility.histories.readers.consistency import join_deliveries
from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.sources import Source
from bayes_fertility.histories.readers.survey import Fields
from bayes_fertility.histories.readers.survey_columns import Part, SurveyColumns, gather, numbered_variables
from bayes_fertility.histories.tables import FILE_ROW

_WOMAN = {
    "mother": ("caseid",),
    "fieldwork_cluster": ("v001",),
    "household": ("v002",),
    "line": ("v003",),
    "survey": ("v000",),
    "mother_born": ("v011",),
    "observed_until": ("v008",),
    "cluster": ("v021", "v001"),
    "stratum": ("v022", "v023"),
    "weight": ("v005",),
    "ever_married": ("v020",),
    "births": ("v224", "v201"),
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
    "born_flag": "b10",
    "born_day": "b18",
}
_CENTURY_MONTHS = ("v008", "v011", "v017", "v211", "v317", "v509", "b3")
_GET = "Download the same survey's births file (BR, as in GHBR41DT.zip) or its women's file (IR)."


def is_dhs(source: Source) -> bool:
    return any(name in source for name in ("v000", "v008", "v011", "mv000", "mv008", "hv000", "hv001"))


def read_dhs(source: Source, options: ReadOptions) -> Histories:
    _refuse_other_files(source)
    table, details, more = _long_table(source, options)
    is_long = 0 in _child_variables(source)["born"]
    _mark_incomplete(table, source, is_long)
    return survey.assemble(table, source, "dhs-births" if is_long else "dhs-women", details, more)


def _long_table(
    source: Source, options: ReadOptions
) -> tuple[pd.DataFrame, dict[str, object], SurveyColumns]:
    slots = _child_variables(source)
    fields = Fields(
        source, _WOMAN, options, also=[name for found in slots.values() for name in found.values()]
    )
    identity = ["mother"] if "mother" in fields else ["fieldwork_cluster", "household", "line"]
    problems = fields.lacking(["mother"]) if fields.lacking(identity) else []
    if problems := problems + fields.lacking(["mother_born", "observed_until"]):
        raise DataError.listing(source.name, problems)

    def numbers(column: str) -> np.ndarray:
        return fields.cells.numbers(column, survey.EXPORT_CODES)

    part = _long_rows(source, numbers, slots["born"], fields.rows)
    women = _women(fields, identity)
    if part.slots is not None and women.duplicated(["mother", "survey"]).any():
        raise DataError(
            f"{source.name}: has more than one row for a woman. Read each survey from its own file."
        )
    table = women if part.slots is None else women.take(part.rows).reset_index(drop=True)
    child = {role: gather(numbers, found, part) for role, found in slots.items()}
    fields.cells.finish()
    shift, sample = table.pop("shift").to_numpy(), table.pop("survey")
    for name, values in _children(child, table["mother"], shift).items():
        table[name] = values
    table[FILE_ROW] = np.arange(1, len(table) + 1)
    if "death_age" not in child:
        source.note("it lacks B7, the age at death, so every child counts as alive.")
    details = _details(fields, sample, options)
    more = SurveyColumns([part], options, blank_dhs, dict.fromkeys(_CENTURY_MONTHS, shift))
    return survey.pool(table, sample, source, options.survey), details, more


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


def _women(fields: Fields, identity: list[str]) -> pd.DataFrame:
    def coded(role: str) -> np.ndarray:
        name = fields.name(role)
        return blank_dhs(_WOMAN[role][0], fields.numbers(role), fields.source.labels(name) if name else {})

    code, interview = fields.identifiers("survey"), fields.numbers("observed_until", 9997)
    shift = np.zeros(fields.rows)
    for name, rows in code.groupby(code).indices.items():
        shift[rows] = survey.calendar_shift(
            str(name)[:2].upper(), pd.Series(interview[rows]).dropna().median()
        )
    survey.note_shift(fields.source, shift)
    weight = fields.numbers("weight")
    sterilised = np.isin(coded("method"), (6, 7))  # female, male
    return pd.DataFrame(
        {
            "mother": fields.key(identity),
            "survey": code,
            "shift": shift,
            "births": fields.numbers("births"),
            "mother_born": fields.numbers("mother_born", 9997) + shift,
            "observed_until": interview + shift,
            "cluster": fields.identifiers("cluster"),
            "stratum": fields.identifiers("stratum"),
            "weight": weight / 1e6 if (weight > 1000).any() else weight,  # an export may have divided it
            "sterilised": sterilised.astype(float) if "method" in fields else np.nan,
            "sterilised_at": np.where(sterilised, fields.numbers("method_since", 9997) + shift, np.nan),
            "region": survey.code_text(fields.numbers("region")),
            "urban": survey.recode(fields.numbers("urban"), {1: 1.0, 2: 0.0}),
            "education": survey.education(coded("education")),
            "education_years": coded("education_years"),
            "wealth": fields.numbers("wealth", 6),
        },
        copy=False,
    )


def _children(child: dict[str, np.ndarray], mother: pd.Series, shift: np.ndarray) -> dict[str, np.ndarray]:
    unknown = np.full(len(mother), np.nan)
    born = np.where(child["born"] < 9997, child["born"], np.nan)
    if "born_day" in child:
        born = join_deliveries(mother, born, child["born_day"])
    earliest, latest = survey.imputed_windows(born, child.get("born_flag", unknown))
    death_age = blank_dhs("b7", child.get("death_age", unknown), {})
    return {
        "born": born + shift,
        "born_earliest": earliest + shift,
        "born_latest": latest + shift,
        "female": survey.recode(child.get("sex", unknown), {1: 0.0, 2: 1.0}).to_numpy(float),
        "death_age": death_age,
        "multiple": (child.get("multiple", unknown) > 0).astype(float),
        survey.NO_DEATH_AGE: (child.get("alive", unknown) == 0)
        & np.isnan(death_age)
        & ("death_age" in child),
    }


def _details(fields: Fields, sample: pd.Series, options: ReadOptions) -> dict[str, object]:
    codes = sorted(map(str, sample.dropna().unique()))
    code = options.survey.upper() if options.survey else codes[0] if len(codes) == 1 else None
    ever_married = bool((fields.numbers("ever_married") == 1).any())
    if ever_married:
        fields.source.note(
            "only ever-married women were interviewed, so first births and childlessness describe them alone."
        )
    region = fields.name("region")
    regions = {label: f"{value:g}" for value, label in fields.source.labels(region).items()} if region else {}
    return {"code": code, "ever_married": ever_married, "regions": regions}


def _mark_incomplete(table: pd.DataFrame, source: Source, is_long: bool) -> None:
    """Compare each woman's rows with the number of births that she reported."""
    rows, told = table.groupby("mother", sort=False)["born"].transform("count"), table.pop("births")
    recent = (table["observed_until"] - table["born"]).max() < 72
    if is_long and recent and ((rows < told).mean() > 0.2 or (told.isna().all() and len(table) > 200)):
        raise DataError(
            f"{source.name}: this is a DHS under-fives' file (KR), which has recent births only. {_GET}"
        )
    if (rows > told).mean() > 0.2:
        raise DataError(f"{source.name}: mothers have more rows than births. Are rows repeated? {_GET}")
    table[survey.INCOMPLETE] = told.notna() & (rows != told)
