import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_fertility.histories.readers import read
from bayes_fertility.histories.readers.dates import DateFault, parse_date
from bayes_fertility.histories.readers.numerals import parse_number
from tests.histories.readers.samples import births, refusal

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
days = st.dates(datetime.date(1700, 1, 1), datetime.date(2100, 12, 31))
SPELLINGS = {
    None: "%Y-%m-%d|%Y/%m/%d|%Y%m%d|%Y-%m-%dT08:30:00Z|%Y-%m-%d 00:00:00|"
    "%d %b %Y|%B %d, %Y|%d%b%Y|%A, %d %B %Y",
    "dmy": "%d/%m/%Y|%d.%m.%Y|%d-%m-%Y 11:05 PM|%d/%m/%y|%d-%b-%y",
    "mdy": "%m/%d/%Y|%m/%d/%y",
    "ymd": "%y-%m-%d",
}


@seeded
@given(days, st.integers(0, 99))
def test_every_spelling_gives_the_day_back(day, years_later):
    month = 12 * (day.year - 1900) + day.month
    for order, spellings in SPELLINGS.items():
        for spelling in spellings.split("|"):
            assert parse_date(day.strftime(spelling), order, day.year + years_later) == (
                month,
                month,
                day.toordinal(),
            )
    for spelling in ("%Y-%m", "%m/%Y", "%b %Y", "%Ym%m", "%Y%m"):
        assert parse_date(day.strftime(spelling))[:2] == (month, month)


@seeded
@given(days, st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%y/%m/%d"]))
def test_without_an_order_a_date_is_right_or_refused(day, spelling):
    try:
        assert parse_date(day.strftime(spelling))[2] == day.toordinal()
    except DateFault as fault:
        assert fault.args[0] == ("order" if "Y" in spelling else "short")


@seeded
@given(
    st.text("0123456789-/., :Tmarjn٣²") | st.text() | st.floats() | st.integers(),
    st.sampled_from([*SPELLINGS, "excel"]),
)
def test_anything_is_a_date_or_a_fault(cell, order):
    try:
        earliest, latest, _ = parse_date(cell, order, 2020)
    except DateFault:
        return
    assert latest - earliest in (0, 11) and -3600 < earliest <= 3612


@seeded
@given(st.integers(-(10**12), 10**12))
def test_numbers_survive_grouping_and_either_mark(cents):
    text = f"{cents / 100:,.2f}"
    assert parse_number(text, ".") == parse_number(text.replace(",", " "), ".") == cents / 100
    assert parse_number(text.translate(str.maketrans(",.", ".,")), ",") == cents / 100


@pytest.mark.parametrize(
    "cell", [1083, "1083.0", "1,083", "1er mars 1990", "24 de marzo de 1990", "März 1990"]
)
def test_other_ways_to_write_march_1990(cell):
    assert parse_date(cell)[:2] == (1083, 1083)


@pytest.mark.parametrize(
    "cell", ["1990-02-30", "1990.5", 1083.5, 9999, "1990-1991", "spring 1990", "jui 1990"]
)
def test_what_is_no_date(cell):
    with pytest.raises(DateFault):
        parse_date(cell)


@pytest.mark.parametrize(
    ("cell", "option", "settled", "month"),
    [
        ("03/04/1990", "--dates dmy", {"dates": "dmy"}, 1084),
        ("03/04/1990", "--dates mdy", {"dates": "mdy"}, 1083),
        ("Mar-90", "--latest-year", {"latest_year": 2005}, 1083),
        ("32956", "--dates excel", {"dates": "excel"}, 1083),
    ],
)
def test_an_ambiguous_date_names_the_option_that_settles_it(cell, option, settled, month):
    table = births((cell, None), others=0, mother_born="1966-08-01", observed_until="1999-12-01")
    said = refusal(table)
    assert f'row 1 ("{cell}")' in said and option in said
    assert read(table, **settled).table["born"][0] == month


def test_two_orders_in_one_file_are_refused():
    assert "day first and others the month" in refusal(births(("24/03/1990", None), ("03/24/1995", None)))
