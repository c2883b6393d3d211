import numpy as np
import pytest

from bayes_fertility.analysis.scenarios.changes import changed_draws
from bayes_fertility.spec.parameters import EffectStructure, as_parameters
from bayes_fertility.spec.scenarios import Scenario

STRUCTURE = EffectStructure(("a", "b", "c"))
LOADINGS = np.array([[0.3, 0, 0], [0.2, 0.1, 0], [-0.4, 0.3, 0.2]])
COVARIANCE = LOADINGS @ LOADINGS.T


def covariance_after(level, **keys):
    values = dict(zip(STRUCTURE.terms, STRUCTURE.reported(LOADINGS), strict=True))
    draws = as_parameters({(level, term): value for term, value in values.items()}).to_frame().T
    loadings = STRUCTURE.loadings(changed_draws(Scenario(**keys), draws, STRUCTURE).iloc[0], level)
    return loadings @ loadings.T


@pytest.mark.parametrize("level", ["mother", "cluster"])
def test_a_cut_zeroes_covariances_and_keeps_the_rest(level):
    expected = COVARIANCE * np.array([[1, 0, 0], [0, 1, 1], [0, 1, 1]])
    np.testing.assert_allclose(covariance_after(level, cut=[("a", "b"), ("c", "a")]), expected, atol=1e-12)


def test_a_cut_of_loadings_shrinks_the_variance():
    loadings = LOADINGS * np.array([[1, 1, 1], [0, 1, 1], [1, 1, 1]])
    after = covariance_after("mother", cut=[("a", "b")], keep_variances=False)
    np.testing.assert_allclose(after, loadings @ loadings.T, atol=1e-12)


def test_a_cut_that_leaves_impossible_correlations_still_keeps_the_variances():
    correlation = COVARIANCE / np.sqrt(np.outer(np.diag(COVARIANCE), np.diag(COVARIANCE)))
    assert (
        correlation[0, 1] ** 2 + correlation[1, 2] ** 2 < 1 < correlation[0, 1] ** 2 + correlation[0, 2] ** 2
    )
    after = covariance_after("mother", cut=[("b", "c")])
    np.testing.assert_allclose(np.diag(after), np.diag(COVARIANCE))
    assert after[1, 2] == pytest.approx(0, abs=1e-9)
