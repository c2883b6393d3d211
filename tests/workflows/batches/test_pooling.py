import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from bayes_fertility.workflows.batches.pooling import BOUNDED, OTHER_CATEGORIES, pool, pool_term


@pytest.mark.parametrize(
    ("y", "s"),
    [([0.1, 0.5, -0.2, 0.9, 0.3], [0.1, 0.3, 0.2, 0.15, 0.4]), ([1.0, 1.1, 0.95], [0.2, 0.1, 0.3])],
)
def test_quantiles_match_integration_of_the_joint_density(y, s):
    y, s = np.array(y), np.array(s)
    scale = np.mean(s**-2.0) ** -0.5
    # Both axes are stretched to cover the whole line; `u` is uniform under the prior on tau.
    angle = np.linspace(-np.pi / 2, np.pi / 2, 3001)[1:-1]
    u = (np.arange(1000) + 0.5) / 1000
    mu, tau = y.mean() + 0.3 * np.tan(angle)[:, None], scale * u / (1 - u)
    density = np.prod([stats.norm.pdf(a, mu, np.hypot(b, tau)) for a, b in zip(y, s, strict=True)], axis=0)
    mass = density / np.cos(angle)[:, None] ** 2
    mass /= mass.sum()
    found, levels = pool_term(y, s), [0.5, 0.025, 0.975]

    def below(points, axis, masses):
        return np.interp(points, axis, integrate.cumulative_trapezoid(masses, initial=0) + masses[0] / 2)

    assert below(found.mean, mu[:, 0], mass.sum(axis=1)) == pytest.approx(levels, abs=1e-3)
    assert below(found.between_sd, tau, mass.sum(axis=0)) == pytest.approx(levels, abs=1e-3)
    new = [(mass * stats.norm.cdf(x, mu, tau)).sum() for x in found.new_survey]
    assert new == pytest.approx(levels, abs=1e-3)


def test_the_unit_of_a_term_does_not_matter():
    y, s = np.array([0.1, 0.5, -0.2]), np.array([0.1, 0.3, 0.2])
    assert pool_term(1e-6 * y + 3, 1e-6 * s).between_sd == pytest.approx(1e-6 * pool_term(y, s).between_sd)


def test_precise_surveys_that_disagree_count_equally():
    y = np.random.default_rng(0).normal(2, 1, 60)
    found = pool_term(y, np.geomspace(1e-5, 1e-3, 60))
    assert found.mean[0] == pytest.approx(y.mean(), abs=1e-4)
    # With tau far above the errors its prior falls as tau^-2, and mu follows Student's t with n degrees.
    half_width = stats.t.ppf(0.975, 60) * y.std() / np.sqrt(60)
    assert found.mean[2] - found.mean[0] == pytest.approx(half_width, rel=1e-3)


def test_what_is_pooled_and_what_is_marked():
    rows = [
        (survey, "interval", term, 0.1, 0.1) for survey in "ab" for term in ("died", "sigma", "area[T.x]")
    ]
    rows += [("a", "interval", "area[T.y]", 0.1, 0.1), ("c", "interval", "died", 9.0, np.nan)]
    table = pool(pd.DataFrame(rows, columns=["survey", "equation", "term", "mean", "sd"])).set_index("term")
    assert table["note"].to_dict() == {"died": "", "sigma": BOUNDED, "area[T.x]": OTHER_CATEGORIES}
    assert list(table["surveys"]) == [2, 2, 2]
    assert table.loc["died", "pooled_lower"] < 0 == table.loc["sigma", "pooled_lower"]
