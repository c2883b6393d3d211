from dataclasses import replace

import numpy as np
import pytest

from bayes_fertility.errors import DataError, SpecError
from bayes_fertility.families.monthly.parts.rows import rows_of
from bayes_fertility.families.monthly.parts.sample import setting_of
from bayes_fertility.families.monthly.prepare import prepare
from bayes_fertility.histories import century_month
from tests.families.monthly.lives import START, column, rain_of, sample, spec_of


def months_of(spec, data, woman):
    rows = rows_of(spec, data, setting_of(spec, data)[0])
    hers = rows.outcomes.month_woman == woman
    return rows.dates[hers] - START, hers


def with_rows(rain, keep):
    return replace(rain, table=rain.table[keep(rain.table)])


def test_risk_starts_at_13_and_pauses_for_8_months():
    dates, _ = months_of(spec_of(), sample(), 3)
    assert dates.tolist() == [0, *range(9, 121)]
    assert months_of(spec_of(), sample(), 2)[0].tolist() == list(range(121))


def test_a_measurement_interval_starts_no_earlier_than_risk_and_can_be_switched_off():
    assert months_of(spec_of(), sample(), 1)[0].tolist() == [*range(41), *range(49, 56), *range(58, 121)]
    exact = months_of(spec_of(windows=False), sample(), 1)[0]
    assert exact.tolist() == [*range(41), 49, *range(58, 121)]


def test_counts_and_censoring():
    problem = prepare(spec_of(), sample())
    expected = {"women": 4, "mothers": 3, "births": 9, "woman_months": 484, "children": 7, "deaths": 3}
    assert {name: problem.counts[name] for name in expected} == expected
    assert any("2 children were born under 24 months" in notice for notice in problem.data.notices)


def test_the_last_months_can_be_left_out():
    spec = spec_of(leave_out_last=24)
    assert months_of(spec, sample(), 3)[0].max() == 96
    assert len(prepare(spec, sample()).kernel.windows) == 6


def test_a_birth_without_risk_has_no_birth_term_but_counts_in_the_history():
    spec = spec_of("recent_births", first_age=14)
    problem = prepare(spec, sample())
    dates, hers = months_of(spec, sample(), 3)
    assert dates[column(problem, "birth", "recent_births")[hers] > 0.5].tolist() == list(range(12, 25))
    assert problem.counts["children"] == 7
    assert any(notice.startswith("1 births came before age 14") for notice in problem.data.notices)


def test_history_variables_of_a_month_are_those_of_the_latest_child():
    spec = spec_of("order + died + surviving_boys + months_since_birth")
    problem = prepare(spec, sample())
    dates, hers = months_of(spec, sample(), 0)
    values = np.column_stack(
        [column(problem, "birth", t)[hers] for t in spec.equations["birth"].split(" + ")]
    )
    by_month = dict(zip(dates, values.round(9).tolist(), strict=True))
    assert [by_month[t] for t in (20, 29, 55, 59)] == [
        [0, 0, 0, 0],
        [1, 1, 0, 9],
        [3, 0, 1, 24],
        [4, 1, 1, 9],
    ]


def test_one_wet_month_moves_exactly_the_lagged_months():
    spec, rain = spec_of("rain(8) + rain(11) + rain(12, 23)"), rain_of()
    table = rain.table
    wet = (table["region"] == "south") & (century_month(table["year"], table["month"]) == START + 70)
    wetter = replace(rain, table=table.assign(mm=table["mm"].mask(wet, 999.0)))
    before, after = prepare(spec, sample(rain)), prepare(spec, sample(wetter))
    jump = np.log(1000) - np.log1p(table["mm"][wet].item())
    for term, lags in {"rain(8)": [8], "rain(11)": [11], "rain(12, 23)": range(12, 24)}.items():
        change = column(after, "birth", term) - column(before, "birth", term)
        for woman in range(4):
            dates, hers = months_of(spec, sample(rain), woman)
            expected = np.isin(dates - 70, lags) * (woman in (1, 2)) * jump / len(lags)
            assert change[hers] == pytest.approx(expected, abs=1e-12)


