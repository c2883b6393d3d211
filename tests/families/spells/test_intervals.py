import numpy as np
import pandas as pd
import pytest

from bayes_fertility.errors import DataError, SpecError
from bayes_fertility.families.spells.effects import profile_frame, ratio_table, with_summary
from bayes_fertility.families.spells.intervals import bounds, counts_of, spells_of
from bayes_fertility.histories import Histories, Spells
from bayes_fertility.spec.load import parse_spec
from tests.families.cox.cases import coefficients


def spec_of(interval="only_girls", family="duration", **keys):
    return parse_spec(f'family = "{family}"\n[equations]\ninterval = "{interval}"').changed(**keys)


def histories(**columns):
    """A has a girl, a boy who dies at 3 months, and twins. B has a boy who dies at 20. C has no child."""
    table = {
        "mother": list("AAAABC"),
        "born": [1000, 1030, 1050, 1050, 1090, np.nan],
        "female": [1, 0, 1, 1, 0, np.nan],
        "death_age": [np.nan, 3, np.nan, np.nan, 20, np.nan],
        "urban": [1, 1, 1, 1, 0, 0],
    }
    return Histories.from_table(pd.DataFrame(table | columns).assign(mother_born=760, observed_until=1120))


def test_each_delivery_starts_a_spell():
    spells = spells_of(spec_of(), histories())
    expected = {
        "months": [30, 20, 70, 30],
        "closed": [1, 1, 0, 0],
        "order": [1, 2, 4, 1],
        "only_girls": [1, 0, 0, 0],
        "only_boys": [0, 0, 0, 1],
        "died": [0, 1, 0, 0],
        "died_before_conception": [0, 1, 0, 1],
        "lost_child": [1, 1, 1, 1],
    }
    assert spells.table[list(expected)].to_dict("list") == expected
    assert spells.dropped == {"no birth": 1}
    assert counts_of(spells) == {"mothers": 2, "births": 4, "spells": 4, "closed": 2}


def test_a_history_of_the_living_skips_the_dead():
    spells = spells_of(spec_of(children="living"), histories())
    expected = {"months": [50, 70], "order": [1, 3], "only_girls": [1, 1], "lost_child": [1, 1]}
    assert spells.table[list(expected)].to_dict("list") == expected
    assert spells.dropped["no living child"] == 1 and "living children only" in spells.notices[0]


def test_uncertain_dates_become_measurement_intervals_unless_the_family_has_none():
    data = histories(
        born_earliest=[997, 1021, 1050, 1050, 1081, np.nan],
        born_latest=[1008, 1032, 1050, 1050, 1092, np.nan],
    )
    table = spells_of(spec_of(window=1), data).table
    assert table[["months", "window"]].to_numpy().tolist() == [[24, 12], [23.5, 6.5], [70, 1], [28, 1]]
    assert spells_of(spec_of(family="cox"), data).table["months"].tolist() == [30, 20, 70, 30]


def test_bounds_are_those_of_lambert_and_rossi():
    table = pd.DataFrame(
        {"months": [24, 24, 24, 24, 0], "closed": [1, 1, 0, 0, 0], "window": [1, 12, 1, 12, 1]}
    )
    assert [list(side) for side in bounds(table)] == [[23, 12, 23, 24, 0], [25, 36, np.inf, np.inf, np.inf]]


def test_what_lies_outside_the_sample_is_counted():
    spells = spells_of(spec_of(parities=[1, 2], sample="urban == 1"), histories())
    assert spells.table["months"].tolist() == [30, 20]
    assert spells.dropped["no spell in the sample (urban == 1)"] == 1
    assert "parities 1, 2" in spells.notices[0]


def test_a_mother_whose_place_in_the_sample_is_unknown_is_excluded():
    spells = spells_of(spec_of(sample="urban == 1"), histories(urban=[1, 1, 1, 1, np.nan, 0]))
    assert set(spells.table["mother"]) == {"A"}
    assert spells.dropped["a missing value in the sample's condition"] == 1


@pytest.mark.parametrize("keys", [{"interval": "urbn"}, {"sample": "urbn == 1"}])
def test_unknown_variables_get_the_nearest_name(keys):
    with pytest.raises(SpecError, match='did you mean "urban"'):
        spells_of(spec_of(**keys), histories())


def test_an_empty_sample_is_refused():
    with pytest.raises(DataError, match="no spell is left"):
        spells_of(spec_of(parities=[9]), histories())


def test_a_profile_is_the_median_woman_with_some_covariates_set():
    spec = spec_of("order + urban", profiles={"rural": {"urban": 0}, "not in the model": {"rivals": 1}})
    frame = profile_frame(spec, spells_of(spec, histories()))
    assert frame.to_dict("index") == {"rural": {"order": 1, "urban": 0}}
    spec = spec.changed(profiles={"rural": {"urban": "no"}})
    with pytest.raises(SpecError, match='"urban" is a number'):
        profile_frame(spec, spells_of(spec, histories()))


def test_ratios_are_of_the_coefficients_alone():
    point = coefficients({"Intercept": 1.0, "x": np.log(2), "shape[1]": 2.0}, mother=0.5)
    ratios = ratio_table(point, pd.DataFrame([point - 0.1, point + 0.1]), {"interval": "hazard ratio"})
    assert ratios[["term", "kind"]].to_numpy().tolist() == [["x", "hazard ratio"]]
    assert ratios.loc[0, ["ratio", "se"]].tolist() == pytest.approx([2, 0.2])
    summary = point.rename("mean").reset_index().assign(sd=0.3, lower=0.0, upper=np.log(4))
    assert with_summary(ratios, summary).loc[0, ["se", "lower", "upper"]].tolist() == pytest.approx(
        [0.6, 1, 4]
    )


def test_only_a_later_spell_can_lack_its_preceding_interval():
    table = {
        "mother": [1, 1, 2, 2],
        "order": [1, 2, 1, 2],
        "preceding_interval": [np.nan, 30, np.nan, np.nan],
    }
    data = Spells.from_table(pd.DataFrame(table).assign(months=30, closed=1))
    spells = spells_of(spec_of("where(order > 1, preceding_interval, 0)"), data)
    assert spells.table["mother"].tolist() == [1, 1] and spells.dropped == {"missing preceding_interval": 1}


def test_intervals_after_twins_can_be_left_out():
    spells = spells_of(spec_of(after_twins=False), histories())
    assert spells.table["months"].tolist() == [30, 20, 30]
    assert "after single births" in " ".join(spells.notices)
