"""Who is who: the surveys of a pooled file, clusters, identifiers, repeated rows and partial histories."""

import numpy as np
import pandas as pd
import pytest

import bayes_fertility as bf
from bayes_fertility.errors import DataError
from bayes_fertility.histories import indicators
from bayes_fertility.histories.description import describe
from bayes_fertility.histories.readers import limits, read
from bayes_fertility.inference import prepare
from bayes_fertility.inference.survey import require_weights
from bayes_fertility.spec import parse_spec
from tests.histories.readers.samples import (
    changed,
    extract,
    families,
    labelled,
    mics,
    notices,
    refusal,
    saved,
    survey_births,
)
from tests.inference.samples import mixed_table

DHS, MOTHER = survey_births(), families()["mother"]
DATES = ["b3", "v008", "v011"]


def pooled(first, second):
    return pd.concat([first, second.assign(v000="ZZ7")], ignore_index=True)


def wide(births):
    """The women's file of a births file."""
    slot = births.groupby("caseid").cumcount(ascending=False) + 1
    children = births.assign(slot=slot).pivot(index="caseid", columns="slot")[["b3", "b5", "b7", "bord"]]
    children.columns = [f"{name}_{slot:02d}" for name, slot in children.columns]
    return births.filter(regex="^(caseid|v|aw)").drop_duplicates("caseid").join(children, on="caseid")


@pytest.mark.parametrize("v021", [np.nan, 0, DHS["v001"].where(MOTHER > 0)])
def test_each_survey_has_its_own_cluster_variable(v021):
    table = read(pooled(DHS.assign(v021=DHS["v022"]), DHS.assign(v021=v021))).table
    assert list(table.groupby("survey")["cluster"].nunique()) == [5, 10]
    assert read(DHS.assign(v021=v021)).digest == read(DHS).digest


def test_a_survey_without_a_design_does_not_cost_the_others_theirs():
    data = read(pooled(DHS.assign(v005=2_000_000), DHS.drop(columns=["v001", "v005", "v022"])))
    surveys = data.table.groupby("survey")
    assert surveys[["cluster", "stratum"]].nunique().to_numpy().tolist() == [[10, 5], [20, 1]]
    assert list(surveys["weight"].mean()) == [2, 1] and notices(data).count("in ZZ7 the") == 3


def test_weights_residence_and_ages_at_death_go_by_survey():
    other = DHS.assign(v005=1.0, v102=2, b6=DHS["b7"] + 200).drop(columns="b7")
    table = read(pooled(DHS.assign(v025=1), other)).table
    assert set(table["weight"]) == {1} and list(table.groupby("survey")["urban"].mean()) == [1, 0]
    assert list(table.groupby("survey")["death_age"].sum()) == [20, 20]


def test_a_small_misread_survey_cannot_hide_in_a_large_file():
    assert "in ZZ7, 4 of 4 mothers" in refusal(pooled(survey_births(40), survey_births(4, v008=1000)))


def test_rounds_under_one_code_keep_their_calendar():
    rounds = [DHS.assign(v000="NP6", wave=k, **(DHS[DATES] + 681 + 48 * k)) for k in (0, 1)]
    both = pd.concat(rounds, ignore_index=True)
    assert "--column survey=NAME" in refusal(both) and "--column survey=NAME" in refusal(
        pd.concat(map(wide, rounds))
    )
    data = read(both, columns={"survey": "wave"})
    assert (data.survey["year"], data.table["cluster"].nunique()) == (2010, 20)
    one = read(both, columns={"survey": "wave"}, survey="0").with_columns(["v008"])
    assert (one.digest, one.survey["code"]) == (read(DHS).with_columns(["v008"]).digest, "NP6")
    assert "start again in 2012" in notices(
        read(both.assign(caseid=both["caseid"] + both["wave"].astype(str)))
    )


def test_dates_that_are_gregorian_already_can_be_said_to_be():
    ethiopia = DHS.assign(v000="ET6")
    assert "--calendar gregorian" in notices(read(ethiopia))
    assert read(ethiopia, calendar="gregorian").digest == read(DHS).digest
    assert "--calendar" in refusal(ethiopia, calendar="julian")
    assert "local calendar" in notices(read(DHS.assign(**(DHS[DATES] + 750))))


