import numpy as np
import pytest

from bayes_fertility.analysis import simulation
from bayes_fertility.errors import InputError, SpecError
from bayes_fertility.histories import birth_variables
from bayes_fertility.histories.readers import read
from bayes_fertility.inference import prepare
from bayes_fertility.spec import load_spec
from tests.analysis.scenarios import toy

MODELS = ("bhalotra-van-soest", "van-soest-saha")
VARIANTS = [(model, variant) for model in MODELS for variant in [None, *load_spec(model).variant_names]]


@pytest.mark.parametrize(("model", "variant"), VARIANTS)
def test_every_term_of_a_simulation_has_a_value_and_no_mother_is_excluded(model, variant):
    spec = load_spec(model, variant)
    data = simulation.simulate(spec, mothers=4000)
    spec = spec.with_variant(data.twin_of.partition(":")[2] or None)
    problem = prepare(spec, data)
    terms = {(name, term) for name, equation in problem.equations.items() for term in equation.design.terms}
    unvalued = terms - set(simulation.simulation_parameters(spec).index)
    assert all(term.startswith("I(order==2)") for _, term in unvalued)  # a second child is like the rest
    assert bool(unvalued) == any("counts as 0" in line for line in simulation.assumptions(spec))
    assert problem.counts["mothers"] == 4000 - problem.data.dropped.get("an interval under 9 months", 0)
    assert 0.04 < data.table["death_age"].notna().mean() < 0.1


@pytest.mark.parametrize("model", MODELS)
def test_a_saved_simulation_reads_back_whole(model, tmp_path):
    data = simulation.simulate(load_spec(model), mothers=3000)
    back = read(*simulation.save(data, tmp_path / "twin.csv"))
    assert (back.twin_of, back.dropped) == (model, {})
    for name in ("mother_born", "observed_until", "born", "female", "death_age"):
        np.testing.assert_array_equal(np.sort(back.table[name]), np.sort(data.table[name]))


def test_the_uttar_pradesh_simulation_is_near_published_figures_that_were_not_used_to_make_it():
    births = birth_variables(simulation.simulate(load_spec(MODELS[0]), mothers=60_000), death_before=1)
    later = births[births["order"] > 1]
    assert births["died"].mean() == pytest.approx(0.069, abs=0.005)
    assert later.groupby("previous_died")["died"].mean().tolist() == pytest.approx([0.052, 0.188], rel=0.1)
    assert np.log(later["preceding_interval"]).agg(["mean", "std"]).tolist() == pytest.approx(
        [3.306, 0.486], abs=0.03
    )


def test_a_seed_fixes_the_simulation():
    first, again, other = (simulation.simulate(toy.dynamic(), seed=seed).digest for seed in (3, 3, 4))
    assert first == again != other


def test_a_variant_drops_the_effects_that_it_lacks():
    equations = simulation.simulation_parameters(load_spec(MODELS[0], "no-cluster")).index.get_level_values(0)
    assert "mother" in equations and "cluster" not in equations


def test_a_variant_without_published_estimates_borrows_a_simulation():
    borrowed, own = (
        simulation.simulate(load_spec(MODELS[1], v), mothers=200) for v in ("logistic", "published")
    )
    assert (borrowed.digest, borrowed.twin_of) == (own.digest, own.twin_of)


def test_assumptions_are_listed():
    subjects = [line.partition(":")[0] for line in simulation.assumptions(load_spec(MODELS[0]))]
    assert {"kappa", "age_at_interview"} <= set(subjects)
    assert simulation.assumptions(toy.static()) == []
    (line,) = simulation.assumptions(toy.static().changed(equations={"mortality": "rich + female"}))
    assert "female, so each counts as 0" in line


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"twin": False}, r"has no \[twin\]"),
        ({"twin": {"assumed": {"continuation": False}}}, 'values to "continuation"'),
        ({"twin": {"assumed": {"intervall": {"sigma": 1}}}}, 'did you mean "interval"'),
        ({"twin": {"assumed": {"mortality": {"rch": 1}}}}, 'did you mean "rich"'),
        ({"equations": {"mortality": "rich + died"}}, "use previous_died"),
        ({"twin": {"covariates": {"rich": False}}}, 'no column "rich"'),
        ({"twin": {"first_birth_year": {"value": 2050}}}, "after the interview"),
    ],
)
def test_a_simulation_that_cannot_be_made_says_why(keys, message):
    with pytest.raises(SpecError, match=message):
        simulation.simulate(toy.static().changed(**keys))


def test_a_simulation_needs_a_mother():
    with pytest.raises(InputError, match="from 1"):
        simulation.simulate(toy.static(), mothers=0)
