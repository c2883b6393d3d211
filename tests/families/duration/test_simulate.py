from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_fertility as bf
from bayes_fertility.families.duration.parts.survival import IntervalDistribution
from bayes_fertility.families.duration.simulate import replicate, simulate
from bayes_fertility.families.spells.forecast import spell_log_chances
from bayes_fertility.spec.parameters import as_parameters
from tests.families.duration.cases import DISTRIBUTIONS, FRAILTIES, duration_spec, full_problem, inputs_of

SPEC = duration_spec(
    "died + x",
    "x",
    distribution="weibull",
    shift=8,
    window=1,
    parities=[1, 2, 3, 4],
    acts_from={"died": "death_age + 9"},
    effects={"mother": True},
    twin={"deaths": 0.2, "covariates": {"x": {"mean": 0, "sd": 1}}, "from_ages": {"value": 0.3}},
)
TRUTH = as_parameters(
    {
        ("interval", "Intercept"): -6.5,
        ("interval", "died"): 0.8,
        ("interval", "x"): -0.3,
        ("interval", "shape"): 2.0,
        ("stopping", "Intercept"): -1.5,
        ("stopping", "x"): 0.5,
        ("mother", "sd(interval)"): 0.7,
    }
)


@pytest.mark.parametrize(("distribution", "frailty"), list(product(DISTRIBUTIONS, FRAILTIES)))
def test_the_distribution_is_the_kernels_and_has_an_inverse(distribution, frailty):
    problem, weibull = full_problem(distribution, frailty), distribution == "weibull"
    beta = {"interval": np.array([-5.5 if weibull else 3.2, 0.2, -0.4, 0.3]), "stopping": np.array([-1, 0.5])}
    scalars = np.linspace(0.6, 0.9, len(problem.scalars)) + weibull
    values = {
        (e, t): b for e in beta for t, b in zip(problem.equations[e].design.terms, beta[e], strict=True)
    }
    values |= {(s.equation, s.term): value for s, value in zip(problem.scalars, scalars, strict=True)}
    table = problem.data.table
    intervals = IntervalDistribution.of(problem.spec, as_parameters(values).to_frame().T, table)
    eta = {name: problem.equations[name].design.predict(beta[name]) for name in beta}
    widths = np.where((table["closed"] == 1) & (table["window"] == 0), 1e-6 * table["months"], 1.0)
    ours = np.bincount(table["mother"], spell_log_chances(intervals, table)[0] - np.log(widths))
    assert ours == pytest.approx(problem.kernel(inputs_of(problem, eta, scalars)).per_mother, abs=1e-4)
    months = np.array([9.0, 15, 25, 70])
    assert intervals.months_at(intervals.log_survival(months))[0] == pytest.approx(
        np.tile(months, (len(table), 1))
    )


def test_a_simulation_recovers_every_part():
    data = simulate(SPEC, TRUTH, 3000, np.random.default_rng(0))
    summary = bf.fit(SPEC, data, method="ml", progress=False).summary.set_index(["equation", "term"])
    z = (summary["mean"] - TRUTH) / summary["sd"]
    assert z.abs().max(skipna=False) < 3 and summary["sd"].max() < 0.2


def test_replicates_at_the_truth_look_like_the_data():
    spec = SPEC.changed(window=0, twin={"from_ages": {"value": 0}})
    first = simulate(spec, TRUTH, 4000, np.random.default_rng(0))
    again = replicate(spec, first, TRUTH, np.random.default_rng(1)).table
    pd.testing.assert_series_equal(again["mother"], first.table["mother"])
    closed = [table.query("closed == 1")["months"] for table in (first.table, again)]
    assert stats.ks_2samp(*closed).pvalue > 0.01 and not closed[0].isin(closed[1]).any()
    assert again["closed"].mean() == pytest.approx(first.table["closed"].mean(), abs=0.02)


def test_nuts_agrees_with_maximum_likelihood():
    data = simulate(SPEC, TRUTH, 400, np.random.default_rng(0))
    nuts, ml = (bf.fit(SPEC, data, method=method, progress=False) for method in ("nuts", "ml"))
    assert nuts.converged
    assert ((nuts.point - ml.point).abs().to_numpy() < 0.5 * ml.summary["sd"]).all()
    assert nuts.summary["sd"].to_numpy() == pytest.approx(ml.summary["sd"].to_numpy(), rel=0.2)
