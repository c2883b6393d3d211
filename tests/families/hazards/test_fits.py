"""Fits, checks and scenarios on lives that `months` drew, apart from the package's own simulator."""

import numpy as np
import pandas as pd
import pytest

import bayes_fertility as bf
from bayes_fertility.analysis.scenarios import counterfactual_at
from bayes_fertility.errors import SpecError
from bayes_fertility.families import family_of
from bayes_fertility.families.hazards.parts.episodes import expected_events
from bayes_fertility.families.hazards.parts.restricted import restricted_estimates
from bayes_fertility.families.likelihood import Likelihood
from bayes_fertility.histories import Episodes, Histories
from bayes_fertility.inference import prepare
from bayes_fertility.inference.ml.maximum import maximise
from bayes_fertility.spec import parse_spec
from bayes_fertility.spec.parameters import as_parameters
from tests.families.hazards import months

PIECES = {"birth_pieces": [12, 15, 18, 21, 24, 30, 36, 48, 60]}


@pytest.fixture(scope="module")
def data():
    return Histories.from_table(months.lives(1500, seed=0))


@pytest.fixture(scope="module")
def fit(data):
    return bf.fit(months.spec(), data, method="ml")


def estimate(spec, data):
    return maximise(Likelihood(prepare(spec, data, "ml")), 2, np.random.default_rng(0))


def test_known_parameters_are_recovered(fit):
    summary = fit.summary.set_index(["equation", "term"])
    z = (summary["mean"] - months.truth()) / summary["sd"]
    assert fit.converged and len(z.dropna()) == len(months.truth())
    assert z.abs().max() < 3.5 and (z**2).mean() < 2


def test_the_packages_simulator_draws_from_the_same_model(data):
    spec, rng = months.spec(), np.random.default_rng(0)
    found = estimate(spec, family_of(spec).replicate(spec, data, months.truth(), rng))
    z = (found.estimate - months.truth()) / found.standard_error
    assert z.abs().max() < 3.5 and (z**2).mean() < 2


def test_the_checks_pass_with_mother_effects_and_fail_without(fit, data):
    verdicts = {finding.check: finding.verdict for finding in bf.check(fit, data, draws=20).findings}
    assert {"survival", "following", "persistence"} <= set(verdicts) and "fail" not in verdicts.values()
    deaths = months.spec(effects={"mother": False}, equations={"birth": False})
    without = bf.check(bf.fit(deaths, data, method="ml"), data)
    assert "fail" in [finding.verdict for finding in without.findings]
    assert "intervals" not in [finding.check for finding in without.findings]


def test_the_restricted_estimates_are_those_of_a_refit(fit, data):
    found = restricted_estimates(prepare(fit.spec, data), fit.point)
    refits = {
        "no_mother_effects": months.spec(effects={"mother": False}, equations={"birth": False}),
        "uncorrelated": months.spec(equations={"birth": False}),
    }
    for name, spec in refits.items():
        refit = estimate(spec, data)
        assert ((found[name] - refit.estimate) / refit.standard_error).abs().max() < 0.1
        assert ((fit.point - refit.estimate) / refit.standard_error).abs().max() > 0.5


def test_adjusted_risks_are_those_of_the_hazards(data):
    spec = months.spec(equations={"birth": False, "death": "I(preceding_interval < 24) + next_born"})
    spec = spec.changed(effects={"mother": False})
    values = {"Intercept": np.log(0.002), "I(preceding_interval < 24)": np.log(2), "next_born": 0.0}
    point = as_parameters({("death", term): value for term, value in values.items()})
    tables = family_of(spec).derive(prepare(spec, data), point, pd.DataFrame([point, point])).tables
    risks = tables["risks"].set_index(["risk", "preceding_interval"])
    assert risks.loc[("infant", "18-23"), "adjusted"] == pytest.approx(-1000 * np.expm1(-12 * 0.004))
    assert risks.loc[("under five", "24-35"), "adjusted"] == pytest.approx(-1000 * np.expm1(-60 * 0.002))
    births = data.table.assign(
        gap=data.table.drop_duplicates(["mother", "born"]).groupby("mother")["born"].diff()
    )
    gap = births.groupby(["mother", "born"])["gap"].transform("max")
    assert risks.loc[("neonatal", "under 18"), "raw"] == pytest.approx(
        1000 * (births["death_age"][gap < 18] == 0).mean()
    )
    short, low, high = (gap < 24).mean(), -np.expm1(-0.12), -np.expm1(-0.24)
    infancy, childhood = (
        short * np.exp(-0.004 * age) + (1 - short) * np.exp(-0.002 * age) for age in (12, 60)
    )
    np.testing.assert_allclose(tables["next_birth"]["risk"], 1000 * (1 - childhood / infancy), rtol=0.01)
    averted = 100 * (1 - low / (low + short * (high - low)))
    np.testing.assert_allclose(tables["spacing"]["estimate"], averted, rtol=0.01)


