import numpy as np
import pytest

from bayes_fertility.errors import DataError, SpecError
from bayes_fertility.families.cox.prepare import prepare
from tests.families.cox.cases import cox_spec, some_spells


def with_columns(**columns):
    spells = some_spells()
    return spells.with_table(spells.table.assign(**columns))


def test_maximum_likelihood_swaps_the_effects_for_clustered_errors():
    spec = cox_spec(effects={"mother": True})
    problem = prepare(spec, some_spells(), "ml")
    assert problem.clustered_errors and not problem.samples_mothers and not problem.spec.effects.mother
    assert "clustered by mother" in problem.data.notices[-1]
    assert prepare(spec, some_spells()).samples_mothers


def test_a_model_without_covariates_is_refused():
    with pytest.raises(SpecError, match="no intercept"):
        prepare(cox_spec("1"), some_spells())


def test_data_without_a_birth_is_refused():
    with pytest.raises(DataError, match="none of the 180 spells ends in a birth"):
        prepare(cox_spec(), with_columns(closed=0))


@pytest.mark.parametrize("name", ["a reference", "not the reference"])
def test_a_group_without_births_is_named(name):
    spells = with_columns(kind=lambda t: np.where((t["closed"] == 0) & (t["x"] == 1), name, "b"))
    with pytest.raises(DataError, match=f'no events in the group kind = "{name}"'):
        prepare(cox_spec("z + kind"), spells)


def test_an_empty_cell_of_an_interaction_is_named():
    spells = with_columns(y=lambda t: ((t["z"] > 0) & ((t["x"] == 0) | (t["closed"] == 0))).astype(float))
    with pytest.raises(DataError, match='"x:y" can\'t be estimated'):
        prepare(cox_spec("x * y"), spells)


def test_a_covariate_that_orders_the_births_is_named():
    with pytest.raises(DataError, match='"early" orders the births perfectly'):
        prepare(cox_spec("z + early"), with_columns(early=lambda t: 1.0 * (t["months"] < 20)))


@pytest.mark.parametrize(
    "keys", [{"ties": "exact"}, {"twin": {"baseline": [[8, 1], [12, 1.0]]}}, {"sample": "x >"}]
)
def test_bad_keys_are_refused(keys):
    with pytest.raises(SpecError, match=next(iter(keys))):
        cox_spec(**keys)
