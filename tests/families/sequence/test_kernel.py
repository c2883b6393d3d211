from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate
from scipy.special import ndtr

from tests.families.sequence.cases import (
    LINES,
    LOADINGS,
    MODELS,
    integrated,
    make_inputs,
    make_problem,
    make_table,
    with_sizes,
)

FINE = {"fine": 13, "coarse": 13, "second": 13, "third": 13}


def test_a_three_birth_mother_against_adaptive_integration():
    mother = {"mother": 99, "mother_born": 680, "observed_until": 1000, "sterilised": False, "x": 0.0}
    born = [900, 914, 960]
    own = pd.DataFrame(
        {"born": born, "born_earliest": born, "born_latest": born, "death_age": [0, np.nan, 3]}
    )
    problem = make_problem(pd.concat([make_table(), own.assign(**mother)]))
    inputs = make_inputs(problem)

    def density(u):
        m, b, f, first = LOADINGS @ u.T
        deaths = ndtr(-1.0 + first) * (1 - ndtr(-1.3 + m)) * ndtr(-1.3 + m)
        squares = (np.log(14) - 3.3 - b) ** 2 + (np.log(46) - 3.3 - b) ** 2
        closed = np.exp(-squares / (2 * 0.45**2)) / (2 * np.pi * 0.45**2)
        go_on, outlasts = ndtr(0.9 + f), 1 - ndtr((np.log(40) - 3.3 - b) / 0.45)
        last = go_on * outlasts + (1 - go_on) * (1 - 0.3)
        return deaths * closed * go_on**2 * last * np.exp(-(u**2).sum(axis=1) / 2) / (2 * np.pi) ** 1.5

    if not hasattr(integrate, "cubature"):
        pytest.skip("needs SciPy 1.15")
    expected = np.log(integrate.cubature(density, [-7] * 3, [7] * 3, rtol=1e-6).estimate)
    place = problem.mothers["mother"] == 99
    assert with_sizes(problem, **FINE)(inputs).per_mother[place] == pytest.approx(expected, abs=1e-6)
    assert problem.kernel(inputs).per_mother[place] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("model", MODELS)
def test_every_mother_against_a_product_rule(model):
    problem = make_problem(**MODELS[model])
    inputs = make_inputs(problem)
    expected = integrated(problem, inputs)
    result = with_sizes(problem, **FINE)(inputs)
    assert_allclose(result.per_mother, expected, atol=2e-5)
    assert result.value == pytest.approx(inputs.weights @ result.per_mother, rel=1e-12)
    assert_allclose(with_sizes(problem, fine=4, coarse=4, second=4)(inputs).per_mother, expected, atol=0.05)


def test_interpolation_carries_a_sharp_continuation_effect():
    problem = make_problem()
    loadings = LOADINGS * [[0.7], [0.7], [2.0], [0.7]]
    inputs = make_inputs(problem, loadings)
    expected = integrated(problem, inputs, size=45)
    assert np.abs(problem.kernel(inputs).per_mother - expected).max() > 0.05
    assert_allclose(with_sizes(problem, fine=23)(inputs).per_mother, expected, atol=0.01)
    assert_allclose(
        with_sizes(problem, fine=43, coarse=9, second=9, third=9)(inputs).per_mother, expected, atol=1e-4
    )


def test_the_series_in_the_third_direction_is_of_third_order():
    problem = make_problem(windows=False)

    def error(scale):
        inputs = make_inputs(problem, np.array([[0.1, 0, 0], [0, 0.05 * scale, 0], [0, 0, 0.1], [0, 0.5, 0]]))
        series, nodes = (
            with_sizes(problem, **FINE | {"third": third})(inputs).per_mother for third in (1, 13)
        )
        return np.abs(series - nodes).max()

    assert error(1) < 1e-4
    assert 6 < error(1) / error(0.5) < 10


def test_refining_ends_at_a_quadrature_that_is_accurate_for_large_loadings():
    problem = make_problem(make_table(12))
    inputs = make_inputs(problem, np.array([[0.9, 0, 0], [0.2, 0.5, 0], [0.6, 0.2, 1.2], [0.4, -1.3, 0]]))
    rule = problem.kernel.sizes
    while finer := rule.finer():
        rule = finer[0]
    assert_allclose(
        problem.kernel.with_quadrature(rule)(inputs).per_mother, integrated(problem, inputs, 60), atol=2e-4
    )


def test_without_mother_effects_there_is_nothing_to_refine():
    kernel = make_problem(**MODELS["no effects"]).kernel
    assert (kernel.rule, kernel.finer()) == ("exact", ())
    assert len(make_problem().kernel.finer()) == 4


