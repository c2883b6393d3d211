import numpy as np
import pytest

from bayes_fertility.errors import SpecError
from bayes_fertility.families.spells.intervals import bounds
from bayes_fertility.families.spells.simulate import simulate_spells
from bayes_fertility.spec.load import parse_spec
from bayes_fertility.spec.parameters import as_parameters


def twin_of(months, interval="only_girls", mothers=2000, twin=None, **keys):
    """Every interval lasts ``months``."""
    spec = parse_spec(f'family = "duration"\n[equations]\ninterval = "{interval}"').changed(
        twin=twin or {}, **keys
    )
    parameters, rng = as_parameters({("interval", "Intercept"): 0.0}), np.random.default_rng(0)
    return simulate_spells(spec, parameters, lambda f, _: np.full(len(f), months), mothers, rng).table


def test_births_follow_each_other_until_the_interview():
    table = twin_of(40.0, "female + died", twin={"follow_up": {"value": 100}, "deaths": 0.2})
    assert table[table["mother"] == 1][["order", "months", "closed"]].to_numpy().tolist() == [
        [1, 40, 1],
        [2, 40, 1],
        [3, 20, 0],
    ]
    women = table.groupby("mother")
    np.testing.assert_allclose(women["mother_age"].diff().dropna(), 40 / 12)
    assert (table["only_girls"] == women["female"].cummin()).all()
    assert (table["only_boys"] == 1 - women["female"].cummax()).all()
    assert (table["died"] == table["death_age"].notna()).all()
    assert table["died"].mean() == pytest.approx(0.2, abs=0.02)


def test_the_number_of_mothers_is_that_of_the_sample_and_the_parity():
    twin = {"covariates": {"draw_u": {"lower": 0, "upper": 1}, "rich": {"value": "draw_u < 0.1"}}}
    table = twin_of(30.0, twin=twin, sample="rich == 1 and only_girls == 0", parities=[3], mothers=200)
    assert len(table) == table["mother"].nunique() == 200 and "draw_u" not in table
    assert table[["order", "rich", "only_girls"]].drop_duplicates().to_numpy().tolist() == [[3, 1, 0]]


def test_what_is_recorded_brackets_the_truth_with_a_flat_error():
    table = twin_of(26.4, twin={"from_ages": {"value": 0.5}}, window=1)
    lower, upper = bounds(table)
    assert ((lower < 26.4) & (upper > 26.4)).all()
    shares = table[table["closed"] == 1]["months"].value_counts(normalize=True)
    assert shares.to_dict() == pytest.approx(dict.fromkeys([24, 26, 27, 36], 0.25), abs=0.02)


def test_what_the_simulation_cannot_give_is_named():
    with pytest.raises(SpecError, match=r'\[twin\] has no "urban"'):
        twin_of(30.0, "urban")
    with pytest.raises(SpecError, match="hardly any simulated woman"):
        twin_of(30.0, sample="mother_age > 500", mothers=5)
