"""A file's own labels outrank our assumptions about its codes."""

import numpy as np
import pandas as pd
import pytest

from bayes_fertility.histories.labels import ColumnLabels
from bayes_fertility.histories.readers import meanings, read
from bayes_fertility.histories.selection import select_and_recode
from bayes_fertility.inference import prepare
from bayes_fertility.spec import load_spec, parse_spec
from tests.histories.readers.samples import changed, extract, families, labelled, mics, notices, survey_births

DHS_FLAGS = {3: "Year and age - m imp", 4: "Y & age - y ignored", 5: "Year - a, m imp", 6: "Age - y, m imp"}
DHS_FLAGS |= {1: "Month and year", 2: "Month and age -y imp", 7: "Month - a, y imp", 8: "None - all imp"}


def spells(**columns):
    table = pd.DataFrame({"mother": range(12), "months": np.arange(20.0, 32), "closed": [1, 1, 0] * 4})
    return table.assign(**columns)


def each(*values, size=60):
    return np.resize(np.array(values), size)


@pytest.mark.parametrize("suffix", [".dta", ".sav"])
@pytest.mark.parametrize(("code", "label"), [(98, "don't know"), (-1, "Refused"), (96, "96. Non déclaré")])
def test_a_code_labelled_as_missing_is_no_amount(tmp_path, suffix, code, label):
    table = spells(school=[code, *range(11)])
    data = read(labelled(tmp_path / f"a{suffix}", table, {"school": {code: label, 0: "none"}}))
    assert data.digest == read(changed(table, 0, school=np.nan)).digest
    assert f'{code} ("{label}") is read as missing, in 1 row' in notices(data)


@pytest.mark.parametrize(
    ("values", "labels", "said"),
    [
        ([95, *range(11)], {95: "koranic"}, "mixes amounts with codes"),
        ([1, 2, 3] * 4, {1: "Hindu", 2: "Muslim"}, "none for 3"),
        ([0, 1, 9] * 4, {0: "no", 1: "yes", 9: "DK"}, "is a category like the others"),
        ([0, 1] * 6, {0: "yes", 1: "no"}, "enters as its codes"),
    ],
)
def test_other_doubtful_codes_get_a_notice(tmp_path, values, labels, said):
    assert said in notices(read(labelled(tmp_path / "a.dta", spells(x=values), {"x": labels})))


def test_an_unlabelled_code_gets_a_notice_when_it_is_used():
    data = read(spells(school=[98, *range(11)], age=[99, *range(80, 91)]))
    assert "school holds 98" in notices(data.complete(["school"])) and not data.complete(["age"]).notices


@pytest.mark.parametrize(
    ("name", "labels", "right"),
    [
        ("closed", {0: "birth", 1: "censored"}, [1, 0]),
        ("closed", {1: "Closed", 2: "Open"}, [1, 0]),
        ("died", {0: "died", 1: "survived"}, [1, 0]),
        ("urban", {0: "Urban", 1: "Rural"}, [1, 0]),
        ("female", {0: "girl", 1: "boy"}, [1, 0]),
        ("female", {0: "no", 1: "yes"}, [0, 1]),
    ],
)
def test_a_flag_follows_its_labels(tmp_path, name, labels, right):
    data = read(labelled(tmp_path / "a.dta", spells(**{name: [*labels] * 6}), {name: labels}))
    assert list(data.table[name]) == right * 6


def test_sex_and_plurality_follow_their_labels_in_a_table(tmp_path):
    values = {"sex": {1: "Female", 9: "Unknown"}, "multiple": {1: "Single", 2: "Multiple"}}
    data = read(labelled(tmp_path / "a.dta", families(sex=each(1, 2, 2), multiple=1), values))
    assert list(data.table["female"][:3]) == [1, 0, 0] and not data.table["multiple"].any()
    assert '1 is "Female", not male' in notices(data)


def test_a_variable_label_in_another_unit_is_pointed_out(tmp_path):
    path = labelled(tmp_path / "a.dta", families(), variables={"death_age": "Age at death (years)"})
    assert '"death_age" is read as months, but the file calls it' in notices(read(path))


def test_dhs_codes_follow_their_labels(tmp_path):
    usual = survey_births(b4=each(1, 2, 2), v025=1, v106=1, v312=np.repeat(each(6, 1, 1, size=20), 3))
    other = usual.assign(b4=3 - usual["b4"], b5=1 - usual["b5"], v025=2, v106=2, v312=7 - usual["v312"])
    values = {
        "b4": {1: "féminin", 2: "masculin"},
        "b5": {0: "alive", 1: "dead"},
        "v025": {1: "rural", 2: "urban"},
        "v106": {1: "no education", 2: "primary"},
        "v312": {1: "female sterilization", 6: "pill"},
    }
    data = read(labelled(tmp_path / "a.dta", other, values))
    assert data.digest == read(usual).digest and notices(data).count("depart from the usual codes") == 5


