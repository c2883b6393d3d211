"""The figures are those of DHS's report on its model survey (Tables 5.1, 5.5, 8.1 and B.2)."""

from dataclasses import replace

import pytest

from bayes_fertility.histories import indicators
from bayes_fertility.histories.description import describe
from bayes_fertility.histories.readers import read


@pytest.fixture(scope="module")
def women(shared_data):
    return read(shared_data / "dhs-model" / "ZZIR62FL.DTA")


def test_mortality_is_as_published(women):
    rates = indicators.mortality_rates(women)
    assert [round(rate, 3) for rate in rates.values()] == [37.892, 88.539, 67.537, 150.096]


@pytest.mark.parametrize(("years", "published"), [(5, [46, 127, 192]), (10, [44, 145, 218])])
def test_earlier_periods_are_as_published(women, years, published):
    rates = indicators.mortality_rates(women, years)
    assert [round(rates[name]) for name in ("neonatal", "infant", "under_five")] == published


def test_fertility_and_the_median_interval_are_as_published(women):
    assert list(indicators.fertility_rates(women).round()) == [119, 207, 216, 188, 125, 60, 28]
    assert round(indicators.total_fertility(women), 3) == 4.718
    assert round(indicators.recent_median_interval(women), 1) == 36.1


def test_an_ever_married_sample_is_inflated_to_all_women(women):
    married = replace(women, survey={"ever_married": True}).with_table(women.table.assign(awfactt=200.0))
    assert indicators.total_fertility(married) == pytest.approx(indicators.total_fertility(women) / 2)


def test_intervals_equal_the_surveys_own(women):
    table = women.with_columns(["b11"]).table
    assert indicators.preceding_intervals(table).equals(table["b11"])


def test_description_counts_and_shows_the_heap(women):
    facts = describe(women)
    expected = {"women": 8348, "mothers": 6161, "births": 23666, "deliveries": 23224, "deaths": 4778}
    expected |= {"clusters": 217, "strata": 27, "median_interval": 30, "sterilised": 24, "imputed_dates": 486}
    assert {name: facts[name] for name in expected} == expected
    assert [facts["heaping"]["death_age"]["counts"][month] for month in ("11", "12", "13")] == [73, 480, 55]
    assert "heap at 12 months" in facts["notices"][0]


def test_mothers_alone_give_no_total_fertility(women):
    mothers = women.with_table(women.table.dropna(subset="born"))
    assert describe(mothers)["indicators"]["total_fertility"] is None
