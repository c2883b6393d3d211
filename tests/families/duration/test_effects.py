import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayes_fertility.families.duration.effects import derive
from bayes_fertility.families.duration.prepare import prepare
from bayes_fertility.histories import Spells
from bayes_fertility.spec.parameters import as_parameters
from tests.families.duration.cases import duration_spec

SPELLS = Spells.from_table(
    pd.DataFrame(
        {
            "mother": [1, 1, 2, 2, 3, 4, 5],
            "order": [1, 2, 1, 2, 1, 1, 1],
            "months": [20, 30, 40, 300, 26, 280, 35],
            "closed": [1, 1, 1, 0, 1, 0, 1],
            "girls": [1, 0, 1, 0, 0, 0, 1],
        }
    )
)


def derived(spec, values):
    point = as_parameters(values)
    return derive(prepare(spec, SPELLS), point, pd.DataFrame([point, point]))


def test_a_profile_has_the_weibulls_mean_and_chances():
    spec = duration_spec("girls", "1", distribution="weibull", shift=8, profiles={"girls": {"girls": 1}})
    values = {("interval", "Intercept"): -7, ("interval", "girls"): 0.8, ("interval", "shape"): 2}
    found = derived(spec, values | {("stopping", "Intercept"): -3})
    intervals = stats.weibull_min(2, 8, np.exp(6.2 / 2))
    names = ("expected_spacing", "median_spacing", "within_24", "stopping_share")
    expected = intervals.mean(), intervals.median(), intervals.cdf(24), special.expit(-3)
    assert [found.quantities[name, "girls"][0] for name in names] == pytest.approx(expected, rel=1e-4)
    assert not found.notices


def test_the_stopping_share_is_averaged_over_the_effects():
    spec = duration_spec("1", "1", effects={"mother": True}, stopping_effects=True)
    values = {("interval", "Intercept"): 5.5, ("interval", "sigma"): 1, ("stopping", "Intercept"): -2}
    effects = {"sd(interval)": 0.3, "sd(stopping)": 1.2, "corr(interval,stopping)": 0.6}
    found = derived(spec, values | {("mother", term): value for term, value in effects.items()})
    expected = stats.norm(-2, 1.2).expect(special.expit)
    assert found.quantities["sample_mean", "stopping_share"] == pytest.approx(expected, rel=1e-3)
    assert "extrapolation" in found.notices[0]


def test_groups_and_statas_log_likelihood():
    spec = duration_spec(groups={"girls": "girls == 1", "absent": "urban == 1"})
    found = derived(spec, {("interval", "Intercept"): 3.5, ("interval", "sigma"): 0.9}).quantities
    figures = [found[name, "girls[1]"][0] for name in ("spells", "share_of_closed", "median_closed")]
    assert figures == [3, 0.75, 35] and ("spells", "absent[1]") not in found
    intervals = stats.norm(3.5, 0.9)
    expected = (
        intervals.logpdf(np.log([20, 30, 40, 26, 35])).sum() + intervals.logsf(np.log([300, 280])).sum()
    )
    assert found["fit", "log_likelihood_of_log_time"][0] == pytest.approx(expected)
