import numpy as np
import pandas as pd
import pytest

from bayes_fertility.errors import DataError, SpecError
from bayes_fertility.histories import Histories
from bayes_fertility.histories.readers import read
from bayes_fertility.histories.selection import select_and_recode
from bayes_fertility.spec import load_spec, parse_spec, published, shipped_names

SIZE = 200
INDIA = {"code": "IA3", "year": 1999}


def women(survey=None, twin_of=None, **columns):
    table = {"mother": range(SIZE), "mother_born": 800.0, "born": 1100.0, "observed_until": 1190.0}
    table |= {name: np.resize(np.array(x), SIZE) for name, x in ({"female": [0, 1]} | columns).items()}
    return Histories.from_table(pd.DataFrame(table), survey=survey or {}, twin_of=twin_of)


def spec_with(recipe, terms="x"):
    equations = f'mortality = "female + {terms}"\nfirst_mortality = "1"\ninterval = "died"'
    return parse_spec(f'family = "sequence"\n[equations]\n{equations}\n[recipe]\n{recipe}')


def test_the_first_recode_that_the_file_can_answer_is_used():
    spec = spec_with('covariates.x = ["absent == 1", "empty == 1", "b == 1", "c == 1"]')
    _, data = select_and_recode(spec, women(empty=[np.nan], b=[1, 2], c=[2, 1]))
    assert list(data.table["x"][:2]) == [1, 0]


def test_the_first_category_that_holds_is_taken_and_none_is_missing():
    spec = spec_with('covariates.x = { low = "v < 2", high = "v < 4" }')
    x = select_and_recode(spec, women(v=[1, 3, 5, np.nan]))[1].table["x"]
    assert list(x.cat.categories) == ["low", "high"]
    assert list(x.cat.codes[:4]) == [0, 1, -1, -1]


def test_a_covariate_may_use_one_above_it():
    spec = spec_with('covariates = { y = "v + 1", x = "2 * y" }')
    assert list(select_and_recode(spec, women(v=[1, 2]))[1].table["x"][:2]) == [4, 6]


def test_the_users_column_wins_and_gets_the_papers_reference():
    columns = {
        "caste": ["a sect", "Not Backward", "missing"],
        "religion": ["Christian", "hindu"],
        "v130": [2],
    }
    table = select_and_recode(load_spec("bhalotra-van-soest"), women(**columns))[1].table
    assert list(table["caste"].cat.categories) == ["not backward", "missing", "a sect"]
    assert list(table["religion"].cat.categories) == ["Hindu", "Christian"]


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({}, "not in the data"),
        ({"x": [1]}, "constant"),
        ({"x": [0, 1, np.nan, np.nan, np.nan]}, "missing for 60%"),
        ({"x": [1] + [0] * (SIZE - 1)}, "all but 1 of"),
    ],
)
def test_an_unusable_covariate_is_left_out_with_a_notice(columns, reason):
    spec, data = select_and_recode(spec_with("covariates.x = []", "x + x:female"), women(**columns))
    assert spec.equations["mortality"] == "female"
    assert len(data.table) == SIZE and reason in data.notices[-1]


def test_a_column_with_other_codes_does_not_stop_the_run():
    spec, data = select_and_recode(
        spec_with("covariates.x = \"education == 'none'\""), women(education=[0, 1])
    )
    assert spec.equations["mortality"] == "female" and "compares text with a number" in data.notices[0]


def test_a_variable_that_the_recodes_do_not_list_is_not_forgiven():
    assert (
        "x" in select_and_recode(spec_with("covariates.y = []"), women())[0].formulas["mortality"].variables
    )


def test_a_substitute_stands_in_only_for_what_is_absent():
    spec = spec_with('covariates = { x = [], y = "v" }\nsubstitutes.x.by = "y"', "x + female:x")
    changed, data = select_and_recode(spec, women(v=[0, 0, 1]))
    assert changed.equations["mortality"] == "female + y + female:y" and "y stands in" in data.notices[0]
    assert select_and_recode(spec, women(v=[0, 1], x=[0, 1]))[0].equations == spec.equations
    assert select_and_recode(spec, women())[0].equations["mortality"] == "female"


def test_a_surveys_own_recode_wins_over_the_readers_column():
    survey = 'title = "T"\ncodes = ["IA3"]\ncovariates.x = { a = "v == 1", b = "v == 2" }'
    spec = spec_with(f"covariates.x = []\n[recipe.replications.one]\n{survey}")
    assert list(select_and_recode(spec, women(INDIA, v=[1, 2], x=["1", "2"]))[1].table["x"][:2]) == ["a", "b"]


