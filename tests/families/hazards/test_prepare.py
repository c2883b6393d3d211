import numpy as np
import pandas as pd
import pytest

import bayes_fertility as bf
from bayes_fertility.errors import DataError, InputError, SpecError
from bayes_fertility.families.hazards.parts.histories import FollowedHistories
from bayes_fertility.families.hazards.parts.measurement import Reporting
from bayes_fertility.families.hazards.parts.rows import VARIABLES
from bayes_fertility.histories import Histories, Rain
from bayes_fertility.inference import prepare
from bayes_fertility.spec import parse_spec
from tests.families.hazards import months

# A boy who dies at 20 months, after twins are born at 15; and a girl three years later.
LIFE = pd.DataFrame(
    {"born": [1200, 1215, 1215, 1251], "female": [0, 0, 1, 1], "death_age": [20, np.nan, np.nan, np.nan]}
).assign(mother=1, mother_born=960, observed_until=1270)


def spec_of(keys="", **equations):
    return parse_spec(f'family = "hazards"\n{keys}\nequations.birth = "1"').changed(
        equations={"birth": False, **equations}
    )


def by_month(equation, names, table=LIFE, keys="", rain=None):
    """An equation's rows, spread over their months."""
    spec = spec_of(keys, **{equation: " + ".join(sorted(names))})
    rows = FollowedHistories.of(spec, Histories.from_table(table, rain=rain)).rows(equation)[0]
    frame = pd.DataFrame(rows.frame | {"spell": rows.spell, "t": rows.first})
    frame = frame.loc[frame.index.repeat(rows.months)]
    return frame.assign(t=frame["t"] + frame.groupby(level=0).cumcount()).set_index(["spell", "t"])


@pytest.fixture(scope="module")
def data():
    return Histories.from_table(months.lives(80, seed=3))


def test_the_birth_variables_by_hand():
    rows = by_month("birth", VARIABLES["birth"])
    assert list(rows.index.get_level_values("t")) == [
        *range(1209, 1216),
        *range(1224, 1252),
        *range(1260, 1271),
    ]
    names = ["months_since_birth", "order", "preceding_interval", "surviving_boys", "surviving_girls"]
    assert rows.loc[(1, 1228), names].tolist() == [13, 3, 15, 2, 1]
    assert rows.loc[(1, 1229), names].tolist() == [14, 3, 15, 1, 1]  # nine months after the death
    assert rows.loc[(2, 1260), ["mother_age", "mean_interval", "month"]].tolist() == [25, 25.5, "December"]
    assert rows.loc[(2, 1264), ["year", "years_ago"]].tolist() == [2005.25, 0.5]


def test_the_last_childs_death_acts_after_nine_months():
    rows = by_month("birth", ["last_child_dead", "last_child_just_died"], LIFE[:1]).loc[0]
    assert list(rows.index[rows["last_child_just_died"] == 1]) == list(range(1221, 1229))
    assert list(rows.index[rows["last_child_dead"] == 1]) == list(range(1229, 1271))


def test_the_death_variables_by_hand():
    rows = by_month("death", VARIABLES["death"])
    assert rows.groupby("spell").size().tolist() == [21, 56, 56, 20]
    assert rows.loc[0, "next_born"].loc[1215:1216].tolist() == [0, 1]
    assert rows.loc[(0, 1216), ["following_interval", "child_age", "child_age_group"]].tolist() == [
        15,
        16,
        "12-23",
    ]
    assert rows.loc[1, "previous_child_died_since"].loc[1220:1221].tolist() == [0, 1]
    assert not rows["previous_child_dead"].any()
    assert rows.loc[(3, 1270), ["order", "preceding_interval", "mother_age"]].tolist() == [4, 36, 24.25]


@pytest.mark.parametrize("equation", ["birth", "death"])
def test_no_variable_looks_ahead(equation, data):
    cut, names = 1240, VARIABLES[equation]
    past = data.table[data.table["born"] <= cut]
    past = past.assign(death_age=past["death_age"].where(past["born"] + past["death_age"] <= cut))
    whole = data.table[data.table["mother"].isin(past["mother"])]

    def until_the_cut(table):
        rows = by_month(equation, names, table).reset_index().drop(columns="spell")
        rows = rows[(rows["t"] <= cut) | (rows.get("child_age", 1) > 0)]  # nobody is born after the cut
        return rows[rows["t"] <= cut + 1].sort_values(["t", *sorted(names - {"order"})], ignore_index=True)

    pd.testing.assert_frame_equal(*(until_the_cut(t).drop(columns="order") for t in (past, whole)))


