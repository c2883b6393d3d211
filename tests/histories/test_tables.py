import pandas as pd
import pytest
from numpy import nan

from bayes_fertility.errors import DataError
from bayes_fertility.histories import Histories, Spells
from bayes_fertility.histories.readers import read


@pytest.fixture
def table():
    return pd.DataFrame(
        {
            "mother": [1, 1, 2, 3, 4],
            "mother_born": 800,
            "observed_until": 1200,
            "born": [1050, 1080, nan, 1100, 1110],
            "born_earliest": [1045, 1080, nan, 1100, 1110],
            "born_latest": [1056, 1080, nan, 1100, 1110],
            "female": [1, 0, nan, nan, 1],
            "death_age": [0, nan, nan, nan, nan],
            "grams": [2900, 3100.5, nan, 3000, nan],
            "group": ["=a", "=a", "b", "b", "c"],
        }
    )


def test_excluding_removes_whole_mothers_and_adds_up(table):
    data = Histories.from_table(table)
    data = data.exclude(data.table["born"] == 1080, "why")
    data = data.exclude(data.table["mother"] == 4, "why")
    assert data.dropped == {"why": 2}
    assert list(data.table["mother"]) == [2, 3]


def test_a_childless_woman_does_not_lack_what_describes_a_child(table):
    data = Histories.from_table(table).complete(["grams", "surviving_boys", "death_age", "unknown"])
    assert data.dropped == {"missing sex": 1, "missing grams": 1}
    assert list(data.mothers()["mother"]) == [1, 2]


def test_a_variable_that_nobody_has_is_named(table):
    with pytest.raises(DataError, match='without "empty"'):
        Histories.from_table(table.assign(empty=nan)).complete(["empty"])


def test_the_digest_follows_values_and_not_layout(table):
    digest = Histories.from_table(table).digest
    assert Histories.from_table(table.iloc[::-1, ::-1].astype({"group": "category"})).digest == digest
    assert Histories.from_table(table.assign(observed_until=1201)).digest != digest
    assert Histories.from_table(table.replace("c", "d")).digest != digest


def test_written_histories_and_spells_are_read_back_the_same(table, tmp_path):
    spells = pd.DataFrame({"mother": [1, 1], "months": [100 / 3, 0], "closed": [1, 0], "order": [1, 2]})
    for data in (Histories.from_table(table, twin_of="a:b"), Spells.from_table(spells, twin_of="a:b")):
        data.write_csv(tmp_path / "twin.csv")
        again = read(tmp_path / "twin.csv")
        assert (type(again), again.digest, again.twin_of) == (type(data), data.digest, "a:b")
