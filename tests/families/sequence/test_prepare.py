import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayes_fertility.errors import DataError, SpecError
from bayes_fertility.families.sequence.parts.sample import outcomes_of
from bayes_fertility.families.sequence.prepare import prepare
from bayes_fertility.histories import Histories, Spells, birth_variables
from tests.families.sequence.cases import make_problem, make_spec, make_table


def mother(born, name=99, until=1300, **columns):
    dates = {
        "born": born,
        "born_earliest": born,
        "born_latest": born,
        "mother_born": 680,
        "observed_until": until,
    }
    rest = {"mother": name, "female": 1, "sterilised": False, "death_age": np.nan, "x": 0.0}
    return pd.DataFrame(dates | rest | columns)


def outcomes(table, **keys):
    spec, data = make_spec(**keys), Histories.from_table(table)
    return outcomes_of(spec, data, birth_variables(data, spec.death_before))


def test_mothers_are_excluded_and_counted():
    others = [mother([900, 930, 930], 97), mother([np.nan], 98), mother([900, 930], 99, x=[1, np.nan])]
    problem = make_problem(pd.concat([make_table(), *others]))
    assert problem.data.dropped == {"no birth": 1, "multiple birth": 1, "missing x": 1}
    assert sorted(problem.mothers["mother"]) == list(range(24))
    assert (problem.counts["mothers"], problem.counts["births"]) == (24, 84)


def test_rows_belong_to_their_mothers():
    table = make_table().assign(x=lambda rows: rows["mother"], cluster=lambda rows: rows["mother"] % 5)
    problem = make_problem(table)
    for equation in problem.equations.values():
        assert_allclose(
            equation.design.predict([0, 1]), problem.mothers["mother"][equation.mother], atol=1e-12
        )
    assert (problem.mothers["cluster"] == problem.mothers["mother"] % 5).all()


@pytest.mark.parametrize("death_age", [np.nan, 0])
def test_a_censored_child_has_no_mortality_term_dead_or_alive(death_age):
    base = make_problem()
    problem = make_problem(
        pd.concat([make_table(), mother([900, 930], until=941, death_age=[np.nan, death_age])])
    )
    added = {
        name: problem.equations[name].design.rows - each.design.rows for name, each in base.equations.items()
    }
    assert added == {"mortality": 0, "first_mortality": 1, "interval": 2, "continuation": 2}
    assert problem.counts["deaths"] == base.counts["deaths"]


def test_death_before_13_counts_deaths_at_twelve_months():
    table = mother([900, 930, 960], death_age=[11, 12, 13])
    assert list(outcomes(table, death_before=12)["died"]) == [True, False, False]
    assert list(outcomes(table, death_before=13)["died"]) == [True, True, False]


def test_uncertain_dates_give_interval_censoring():
    dates = {"born_earliest": [900, 925, 949, 990], "born_latest": [900, 936, 960, 990]}
    table = mother([900, 927, 955, 990], until=990, **dates)
    both = np.sqrt(12**2 + 12**2 - 1) / 2
    expected = [[24.5, 36.5], [24 - both, 24 + both], [29.5, 41.5], [0.5, 0.5]]
    assert_allclose(outcomes(table)[["shortest", "longest"]], expected)
    assert_allclose(outcomes(table, windows=False)[["shortest", "longest"]].T, [[27, 28, 35, 0.5]] * 2)


def test_observation_ends_at_an_age():
    end = 680 + 45 * 12
    others = [mother([1190, end + 1], 98, sterilised=True), mother([end + 1], 99)]
    problem = make_problem(pd.concat([make_table(), *others]), until_age=45)
    assert problem.data.dropped == {"first birth after age 45": 1}
    assert "Births after age 45, where observation ends, are left out: 1." in problem.data.notices
    last = outcomes(problem.data.table, until_age=45).iloc[-1]
    assert (last["order"], last["longest"], last["sterilised"]) == (0, end - 1190, False)


def test_kappa_needs_sterilised_mothers_and_a_continuation_equation():
    def terms(*table, **keys):
        return [scalar.term for scalar in make_problem(*table, **keys).scalars]

    assert terms() == ["sigma", "kappa"]
    assert terms(sterilisation=False) == terms(equations={"continuation": False}) == ["sigma"]
    assert (
        terms(make_table().assign(sterilised=0))
        == terms(make_table().drop(columns="sterilised"))
        == ["sigma"]
    )


def test_a_second_lag_and_an_equation_without_covariates():
    problem = make_problem(
        equations={"mortality": "previous_died + second_previous_died", "continuation": "1"}
    )
    assert problem.equations["mortality"].design.terms == (
        "Intercept",
        "previous_died",
        "second_previous_died",
    )
    assert problem.equations["continuation"].design.terms == ("Intercept",)


@pytest.mark.parametrize(
    ("equations", "error", "words"),
    [
        ({"mortality": "previus_died"}, SpecError, 'did you mean "previous_died"'),
        ({"mortality": "died + surviving_boys"}, SpecError, "2 problems"),
        (
            {"first_mortality": "previous_died", "interval": "log(preceding_interval)"},
            DataError,
            "2 problems",
        ),
    ],
)
def test_bad_formulas_are_refused(equations, error, words):
    with pytest.raises(error, match=words):
        make_problem(equations=equations)


def test_unsuitable_data_is_refused():
    with pytest.raises(DataError, match="no column `sex`"):
        make_problem(make_table().drop(columns="female"), equations={"interval": "no_boys"})
    with pytest.raises(DataError, match="second birth"):
        make_problem(make_table(most=1))
    with pytest.raises(DataError, match="one row per birth"):
        prepare(make_spec(), Spells.from_table(pd.DataFrame({"mother": [1], "months": 20, "closed": 1})))


def test_data_without_deaths_has_a_posterior_but_no_maximum():
    data = Histories.from_table(make_table().assign(death_age=np.nan))
    assert sum("rests on the prior" in notice for notice in prepare(make_spec(), data).data.notices) == 2
    with pytest.raises(DataError, match="None of the .* first-born children died"):
        prepare(make_spec(), data, "ml")


def test_preparing_imports_no_pymc():
    code = (
        "import sys; from tests.families.sequence.cases import make_problem; make_problem(); "
        "assert not {'pymc', 'pytensor'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[3])


def test_whole_years_are_completed_years():
    births = birth_variables(Histories.from_table(mother([900, 931])), whole_years=True)
    assert births[["year", "mother_age"]].to_numpy().tolist() == [[1974, 18], [1977, 20]]


def test_a_husbands_sterilisation_can_be_left_aside():
    others = [mother([900, 930], name, sterilised=True, male_sterilised=name - 98) for name in (98, 99)]
    table = pd.concat([make_table(), *others])
    both, female = (make_problem(table, sterilisation=key) for key in (True, "female"))
    assert female.counts["sterilised"] == both.counts["sterilised"] - 1
    assert "husband is sterilised" in " ".join(female.data.notices)
    assert "male_sterilised" in " ".join(make_problem(make_table(), sterilisation="female").data.notices)


def test_mothers_with_a_short_interval_can_be_excluded():
    table = pd.concat([make_table(), mother([900, 907], 98), mother([900, 908], 99)])
    assert make_problem(table, shortest_interval=8).data.dropped == {"an interval under 8 months": 1}