def test_stacked_mics_surveys_are_told_apart(tmp_path):
    bh = {
        "HH1": 1,
        "HH2": MOTHER % 10,
        "wave": MOTHER // 10,
        "BH4C": families()["born"] + 681 * (MOTHER // 10),
    }
    late = np.arange(20) // 10
    wm = {
        "HH1": 1,
        "HH2": np.arange(20) % 10,
        "wave": late,
        "WDOB": 800 + 681 * late,
        "WDOI": 1300 + 681 * late,
    }
    assert "--column survey=NAME" in refusal(mics(tmp_path, bh, wm))
    table = read(tmp_path, columns={"survey": "wave"}).table
    assert table["mother"].nunique() == 20 and set(table["observed_until"]) == {1300}
    one = read(tmp_path, columns={"survey": "wave"}, survey="1").with_columns(["wave", "bh5"]).table
    assert set(one["wave"]) == {1} and (one["bh5"] == 2).equals(one["death_age"].notna())


def women_to(age, **columns):
    """A woman of each age from 15, who gave birth a year ago; and one without a birth."""
    count = age - 14
    table = pd.DataFrame({"caseid": range(count + 1), "v000": "ZZ6", "v008": 1300})
    born = 1300 - 12 * np.array([*range(15, age + 1), 20]) - 6
    return table.assign(v011=born, b3_01=[1288] * count + [np.nan], b5_01=1, b7_01=np.nan, **columns)


def test_all_women_factors_count_wherever_they_are_filled():
    total = indicators.total_fertility(read(women_to(49)))
    assert indicators.total_fertility(read(women_to(49, awfactt=200))) == pytest.approx(total / 2)
    both = pooled(women_to(49, v020=0), women_to(49, v020=1, awfactt=300))
    assert indicators.total_fertility(read(both)) == pytest.approx(total / 2)
    assert "in ZZ7, only ever-married" in notices(read(both))
    alone = read(both, survey="ZZ6")
    assert not alone.survey["ever_married"] and indicators.total_fertility(alone) == pytest.approx(total)
    assert describe(read(women_to(49, v020=1)))["indicators"]["total_fertility"] is None


def test_total_fertility_ends_where_the_survey_does():
    data = read(women_to(44))
    facts, rates = describe(data), indicators.fertility_rates(data)
    assert facts["indicators"]["total_fertility"] == pytest.approx(5 * rates[:6].sum() / 1000)
    assert facts["indicators"]["total_fertility_to_age"] == 44 and "to age 44" in facts["notices"][-1]


@pytest.mark.parametrize(
    "table",
    [
        DHS.assign(v001=DHS["v001"] % 2),
        DHS.assign(v001=DHS["v001"] % 2, v024=DHS["v022"]).drop(columns="v022"),
        extract(psu=DHS["v001"] % 2, strata=DHS["v022"]),
        families(cluster=DHS["v001"] % 2, stratum=DHS["v022"]),
        families(cluster=DHS["v001"] % 2, survey=DHS["v022"]),
        pd.DataFrame(
            {
                "mother": MOTHER,
                "months": range(60),
                "closed": 1,
                "cluster": DHS["v001"] % 2,
                "stratum": DHS["v022"],
            }
        ),
    ],
)
def test_cluster_numbers_that_start_again_are_different_clusters(table):
    data = read(table)
    assert data.table["cluster"].nunique() == 10 and "which makes 10" in notices(data)


def test_a_users_surveys_have_their_own_strata_and_women():
    data = read(families(survey=MOTHER // 10, stratum=MOTHER % 2))
    assert data.table["stratum"].nunique() == 4
    spells = pd.DataFrame({"mother": [1, 1], "survey": ["a", "b"], "months": [20, 30], "closed": 1})
    assert "come up in several surveys" in notices(read(spells))


def test_a_users_regions_may_cross_clusters_but_not_in_silence():
    data = read(families(cluster=DHS["v001"] % 2, region=DHS["v022"]))
    assert data.table["cluster"].nunique() == 2 and "lie in several regions" in notices(data)


@pytest.mark.parametrize(
    ("design", "said"),
    [
        ({"cluster": 1, "stratum": MOTHER // 4, "weight": 1}, "all one cluster"),
        ({"cluster": MOTHER // 10, "weight": MOTHER // 10}, "all one cluster"),
    ],
)
def test_a_design_that_gives_no_standard_errors_is_refused(design, said):
    spec = parse_spec('family = "duration"\n[equations]\ninterval = "1"')
    with pytest.raises(DataError, match=said):
        require_weights(prepare(spec, read(families(**design)), "ml"))


def test_one_cluster_in_every_stratum_is_a_design_without_strata():
    spec = parse_spec('family = "duration"\n[equations]\ninterval = "1"')
    table = mixed_table().assign(weight=1)
    lonely, without = (
        bf.fit(spec, each, method="ml", weighted=True)
        for each in (table.assign(stratum=table["cluster"]), table)
    )
    assert any("every stratum has one cluster" in notice for notice in lonely.notices)
    np.testing.assert_allclose(lonely.summary["sd"], without.summary["sd"] * np.sqrt(11 / 12))


def test_weights_of_zero_are_counted():
    for table in (families(weight=np.sign(MOTHER // 2)), DHS.assign(v005=np.sign(MOTHER // 2))):
        assert "2 of 20 women have a weight of zero" in notices(read(table))


@pytest.mark.parametrize("spelling", ["mtb 1", " MTB  1", "MTB1", "MTB\xa01 "])
def test_spellings_of_an_identifier_are_one_woman(spelling):
    table = families(mother=MOTHER.map("MTB {}".format))
    assert read(changed(table, 4, mother=spelling)).digest == read(table).digest
    table = DHS.assign(caseid=table["mother"])
    assert read(changed(table, 4, caseid=spelling)).digest == read(table).digest


def test_spellings_without_proof_stay_apart_with_a_notice():
    two = families(2, mother=[*"aaaAAA"], mother_born=[800] * 3 + [810] * 3)
    spells = pd.DataFrame({"mother": ["a", "A"], "months": [20, 30], "closed": 1})
    for data in (read(two), read(spells), read(two.assign(mother=["07"] * 3 + ["7"] * 3))):
        assert data.table["mother"].nunique() == 2 and "count as different women" in notices(data)


@pytest.mark.parametrize("dtype", [object, "category"])
def test_blanks_and_case_do_not_make_categories_or_clusters(dtype):
    words = pd.Series(["Roman Catholic", "roman  catholic", "Roman Catholic. "] * 20, dtype=dtype)
    table = read(families(religion=words, cluster=words)).table
    assert table["religion"].nunique() == table["cluster"].nunique() == 1


def test_pasted_rows_are_cited_and_real_twins_are_not():
    table = families(60, sex=["f", "m"] * 90)
    twins = pd.concat([table, table.loc[[4, 50, 100]]]).sort_index(ignore_index=True)
    assert read(twins).notices == () and read(twins).table["multiple"].sum() == 6
    assert read(twins.sample(frac=1, random_state=0)).notices == ()
    assert "(row 184)" in notices(read(pd.concat([twins, table[9:10]])))
    assert "3 rows repeat" in notices(read(twins.assign(multiple=0)))
    assert "3 rows repeat" in notices(read(pd.concat([table, table[6:9]]).sample(frac=1, random_state=0)))
    assert "18 rows repeat" in notices(read(pd.concat([table, table[::10]]).sort_index()))


def test_repeated_spells_are_cited():
    table = pd.DataFrame(
        {"mother": MOTHER, "months": [24, 24, 30] + [*range(20, 77)], "closed": [1, 1, 0] * 20}
    )
    assert read(table).notices == ()
    assert "(rows 61, 62)" in notices(read(pd.concat([table, table[3:5]])))


def test_episodes_get_the_same_checks(tmp_path):
    table = pd.DataFrame({"mother": MOTHER, "stop": [60, 60, 3] * 20, "event": [1, 1, 0] * 20})
    table = table.assign(start=0, cluster=DHS["v001"] % 2, stratum=DHS["v022"])
    assert "repeat" not in notices(read(table))
    data = read(
        labelled(tmp_path / "a.dta", pd.concat([table, table[3:5]]), {"event": {0: "died", 1: "alive"}})
    )
    assert "(rows 61, 62)" in notices(data)
    assert (data.table["event"].sum(), data.table["cluster"].nunique()) == (20, 10)


def test_a_survey_birth_that_is_listed_twice_excludes_its_mother(tmp_path):
    twice = {"a birth that is listed twice": 1}
    for table in (DHS, DHS.drop(columns="v201"), extract(kidbord=DHS["bord"])):
        assert read(pd.concat([table, table[4:5]])).dropped == twice
    assert "3 rows repeat" in notices(read(pd.concat([extract(), extract()[3:6]])))


@pytest.mark.parametrize("evidence", ["v201", "bord"])
def test_partial_histories_are_refused_by_what_shows_them(evidence):
    later = DHS[DHS["bord"] > 1].assign(v224=2)
    for table in (later, wide(later)):
        other = table.filter(like={"v201": "bord", "bord": "v201"}[evidence]).columns
        assert "20 of 20 mothers have fewer births" in refusal(table.drop(columns=other))
    assert "in ZZ7, 4 of 4" in refusal(pooled(survey_births(40, v224=3), later[:8]))


def test_partial_histories_elsewhere(tmp_path):
    assert "histories are partial" in refusal(extract(cheb=4))
    assert "histories are partial" in refusal(mics(tmp_path, wm={"CEB": 4}))
    assert "partial" not in notices(read(families(order=DHS["bord"])))
    assert '1 mothers have fewer rows than "bord"' in notices(read(families(bord=DHS["bord"])[1:]))
    assert "partial histories" in notices(read(families(30, mother_born=700, observed_until=1210)))


def test_a_table_past_the_limit_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 100)
    text = "mother,months,closed\n" + "".join(f"{k},20,1\n" for k in range(100))
    assert len(read(saved(tmp_path, text)).table) == 100
    faulty = text.replace("0,20,1", "0,20,1,7", 1) + "100,20,1\n"  # parsing would stop at its first row
    assert "more than 100 rows" in refusal(saved(tmp_path, faulty))
