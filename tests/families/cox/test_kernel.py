from itertools import permutations

import numpy as np
import pytest
from scipy import integrate, optimize, special

import bayes_fertility as bf
from bayes_fertility.families.cox.kernel.likelihood import CoxKernel
from bayes_fertility.families.cox.kernel.risk_sets import RiskSets
from bayes_fertility.families.cox.prepare import prepare
from bayes_fertility.inference.sampling.density import Density
from tests.families.cox.cases import cox_spec, inputs, some_spells

TIES = ["breslow", "efron", "exact-marginal"]


def likelihood(months, closed, eta, ties, weights=None):
    kernel = CoxKernel(RiskSets.of(months, closed), np.arange(len(eta)), ties)
    return kernel.partial_likelihood(
        np.asarray(eta, float), np.ones(len(eta)) if weights is None else weights
    )


def slope(function, x, direction):
    return (function(x + 1e-5 * direction) - function(x - 1e-5 * direction)) / 2e-5


def test_breslow_and_efron_by_hand():
    months, closed, eta = [10, 10, 10, 20, 5], [1, 1, 0, 1, 0], np.log([1, 2, 3, 4, 5])
    assert np.exp(likelihood(months, closed, eta, "breslow")[0]) == pytest.approx(1 * 2 / 10**2)
    assert np.exp(likelihood(months, closed, eta, "efron")[0]) == pytest.approx(1 * 2 / (10 * 8.5))


@pytest.mark.parametrize("spread", [0.3, 2.0, 6.0])
def test_exact_marginal_is_the_sum_over_every_order_of_the_ties(spread):
    months = np.array([1, 1, 1, 1, 1, 2, 2, 2, 3, 4, 4, 4, 5, 5])
    closed = np.array([1, 1, 1, 1, 1, 1, 1, 0, 1, 1, 1, 1, 1, 1], bool)
    risk = np.exp(spread * np.random.default_rng(0).normal(size=len(months)))
    expected = 0.0
    for time in range(1, 6):
        tied = closed & (months == time)
        rest = risk[(months >= time) & ~tied].sum()
        orders = np.array(list(permutations(risk[tied])))
        expected += np.log((orders / (rest + np.cumsum(orders[:, ::-1], axis=1)[:, ::-1])).prod(axis=1).sum())
    assert likelihood(months, closed, np.log(risk), "exact-marginal")[0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("tied", "rest"), [(2, 1), (30, 1), (800, 3), (800, 20_000), (5000, 5000)])
def test_a_large_tie_of_equal_risks_is_one_over_the_binomial_coefficient(tied, rest):
    closed = np.arange(tied + rest) < tied
    value, gradient, _ = likelihood(np.ones(len(closed)), closed, np.zeros(len(closed)), "exact-marginal")
    assert value == pytest.approx(special.betaln(tied + 1, rest + 1) + np.log(tied + rest + 1), abs=1e-7)
    assert gradient.sum() == pytest.approx(0, abs=1e-6)


def test_a_large_tie_of_unequal_risks_matches_adaptive_quadrature():
    eta = np.random.default_rng(2).normal(0, 1.5, 1000)
    closed = np.arange(1000) < 400
    ratio = np.exp(eta[closed]) / np.exp(eta[~closed]).sum()

    def height(u):
        return np.log(-np.expm1(-ratio * u)).sum() - u

    top = optimize.minimize_scalar(lambda u: -height(u), bounds=(1, 400)).x
    mass = integrate.quad(lambda u: np.exp(height(u) - height(top)), top / 3, top * 3, points=[top])[0]
    value = likelihood(np.ones(1000), closed, eta, "exact-marginal")[0]
    assert value == pytest.approx(height(top) + np.log(mass), abs=1e-8)


@pytest.mark.parametrize("ties", ["breslow", "exact-marginal"])
def test_whole_weights_repeat_spells_and_zero_removes_them(ties):
    table, rng = some_spells(15).table, np.random.default_rng(3)
    eta, times = rng.normal(size=len(table)), rng.integers(0, 4, len(table))
    copies = (np.repeat(np.asarray(x), times) for x in (table["months"], table["closed"], eta))
    weighted = likelihood(table["months"], table["closed"], eta, ties, times.astype(float))[0]
    assert weighted == pytest.approx(likelihood(*copies, ties)[0], abs=1e-8)


@pytest.mark.parametrize("ties", TIES)
def test_it_stays_finite_far_in_the_tails(ties):
    table = some_spells(20).table
    eta = np.random.default_rng(4).normal(1000, 200, len(table))
    assert all(np.isfinite(part).all() for part in likelihood(table["months"], table["closed"], eta, ties))


@pytest.mark.parametrize("ties", TIES)
def test_gradients_match_finite_differences(ties):
    problem = prepare(cox_spec(ties=ties), some_spells(20, step=3))
    rng = np.random.default_rng(5)
    at = {"eta": rng.normal(size=60), "weights": rng.uniform(0.3, 2, 20)}
    out = problem.kernel(inputs(problem, **at))
    gradients = {"eta": out.eta["interval"], "weights": out.per_mother}
    for name, x in at.items():
        direction = rng.normal(size=x.shape)
        expected = slope(
            lambda y, name=name: problem.kernel(inputs(problem, **at | {name: y})).value, x, direction
        )
        assert (gradients[name] * direction).sum() == pytest.approx(expected, rel=1e-6, abs=1e-6), name


def test_standardising_the_mothers_leaves_the_marginal_likelihood_unchanged():
    spec, table = cox_spec(effects={"mother": True}), some_spells(2, each=5)
    grid = np.arange(-9, 9, 0.4)
    pairs = np.array(np.meshgrid(grid, grid)).reshape(2, -1).T
    densities = [Density(bf.build_model(spec, table, formulation=each)) for each in ("fast", "plain")]
    above = np.r_[densities[0].start[:-3], 10.0]  # the last is the mothers' sd, here about 0.8
    standardised, direct = ([density(np.r_[above, z])[0] for z in pairs] for density in densities)
    assert special.logsumexp(standardised) == pytest.approx(special.logsumexp(direct), abs=1e-5)
    assert not np.allclose(standardised, direct, atol=0.1)


@pytest.mark.parametrize("ties", TIES)
def test_the_conditional_formulation_is_the_same_function(ties):
    import pytensor
    import pytensor.tensor as pt

    from tests.families.cox.reference import log_partial_likelihood

    table, rng = some_spells(40, step=12).table, np.random.default_rng(7)
    months, closed = np.r_[table["months"], 400, 400], np.r_[table["closed"], 1, 1]
    eta, weights = rng.normal(size=len(months)), rng.uniform(0.3, 2, len(months))
    symbol = pt.vector()
    value = log_partial_likelihood(RiskSets.of(months, closed), symbol, weights, ties)
    conditional = pytensor.function([symbol], [value, pytensor.grad(value, symbol)], mode="FAST_COMPILE")(eta)
    kernel_result = likelihood(months, closed, eta, ties, weights)
    assert conditional[0] == pytest.approx(kernel_result[0], abs=1e-7)
    np.testing.assert_allclose(conditional[1], kernel_result[1], atol=1e-7)
