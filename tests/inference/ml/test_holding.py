import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import bayes_fertility as bf
from bayes_fertility.inference.ml.coordinates import Coordinates
from bayes_fertility.inference.sampling.density import Density
from tests.inference.samples import differences, mixed_log_likelihood, mixed_spec, mixed_table, sequence_case


def test_maximum_likelihood_finds_the_exact_maximum_over_what_is_not_held():
    table, held = (
        mixed_table(),
        {("interval", "x"): 0.03, ("interval", "sigma"): 0.5, ("mother", "sd(interval)"): 0.2},
    )
    fit = bf.fit(mixed_spec(), table, priors=held, method="ml", progress=False)
    free = fit.point.drop(list(held))

    def exact(values):
        return mixed_log_likelihood(table, dict(zip(free.index, values, strict=True)) | held).sum()

    best = minimize(lambda values: -exact(values), free * 1.05, method="BFGS")
    errors = np.sqrt(
        np.diag(np.linalg.inv(-differences(lambda x: differences(exact, x, 1e-4), best.x, 1e-4)))
    )
    summary = fit.summary.set_index(["equation", "term"])
    assert fit.converged and fit.run["parameters"] == 3
    assert fit.run["log_likelihood"] == pytest.approx(-best.fun, abs=1e-3)
    np.testing.assert_allclose((free - best.x) / errors, 0, atol=0.01)
    np.testing.assert_allclose(summary.loc[free.index, "sd"], errors, rtol=0.01)
    assert summary.loc[list(held), ["mean", "sd"]].to_numpy().tolist() == [[x, 0] for x in held.values()]
    assert not any("ignored" in notice for notice in fit.notices)


@pytest.mark.parametrize(
    ("link", "held"),
    [
        (
            "free",
            {
                "mother.sd(continuation)": 0.4,
                "cluster.loading(first_mortality,interval)": -0.2,
                "cluster.corr": 0,
            },
        ),
        (
            "proportional",
            {"first_mortality.theta": 0.7, "mother.sd(mortality)": 0.3, "cluster.sd(interval)": 0},
        ),
    ],
)
def test_random_effects_are_held_by_both_methods(link, held):
    spec, data = sequence_case(100, first_loading=link)
    sample = bf.prepare(spec, data, priors=held)
    layout, coordinates, rng = sample.layout, Coordinates(sample.layout), np.random.default_rng(0)
    point, slope = coordinates.start + rng.normal(0, 0.2, coordinates.size), rng.normal(size=layout.size)
    expected = differences(lambda moved: slope @ coordinates.vector(moved), point)
    np.testing.assert_allclose(coordinates.pull_back(point, slope), expected, atol=1e-6)

    density = Density(bf.build_model(spec, data, priors=held))
    assert np.isfinite(density(density.start + 0.1)[1]).all()
    sampled = pd.Series(
        density.record(density.start + 0.1).values, index=pd.MultiIndex.from_tuples(layout.keys)
    )
    for level in layout.levels:
        implied = layout.effects.reported(layout.matrix(coordinates.vector(point), level))
        for term, value in zip(layout.effects.terms, implied, strict=True):
            wanted = held.get(f"{level}.{term}", held.get(f"{level}.{term[:4]}"))
            assert wanted is None or [value, sampled[level, term]] == pytest.approx([wanted, wanted])
    if layout.theta:
        loadings = layout.matrix(coordinates.vector(point), "mother")
        assert [loadings[-1, 0] / loadings[0, 0], sampled[layout.theta]] == pytest.approx([0.7, 0.7])
