import numpy as np
import pytest

from bayes_fertility.inference import Settings, estimate
from tests.families.cox.cases import cox_spec, some_spells

ML = Settings(method="ml", cores=1)

# lifelines 0.30.3: CoxPHFitter().fit(spells.table, "months", "closed", formula="x + z"), and for clustered
# errors cluster_col="mother". These are its params_, standard_errors_ and log_likelihood_.
LIFELINES = {
    False: ([0.566582592279, -0.163406931226], [0.169391554038, 0.0975013947038], -648.046641444),
    True: ([0.558970600685, -0.174115482503], [0.15197243902, 0.10494197127], -636.262226402),
}


@pytest.mark.parametrize("clustered", LIFELINES)
def test_estimates_and_errors_match_lifelines(clustered):
    # Lifelines leaves ties out of its robust errors, so those are compared without any.
    spells = some_spells(step=0 if clustered else 6, sd=0.8)
    estimates, errors, log_likelihood = LIFELINES[clustered]
    fit = estimate(cox_spec(clustered_errors=clustered), spells, ML)
    np.testing.assert_allclose(fit.summary["mean"], estimates, atol=2e-5)
    np.testing.assert_allclose(fit.summary["sd"], errors, rtol=1e-3)
    assert fit.run["log_likelihood"] == pytest.approx(log_likelihood)


def test_the_unit_of_time_changes_nothing():
    spells, spec = some_spells(), cox_spec(ties="exact-marginal")
    in_years = spells.with_table(spells.table.assign(months=spells.table["months"] / 12))
    months, years = (estimate(spec, data, ML).summary[["mean", "sd"]] for data in (spells, in_years))
    np.testing.assert_allclose(months, years)


def test_weights_count_only_when_they_are_asked_for():
    spells = some_spells()
    weighted = spells.with_table(spells.table.assign(weight=1.0 + spells.table["mother"] % 3))
    plain, ignored = (estimate(cox_spec(), data, ML).tables["baseline"] for data in (spells, weighted))
    np.testing.assert_allclose(plain["survival"], ignored["survival"])
    fit = estimate(cox_spec(), weighted, Settings(method="ml", cores=1, weighted=True))
    # lifelines 0.30.3: the same call on weighted.table, with weights_col="weight".
    np.testing.assert_allclose(fit.summary["mean"], [0.591536727756, -0.256731450921], atol=2e-5)


def test_nuts_recovers_the_coefficients_and_the_mother_sd():
    spec, spells = cox_spec(effects={"mother": True}), some_spells(250, step=1, sd=0.7)
    summary = estimate(spec, spells, Settings(draws=300, cores=1)).summary
    assert ((summary["mean"] - [0.5, -0.3, 0.7]).abs() < 3 * summary["sd"]).all()
    assert summary["sd"].max() < 0.15 and summary["ess_bulk"].min() > 100
