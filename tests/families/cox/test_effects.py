"""Pinned coefficients are `params_` of `peer`, by lifelines 0.30.3.

peer = CoxPHFitter().fit(spells.table[["months", "closed", "x", "z"]], "months", "closed")
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayes_fertility.families.cox.effects import cumulative_hazard, derive
from bayes_fertility.families.cox.parts.baseline import draw_given_spells, mean_frailty
from bayes_fertility.families.cox.prepare import prepare
from bayes_fertility.families.cox.simulate import replicate
from tests.families.cox.cases import coefficients, cox_spec, inputs, repeated, some_spells


def test_efron_has_the_maximum_and_the_value_that_lifelines_finds():
    spells = some_spells()
    point = coefficients({"x": 0.609075293695, "z": -0.277265145715})
    problem = prepare(cox_spec(), spells)
    design = problem.equations["interval"].design
    out = problem.kernel(inputs(problem, design.predict(point.to_numpy())))
    assert out.value == pytest.approx(-667.1437949392803, abs=1e-8)  # peer.log_likelihood_
    np.testing.assert_allclose(design.pull_back(out.eta["interval"]), 0, atol=1e-3)


def test_the_baseline_and_the_schoenfeld_test_match_lifelines():
    spells = some_spells(step=0)
    point = coefficients({"x": 0.643905053228, "z": -0.264179605084})
    tables = derive(prepare(cox_spec(), spells), point, repeated(point)).tables
    baseline = tables["baseline"]
    # peer.predict_survival_function(tables["typical"], times=baseline["months"])
    expected = pd.read_csv(Path(__file__).with_name("lifelines-baseline.csv"))
    np.testing.assert_allclose(baseline["months"], expected["months"])
    np.testing.assert_allclose(baseline["survival"], expected["survival"], atol=1e-6)
    assert ((baseline["lower"] < baseline["survival"]) & (baseline["survival"] < baseline["upper"])).all()
    # statistics.proportional_hazard_test(peer, the same table, "identity").test_statistic
    np.testing.assert_allclose(tables["schoenfeld"]["chi2"][:2], [0.240570396938, 0.900882671114], rtol=1e-3)


def test_an_effect_that_fades_is_reported():
    spells = some_spells(300, step=0)
    table = spells.table
    spells = spells.with_table(
        table.assign(months=np.where(table["x"], table["months"] ** 2 / 20, table["months"]))
    )
    point = coefficients({"x": 0.366938784351, "z": -0.274786394053})
    derived = derive(prepare(cox_spec(), spells), point, repeated(point))
    assert derived.tables["schoenfeld"]["slope"][0] < 0
    assert "rejects proportional hazards" in derived.notices[0] and '"x"' in derived.notices[0]


def test_the_baseline_follows_the_draws():
    spells, spec = some_spells(400), cox_spec()
    point = coefficients({"x": 0.404555600717, "z": -0.220619684883})
    moved, problem = point + [0.1, -0.05], prepare(spec, spells)
    woman, months = pd.DataFrame({"x": [1], "z": [0.5]}), np.array([1.0, 24, 60, 999])
    near, exact = (
        cumulative_hazard(spec, derive(problem, at, repeated(at)).tables, repeated(moved), woman, months)
        for at in (point, moved)
    )
    np.testing.assert_allclose(near, exact, rtol=0.005)
    assert (exact[:, 0, 0] == 0).all() and np.isnan(exact[:, 0, 3]).all()


def test_with_mother_effects_the_baseline_is_that_of_an_effect_of_zero():
    spec = cox_spec(effects={"mother": True}, profiles={"plain": {"x": 0, "z": 0}})
    point = coefficients({"x": 0.5, "z": -0.3}, mother=1.0)
    derived = derive(prepare(spec, some_spells(3000, step=1, sd=1.0)), point, repeated(point))
    short = derived.quantities["within_24", "plain"]
    assert abs(short.mean() - (1 - np.exp(-24 / 30))) < 3 * short.std() < 0.04
    late = cumulative_hazard(
        spec, derived.tables, repeated(point), pd.DataFrame({"x": [0], "z": 0}), np.r_[90.0]
    )
    assert late.mean() == pytest.approx(3, rel=0.07)


def test_the_expected_spacing_is_the_mean_of_uncensored_spells():
    spells = some_spells(300)
    spells = spells.with_table(spells.table.assign(closed=1))
    point = coefficients({"x": 0.0, "z": 0.0})
    derived = derive(prepare(cox_spec(profiles={"any": {}}), spells), point, repeated(point))
    assert derived.quantities["expected_spacing", "any"].mean() == pytest.approx(
        spells.table["months"].mean(), 0.01
    )


def test_a_mothers_effect_given_her_spells_matches_numerical_integration():
    b = np.linspace(-8, 8, 4001)
    density = np.exp(2 * b - 0.7 * np.exp(b) - b**2 / (2 * 0.9**2))
    expected = np.average(np.exp(b), weights=density)
    assert mean_frailty(np.array([2]), np.array([0.7]), 0.9)[0] == pytest.approx(expected, rel=1e-3)
    drawn = draw_given_spells(
        np.full(20_000, 2), np.full(20_000, 0.7), 0.9, np.random.default_rng(0).random(20_000)
    )
    assert np.exp(drawn).mean() == pytest.approx(expected, rel=0.02)


def test_replicates_look_like_the_data_that_the_model_made():
    spells, spec = some_spells(2000, step=1, sd=0.7), cox_spec(effects={"mother": True})
    point = coefficients({"x": 0.5, "z": -0.3}, mother=0.7)
    again = replicate(spec, spells, point, np.random.default_rng(0))
    ours, theirs = (data.table.groupby("x")[["months", "closed"]].mean() for data in (again, spells))
    np.testing.assert_allclose(ours, theirs, rtol=0.05)
    assert (again.table["months"] != spells.table["months"]).mean() > 0.7
