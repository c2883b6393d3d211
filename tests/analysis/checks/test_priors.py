import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_fertility as bf
from bayes_fertility.analysis.checks.priors import (
    DETERMINED,
    PULLED,
    UNDETERMINED,
    prior_draws,
    sensitivity_table,
)
from bayes_fertility.families.likelihood import Likelihood
from bayes_fertility.inference import prepare
from bayes_fertility.spec.parameters import key_index
from tests.analysis.checks.small import small_spec


def test_power_scaling_tells_conjugate_cases_apart():
    """Standard normal priors with likelihoods that are sharp, flat and far out; then a flat prior."""
    rng, columns = np.random.default_rng(0), key_index([("a", name) for name in "wxyz"])
    mean, sd = np.array([0.3, 0, 5]), np.array([0.05, 1, 0.2])
    draws = np.column_stack([rng.normal(mean, sd, (8000, 3)), rng.random(8000)])
    prior = np.column_stack([rng.normal(size=(2000, 3)), rng.random(2000)])
    log_prior = -(draws[:, :3] ** 2).sum(axis=1) / 2
    table = sensitivity_table(
        pd.DataFrame(draws, columns=columns), log_prior, pd.DataFrame(prior, columns=columns)
    )
    assert list(table["diagnosis"]) == [DETERMINED, UNDETERMINED, PULLED, UNDETERMINED]
    assert table["shift"].to_numpy() == pytest.approx([*(-np.log(2) * mean * sd), 0], abs=0.03)


def test_prior_draws_follow_the_specs_priors_and_the_defaults():
    spec = small_spec("duration").changed(priors={"interval.rural": bf.Prior("Normal", mu=1, sigma=0.1)})
    draws = prior_draws(Likelihood(prepare(spec, bf.simulate(spec))), 500, np.random.default_rng(0))
    assert stats.kstest(draws["interval", "rural"], stats.norm(1, 0.1).cdf).pvalue > 0.001
    assert stats.kstest(draws["mother", "sd(interval)"], stats.halfnorm(0, 0.5).cdf).pvalue > 0.001
