import pandas as pd
import pytest

from bayes_fertility.analysis import simulation
from bayes_fertility.analysis.scenarios import counterfactual_at, engine
from bayes_fertility.errors import SpecError
from bayes_fertility.families.sequence.spec import SequenceScenario
from bayes_fertility.spec import load_spec
from tests.analysis.scenarios.toy import dynamic, figures


def test_a_scenario_that_changes_nothing_gives_exactly_zero():
    scenarios = {
        "empty": {},
        "too-short": {"min_interval": 0.1},
        "same-value": {"coefficients": {"interval": {"died": "died"}}, "set": {"rich": "rich"}},
        "same-view": {"see": {"mortality": {"preceding_interval": "preceding_interval"}}},
    }
    result = counterfactual_at(dynamic(), scenarios=scenarios, draws=10)
    changes = result.table[result.table["scenario"] != "benchmark"]
    assert len(changes) == 4 * 6
    assert (changes[["change_percent", "mc_error"]] == 0).all().all()


def test_a_scenario_is_compared_with_a_benchmark_of_its_own_horizon():
    scenarios = {"seen": {"horizon": "observed"}, "whole": SequenceScenario()}
    result = counterfactual_at(dynamic(3000), scenarios=scenarios, draws=10)
    observed = figures(result, "benchmark (horizon = observed)")["births"]
    assert (figures(result, "seen", "change_percent") == 0).all()
    assert observed == pytest.approx(len(simulation.simulate(dynamic(3000)).table) / 3000, rel=0.03)
    assert observed < 0.9 * figures(result, "benchmark")["births"]


def test_threads_and_other_scenarios_change_nothing(monkeypatch):
    def run(cores, scenarios):
        monkeypatch.setattr(engine, "available_cores", lambda: cores)
        return figures(counterfactual_at(dynamic(100), scenarios=scenarios, draws=60), "a")

    a = {"a": {"min_interval": 24}}
    pd.testing.assert_series_equal(run(1, a), run(3, {"b": {"set": {"female": 1}}} | a))


def test_a_family_without_scenarios_says_so():
    with pytest.raises(SpecError, match="duration family.*no scenarios.*predict"):
        counterfactual_at(load_spec("lambert-rossi"))
