import math

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from bayes_fertility import numerics as nm
from bayes_fertility.numerics import describe_sizes, finer_sizes

WIDE = np.concatenate([np.linspace(-37, 37, 2001), [0.0, 1e-300, -1e-9, 1e-9]])


def each(function, values):
    return np.array([function(float(value)) for value in values])


def test_exp_and_log_match_numpy():
    x = np.linspace(-700, 700, 4001) + 0.01 * np.sin(np.arange(4001))
    x = x[1:-1]
    assert_allclose(each(nm.exp, x), np.exp(x), rtol=5e-16)
    y = np.concatenate([np.exp(x), np.linspace(0.5, 2, 1501)])
    assert_allclose(each(nm.log, y), np.log(y), rtol=5e-16)


def test_exp_saturates_and_nan_is_passed_on():
    assert 0 < nm.exp(-np.inf) < 1e-300 and 1e300 < nm.exp(np.inf) < np.inf
    for function in (nm.exp, nm.log, nm.normal_cdf, nm.normal_pdf, nm.log_normal_cdf):
        assert math.isnan(function(np.nan))


def test_normal_functions_are_accurate_in_relative_terms():
    assert_allclose(each(nm.normal_cdf, WIDE), special.ndtr(WIDE), rtol=1e-12)
    assert_allclose(each(nm.normal_pdf, WIDE), stats.norm.pdf(WIDE), rtol=1e-12)
    far = np.concatenate([WIDE, [-1e3, -1e8, -1e20, 1e3, 1e20]])
    assert_allclose(each(nm.log_normal_cdf, far), special.log_ndtr(far), rtol=1e-12, atol=1e-12)


def test_parts_give_the_log_probability_and_its_slope():
    x = np.concatenate([WIDE, [-1e4, 1e4]])
    exponent, mantissa, slope = each(nm.normal_parts, x).T
    assert_allclose(exponent + np.log(mantissa), special.log_ndtr(x), rtol=1e-12, atol=1e-12)
    assert_allclose(slope, np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2)), rtol=1e-12, atol=1e-80)
    exponent, mantissa, slope = each(nm.logistic_parts, x).T
    assert_allclose(exponent + np.log(mantissa), special.log_expit(x), atol=1e-14)
    assert_allclose(slope, special.expit(-x), rtol=1e-14, atol=1e-80)


def test_a_loop_over_them_vectorises_and_keeps_its_accuracy():
    @numba.njit(error_model="numpy", fastmath={"contract", "reassoc", "nsz", "arcp"})
    def fill(x, out):
        for i in range(len(x)):
            out[i] = nm.log_normal_cdf(x[i]) + nm.exp(x[i])

    out = np.empty_like(WIDE)
    fill(WIDE, out)
    assert_allclose(out, special.log_ndtr(WIDE) + np.exp(WIDE), rtol=1e-12, atol=1e-12)
    assert "x double>" in fill.inspect_llvm(fill.signatures[0])


def test_gauss_hermite_gives_normal_moments():
    nodes, weights = nm.gauss_hermite(4)
    assert_allclose([weights @ nodes**k for k in (0, 1, 2, 4, 6)], [1, 0, 1, 3, 15], atol=1e-12)


def test_a_narrower_quadrature_is_better_for_a_sharp_step():
    def error(spread):
        nodes, weights = nm.gauss_hermite(21, spread)
        steps = np.linspace(-3, 3, 25)
        exact = special.ndtr(steps / np.hypot(1, 2.5))
        return np.abs(special.ndtr(steps[:, None] + 2.5 * nodes) @ weights - exact).max()

    assert error(0.6) < error(1.0) / 10


@pytest.mark.parametrize("threads", [1, 2, 3, 20])
def test_in_threads_keeps_the_order(threads):
    assert nm.in_threads(lambda piece: piece**2, range(7), threads) == [0, 1, 4, 9, 16, 25, 36]


def test_a_quadrature_is_refined_in_each_direction_that_has_nodes_and_a_step_left():
    assert finer_sizes((3, 0, 9, 6), [(3, 5, 9)] * 4) == [(5, 0, 9, 6), (3, 0, 9, 9)]
    assert (describe_sizes((0, 5, 7), ", adaptive"), describe_sizes((0, 0))) == (
        "5 x 7 nodes, adaptive",
        "exact",
    )
