"""A death is never read as survival. In `families`, row 4 is a living child and row 0 a dead one."""

import numpy as np
import pytest

from bayes_fertility.histories.readers import read
from tests.histories.readers import samples
from tests.histories.readers.samples import changed, families, labelled, notices, refusal

NO_AGE = {"a death without an age": 1}
BOTH = {"an age at death for a living child": 1}
DEAD = families()["death_age"].notna()
ONE_MORE = DEAD | (DEAD.index == 4)
SURE_SIGNS = [
    ("alive", 1, 0),
    ("alive", 1, 2),
    ("Child alive?", "Yes", "No"),
    ("vivant", "oui", "non"),
    ("alive", "x", None),
    ("alive", "ndiyo", "hapana"),
    ("dead", False, True),
    ("died", None, 1),
    ("child_died", "no", "yes"),
    ("survived", 1, 0),
    ("b5", 1, 0),
    ("status", "Living", "Deceased"),
    ("outcome", "alive", "dead"),
    ("vital_status", 1, 2),
    ("age_at_death_years", None, 0),
    ("cause_of_death", None, "fever"),
    ("age_at_death_days", 9999, 70),
]


@pytest.mark.parametrize(("name", "living", "dead"), SURE_SIGNS)
def test_a_column_that_says_dead_needs_an_age(name, living, dead):
    agreeing = read(families(**{name: np.where(DEAD, dead, living)}))
    assert not agreeing.dropped and "death_age" not in notices(agreeing)
    data = read(families(**{name: np.where(ONE_MORE, dead, living)}))
    assert data.dropped == NO_AGE and "mother 1; row 5" in notices(data)


@pytest.mark.parametrize(
    ("name", "living", "dead"),
    [("notes", None, "died young"), ("status", 0, 1), ("q17", "A", "B"), ("infant_death", 0, 1)],
)
def test_a_column_that_may_say_dead_gets_a_notice(name, living, dead):
    data = read(families(**{name: np.where(ONE_MORE, dead, living)}))
    assert not data.dropped and f'"{name}" points to a death, but "death_age" is empty, in row 5' in notices(
        data
    )


def test_columns_about_other_people_and_things_are_left_alone():
    hers = families()["mother"]
    others = {
        "husband_dead": 1,
        "previous_died": ~DEAD,
        "studied": 1,
        "living_children": 2,
        "urban": hers % 2,
    }
    data = read(families(**others, children_dead=1 - hers % 2, marital="husband died", income=hers * 1.5))
    assert not data.dropped and "death_age" not in notices(data)


def test_a_mapped_or_labelled_column_is_a_sign_too(tmp_path):
    table = families(q3=1 - ONE_MORE.astype(int))
    assert read(table, columns={"alive": "q3"}).dropped == NO_AGE
    assert read(labelled(tmp_path / "a.dta", table, {"q3": {0: "dead", 1: "alive"}})).dropped == NO_AGE
    reversed_ = labelled(tmp_path / "b.dta", families(alive=DEAD * 1), {"alive": {0: "alive", 1: "dead"}})
    assert read(reversed_).dropped == {}


def test_alive_with_an_age_is_excluded_but_died_may_mean_in_infancy():
    assert read(changed(families(alive=1 - DEAD), 0, alive=1)).dropped == BOTH
    later = read(changed(families(died=DEAD * 1), 4, death_age=30))
    assert not later.dropped and "death_age" not in notices(later)
    assert "says that the child lived" in notices(read(changed(families(died=DEAD * 1), 4, death_age=0)))


def test_what_says_neither_dead_nor_alive_is_cited():
    for name, flag in (("alive", 1 - DEAD), ("died", DEAD * 1)):
        data = read(changed(families(**{name: flag}), 4, **{name: "?"}))
        assert "whether the child lived" in notices(data) and 'row 5 ("?")' in notices(data)


def test_an_age_that_looks_like_a_code_is_cited():
    assert '"death_age" is 99 in rows 1, 7' in notices(read(changed(families(), [0, 6], death_age=99)))
    assert "empty on every row" in notices(read(families(40, death_age=np.nan)))


def test_a_filler_for_the_living_is_no_death():
    data = read(families(alive=1 - DEAD).fillna(0))
    assert data.table["death_age"].count() == 10 and "have 0 as an age at death" in notices(data)


