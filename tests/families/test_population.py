import numpy as np
import pandas as pd
import pytest

from bayes_fertility.errors import SpecError
from bayes_fertility.families.population import draw_effects, draw_margin, draw_women
from bayes_fertility.spec.parameters import EffectStructure, as_parameters
from bayes_fertility.spec.simulation import Margin, Simulation

SIZE = 200_000


@pytest.mark.parametrize("bounds", [{}, {"lower": 12}, {"upper": 30}, {"lower": 15, "upper": 50}])
def test_a_margin_has_its_moments_and_keeps_its_bounds(bounds):
    values = draw_margin(Margin(mean=21, sd=3, **bounds), SIZE, np.random.default_rng(0))
    assert values.mean() == pytest.approx(21, abs=0.03)
    assert values.std() == pytest.approx(3, abs=0.03)
    assert bounds.get("lower", -np.inf) <= values.min() and values.max() <= bounds.get("upper", np.inf)


@pytest.mark.parametrize(
    "keys",
    [{}, {"mean": 1}, {"share": 0.2, "mean": 1, "sd": 1}, {"shares": {"a": 0}}, {"lower": 2, "upper": 1}]
    + [{"mean": 1, "sd": 1, "lower": 3}, {"mean": 1, "sd": 2, "lower": 0, "upper": 2}, {"value": "open(1)"}],
)
def test_an_impossible_margin_is_refused(keys):
    with pytest.raises(ValueError):
        Margin(**keys)


def test_women_follow_their_margins():
    covariates = {
        "faith": {"shares": {"old": 60, "new": 20}},
        "urban": {"share": 0.3, "by_cluster": True},
        "years": {"lower": 0, "upper": 4, "whole": True},
        "both": {"value": "urban * years"},
    }
    women = draw_women(
        Simulation(mothers=100, clusters=10, covariates=covariates), 50_000, np.random.default_rng(0)
    )
    assert list(women["faith"].cat.categories) == ["old", "new"]
    assert (women["faith"] == "new").mean() == pytest.approx(0.25, abs=0.01)
    assert set(women["cluster"].value_counts()) == {10}
    assert women.groupby("cluster")["urban"].nunique().max() == 1
    assert women["urban"].mean() == pytest.approx(0.3, abs=0.03)
    assert set(women["years"]) == {0, 1, 2, 3}
    assert (women["both"] == women["urban"] * women["years"]).all()


def test_an_expression_in_an_unknown_variable_is_refused():
    simulated = Simulation(mothers=5, covariates={"urban": {"share": 0.5}, "rural": {"value": "1 - urbn"}})
    with pytest.raises(SpecError, match='did you mean "urban"'):
        draw_women(simulated, None, np.random.default_rng(0))


def test_effects_have_their_covariance_and_neighbours_share_the_clusters_part():
    values = {("mother", "sd(a)"): 1, ("mother", "sd(b)"): 2, ("mother", "corr(a,b)"): -0.5}
    parameters = as_parameters(values | {("cluster", "sd(a)"): 0.5})
    women = pd.DataFrame({"cluster": np.arange(SIZE) // 2})
    effects = draw_effects(EffectStructure(("a", "b")), parameters, women, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(effects["a"], effects["b"]), [[1.25, -1], [-1, 4]], atol=0.05)
    assert np.mean(effects["a"][::2] * effects["a"][1::2]) == pytest.approx(0.25, abs=0.02)
