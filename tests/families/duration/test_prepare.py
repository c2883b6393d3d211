import numpy as np
import pandas as pd
import pytest

import bayes_fertility as bf
from bayes_fertility.errors import DataError, SpecError
from bayes_fertility.families.duration.prepare import prepare
from tests.families.duration.cases import duration_spec, mixed_spells


def from_csv(tmp_path, text):
    path = tmp_path / "spells.csv"
    path.write_text(text.replace(" ", "\n"))
    return bf.read(path)


def test_a_birth_before_the_shift_is_named_by_row(tmp_path):
    spells = from_csv(tmp_path, "mother,months,closed,window a,30,1,0 b,5,0,0 c,7,1,1 d,7,1,12 e,8,1,0")
    with pytest.raises(DataError, match=r"shift of 8.* row 4 \(mother c\), row 6 \(mother e\)\. "):
        prepare(duration_spec(shift=8), spells)


def test_in_a_survey_such_mothers_are_excluded_and_counted(shared_data):
    problem = prepare(
        duration_spec(shift=9, windows=False), bf.read(shared_data / "dhs-model" / "ZZBR62FL.DTA")
    )
    closed = problem.data.table.query("closed == 1")
    assert problem.data.dropped["a closed spell at or before the shift of 9"] > 0
    assert closed["months"].min() == 10 and not closed["window"].any()


@pytest.mark.parametrize(
    ("keys", "rows", "message"),
    [
        ({}, "1,0,1,a 2,30,1,a", "at time 0.* row 2 "),
        ({}, "1,30,1,a 2,30,1,a 3,10,0,a", "all its births come at one time"),
        ({"interval": "g"}, "1,20,1,a 2,30,1,a 3,30,0,b", 'no events in the group g = "b"'),
        ({"shape_by": "g"}, "1,20,1,a 2,30,1,a 3,30,0,b", r'"sigma\[b\]".*no events'),
        ({"stopping": "1"}, "1,20,1,a 2,30,1,a", "nobody stops"),
    ],
)
def test_what_cannot_be_estimated_is_named(tmp_path, keys, rows, message):
    with pytest.raises(DataError, match=message):
        prepare(duration_spec(**keys), from_csv(tmp_path, "mother,months,closed,g " + rows))


def test_a_switch_needs_its_covariate_and_a_date():
    spells = mixed_spells()
    with pytest.raises(SpecError, match='(?s)"death_ag".*"death_age".*"dsoe".*"dose"'):
        prepare(duration_spec("died + dose", acts_from={"died": "death_ag", "dsoe": "3"}), spells)
    with pytest.raises(DataError, match='"dose" is not 0 but has no date'):
        prepare(duration_spec("dose", acts_from={"dose": "death_age"}), spells)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"distribution": "weibul"}, 'did you mean "weibull"'),
        ({"frailty": "inverse_gaussian"}, 'did you mean "inverse-gaussian"'),
        ({"shift": -1}, "shift"),
        ({"stopping_effects": True}, "needs a `stopping` equation"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(SpecError, match=message):
        duration_spec(**keys)


def test_mother_effects_that_equal_sigma_are_left_out():
    spells = mixed_spells(30)
    problem = prepare(duration_spec(effects={"mother": True}), spells.with_table(spells.mothers()))
    assert not problem.spec.effects.mother and problem.kernel.rule == "exact"
    assert "one spell per mother" in problem.data.notices[0]


@pytest.mark.parametrize("distribution", ["lognormal", "weibull"])
def test_the_default_prior_follows_the_unit_of_time(distribution):
    spec, months = duration_spec("C(half)", distribution=distribution, shape_by="half"), mixed_spells(30)
    days = months.with_table(months.table.assign(months=30 * months.table["months"], window=0.0))
    months = months.with_table(months.table.assign(window=0.0))

    def median_times(problem, shapes=(1.5, 3.0)):
        """Of the two groups, at the centre of the prior on the coefficients."""
        beta = np.array([problem.equations["interval"].intercept, 0.0])
        if distribution == "lognormal":
            return np.exp(np.cumsum(beta))
        beta = beta + sum(shape * scalar.drift for shape, scalar in zip(shapes, problem.scalars, strict=True))
        return np.exp((np.log(np.log(2)) - np.cumsum(beta)) / shapes)

    in_days, in_months = prepare(spec, days), prepare(spec, months)
    assert median_times(in_days) == pytest.approx(30 * median_times(in_months))
    assert [s.prior for s in in_days.scalars] == [s.prior for s in in_months.scalars]


def test_the_rule_of_conception_comes_with_a_warning():
    births = pd.DataFrame({"mother": [1, 1, 1, 2, 2], "born": [1000, 1030, 1045, 1000, 1020]})
    births = births.assign(mother_born=760, observed_until=1100, death_age=[3, 10, None, None, None])
    problem = prepare(duration_spec("died_before_conception"), bf.read(births))
    assert list(problem.data.table["died_before_conception"]) == [1, 0, 0, 0, 0]
    assert any("depends on the outcome" in text for text in problem.data.notices)
