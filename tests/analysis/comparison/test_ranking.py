import numpy as np
import pytest

from bayes_fertility.analysis.comparison import compare
from bayes_fertility.errors import DataError
from tests.analysis.comparison.fakes import fake_fit


def fit(variant, log_likelihood=-100.0, parameters=5, **run):
    return fake_fit("van-soest-saha", variant, log_likelihood=log_likelihood, parameters=parameters, **run)


def test_aic_and_bic_can_disagree():
    ranking = compare([fit("no-heterogeneity", -110.0, 5), fit("published", -100.0, 10)])
    assert list(ranking.table["fit"]) == ["published", "no-heterogeneity"]
    assert list(ranking.table["aic"]) == [220, 230]
    np.testing.assert_allclose(ranking.table["bic"], [200 + 10 * np.log(7286), 220 + 5 * np.log(7286)])
    assert list(ranking.table["published_log_likelihood"]) == [-29088.21, -29188.92]
    assert "By AIC: published. By BIC: no-heterogeneity." in ranking.notes[0]


def test_fits_of_one_variant_stay_apart():
    assert list(compare([fit("logistic"), fit("logistic")]).table["fit"]) == ["logistic (1)", "logistic (2)"]


@pytest.mark.parametrize(
    ("variant", "run", "cause"),
    [
        ("logistic", {"digest": "f" * 64}, "their data"),
        ("logistic", {"counts": {"mothers": 7000}}, "the mothers fitted"),
        ("logistic", {"weighted": True}, "weights"),
        ("logistic", {"log_likelihood": None}, "no log-likelihood"),
        ("heaped-deaths", {}, "death_before"),
    ],
)
def test_likelihoods_of_different_things_are_not_ranked(variant, run, cause):
    with pytest.raises(DataError, match=cause):
        compare([fit("published"), fit(variant, **run)])