def test_the_report_opens_with_the_risks(fit, tmp_path):
    page = bf.report(fit, tmp_path).read_text(encoding="utf-8")
    assert page.index("by the preceding interval in months") < page.index("the hazard of death is")
    assert "births added per death" in page and "no mother effects" in page


def test_scenarios_move_what_they_should(data):
    some = data.with_table(data.table[data.table["mother"] < 150])
    scenarios = {
        "benchmark": {"horizon": "observed"},
        "same": {"min_interval": 9},
        "spaced": {"min_interval": 36},
        "unmoved": {"replacement": False, "replacement_per": "benchmark"},
        "town": {"set": {"urban": 1}},
    }
    result = counterfactual_at(months.spec(**PIECES), months.truth(), some, scenarios, draws=10)
    table = result.table.set_index(["scenario", "outcome"])
    assert (table.loc["same", "change"] == 0).all()
    assert (
        table.loc[("spaced", "mortality"), "change"]
        < 0
        < table.loc[("spaced", "mean_interval"), "level"] - 36
    )
    assert 0.1 < table.loc[("unmoved", "replacement_births"), "level"] < 1
    assert table.loc[("town", "births"), "change"] < 0
    with pytest.raises(SpecError, match='no covariate "rural"'):
        counterfactual_at(months.spec(), months.truth(), some, {"x": {"set": {"rural": 1}}})


@pytest.mark.parametrize("absent", ["birth", "death"])
def test_a_replicate_keeps_what_no_equation_draws(absent, data):
    spec = months.spec(equations={absent: False}, **PIECES)
    drawn = family_of(spec).replicate(spec, data, months.truth(), np.random.default_rng(0)).table
    assert drawn["born"].equals(data.table["born"]) == (absent == "birth")
    assert drawn["death_age"].notna().mean() == pytest.approx(
        data.table["death_age"].notna().mean(), abs=0.03
    )


def frail_episodes(variance):
    rng, mother = np.random.default_rng(1), np.arange(600).repeat(5)
    x, entry = rng.standard_normal(3000), rng.uniform(0, 2, 3000)
    wait = rng.exponential(1 / (rng.gamma(1 / variance, variance, 600)[mother] * np.exp(0.5 * x - 1.5)))
    table = {"mother": mother, "start": entry, "stop": entry + wait.clip(max=3), "event": wait < 3, "x": x}
    return Episodes.from_table(pd.DataFrame(table))


def test_the_checks_of_episodes_notice_a_missing_frailty():
    spec, data = (
        parse_spec('family = "hazards"\nfrailty = "gamma"\nequations.death = "x"'),
        frail_episodes(0.8),
    )
    fit = bf.fit(spec, data, method="ml")
    assert fit.point["death"].to_numpy() == pytest.approx([-1.5, 0.5, 0.8], abs=0.2)
    assert expected_events(spec, data.table, fit.point).sum() == pytest.approx(
        data.table["event"].sum(), rel=0.03
    )
    assert {finding.verdict for finding in bf.check(fit, data).findings} == {"pass"}
    without = bf.check(bf.fit(spec.changed(frailty=False), data, method="ml"), data)
    assert {finding.check: finding.verdict for finding in without.findings}["clustering"] == "fail"
