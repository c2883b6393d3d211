import numpy as np
import pytest

import bayes_fertility as bf
from bayes_fertility.analysis import simulation
from bayes_fertility.analysis.scenarios import counterfactual
from bayes_fertility.families import Family
from bayes_fertility.spec.parameters import as_parameters
from tests.families.monthly.lives import spec_of

TRUTH = as_parameters(
    {
        ("birth", "Intercept"): -3.8,
        ("birth", "rain(9)"): 0.1,
        ("birth", "recent_births"): -0.8,
        ("birth", "recent_deaths"): 0.9,
        ("mortality", "Intercept"): -1.4,
        ("mortality", "recent_births"): 0.4,
        ("mother", "sd(birth)"): 0.5,
        ("mother", "sd(mortality)"): 0.7,
        ("mother", "corr(birth,mortality)"): -0.5,
    }
)


@pytest.fixture(scope="module")
def fit():
    spec = spec_of("rain(9) + recent_births + recent_deaths", "recent_births")
    women = simulation.simulate(bf.load_spec("pitt-sigle"), 1200)
    return bf.fit(
        spec, Family("monthly").replicate(spec, women, TRUTH, np.random.default_rng(0)), method="ml"
    )


def test_maximum_likelihood_recovers_the_parameters(fit):
    summary = fit.summary.set_index(["equation", "term"])
    assert fit.run["converged"] and set(summary.index) == set(TRUTH.index)
    assert ((summary["mean"] - TRUTH) / summary["sd"]).abs().max() < 3.5 and summary["sd"].max() < 0.2


def test_a_saved_fit_runs_rain_shocks_without_its_data(fit, tmp_path):
    fit.save(tmp_path)
    table = counterfactual(bf.load_fit(tmp_path), draws=10).table.set_index(["outcome", "scenario"])
    wet, dry = (table.loc["births"].loc[name] for name in ("wet-year", "dry-year"))
    assert 0 < wet["change_lower"] < wet["change"] < wet["change_upper"] and dry["change_upper"] < 0
