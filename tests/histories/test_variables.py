import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from bayes_fertility.histories import VARIABLES, Birth, Histories, birth_variables


@pytest.fixture
def histories():
    """A girl who dies at once; twins, of whom the girl dies at 3 months; a late boy. And two other women."""
    rows = [
        (1, 1195, 0, nan),
        (1, 1080, 1, 3),
        (3, 1100, 1, 14),
        (1, 1050, 1, 0),
        (2, nan, nan, nan),
        (1, 1080, 0, nan),
    ]
    table = pd.DataFrame(rows, columns=["mother", "born", "female", "death_age"])
    return Histories.from_table(table.assign(mother_born=810, observed_until=1200))


BY_HAND = {
    "order": [1, 2, 3, 4, 1],
    "female": [1, 0, 1, 0, 1],
    "mother_age": [20, 22.5, 22.5, 385 / 12, 290 / 12],
    "age_at_first_birth": [20, 20, 20, 20, 290 / 12],
    "year": [1987 + 5 / 12, 1989 + 11 / 12, 1989 + 11 / 12, 1999.5, 1991 + 7 / 12],
    "preceding_interval": [nan, 30, 30, 115, nan],
    "died": [1, 0, 1, 0, 0],
    "previous_died": [0, 1, 1, 1, 0],
    "second_previous_died": [0, 0, 0, 1, 0],
    "surviving_boys": [0, 1, 1, 2, 0],
    "surviving_girls": [0, 0, 0, 0, 1],
    "no_boys": [1, 0, 0, 0, 1],
    "no_girls": [1, 1, 1, 1, 0],
    "only_girls": [1, 0, 0, 0, 1],
}


@pytest.mark.parametrize("name", sorted(VARIABLES))
def test_each_variable_matches_hand_computation(histories, name):
    assert_allclose(birth_variables(histories, 12)[name], BY_HAND[name])


def test_a_child_is_observed_once_followed_to_the_cut(histories):
    assert birth_variables(histories, 5)["observed"].all()
    assert list(birth_variables(histories, 6)["observed"]) == [True, True, True, False, True]


def test_a_death_at_the_cut_is_not_before_it(histories):
    assert list(birth_variables(histories, 3)["died"]) == [1, 0, 0, 0, 0]


def test_variables_that_need_sex_are_absent_without_it(histories):
    births = birth_variables(histories.with_table(histories.table.drop(columns="female")), 12)
    assert "previous_died" in births and "surviving_boys" not in births


def test_a_birth_offers_its_death_only_once_known():
    birth = Birth.first([800, 810], [1050, 1060], [0, 1])
    assert "died" not in birth and "surviving_boys" not in dict(birth)
    second = birth.with_death([1, 0]).take(np.array([True, False])).next([1070], [1])
    assert (second["previous_died"], second["preceding_interval"], second["order"]) == ([1], [20], [2])
    assert birth.died is None
