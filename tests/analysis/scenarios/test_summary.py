import numpy as np
import pytest

from bayes_fertility.analysis.scenarios.summary import estimate


def simulated(draws, posterior_sd, noise_sd, cells=1):
    """Halves that differ in their make-up, and their mean."""
    rng = np.random.default_rng(0)
    halves = rng.normal(5, posterior_sd, (draws, 1, cells)) + np.array([[3], [-3]])
    halves = halves + rng.normal(0, noise_sd * np.sqrt(2), (draws, 2, cells))
    return np.concatenate([halves.mean(axis=1, keepdims=True), halves], axis=1)


def test_the_interval_is_the_posteriors_without_the_simulations_noise():
    result = estimate(simulated(200, 1, 1, cells=500), posterior=True)
    assert np.mean(result.upper - result.lower) == pytest.approx(2 * 1.96, rel=0.04)
    assert result.mc_error.mean() == pytest.approx(result.mean.std(), rel=0.1)


def test_noise_never_closes_an_interval():
    result = estimate(simulated(200, 0.1, 1, cells=500), posterior=True)
    assert (result.upper - result.lower).min() > 2 * 1.96 * 0.1


def test_an_exact_simulation_keeps_its_quantiles():
    values = simulated(200, 1, 0)
    result = estimate(values, posterior=True)
    assert [*result.lower, *result.upper] == pytest.approx(np.quantile(values[:, 0], [0.025, 0.975]))


def test_one_set_of_parameters_has_no_interval():
    result = estimate(simulated(400, 0, 1), posterior=False)
    assert np.isnan([result.lower, result.upper]).all()
    assert result.mc_error == pytest.approx(0.05, rel=0.1)
