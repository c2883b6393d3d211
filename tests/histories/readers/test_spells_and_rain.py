import pytest

from bayes_fertility.histories import Spells
from bayes_fertility.histories.readers import read, read_rain
from tests.histories.readers.samples import RAIN, SPELLS, births, refusal, saved


@pytest.mark.parametrize(("yes", "no"), [("1", "0"), ("TRUE", "false"), ("Yes", "no"), ("1.0", "0.0")])
def test_closed_in_its_three_spellings(tmp_path, yes, no):
    spells = read(saved(tmp_path, f"mother,months,closed\n1,20,{yes}\n1,0,{no}\n"))
    assert isinstance(spells, Spells)
    assert spells.table[["months", "closed", "window"]].to_numpy().tolist() == [[20, 1, 0], [0, 0, 0]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("A,12,0", "A,-12,0", '"months" is negative in line 3 ("-12")'),
        ("A,12,0", "A,,0", '"months" is empty in line 3'),
        ("A,12,0", "A,12,2", '"closed" has an unknown code in line 3 ("2")'),
        ("A,12,0", "A,12,", '"closed" is empty in line 3'),
        ("1,12,1", "1,-1,1", '"window" is negative in line 4'),
        ("0,0,2", "0,0,1", '"order" is repeated for the same mother in line 3'),
        ("closed", "close", 'no column "closed"; did you mean "close"'),
    ],
)
def test_a_faulty_spell_is_named_by_its_line(tmp_path, old, new, message):
    assert message in refusal(saved(tmp_path, SPELLS.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("12.5", "-99", "missing-value code for region Thiès 1980-02 (line 3: -99)"),
        ("12.5", "9999", "missing-value code for region Thiès 1980-02"),
        ("12.5", "999.9", "missing-value code for region Thiès 1980-02"),
        ("12.5", "NA", "no amount for region Thiès 1980-02"),
        ("1980,2", "1980,1", "more than one row for region Thiès 1980-01"),
        ("1980,2", "1980,13", '"month" isn\'t a month in line 3'),
        ("1980,2", "80,2", '"year" isn\'t a year in line 3'),
    ],
)
def test_faulty_rain_is_named_by_region_and_month(tmp_path, old, new, message):
    assert message in refusal(saved(tmp_path, RAIN.replace(old, new)), read_rain)


def test_999_is_an_amount_where_such_rain_falls(tmp_path):
    text = RAIN.replace("12.5", "999").replace("1,0", "Jan,850")
    assert list(read_rain(saved(tmp_path, text)).table["mm"]) == [3, 850, 999]


def test_rain_takes_the_datas_spelling_of_a_region_and_its_own_mapping(tmp_path):
    path = saved(tmp_path, RAIN.replace("mm", "total"))
    data = read(births(region="DAKAR"), rain=path, columns={"rain.mm": "total"})
    assert set(data.rain.table["region"]) == {"DAKAR", "Thiès"}