def test_normal_rain_is_the_mean_of_that_calendar_month():
    spec, rain = spec_of("normal_rain(9)"), rain_of()
    table = rain.table
    june = np.log1p(table["mm"][(table["region"] == "south") & (table["month"] == 6)]).mean()
    _, hers = months_of(spec, sample(rain), 2)
    marches = column(prepare(spec, sample(rain)), "birth", "normal_rain(9)")[hers][::12]
    assert marches == pytest.approx(june)


def test_references_are_december_and_the_named_region():
    terms = (
        prepare(spec_of("month + region", reference_region="south"), sample()).equations["birth"].design.terms
    )
    assert {"month[T.January]", "month[T.November]", "region[T.north]"} < set(terms) and len(terms) == 13


@pytest.mark.parametrize(
    ("keep", "words"),
    [
        (lambda t: t["year"] >= 1962, ['"north" starts too late', '"south"', "April 1961 to December 1961"]),
        (lambda t: t["year"] < 1972, ["ends too early", "January 1972 to July 1972"]),
        (
            lambda t: ~((t["region"] == "south") & (t["year"] == 1965) & t["month"].isin([3, 4, 9])),
            ['"south" has a gap', "March 1965 to April 1965, September 1965"],
        ),
        (lambda t: t["region"] == "north", ['no rain for the region "south"', "March 1963 to March 1973"]),
    ],
)
def test_rain_that_lacks_a_needed_month_is_refused(keep, words):
    with pytest.raises(DataError) as refusal:
        prepare(spec_of("rain(8) + rain(12, 23)"), sample(with_rows(rain_of(), keep)))
    assert all(word in str(refusal.value) for word in ["rain.csv", *words])


def test_rain_for_exactly_the_needed_months_is_enough():
    rain = with_rows(
        rain_of(), lambda t: century_month(t["year"], t["month"]).between(START - 23, START + 112)
    )
    assert prepare(spec_of("rain(8) + rain(12, 23)"), sample(rain)).counts["women"] == 4


def test_a_gap_outside_the_lags_matters_only_to_historical_means():
    data = sample(with_rows(rain_of(), lambda t: t["year"] != 1956))
    assert any("which no lag needs" in notice for notice in prepare(spec_of("rain(8)"), data).data.notices)
    with pytest.raises(DataError, match="January 1956 to December 1956"):
        prepare(spec_of("normal_rain(8)"), data)


def test_without_rain_its_terms_are_left_out_with_a_notice():
    problem = prepare(spec_of("month + rain(8) + mother_age:normal_rain(8)", "rain(9)"), sample())
    assert problem.spec.variables == {"month"}
    assert any("--rain" in notice for notice in problem.data.notices)


def test_women_without_regions_need_a_single_series():
    def without_region(rain):
        return sample(rain).with_table(sample().table.drop(columns="region"))

    assert prepare(spec_of("rain(8) + region"), without_region(rain_of(["any"]))).spec.variables == {
        "rain(8)"
    }
    with pytest.raises(DataError, match="no `region` column"):
        prepare(spec_of("rain(8)"), without_region(rain_of()))


def test_a_births_file_is_said_to_overstate_fertility():
    data = sample()
    assert not any("overstated" in notice for notice in prepare(spec_of(), data).data.notices)
    mothers = replace(data.with_table(data.table.dropna(subset="born")), kind="dhs-births")
    assert any("overstated" in n and "women's file" in n for n in prepare(spec_of(), mothers).data.notices)


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        ({"birth": "recent_birth"}, 'did you mean "recent_births"'),
        ({"mortality": "died"}, "part of the outcome"),
        ({"birth": "size"}, "differs between a woman's rows"),
        ({"birth": "rain(9, 8)"}, "shorter lag first"),
    ],
)
def test_variables_that_an_equation_cannot_use_are_refused(equations, words):
    data = sample().with_table(sample().table.assign(size=np.arange(10)))
    with pytest.raises(SpecError, match=words):
        prepare(spec_of(**equations), data)


def test_no_deaths_and_separation_are_refused():
    with pytest.raises(DataError, match="0 of the 7 children"):
        prepare(spec_of(), sample().with_table(sample().table.assign(death_age=np.nan)))
    with pytest.raises(DataError, match='separation.*"multiple"'):
        prepare(spec_of(mortality="multiple"), sample(), "ml")
