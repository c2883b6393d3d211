import numpy as np
import pandas as pd
import pytest

from bayes_fertility.histories import indicators
from bayes_fertility.histories.readers import read, sources
from tests.histories.readers.samples import dhs_births, refusal

FILES = ["ZZBR62FL.SAV", "ZZBR62DT.zip", "ZZIR62FL.DTA", "ZZIR62SV.zip", "ZZIR62FL.zip"]
RAW = [
    "v106",
    "v130",
    "v131",
    "v133",
    "v221",
    "v312",
    "v505",
    "v509",
    "v605",
    "v701",
    "v730",
    "b6",
    "b11",
    "bord",
]


@pytest.fixture(scope="module")
def model(shared_data):
    return read(shared_data / "dhs-model" / "ZZBR62FL.DTA").with_columns(RAW)


def mothers_only(data):
    return data.table.dropna(subset="born").drop(columns="file_row").reset_index(drop=True)


def assert_same(data, model):
    """Raw variables follow twins, whose order is open where they have the same sex and fate."""
    order = ["mother", "born", "bord"]
    left, right = (
        mothers_only(d.with_columns(RAW)).sort_values(order, ignore_index=True) for d in (data, model)
    )
    pd.testing.assert_frame_equal(left, right, check_like=True)


@pytest.mark.parametrize("name", FILES)
def test_every_form_of_the_model_survey_gives_the_same_histories(shared_data, model, name):
    data = read(shared_data / "dhs-model" / name)
    assert (data.dropped, data.notices, data.survey["code"], data.survey["year"]) == ({}, (), "ZZ6", 2015)
    assert data.kind == ("dhs-women" if "IR" in name else "dhs-births")
    assert data.table["born"].isna().sum() == (2187 if "IR" in name else 0)
    assert_same(data, model)


def test_a_csv_export_without_labels_gives_the_same_histories(shared_data, model, tmp_path):
    raw = pd.read_stata(shared_data / "dhs-model" / "ZZBR62FL.DTA", convert_categoricals=False)
    raw.filter(regex=r"^(caseid|v0|v1|v2|v3|v505|v509|v605|v701|v730|b)").to_csv(tmp_path / "export.csv")
    assert_same(read(tmp_path / "export.csv"), model)


def test_special_codes_go_by_variable(model):
    mothers = model.mothers()
    assert mothers["v505"].isna().sum() == 52 + 1129 and mothers["v505"].max() < 98
    assert (mothers["v312"] == 9).any()
    assert (mothers["v221"] == 996).sum() == 994
    assert "996 (negative interval)" in model.complete(["v221"]).notices[0]
    assert model.complete(["v130", "v133"]).notices == ()


def test_a_file_read_in_parts_is_the_same(tmp_path, monkeypatch):
    dhs_births().to_stata(tmp_path / "a.dta", write_index=False)
    monkeypatch.setattr(sources, "CELLS_AT_ONCE", 30)
    assert read(tmp_path / "a.dta").digest == read(dhs_births()).digest


def test_the_wrong_files_say_what_they_are(shared_data):
    assert "men's file (MR)" in refusal(shared_data / "dhs-model" / "ZZMR61FL.DTA")
    raw = pd.read_stata(shared_data / "dhs-model" / "ZZBR62FL.DTA", convert_categoricals=False)
    recent = raw[raw["v008"] - raw["b3"] < 60]
    assert "under-fives' file (KR)" in refusal(recent)
    assert "under-fives' file (KR)" in refusal(recent.drop(columns=["v201", "v224"]))


def test_codes_become_a_history():
    table = read(dhs_births()).table.set_index("born")
    assert (
        table["mother"].nunique() == 3 and set(table["weight"]) == {1.5} and set(table["cluster"]) == {9, 10}
    )
    assert list(table.loc[1250, ["born_earliest", "born_latest", "female", "death_age"]]) == [
        1249,
        1260,
        0,
        3,
    ]
    assert list(table.loc[1300, ["born_earliest", "born_latest", "sterilised"]]) == [1294, 1306, 0]
    assert list(table["sterilised_at"].dropna()) == [1360, 1360]
    assert list(table.loc[1200, "multiple"]) == [1, 1]