def assert_exact_gradient(kernel, inputs, rtol=1e-6):
    result, rng, step = kernel(inputs), np.random.default_rng(1), 1e-6

    def slope(move):
        return (kernel(move(step)).value - kernel(move(-step)).value) / (2 * step)

    def check(gradient, move):
        assert gradient == pytest.approx(slope(move), rel=rtol, abs=1e-8 * abs(result.value))

    for name, eta in inputs.eta.items():
        d = rng.normal(size=len(eta))
        check(
            result.eta[name] @ d,
            lambda h, n=name, d=d: replace(inputs, eta={**inputs.eta, n: inputs.eta[n] + h * d}),
        )
    for d in np.eye(len(inputs.scalars)):
        check(result.scalars @ d, lambda h, d=d: replace(inputs, scalars=inputs.scalars + h * d))
    for d in np.eye(inputs.loadings.size).reshape(-1, *inputs.loadings.shape):
        check((result.loadings * d).sum(), lambda h, d=d: replace(inputs, loadings=inputs.loadings + h * d))


@pytest.mark.parametrize("sizes", [{}, {"fine": 9, "third": 3}])
@pytest.mark.parametrize("model", MODELS)
def test_the_gradient_is_that_of_the_value(model, sizes):
    problem = make_problem(**MODELS[model])
    assert_exact_gradient(with_sizes(problem, **sizes), make_inputs(problem))


def test_the_gradient_where_the_series_is_bounded():
    problem = make_problem(windows=False, **MODELS["no continuation"])
    assert_exact_gradient(problem.kernel, make_inputs(problem, LOADINGS * [[1], [4], [1], [-3]], sigma=0.3))


@pytest.mark.parametrize("zero", [np.s_[:], np.s_[0], np.s_[2], np.s_[2, 1:], np.s_[2, 2]])
def test_zero_loadings_are_ordinary(zero):
    problem, loadings = make_problem(), LOADINGS.copy()
    loadings[zero] = 0.0
    inputs = make_inputs(problem, loadings)
    result = with_sizes(problem, **FINE)(inputs)
    assert_allclose(result.per_mother, integrated(problem, inputs), atol=1e-4)
    nearby = with_sizes(problem, **FINE)(make_inputs(problem, loadings + 1e-4 * (LOADINGS != 0)))
    assert_allclose(result.loadings, nearby.loadings, atol=0.1)


def test_fourteen_births_far_in_the_tails_keep_their_value():
    problem = make_problem(make_table(28, most=14))
    lines = LINES | {"mortality": (-45.0, 0.3), "first_mortality": (40.0, 0.0), "continuation": (-15.0, 0.4)}
    inputs = make_inputs(problem, LOADINGS / 50, lines)
    result = with_sizes(problem, **FINE)(inputs)
    assert result.per_mother.min() < -3000
    assert_allclose(result.per_mother, integrated(problem, inputs, lines=lines), rtol=1e-6)
    assert_exact_gradient(with_sizes(problem, fine=9), inputs)


@pytest.mark.parametrize("model", MODELS)
def test_odd_values_give_finite_results(model):
    problem, rng = make_problem(make_table(28, most=14), **MODELS[model]), np.random.default_rng(2)
    for kernel in (problem.kernel, with_sizes(problem, fine=13)):
        for _ in range(100):
            size, loading, sigma = 10 ** rng.uniform([-1, -3, -3], [3, 2, 2])
            lines = {name: size * rng.normal(size=2) for name in LINES}
            loadings = loading * rng.normal(size=(4, 3)) * (LOADINGS != 0)
            result = kernel(
                make_inputs(problem, loadings, lines, sigma, kappa=rng.choice([0, 1e-12, 0.5, 1]))
            )
            assert np.isfinite(np.concatenate([result.per_mother, result.scalars, *result.loadings])).all()
            assert np.isfinite(np.concatenate(list(result.eta.values()))).all()


def test_results_depend_neither_on_threads_nor_on_the_other_mothers():
    table = make_table(700, most=2)
    problem, few = (make_problem(rows, windows=False) for rows in (table, table[table["mother"] < 40]))
    one, three = (problem.kernel(make_inputs(problem), threads) for threads in (1, 3))
    assert one.value == three.value
    assert_array_equal(one.loadings, three.loadings)
    assert_array_equal(one.eta["interval"], three.eta["interval"])
    per_mother = pd.Series(one.per_mother, index=problem.mothers["mother"])
    assert_allclose(per_mother[few.mothers["mother"]], few.kernel(make_inputs(few)).per_mother, rtol=1e-12)


def test_predictors_of_the_wrong_length_are_refused():
    problem = make_problem()
    inputs = make_inputs(problem)
    with pytest.raises(ValueError, match="rows"):
        problem.kernel(replace(inputs, eta={**inputs.eta, "interval": np.zeros(3)}))
