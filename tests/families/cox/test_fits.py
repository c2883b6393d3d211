import numpy as np
import pytest

from bayes_fertility.inference import Settings, estimate
from tests.families.cox.cases import cox_spec, some_spells

ML = Settings(method="ml", cores=1)


@pytest.mark.parametrize("clustered", [False, True])
def test_estimates_and_errors_match_lifelines(clustered, lifelines):
    # Lifelines leaves ties out of its robust errors, so those are compared without any.
    spells = some_spells(step=0 if clustered else 6, sd=0.8)
    options = {"cluster_col": "mother"} if clustered else {}
    peer = lifelines.CoxPHFitter().fit(spells.table, "months", "closed", formula="x + z", **options)
    fit = estimate(cox_spec(clustered_errors=clustered), spells, ML)
    np.testing.assert_allclose(fit.summary["mean"], peer.params_, atol=2e-5)
    np.testing.assert_allclose(fit.summary["sd"], peer.standard_errors_, rtol=1e-3)
    assert fit.run["log_likelihood"] == pytest.approx(peer.log_likelihood_)


def test_the_unit_of_time_changes_nothing():
    spells, spec = some_spells(), cox_spec(ties="exact-marginal")
    in_years = spells.with_table(spells.table.assign(months=spells.table["months"] / 12))
    months, years = (estimate(spec, data, ML).summary[["mean", "sd"]] for data in (spells, in_years))
    np.testing.assert_allclose(months, years)


def test_weights_count_only_when_they_are_asked_for(lifelines):
    spells = some_spells()
    weighted = spells.with_table(spells.table.assign(weight=1.0 + spells.table["mother"] % 3))
    plain, ignored = (estimate(cox_spec(), data, ML).tables["baseline"] for data in (spells, weighted))
    np.testing.assert_allclose(plain["survival"], ignored["survival"])
    fit = estimate(cox_spec(), weighted, Settings(method="ml", cores=1, weighted=True))
    peer = lifelines.CoxPHFitter().fit(
        weighted.table, "months", "closed", formula="x + z", weights_col="weight"
    )
    np.testing.assert_allclose(fit.summary["mean"], peer.params_, atol=2e-5)


def test_nuts_recovers_the_coefficients_and_the_mother_sd():
    spec, spells = cox_spec(effects={"mother": True}), some_spells(250, step=1, sd=0.7)
    summary = estimate(spec, spells, Settings(draws=300, cores=1)).summary
    assert ((summary["mean"] - [0.5, -0.3, 0.7]).abs() < 3 * summary["sd"]).all()
    assert summary["sd"].max() < 0.15 and summary["ess_bulk"].min() > 100