@pytest.mark.parametrize(("code", "shift"), [("ET6", 92), ("NP3", 519), ("NP6", -681), ("AF7", 255)])
def test_a_local_calendar_is_shifted_in_every_date(code, shift):
    gregorian = dhs_births().assign(b10=1)
    dates = ["b3", "v008", "v011", "v317"]
    gregorian[dates] -= 230 * (code == "NP3")
    local = gregorian.assign(v000=code, **{name: gregorian[name] - shift for name in dates})
    data = read(local).with_columns(dates)
    assert data.digest == read(gregorian).with_columns(dates).digest
    assert f"{shift:+d} months" in data.notices[0]


def test_day_codes_join_twins_and_give_the_surveys_own_median():
    raw = dhs_births().assign(
        b3=[1350, 1250, 1300, 1201, 1200], b18=[41080, 38040, 39560, 36526, 36525], b10=0
    )
    data = read(raw.assign(b19=[35, 135, 85, 185, 185], b11=[99, None, None, None, None]))
    assert list(data.table["born"]).count(1200) == 2 and data.dropped == {}
    assert indicators.recent_median_interval(data) == 99.5


def test_an_old_survey_needs_no_design_variables():
    raw = dhs_births().drop(columns=["caseid", "v005", "v312", "b10"])
    data = read(raw.assign(v002=[1, 1, 11, 1, 1], v003=2, v021=np.nan, v020=1))
    assert data.table["mother"].nunique() == 3 and data.table["cluster"].nunique() == 2
    assert not {"weight", "stratum", "sterilised"} & set(data.table)
    assert data.survey["ever_married"] and "ever-married" in data.notices[0]


def test_surveys_in_one_file_keep_their_women_apart():
    both = pd.concat([dhs_births(), dhs_births().assign(v000="ZZ7", v008=1440)])
    table = read(both).table
    assert (table["mother"].nunique(), table["cluster"].nunique(), table["survey"].nunique()) == (6, 4, 2)
    assert set(read(both, survey="zz7").table["observed_until"]) == {1440}
    assert "different women share an identifier" in refusal(both.assign(v000="ZZ6").drop(columns="v201"))


def test_a_history_with_a_birth_left_out_is_excluded():
    many = pd.concat([dhs_births().assign(caseid=lambda d, k=k: d["caseid"] + k) for k in "abc"])
    assert read(many[1:]).dropped == {"an incomplete birth history": 1}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda raw: raw.assign(p32=[1, 1, 3, 1, 1]), "pregnancies file"),
        (lambda raw: raw.assign(mv000="ZZ6"), "couples' file"),
        (lambda raw: pd.DataFrame({"hv000": ["ZZ6"], "hv001": [1]}), "household file"),
        (
            lambda raw: raw.drop(columns="v011"),
            "lacks V011 (if that has another name here: --column mother_born=",
        ),
        (lambda raw: raw.assign(caseid=None), '"caseid" is empty'),
        (lambda raw: raw.assign(b4="male"), "numeric codes, not their labels"),
        (lambda raw: raw.assign(v008=np.nan), "3 of 3 mothers have an impossible history"),
        (lambda raw: pd.concat([raw, raw]), "Are rows repeated?"),
    ],
)
def test_what_cannot_give_histories_is_refused(change, message):
    assert message in refusal(change(dhs_births()))


@pytest.mark.parametrize("ours", ["born", "b3"])
def test_a_renamed_variable_can_be_mapped(ours):
    renamed = dhs_births().rename(columns={"b3": "dob"})
    assert read(renamed, columns={ours: "dob"}).digest == read(dhs_births()).digest


def test_rain_may_name_regions_by_the_files_labels(shared_data):
    rain = pd.DataFrame({"region": ["Region 2", "3"], "year": 1990, "month": 1, "mm": 5})
    data = read(shared_data / "dhs-model" / "ZZBR62FL.DTA", rain=rain)
    assert set(data.rain.table["region"]) == {"2", "3"}
