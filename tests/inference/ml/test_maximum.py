import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import bayes_fertility as bf
from bayes_fertility.families.likelihood import Likelihood
from bayes_fertility.inference import prepare
from bayes_fertility.inference.ml.maximum import Surface, rough_fit
from tests.inference.samples import differences, mixed_log_likelihood, mixed_spec, mixed_table, sequence_case

NO_EFFECTS = {"mother": False, "cluster": False}


def fit_ml(spec, table, **options):
    return bf.fit(spec, table, method="ml", progress=False, **options)


def test_a_linear_mixed_model_has_its_exact_maximum_and_errors():
    table = mixed_table()
    fit = fit_ml(mixed_spec(), table)

    def exact(values):
        return mixed_log_likelihood(table, pd.Series(values, index=fit.point.index)).sum()

    best = minimize(lambda values: -exact(values), fit.point * 1.05, method="BFGS")
    hessian = differences(lambda values: differences(exact, values, 1e-4), best.x, 1e-4)
    errors = np.sqrt(np.diag(np.linalg.inv(-hessian)))
    assert fit.converged
    assert fit.run["log_likelihood"] == pytest.approx(-best.fun, abs=1e-3)
    np.testing.assert_allclose((fit.point - best.x) / errors, 0, atol=0.01)
    np.testing.assert_allclose(fit.summary["sd"], errors, rtol=0.01)


@pytest.mark.parametrize("link", ["free", "proportional"])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_gradient_of_the_laplace_likelihood_matches_differences(link, weighted):
    spec, data = sequence_case(first_loading=link)
    data = data.with_table(data.table.assign(weight=1 + pd.factorize(data.table["mother"])[0] % 7))
    likelihood = Likelihood(prepare(spec, data), weighted)
    surface = Surface(likelihood)
    coordinates = surface.coordinates
    point = coordinates.start + np.random.default_rng(0).normal(0, 0.05, coordinates.size)
    point[: coordinates.direct] = coordinates.direct_point(rough_fit(likelihood)[: coordinates.direct])
    expected = differences(lambda moved: surface(moved)[0], point, 2e-3)
    np.testing.assert_allclose(surface(point)[1], expected, rtol=2e-3, atol=0.02)
    reported = coordinates.reported(point[None]).iloc[0]
    assert surface(coordinates.point(reported))[0] == pytest.approx(surface(point)[0], abs=0.05)


def test_weighted_errors_are_the_stratified_cluster_sandwich():
    table = mixed_table(clusters=20)
    table = table.assign(weight=1.0 + table["mother"] % 5, stratum=table["cluster"] % 4)
    fit = fit_ml(mixed_spec(effects=NO_EFFECTS), table, weighted=True)
    x, w = np.column_stack([np.ones(len(table)), table["x"], table["girl"]]), table["weight"].to_numpy()
    bread = np.linalg.inv(x.T @ (w[:, None] * x))
    beta = bread @ x.T @ (w * np.log(table["months"]))
    scores = pd.DataFrame(x * (w * (np.log(table["months"].to_numpy()) - x @ beta))[:, None])
    totals = scores.groupby([table["stratum"], table["cluster"]]).sum()
    centred = (totals - totals.groupby(level=0).transform("mean")).to_numpy()
    np.testing.assert_allclose(fit.point[:3], beta, rtol=1e-5)
    errors = np.sqrt(np.diag(bread @ (5 / 4 * centred.T @ centred) @ bread))
    np.testing.assert_allclose(fit.summary["sd"][:3], errors, rtol=1e-3)


def test_a_cluster_of_weight_two_counts_as_two_clusters():
    table = mixed_table()
    doubled = table["cluster"] < 5
    copies = table[doubled].assign(cluster=table["cluster"] + 100, mother=table["mother"] + 1000)
    weighted = fit_ml(mixed_spec(), table.assign(weight=1.0 + doubled), weighted=True)
    np.testing.assert_allclose(
        weighted.point, fit_ml(mixed_spec(), pd.concat([table, copies])).point, atol=1e-3
    )


def test_weights_must_be_there():
    with pytest.raises(bf.InputError, match="has no weights"):
        fit_ml(mixed_spec(), mixed_table(), weighted=True)


def test_cluster_effects_are_left_out_with_a_notice_when_there_are_no_clusters():
    fit = fit_ml(mixed_spec(), mixed_table().drop(columns="cluster"))
    assert "cluster" not in set(fit.summary["equation"])
    assert any("cluster effects are left out" in text for text in fit.notices)
