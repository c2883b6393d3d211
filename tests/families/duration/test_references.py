"""Maximum likelihood against other software."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayes_fertility as bf
from bayes_fertility.families.duration.prepare import prepare
from bayes_fertility.families.duration.simulate import replicate
from tests.families.duration.cases import DISTRIBUTIONS, duration_spec, inputs_of

EXAMPLE = Path(__file__).parents[3] / "docs" / "examples" / "skelleftea.toml"


def breast_cancer(shared_data, time="rectime"):
    table = pd.read_csv(shared_data / "survival" / "bc.csv")
    return table.assign(mother=table.index, months=table[time], closed=table["censrec"])


def ml(spec, data):
    fit = bf.fit(spec, data, method="ml", progress=False)
    assert fit.converged
    return fit, fit.summary.set_index(["equation", "term"])


# Stata's strsmix, as recorded in flexsurvcure's tests: (estimate, se) of pi, the intercept and log(shape).
STATA = {
    "lognormal": ([(0.2774585, 0.0704), (6.982433, 0.1304), (-0.093395, 0.0801)], -2615.916),
    "weibull": ([(0.3838745, 0.0388), (-11.10519, 0.5901), (0.4481635, 0.0576)], -2628.235),
}


@pytest.mark.parametrize("distribution", STATA)
def test_cure_models_match_stata(shared_data, distribution):
    spec = duration_spec(stopping="1", distribution=distribution)
    fit, summary = ml(spec, breast_cancer(shared_data))
    keys = [("stopping", "Intercept"), ("interval", "Intercept"), ("interval", spec.shape_term)]
    (logit, logit_se), intercept, (shape, shape_se) = summary.loc[keys, ["mean", "sd"]].to_numpy()
    share = special.expit(logit)
    ours = np.array([(share, share * (1 - share) * logit_se), intercept, (np.log(shape), shape_se / shape)])
    theirs, log_likelihood = STATA[distribution]
    assert ours[:, 0] == pytest.approx(np.array(theirs)[:, 0], abs=2e-5)
    assert ours[:, 1] == pytest.approx(np.array(theirs)[:, 1], abs=5e-5)
    assert fit.run["log_likelihood"] == pytest.approx(log_likelihood, abs=5e-4)
    assert any("stopping share is an extrapolation" in text for text in fit.notices)


# lifelines 0.30.3: the coefficient of "group[T.Poor]" and the log-likelihood, by LogNormalAFTFitter and its
# two siblings, with fit(table, "months", "closed", formula="group", fit_options={"ftol": 1e-14}).
LIFELINES = {
    "lognormal": (-1.2828634395, -790.765065443),
    "loglogistic": (-1.28826987283, -799.052285556),
    "weibull": (-1.21221370703, -811.941906529),
}


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_covariates_match_lifelines(shared_data, distribution):
    table = breast_cancer(shared_data, "recyrs")
    fit, summary = ml(duration_spec("group", distribution=distribution), table)
    theirs, log_likelihood = LIFELINES[distribution]
    ours = summary.loc["interval", "mean"]
    log_time_ratio = ours["group[T.Poor]"] / (-ours["shape"] if distribution == "weibull" else 1)
    assert log_time_ratio == pytest.approx(theirs, abs=1e-3)
    assert fit.run["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-4)
    assert set(fit.tables["ratios"]["kind"]) == {
        "hazard ratio" if distribution == "weibull" else "time ratio"
    }


@pytest.mark.parametrize("distribution", ["lognormal", "weibull"])
def test_the_unit_of_time_changes_only_the_intercept(shared_data, distribution):
    spec = duration_spec("group", "1", distribution=distribution)
    days, years = (ml(spec, breast_cancer(shared_data, time))[0].point for time in ("rectime", "recyrs"))
    slope = -days["interval", "shape"] if distribution == "weibull" else 1
    years["interval", "Intercept"] += slope * np.log(365)
    assert days.to_numpy() == pytest.approx(years.to_numpy(), abs=1e-4)


# parfm's vignette: the frailty's variance, the baseline hazard, the two coefficients, the log-likelihood.
PARFM = {
    "gamma": (0.301, 0.025, -1.485, 0.005, -333.248),
    "inverse-gaussian": (0.375, 0.022, -1.310, 0.004, -333.850),
}


@pytest.mark.parametrize("frailty", PARFM)
def test_the_likelihood_under_a_shared_frailty_matches_parfm(shared_data, frailty):
    """Our frailty is per spell, so the patient's is integrated here, over our likelihood given it."""
    table = pd.read_csv(shared_data / "survival" / "kidney.csv")
    table = table.assign(
        mother=table["id"], months=table["time"], closed=table["status"], woman=table["sex"] - 1
    )
    problem = prepare(
        duration_spec("woman + age", distribution="weibull"), bf.read(table.drop(columns="sex"))
    )
    logs = np.arange(-6, 3.1, 0.25)

    def loss(point):
        variance, eta = np.exp(point[0]), problem.equations["interval"].design.predict(point[1:] / [1, 1, 50])
        intervals = (
            stats.gamma(1 / variance, 0, variance)
            if frailty == "gamma"
            else stats.invgauss(variance, 0, 1 / variance)
        )
        inputs = inputs_of(problem, {"interval": eta}, [1.0])
        given = [problem.kernel(replace(inputs, eta={"interval": eta + u})).per_mother for u in logs]
        return -special.logsumexp(
            np.array(given).T + intervals.logpdf(np.exp(logs)) + logs, b=0.25, axis=1
        ).sum()

    best = optimize.minimize(loss, [-1, -4, -1, 0])
    ours = (*np.exp(best.x[:2]), best.x[2], best.x[3] / 50, -best.fun)
    assert ours == pytest.approx(PARFM[frailty], abs=5e-4)


def test_the_example_converges_on_skelleftea(shared_data):
    columns = {"mother": "id", "months": "next.ivl", "closed": "event"}
    data = bf.read(shared_data / "skelleftea" / "fert.csv", columns=columns)
    fit, summary = ml(EXAMPLE, data)
    assert fit.run["counts"]["closed"] == 8458
    assert summary.loc[("stopping", "I((age - 30) / 10)"), "lower"] > 0
    assert summary.loc[("mother", "sd(interval)"), "lower"] > 0.1
    assert not any("extrapolation" in text for text in fit.notices)
    again = replicate(fit.spec, data, fit.point, np.random.default_rng(0)).table.query("closed == 1")
    assert len(again) == pytest.approx(8458, rel=0.03)
    assert again["months"].median() == pytest.approx(2.319, rel=0.03)
