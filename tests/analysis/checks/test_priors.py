import numpy as np
import pandas as pd
import pymc as pm
import pytensor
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
from bayes_fertility.cli import main
from bayes_fertility.families.likelihood import Likelihood
from bayes_fertility.inference import prepare
from bayes_fertility.spec.parameters import key_index
from tests.analysis.checks.small import small_spec
from tests.families import small as families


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


def test_the_listed_priors_are_those_given_and_those_that_pymc_draws():
    pooled = bf.Prior("Normal", mu=0, sigma=bf.Prior("HalfNormal", sigma=0.3))
    own = {"interval.school": bf.Prior("Normal", mu=1, sigma=0.1), "interval.group": pooled}
    spec = families.small_spec("duration", "school + group + female + s(mother_age)")
    model = bf.build_model(spec, families.small_births(60), priors=own | {"interval.female": 0.25})
    table = bf.priors(model).set_index(["equation", "term"]).loc["interval"]
    assert table.loc["school"].to_numpy() == pytest.approx([1, 0.1, 0.804, 1.196], abs=0.015)
    assert list(table.loc["female"]) == [0.25, 0, 0.25, 0.25]
    assert table.loc[table.index.str.startswith("group["), "sd"].to_numpy() == pytest.approx(0.3, rel=0.1)
    with pytensor.config.change_flags(cxx=""):
        drawn = pm.draw(model["interval"], 1000, random_seed=0, mode="FAST_COMPILE")
    listed = table.loc[list(model.coords["interval_term"])].drop("female")
    drawn = drawn[:, np.array(model.coords["interval_term"]) != "female"]
    outside = (drawn < listed["lower"].to_numpy()) | (drawn > listed["upper"].to_numpy())
    assert outside.mean(axis=0) == pytest.approx(0.05, abs=0.03)


def test_describe_lists_the_priors_when_asked(tmp_path, capsys):
    families.small_births(60).to_csv(tmp_path / "births.csv", index=False)
    (tmp_path / "own.toml").write_text(families.small_spec("duration", "school").text)
    with pytest.raises(SystemExit):
        main(["describe", str(tmp_path / "births.csv"), "--model", str(tmp_path / "own.toml"), "--priors"])
    shown = capsys.readouterr().out.partition("Priors, with 95% intervals")[2]
    assert [line.split()[1] for line in shown.splitlines() if "interval" in line] == [
        "Intercept",
        "school",
        "sigma",
    ]
