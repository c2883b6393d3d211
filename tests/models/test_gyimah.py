from dataclasses import replace

import numpy as np
import pytest

import bayes_fertility as bf
from bayes_fertility.analysis import simulation
from bayes_fertility.families.duration.simulate import simulate
from bayes_fertility.families.spells.intervals import GESTATION
from bayes_fertility.inference import prepare
from bayes_fertility.spec import published

SPEC = bf.load_spec("gyimah")
COLUMNS = [name for name in SPEC.variant_names if "-birth" in name]


def z_values(spec, data, truth):
    fit = bf.fit(spec, data, method="ml", progress=False)
    assert fit.converged
    summary = fit.summary.set_index(["equation", "term"])
    return (summary["mean"] - truth.reindex(summary.index)) / summary["sd"]


@pytest.mark.parametrize("variant", [*COLUMNS, "ghana", "kenya"])
def test_each_simulation_has_a_value_for_every_parameter(variant):
    spec = SPEC.with_variant(variant)
    problem = prepare(spec, bf.simulate(spec, mothers=2000))
    terms = [*problem.equations["interval"].design.terms, *(scalar.term for scalar in problem.scalars)]
    assert len(COLUMNS) == 12 and set(terms) == set(simulation.simulation_parameters(spec)["interval"].index)


@pytest.mark.parametrize("variant", ["published", "kenya-birth3-model1"])
def test_a_published_column_is_recovered(variant):
    spec = SPEC.with_variant(variant)
    z = z_values(spec, bf.simulate(spec), simulation.simulation_parameters(spec))
    assert z.abs().max(skipna=False) < 3.5 and 0.6 < z.std() < 1.4


def test_under_no_effect_of_a_death_only_the_papers_rule_finds_one():
    spec = SPEC.with_variant("ghana").changed(
        equations={"interval": "C(order) + died"}, effects={"cluster": False}
    )
    truth = simulation.simulation_parameters(spec)
    truth["interval", "died"] = 0.0
    data = simulate(spec, truth, 12_000, np.random.default_rng(0))
    assert abs(z_values(spec, data, truth)["interval", "died"]) < 3

    table = data.table
    counted = table["died"] * ((table["death_age"] < table["months"] - GESTATION) | (table["closed"] == 0))
    ruled = data.with_table(table.assign(died=counted))
    assert z_values(spec.changed(acts_from=False), ruled, truth)["interval", "died"] > 3


@pytest.mark.parametrize(
    ("code", "variant"), [("GH4", "ghana-birth3-model1"), ("KE3", "kenya-birth3-model1")]
)
def test_the_recodes_give_the_published_terms(shared_data, code, variant):
    """The model survey stands in, under the real one's code and with made-up answers where it has none."""
    spec, rng = SPEC.with_variant(variant), np.random.default_rng(0)
    data = bf.read(shared_data / "dhs-model" / "ZZBR62FL.DTA")
    mother = data.table["mother"].factorize()[0]
    answers = {
        name: rng.integers(1, top, mother.max() + 1)[mother]
        for name, top in (("v130", 10), ("v131", 10), ("v103", 4))
    }
    data = replace(data.with_table(data.table.assign(**answers)), survey={"code": code, "year": 1998})
    terms = set(prepare(spec, data).equations["interval"].design.terms)
    assert terms - {"Intercept"} == set(published.parameters(spec)["interval"].index) - {"sigma"}
