import numpy as np
import pytest
from scipy import stats

from bayes_fertility.analysis import simulation
from bayes_fertility.analysis.scenarios import counterfactual_at
from bayes_fertility.families.scenarios import World
from bayes_fertility.families.sequence.predict import HistorySimulator
from bayes_fertility.families.sequence.spec import SequenceScenario
from bayes_fertility.spec import load_spec
from tests.analysis.scenarios.toy import dynamic, figures, static


def test_a_model_without_dynamics_gives_the_closed_form_rates():
    result = counterfactual_at(static(), scenarios={"spaced": {"min_interval": 30}}, draws=100)
    go_on, first, later = stats.norm.cdf([0.3, -0.5, -1.0])
    births = 1 / (1 - go_on)
    deaths = first + later * (births - 1)
    interval = stats.lognorm(0.4, scale=np.exp(3.2))
    expected = [100 * deaths / births, interval.mean(), interval.median(), np.exp(3.2)]
    expected += [births, births - deaths]
    error = figures(result, "benchmark", "mc_error")
    assert (abs(figures(result, "benchmark") - expected) < 4 * error).all()
    assert (error < 0.004 * np.array(expected)).all()

    spaced = figures(result, "spaced")
    assert spaced["mean_interval"] == pytest.approx(interval.expect(lambda t: max(t, 30)), abs=0.04)
    assert spaced["median_interval"] == pytest.approx(30, abs=1 / 16)

    paths = result.paths.query("scenario == 'benchmark'").set_index(["outcome", "order"])["level"]
    assert paths["mortality"][:3].tolist() == pytest.approx(100 * np.array([first, later, later]), abs=0.4)
    assert paths["births"][:3].tolist() == pytest.approx(go_on ** np.arange(3), abs=0.004)
    assert paths["births_share"][2] == pytest.approx(100 * go_on * (1 - go_on), abs=0.3)
    none_left = first * (1 - go_on) / (1 - go_on * later)
    assert paths["survivors_share"][0] == pytest.approx(100 * none_left, abs=0.3)
    assert paths["median_interval"][2] == pytest.approx(interval.median(), abs=0.12)


def test_mother_and_cluster_effects_add_their_variances():
    assumed = {"mother": {"sd(mortality)": 0.6}, "cluster": {"sd(mortality)": 0.8}}
    spec = static().changed(effects={"mother": True, "cluster": True}, twin={"assumed": assumed})
    paths = counterfactual_at(spec, draws=50).paths.set_index(["scenario", "outcome", "order"])["level"]
    assert paths["benchmark", "mortality", 2] == pytest.approx(100 * stats.norm.cdf(-1 / np.sqrt(2)), abs=0.5)


def test_parents_who_want_two_survivors_replace_every_death():
    wish = {"Intercept": 30, "I(surviving_boys+surviving_girls)": -20}
    spec = static().changed(
        equations={"continuation": list(wish)[1]}, twin={"assumed": {"continuation": wish}}
    )
    blind = {"see": {"continuation": {"died": 0}}}
    scenarios = {per: blind | {"replacement_per": per} for per in ("benchmark", "scenario")}
    result = counterfactual_at(
        spec, scenarios={"a": scenarios["benchmark"], "b": scenarios["scenario"]}, draws=10
    )
    assert figures(result, "benchmark")["survivors"] == pytest.approx(2)
    assert figures(result, "a")[["births", "replacement_births"]].tolist() == pytest.approx([2, 1])
    assert figures(result, "b")["replacement_survivors"] == pytest.approx(1)


def test_different_words_for_one_change_agree():
    scenarios = {
        "off": {"off": {"mortality": ["previous_died", "faith"]}},
        "zero": {"coefficients": {"mortality": {"previous_died": 0, "faith[T.new]": 0}}},
        "seen": {"see": {"mortality": {"died": 0, "faith": "old"}}},
        "set": {"set": {"rich": 1}},
        "moved": {"coefficients": {"mortality": {"Intercept": "Intercept + rich", "rich": 0}}},
    }
    result = counterfactual_at(dynamic(), scenarios=scenarios, draws=10)
    off, zero, seen, rich, moved = (figures(result, name, "change_percent") for name in scenarios)
    assert off["mortality"] < -10 and rich["mortality"] < -10
    np.testing.assert_allclose([zero, seen, moved], [off, off, rich])


def test_weights_count_mothers_more_or_less():
    spec = static().changed(twin={"assumed": {"mortality": {"rich": -50}}})
    data = simulation.simulate(spec)
    data = data.with_table(data.table.assign(weight=data.table["rich"]))
    world = World(SequenceScenario(), simulation.simulation_parameters(spec).to_frame().T)
    second_births = [
        HistorySimulator(spec, data, {}, weighted).run([world], np.random.default_rng(0))[0, 0, 0, 0, 3]
        for weighted in (False, True)
    ]
    assert second_births[0] > 5 and second_births[1] == 0


def test_a_spec_without_scenarios_gets_the_papers_questions():
    result = counterfactual_at(dynamic().changed(scenarios=False), draws=10)
    assert list(result.scenarios) == ["benchmark", "no-replacement", "no-scarring", "spacing-24"]


@pytest.mark.parametrize(("model", "cells"), [("bhalotra-van-soest", 34), ("van-soest-saha", 17)])
def test_every_published_figure_finds_its_row_and_the_causal_effects_come_near(model, cells):
    result = counterfactual_at(load_spec(model, "published"), draws=16)
    assert result.table["published"].count() == cells
    table = result.table.set_index(["scenario", "outcome"]).sort_index()
    for rows in (table.loc["no-replacement"], table.loc["no-scarring"].loc[["mortality"]]):
        rows = rows.dropna(subset=["published", "change_percent"])
        np.testing.assert_allclose(rows["change_percent"], rows["published"], rtol=0.3)