@pytest.mark.parametrize("equation", ["birth", "death"])
def test_joining_months_changes_no_value(equation, data):
    names = VARIABLES[equation] - {"month", "child_age"}
    joined = by_month(equation, names, data.table, "birth_pieces = [12, 24, 48]")
    monthly = by_month(equation, names | {"month"}, data.table, "birth_pieces = [12, 24, 48]")
    pd.testing.assert_frame_equal(joined, monthly.drop(columns="month"))


def test_a_piece_stands_at_its_middle_and_the_last_width_repeats():
    rows = by_month("birth", ["months_since_birth"], LIFE[:1], "birth_pieces = [12, 24]")
    assert rows["months_since_birth"].value_counts(sort=False).to_dict() == {
        **{10: 3, 17.5: 12, 29.5: 12, 41.5: 12, 53.5: 12, 65.5: 11}
    }


def test_rain_is_that_of_the_month_at_risk():
    dates = np.arange(1189, 1273)
    table = pd.DataFrame({"region": "all", "year": 1900 + (dates - 1) // 12, "month": (dates - 1) % 12 + 1})
    for equation in VARIABLES:
        rows = by_month(equation, ["rain(3)"], rain=Rain(table.assign(mm=dates)))
        np.testing.assert_allclose(np.expm1(rows["rain(3)"]), rows.index.get_level_values("t") - 3)


def test_a_term_in_an_absent_interval_is_zero(data):
    design = prepare(spec_of(death="I(preceding_interval < 24):female"), data).equations["death"].design
    first = data.table.groupby("mother")["born"].transform("min") == data.table["born"]
    column = design.dense()[:, 1]
    assert not column[first].any() and column.any()


def test_only_ages_that_show_it_are_taken_as_rounded():
    spec, rng = months.spec(), np.random.default_rng(0)
    exact = np.floor(rng.exponential(20, 3000))
    assert Reporting.of(spec, exact) == Reporting()
    reported = Reporting(True, (10, 23), 0.4).reported(exact, np.full(3000, 99), rng)
    found = Reporting.of(spec, reported)
    assert found.whole_years and found.heaped == pytest.approx(0.4, abs=0.05)
    low, high = found.bounds(reported)
    assert ((low <= exact) & (exact <= high)).all()


def test_a_spec_with_a_recipe_sheds_what_the_file_cannot_tell(data):
    spec = spec_of(death="female + max(mother_age - 70, 0)")
    with pytest.raises(DataError, match="is constant"):
        prepare(spec, data)
    problem = prepare(spec.changed(recipe={}), data)
    assert problem.spec.equations == {"death": "female"} and "Left out of death" in problem.data.notices[-1]


EPISODES = pd.DataFrame({"mother": [1, 1, 2], "start": [0, 3, 8], "stop": [3, 13, 9], "event": [0, 1, 1]})


def test_episodes_are_cut_and_keep_their_late_entry():
    table = prepare(spec_of("split_at = [3, 6]", birth="piece"), bf.read(EPISODES)).data.table
    assert table[["start", "stop", "event", "piece"]].to_numpy().tolist() == [
        *([0, 3, 0, 0], [3, 6, 0, 3], [6, 13, 1, 6], [8, 9, 1, 6])
    ]


@pytest.mark.parametrize(
    ("keys", "equations", "episodes", "message"),
    [
        ('frailty = "gamma"', {"death": "1"}, False, "only be used with a table of episodes"),
        ("", {"birth": "next_born"}, False, 'can\'t use "next_born"'),
        ("", {"death": "death_age"}, False, "part of an outcome"),
        ("", {"death": "femal"}, False, 'did you mean "female"'),
        ("", {"death": "1", "birth": "1"}, True, "needs one equation"),
        ("follow_children = 12", {"death": "1"}, True, "needs birth histories"),
        ("", {"death": "stop"}, True, "part of the outcome"),
        ('sample = "parity > 0"', {"death": "1"}, True, 'no column "parity"'),
    ],
)
def test_what_does_not_apply_is_refused(keys, equations, episodes, message, data):
    with pytest.raises(SpecError, match=message):
        prepare(spec_of(keys, **equations), bf.read(EPISODES) if episodes else data)


def test_bad_episodes_and_other_families_are_refused():
    with pytest.raises(DataError, match="is not after the episode's start"):
        bf.read(EPISODES.assign(stop=3))
    with pytest.raises(InputError, match="table of episodes, which the cox family"):
        prepare(parse_spec('family = "cox"\nequations.interval = "1"'), bf.read(EPISODES))