def test_many_deaths_without_ages_refuse_the_file_by_line():
    said = refusal(families(alive=1 - DEAD, death_age=np.nan))
    assert "deaths are probably misread" in said and "rows 1, 7, 13" in said


def test_deaths_in_a_table_without_ages_are_counted_in_the_notice():
    assert '"alive" points to 10 deaths' in notices(read(families(alive=1 - DEAD).drop(columns="death_age")))


def test_a_date_of_death_must_agree_with_the_age():
    table = families(death_date=(families()["born"] + 2).where(DEAD))
    assert read(table).notices == ()
    assert read(changed(table, 4, death_date=1200)).dropped == NO_AGE
    assert "more than a year from" in notices(read(changed(table, 0, death_date=1124)))


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_a_mark_in_place_of_an_age_is_never_alive_in_silence(tmp_path, suffix):
    def with_mark(mark, rows=4):
        table, path = changed(families(), rows, death_age=mark), tmp_path / f"a{suffix}"
        (table.to_csv if suffix == ".csv" else table.to_excel)(path, index=False)
        return read(path)

    assert with_mark("?").dropped == with_mark("Missing").dropped == NO_AGE
    for mark in ("-", "NA", "n/a", "."):
        data = with_mark(mark)
        assert not data.dropped and f'"{mark}" is read as a living child, in ' in notices(data)
    assert with_mark("NA", ~DEAD).notices == ()
    everywhere = with_mark("?", ~DEAD)
    assert everywhere.digest == read(families()).digest and "living child" in notices(everywhere)


def test_an_age_that_the_file_calls_missing_is_a_death(tmp_path):
    table = changed(families().fillna(999), 4, death_age=998)
    values = {"death_age": {998: "Don't know", 999: "Alive"}}
    data = read(labelled(tmp_path / "a.dta", table, values))
    assert data.dropped == NO_AGE and data.table["death_age"].count() == 10
    table = changed(families(), 4, death_age=99)
    assert read(labelled(tmp_path / "a.sav", table, missing_ranges={"death_age": [99]})).dropped == NO_AGE
    tagged = changed(families(), 4, death_age="a")
    assert (
        read(labelled(tmp_path / "b.dta", tagged, missing_user_values={"death_age": ["a"]})).dropped == NO_AGE
    )


def test_spells_get_a_notice():
    table = families(died=ONE_MORE * 1, months=np.arange(60.0), closed=1)
    data = read(table[["mother", "months", "closed", "died", "death_age"]])
    assert '"died" points to a death, but "death_age" is empty, in row 5' in notices(data)


@pytest.mark.parametrize(
    ("row", "cells", "dropped"),
    [
        (4, {"b5": 0}, NO_AGE),
        (4, {"b5": np.nan, "b6": 203}, NO_AGE),
        (4, {"b6": 203}, BOTH),
        (0, {"b5": 1}, BOTH),
        (4, {"b5": 9}, {"a child not known to be alive or dead": 1}),
    ],
)
def test_dhs_answers_must_agree(row, cells, dropped):
    table = samples.survey_births(b6=np.where(DEAD, 202, np.nan))
    assert read(changed(table, row, **cells)).dropped == dropped


def test_dhs_without_b7_takes_the_age_as_told_or_says_what_is_lost():
    table = samples.survey_births(b6=np.where(DEAD, 202, np.nan))
    assert read(table.drop(columns="b7")).digest == read(table).digest
    assert "alive, though 10 of them died" in notices(read(table.drop(columns=["b6", "b7"])))


def test_a_mothers_own_count_of_deaths_is_compared():
    data = read(samples.survey_births(v206=1, v207=0))
    assert "10 mothers reported more dead children" in notices(data)


def test_mics_and_ipums_no_longer_erase_the_age_of_a_child_called_alive(tmp_path):
    assert read(changed(samples.extract(), 0, kidalive=1)).dropped == BOTH
    assert read(samples.mics(tmp_path, {"BH9C": np.where(ONE_MORE, 2, np.nan)})).dropped == BOTH
    assert read(samples.mics(tmp_path, {"BH9U": np.where(ONE_MORE, 2, np.nan)})).dropped == BOTH
