import pandas as pd
import pytest

from bayes_fertility.histories.readers import read
from tests.histories.readers.samples import BIRTHS, births, refusal, saved


def first(data, *names):
    return data.table.loc[data.table["mother"] == 0, list(names)].to_numpy().tolist()


def test_a_plain_table_is_read_into_months(tmp_path):
    table = read(saved(tmp_path, BIRTHS)).table
    assert list(table["born"].dropna()) == [1000, 1031, 1141]
    assert list(table.loc[0, ["mother_born", "observed_until", "female", "death_age"]]) == [734, 1263, 1, 0]
    assert list(table["file_row"]) == [2, 3, 4, 5]


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ([(1201, None)], "a birth after observation ends"),
        ([(895, None)], "a birth before the mother is 8"),
        ([(1190, 11)], "a death after observation ends"),
        ([(1100, None), (1101, None)], "1 to 6 months between births"),
        ([(1100, None), (1106, None)], "1 to 6 months between births"),
        ([(1100, None), (None, None)], "a birth without a date"),
        ([(None, 3)], "a birth without a date"),
        ([(1201, 5), (1203, None)], "a birth after observation ends"),
    ],
)
def test_an_impossible_history_excludes_its_mother_once(rows, reason):
    data = read(births(*rows))
    assert data.dropped == {reason: 1}
    assert first(data, "born") == [] and "mother 0" in data.notices[0]


def test_the_edges_of_the_possible_are_kept():
    data = read(births((896, None), (1100, None), (1100, 0), (1107, None), (1190, 10), (1200, None)))
    assert data.dropped == {}
    assert first(data, "multiple") == [[0], [1], [1], [0], [0], [0]]


def test_more_than_a_fifth_impossible_refuses_the_file():
    assert read(births((1201, None), others=4)).dropped
    assert "1 of 4 mothers have an impossible history" in refusal(births((1201, None), others=3))


def test_twins_on_either_side_of_a_months_turn_are_one_delivery():
    data = read(births(("1990-01-31", None), ("1990-02-01", None)))
    assert first(data, "born", "born_latest", "multiple") == [[1081, 1081, 1]] * 2


WINDOW = ("born_earliest", "born", "born_latest")


def test_a_year_is_a_measurement_interval_of_twelve_months():
    assert first(read(births((1990, None))), *WINDOW) == [[1081, 1086, 1092]]


def test_measurement_intervals_are_clipped_to_neighbours_deaths_and_the_interview():
    data = read(births(("1989-12", None), (1990, None), (1999, 4), observed_until=1196))
    assert first(data, *WINDOW) == [[1080] * 3, [1087, 1089, 1092], [1189, 1190, 1192]]


def test_births_in_one_year_are_twins_unless_said_not_to_be():
    rows = [(1990, None), (1990, None)]
    assert first(read(births(*rows)), "multiple") == [[1], [1]]
    assert first(read(births(*rows, multiple=0)), *WINDOW) == [[1081, 1083, 1085], [1088, 1090, 1092]]


def test_observation_known_to_the_year_ends_after_its_last_birth():
    data = read(births(("1999-11", None), observed_until=1999))
    assert first(data, "born", "observed_until") == [[1199, 1199]]


def test_sterilisation_may_be_a_flag_or_a_date():
    assert first(read(births((1100, None), sterilised="yes")), "sterilised") == [[1]]
    dated = read(births((1100, None), sterilised=["1995-01"] + [None] * 8))
    assert first(dated, "sterilised_at") == [[1141]] and dated.table["sterilised"].sum() == 1


def test_every_problem_comes_in_one_message(tmp_path):
    text = BIRTHS.replace("female", "x").replace(",14,", ",-9,").replace("1985-11-21", "1985-13-21")
    said = refusal(saved(tmp_path, text.replace("1961-02-17", "1962-02-17", 1)))
    assert "has 4 problems" in said
    for part in (
        'line 2 ("x")',
        'negative in line 4 ("-9")',
        "isn't a date in line 3",
        "differs from the same",
    ):
        assert part in said


def test_a_missing_column_suggests_the_nearest_and_can_be_mapped(tmp_path):
    path = saved(tmp_path, BIRTHS.replace("observed_until", "Observed To").replace("religion", "faith"))
    assert 'no column "observed_until"; did you mean "observed_to"' in refusal(path)
    assert 'did you mean "faith"' in refusal(path, columns={"religion": "fath"})
    mapped = read(path, columns={"observed_until": "Observed To", "religion": "faith"})
    assert mapped.digest == read(saved(tmp_path, BIRTHS, "clean.csv")).digest


def test_identifiers_that_differ_only_as_text_stay_apart():
    table = births(others=2).assign(mother=["007", "7"])
    assert list(read(table).table["mother"]) == ["007", "7"]


def test_a_column_named_like_a_history_variable_is_kept_apart():
    data = read(births((1100, None), order=5))
    assert (
        "order" not in data.table and first(data, "order_given") == [[5]] and "order_given" in data.notices[0]
    )


def test_a_formula_may_spell_a_column_as_the_header_does():
    data = read(births((1100, None), socBranch="farming")).with_columns(["socBranch"])
    assert first(data, "socbranch", "socBranch") == [["farming", "farming"]]


def test_a_table_that_keeps_survey_columns_is_still_the_users():
    table = births((1100, None), v000="ZZ6", hh1=1, hh2=2).rename(columns={"mother": "id"})
    assert read(table, columns={"mother": "id"}).kind == "table"


def test_repeated_rows_and_dead_children_throughout_are_pointed_out():
    table = births(others=30, death_age=0)
    notices = " ".join(read(pd.concat([table, table])).notices)
    assert "Are rows repeated?" in notices and "should be empty for those who are alive" in notices


def test_bad_options_and_paths_are_named(tmp_path):
    path = saved(tmp_path, BIRTHS)
    assert "2 problems" in refusal(path, dates="dym", encoding="klingon")
    assert 'did you mean "decimal"' in refusal(path, decimals=",")
    assert 'no such file; did you mean "table.csv"' in refusal(tmp_path / "tabel.csv")


def test_parish_records_come_in_with_a_few_lines(shared_data):
    child = pd.read_csv(shared_data / "skelleftea" / "child.csv.gz", parse_dates=["birthdate"])
    mother_born = child["birthdate"] - pd.to_timedelta(child["m.age"] * 365.25, unit="D")
    table = child.assign(
        mother_born=mother_born.groupby(child["m.id"]).transform("first"),
        observed_until="1899-12-31",
        death_age=(child["exit"] * 12 // 1).where(child["event"] == 1),
    )
    data = read(table, columns={"mother": "m.id", "born": "birthdate"})
    assert data.dropped == {"1 to 6 months between births": 4}
    assert data.table["mother"].nunique() == 6742 - 4


def test_an_age_in_place_of_the_mothers_date_is_pointed_out():
    assert "8 births are to mothers of 60 or older" in read(births(mother_born=35)).notices[0]