def test_an_unknown_code_is_named():
    data = read(changed(survey_births(v025=1), [0, 1, 2], v025=3))
    assert '"v025" has a code that is not known, 3, in 3 rows. It is read as missing' in notices(data)


@pytest.mark.parametrize(
    ("coding", "labels"),
    [
        ("DATE_TOLD", {label: meanings.DHS_DATE_FLAGS[code] for code, label in DHS_FLAGS.items()}),
        (
            "DATE_TOLD",
            {
                "Month, year, and day reported": "the month",
                "Month and age reported, year imputed": "the month",
                "Year reported, age and month imputed": "the year",
                "Year and age given, month imputed": "the year",
                "Age reported, year and month imputed": "the age",
                "Year and age reported, year ignored": "the age",
                "month - age/year imputed": "neither year nor age",
                "All values imputed": "neither year nor age",
                "Month imputed": "the year",
                "NIU (not in universe)": None,
            },
        ),
        (
            "SCHOOLING",
            {
                "Pre-primary or none": "none",
                "Préscolaire ou sans instruction": "none",
                "Primary": "primary",
                "Upper secondary +": "secondary",
                "Secondary or higher": "secondary",
                "Supérieur": "higher",
                "Missing/DK": None,
            },
        ),
        (
            "UNION",
            {
                "Currently married/in union": "in a union",
                "Living together": "in a union",
                "Formerly married/in union": "formerly married",
                "Separated/not living together": "formerly married",
                "Never married/in union": "never married",
            },
        ),
        ("CLOSED", {"Not censored": "a birth", "Right-censored": "censored", "No birth": "censored"}),
        ("ALIVE", {"No response": None, "Not alive": "dead", "Oui": "alive", "Not dead": "alive"}),
    ],
)
def test_labels_are_understood(coding, labels):
    assert {label: getattr(meanings, coding).of_label(label) for label in labels} == labels


@pytest.mark.parametrize("labels", [{}, {"BH4F": DHS_FLAGS}])
def test_a_mics_birth_whose_year_was_told_stays_in_that_year(tmp_path, labels):
    table = read(mics(tmp_path, {"BH4F": each(3, 2, 6)}, values=labels)).table
    assert table[["born_earliest", "born_latest"]][:3].to_numpy().tolist() == [
        [1093, 1104],
        [1130] * 2,
        [1164, 1176],
    ]


WANTS = {"CP4A": each(1, 1, 2, size=20)}


@pytest.mark.parametrize(
    ("wm", "variables", "count"),
    [
        (WANTS | {"CP3A": each("A", *[""] * 9, size=20)}, {}, 2),
        (WANTS, {"CP4A": "Prefer to have or not to have any more children"}, None),
        ({"CP4A": each(1, 2, 3, 8, size=20)}, {}, None),
        ({"CP4A": each("A", *[""] * 9, size=20), "CP4B": each("?", "B", *[""] * 18, size=20)}, {}, 3),
        (
            {"CP3A": "A", "CP3C": each("C", *[""] * 9, size=20)},
            {"CP3A": "Pill", "CP3C": "Female sterilization"},
            2,
        ),
    ],
)
def test_mics_sterilisation_is_found_in_any_round(tmp_path, wm, variables, count):
    women = read(mics(tmp_path, wm=wm, variables=variables)).mothers()
    assert (women["sterilised"].sum() if "sterilised" in women else None) == count


IPUMS_LABELS = {
    "fpmethnow": {0: "Not using", 131: "Female Sterilization"},
    "edyrtotal": {96: "Inconsistent", 98: "Missing"},
    "kidageinfo": {2: "Month and year reported", 5: "Year reported, age and month imputed"},
}


def test_an_ipums_codebook_gives_what_a_stata_extract_does(tmp_path):
    table = extract(fpmethnow=131, edyrtotal=each(96, 98, 4), kidageinfo=each(5, 2, 2)).assign(
        idhspid=families()["mother"]
    )
    variables = "".join(
        f'<var name="{name.upper()}"><location StartPos="{4 * k + 1}" EndPos="{4 * k + 4}"/><labl>On '
        f"{name}</labl>"
        + "".join(
            f"<catgry><catValu>{code:03d}</catValu><labl>{label}</labl></catgry>"
            for code, label in IPUMS_LABELS.get(name, {}).items()
        )
        + "</var>"
        for k, name in enumerate(table)
    )
    (tmp_path / "a.xml").write_text(f'<codeBook xmlns="ddi:codebook:2_5">{variables}</codeBook>')
    np.savetxt(tmp_path / "a.dat", table, fmt="%04d", delimiter="")
    table.to_csv(tmp_path / "a.csv", index=False)
    stata = read(labelled(tmp_path / "b.dta", table, IPUMS_LABELS)).with_columns(["edyrtotal"])
    assert stata.table["sterilised"].all() and set(stata.table["edyrtotal"].dropna()) == {4}
    assert list(stata.table.loc[0, ["born_earliest", "born_latest"]]) == [1093, 1104]
    for name in ("a.dat", "a.csv"):
        data = read(tmp_path / name).with_columns(["edyrtotal"])
        assert data.digest == stata.digest and data.labels["edyrtotal"].variable == "On edyrtotal"
    assert "KIDAGEINFO has no labels" in notices(read(table))