def test_rare_categories_join_the_commonest():
    _, data = select_and_recode(spec_with('covariates.x = "C(v)"'), women(v=[1] * 60 + [2] * 137 + [3] * 3))
    assert data.table["x"].value_counts(sort=False).to_dict() == {"code 2": 140, "code 1": 60}
    assert list(data.table["x"].cat.categories) == ["code 2", "code 1"]
    assert '"code 3" (3)' in data.notices[0]


def test_rare_categories_of_an_ordered_covariate_join_a_neighbour():
    spec = spec_with('ordered = ["x"]\ncovariates.x = { a = "v == 1", b = "v == 2", c = "v == 3" }')
    _, data = select_and_recode(spec, women(v=[1] * 3 + [2] * 20 + [3] * 177))
    assert data.table["x"].value_counts(sort=False).to_dict() == {"b": 23, "c": 177}


def test_a_surveys_births_and_womens_files_give_the_same_categories(shared_data):
    files = [read(shared_data / "dhs-model" / name) for name in ("ZZBR62FL.DTA", "ZZIR62FL.DTA")]
    tables = [select_and_recode(load_spec("bhalotra-van-soest"), file)[1].table for file in files]
    a, b = (table.dropna(subset="born")["religion"].value_counts().to_dict() for table in tables)
    assert a == b and len(a) == 2


def test_terms_that_need_the_sex_are_left_out_without_it():
    data = women()
    spec, data = select_and_recode(
        load_spec("van-soest-saha"), data.with_table(data.table.drop(columns="female"))
    )
    assert spec.formulas["continuation"].variables == {"died", "order", "mother_age"}
    assert any("child's sex" in text for text in data.notices)


def test_the_sample_is_counted_and_never_applied_to_a_simulation():
    spec = spec_with('sample.urban = "v == 2"', "order")
    assert select_and_recode(spec, women(v=[1, 2, 2, np.nan]))[1].dropped == {"urban": SIZE // 2}
    assert not select_and_recode(spec, women(v=[1, 2], twin_of="spec"))[1].dropped
    assert 'Nobody is excluded as "urban"' in select_and_recode(spec, women())[1].notices[0]
    with pytest.raises(DataError, match="every woman is excluded"):
        select_and_recode(spec, women(v=[1]))


def test_a_recode_is_checked_when_the_spec_is_read():
    with pytest.raises(SpecError, match=r"recipe\.covariates\.x.*not allowed"):
        spec_with('covariates.x = "v.mean()"')


CODES = {"v024": [24, 24, 24, 5], "v130": [1, 2, 3], "v131": [1, 2, 3, 4, np.nan]}


def test_the_papers_survey_gets_the_papers_sample_and_terms():
    spec = load_spec("bhalotra-van-soest", "published")
    spec, data = select_and_recode(
        spec, women(INDIA, **CODES, v149=[0, 1, 2, 3, 4, 5, 0], v729=[0, 1, 2, 3, 4, 5, 0])
    )
    assert data.dropped == {"outside Uttar Pradesh": SIZE // 4}
    assert "Unconfirmed" in data.notices[0]
    ours = {
        f"{name}[T.{level}]"
        for name in spec.formulas["mortality"].variables & set(spec.recipe.covariates)
        for level in data.table[name].cat.categories[1:]
    }
    assert ours == set(published.parameters(spec)["mortality"].filter(like="[").index)


@pytest.mark.parametrize("survey", [{"code": "ZZ6", "year": 1999}, {"code": "IA3", "year": 2005}, {}])
def test_another_survey_does_not_get_indias_codes(survey):
    spec, data = select_and_recode(load_spec("bhalotra-van-soest"), women(survey, **CODES))
    assert not data.dropped and "caste" not in spec.formulas["mortality"].variables
    assert set(data.table["religion"]) == {"code 1", "code 2", "code 3"}


@pytest.mark.parametrize("name", [name for name in shipped_names() if load_spec(name).recipe.covariates])
def test_every_shipped_selection_keeps_most_of_the_model_survey(shared_data, name):
    survey = read(shared_data / "dhs-model" / "ZZIR62FL.DTA")
    spec, data = select_and_recode(load_spec(name), survey)
    used = {variable for formula in spec.formulas.values() for variable in formula.variables}
    built = used & set(spec.recipe.covariates) & set(data.table)
    assert built
    mothers = data.table.dropna(subset="born")
    assert mothers[sorted(built)].notna().all(axis=1).mean() > 0.6