def test_the_year_of_an_ipums_sample_is_not_the_year_of_birth():
    spec = parse_spec('family = "duration"\n[equations]\ninterval = "year"')
    data = read(extract(year=2008))
    assert prepare(spec, data, "ml").data.table["year"].iloc[0] == pytest.approx(1900 + 1099 / 12)
    assert set(data.with_columns(["year_given"]).table["year_given"]) == {2008}


def test_labels_stay_with_the_data(tmp_path):
    values, variables = {"v130": {1: "Hindu", 2: "Muslim"}}, {"v130": "Religion"}
    data = read(labelled(tmp_path / "a.sav", survey_births(v130=each(1, 1, 1, 2, 2, 2)), values, variables))
    recoded = select_and_recode(load_spec("bhalotra-van-soest"), data.with_table(data.table))[1]
    assert data.labels["v130"] == recoded.labels["religion"] == ColumnLabels("Religion", values["v130"])
    own = read(labelled(tmp_path / "a.dta", spells(School=1), variables={"School": "Years of school"}))
    assert own.labels["school"].variable == own.labels["School"].variable == "Years of school"


def test_shipped_specs_use_education_and_marriage_from_every_survey(tmp_path):
    level, age = each(0, 1, 2, 2, size=20), each(17, 23, 19, size=20)
    status = np.array([0, 3, 3, *[1] * 17])  # DHS's: never married, widowed, married
    wives = each(0, 0, 1, size=20)
    hers = {"v106": level, "v501": status, "v511": age, "v505": wives}
    hers |= {
        "educlvl": level,
        "marstat": np.choose(status, [10, 21, 0, 31]),
        "agefrstmar": age,
        "wifenum": wives,
    }
    hers = {name: np.repeat(values, 3) for name, values in hers.items()}
    wm = {"welevel": level + 1, "MSTATUS": np.choose(status, [3, 1, 0, 2]), "WAGEM": age, "MA3": 2 - wives}
    welevel = {"welevel": {1: "None", 2: "Primary", 3: "Lower secondary", 4: "Upper secondary"}}
    sources = [
        survey_births(**{name: hers[name] for name in list(hers)[:4]}),
        extract(**{name: hers[name] for name in list(hers)[4:]}),
        mics(tmp_path, wm=wm, values=welevel),
    ]
    for model, names, dropped in (
        ("gyimah", ["schooling", "married_before_21", "union"], {"never married": 1}),
        ("lambert-rossi", ["no_education", "age_at_marriage", "co_wives"], {"not in a union": 3}),
    ):
        found = [select_and_recode(load_spec(model), read(source))[1] for source in sources]
        tables = [data.table.sort_values(["born", *names])[names].to_numpy().tolist() for data in found]
        assert tables[0] == tables[1] == tables[2] and all(data.dropped == dropped for data in found)


def test_mics_education_without_labels_says_what_it_assumes(tmp_path):
    data = read(mics(tmp_path, wm={"welevel": each(0, 1, size=20)}))
    assert "education" not in data.table and not data.notices
    data = data.with_columns(["education"])
    assert set(data.table["education"]) == {"none", "primary"} and "0 is taken as no education" in notices(
        data
    )


def test_labels_confirm_or_contradict_a_replications_codes(tmp_path):
    table = survey_births(10, v000="KE3", v008=1185, v130=1, v131=3)
    values = {"v130": {1: "Catholic", 2: "Protestant/other Christian", 3: "Muslim"}}
    said = notices(
        select_and_recode(load_spec("gyimah"), read(labelled(tmp_path / "a.dta", table, values)))[1]
    )
    assert "confirm the codes of v130" in said and "codebook: the codes of ethnicity (v131)." in said
    values["v131"] = {1: "Kalenjin", 2: "Kikuyu", 3: "Kamba", 4: "Kisii", 5: "Luhya"}
    said = notices(
        select_and_recode(load_spec("gyimah"), read(labelled(tmp_path / "a.dta", table, values)))[1]
    )
    assert 'v131: 3 is "Kamba", not Kikuyu, which is 2' in said and "Unconfirmed" not in said
