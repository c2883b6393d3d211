from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from bayes_fertility.families.duration.kernel.likelihood import build_kernel
from bayes_fertility.families.duration.parts.timeline import timeline_of
from bayes_fertility.families.duration.prepare import prepare
from bayes_fertility.histories import Spells
from tests.families.duration.cases import (
    DISTRIBUTIONS,
    FRAILTIES,
    duration_spec,
    finest,
    full_problem,
    inputs_of,
    mixed_spells,
    random_inputs,
)

MODELS = list(product(DISTRIBUTIONS, FRAILTIES))
BOTH_EFFECTS = {"effects": {"mother": True}, "stopping_effects": True}


def single_spells(spec, months, closed, window=0.0):
    """A function from (eta, scalars) to the kernel's outputs, where every spell has its own mother."""
    table = pd.DataFrame({"months": months, "closed": closed, "window": window})
    table = Spells.from_table(table.assign(mother=np.arange(len(table)))).table
    kernel = build_kernel(spec, timeline_of(spec, table, np.arange(len(table)))[0])
    problem = prepare(spec, mixed_spells())

    def inputs(eta, scalars, loading=0.0, logit=0.0):
        etas = {"interval": np.full(len(table), eta), "stopping": np.full(len(table), logit)}
        base = inputs_of(problem, {"interval": 0, "stopping": 0}, scalars, [[loading]], np.ones(len(table)))
        return replace(base, eta={name: etas[name] for name in spec.equations})

    return kernel, inputs


def scipy_distribution(distribution, median, sigma):
    """SciPy's distribution with that scale and spread of log time, and our (eta, shape) for it."""
    if distribution == "weibull":
        return stats.weibull_min(1 / sigma, scale=median), -np.log(median) / sigma, 1 / sigma
    intervals = (
        stats.lognorm(sigma, scale=median)
        if distribution == "lognormal"
        else stats.fisk(1 / sigma, 0, median)
    )
    return intervals, np.log(median), sigma


def assert_gradient(kernel, inputs, rel=1e-6, step=1e-6):
    found = kernel(inputs)

    def slopes(values, moved):
        units = np.eye(values.size).reshape(-1, *values.shape) * step
        changes = [kernel(moved(values + u)).per_mother - kernel(moved(values - u)).per_mother for u in units]
        return (np.array(changes) @ inputs.weights).reshape(values.shape) / (2 * step)

    for name, eta in inputs.eta.items():
        expected = slopes(eta, lambda x, name=name: replace(inputs, eta={**inputs.eta, name: x}))
        assert found.eta[name] == pytest.approx(expected, rel=rel, abs=rel)
    expected = slopes(inputs.scalars, lambda x: replace(inputs, scalars=x))
    assert found.scalars == pytest.approx(expected, rel=rel, abs=rel)
    expected = slopes(inputs.loadings, lambda x: replace(inputs, loadings=x))
    assert found.loadings == pytest.approx(expected, rel=rel, abs=rel)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_each_kind_of_spell_matches_scipy(distribution):
    spec = duration_spec(stopping="1", distribution=distribution, shift=8)
    kernel, inputs = single_spells(
        spec, [30, 30, 15, 50, 50, 50, 0], [1, 1, 1, 0, 0, 0, 0], [0, 1, 12, 0, 1, 12, 0]
    )
    intervals, eta, shape = scipy_distribution(distribution, 25, 0.5)
    closed = [intervals.pdf(22), intervals.sf(21) - intervals.sf(23), intervals.cdf(19)]
    expected = np.r_[0.8 * np.array(closed), 0.2 + 0.8 * intervals.sf([42, 41, 42, 0])]
    found = kernel(inputs(eta, [shape], logit=special.logit(0.2)))
    assert found.per_mother == pytest.approx(np.log(expected), abs=1e-10)


@pytest.mark.parametrize("frailty", FRAILTIES[1:])
@pytest.mark.parametrize("variance", [0.05, 1.9])
def test_frailty_is_an_average_over_hazards(frailty, variance):
    kernel, inputs = single_spells(duration_spec(frailty=frailty), [40, 40, 40], [1, 0, 1], [0, 0, 12])
    intervals, eta, sigma = scipy_distribution("lognormal", 30, 0.4)
    frailties = {
        "gamma": stats.gamma(1 / variance, 0, variance),
        "inverse-gaussian": stats.invgauss(variance, 0, 1 / variance),
    }
    given = [
        lambda u: u * intervals.pdf(40) * intervals.sf(40) ** (u - 1),
        lambda u: intervals.sf(40) ** u,
        lambda u: intervals.sf(28) ** u - intervals.sf(52) ** u,
    ]
    u = np.exp(np.linspace(-70, 6, 8000))
    expected = [np.trapezoid(f(u) * frailties[frailty].pdf(u) * u, np.log(u)) for f in given]
    assert np.exp(kernel(inputs(eta, [sigma, variance])).per_mother) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("distribution", ["lognormal", "weibull"])
def test_a_covariate_acts_from_its_date(distribution):
    table = {"mother": [1, 2, 3, 4], "months": [30, 30, 5, 40], "closed": [1, 0, 1, 1], "died": [1, 1, 1, 0]}
    spec = duration_spec("died", distribution=distribution, acts_from={"died": "10"})
    problem = prepare(spec, Spells.from_table(pd.DataFrame(table)))
    intervals, eta, shape = scipy_distribution(distribution, 25, 0.5)
    eta = problem.equations["interval"].design.predict([eta, -np.log(2)])
    if distribution == "lognormal":  # time runs twice as fast after month 10
        expected = [2 * intervals.pdf(50), intervals.sf(50)]
    else:  # the hazard is halved after month 10
        survival = np.sqrt(intervals.sf(10) * intervals.sf(30))
        expected = [survival * intervals.pdf(30) / intervals.sf(30) / 2, survival]
    found = problem.kernel(inputs_of(problem, {"interval": eta}, [shape]))
    assert np.exp(found.per_mother) == pytest.approx([*expected, intervals.pdf(5), intervals.pdf(40)])


@pytest.mark.parametrize(("distribution", "frailty"), MODELS)
def test_gradient_of_the_whole_model(distribution, frailty):
    problem = full_problem(distribution, frailty, mixed_spells(8), **BOTH_EFFECTS)
    kernel = replace(problem.kernel, nodes=(27, 11))
    assert_gradient(kernel, random_inputs(problem, [[-0.3, 0], [0.4, 0.6]]))


@pytest.mark.parametrize(("distribution", "frailty"), MODELS)
def test_mother_effects_match_a_grid(distribution, frailty):
    problem = full_problem(distribution, frailty, **BOTH_EFFECTS)
    inputs = random_inputs(problem, [[0.4, 0], [-0.4, 0.7]])
    given, total = replace(problem.kernel, nodes=()), 0.0
    for x, y in product(np.arange(-6, 6.1, 0.25), np.arange(-6, 6.1)):
        shifts = dict(zip(inputs.eta, inputs.loadings @ [x, y], strict=True))
        moved = replace(inputs, eta={name: eta + shifts[name] for name, eta in inputs.eta.items()})
        total += np.exp(given(moved).per_mother - (x * x + y * y) / 2) * 0.25 / (2 * np.pi)
    assert finest(problem.kernel)(inputs).per_mother == pytest.approx(np.log(total), abs=2e-6)
    assert problem.kernel(inputs).per_mother == pytest.approx(np.log(total), abs=5e-3)


def test_the_coarsest_quadrature_is_exact_for_a_gaussian_mother():
    months = np.array([20.0, 45, 31, 90, 12, 33])
    spells = Spells.from_table(pd.DataFrame({"mother": 1, "months": months, "closed": 1}))
    problem = prepare(duration_spec(effects={"mother": True}), spells)
    joint = stats.multivariate_normal(np.full(6, 3.0), 0.05**2 * np.eye(6) + 0.8**2)
    found = problem.kernel(inputs_of(problem, {"interval": 3.0}, [0.05], [[0.8]]))
    assert found.value == pytest.approx(joint.logpdf(np.log(months)) - np.log(months).sum(), rel=1e-12)


def test_the_result_does_not_depend_on_threads():
    problem = full_problem("weibull", "gamma", mixed_spells(400), effects={"mother": True})
    inputs = random_inputs(problem, [[0.7]])
    one, three = problem.kernel(inputs), problem.kernel(inputs, threads=3)
    assert len(problem.kernel.blocks) > 3 and one.value == three.value == inputs.weights @ one.per_mother
    assert np.array_equal(one.eta["interval"], three.eta["interval"])


def log_cdf(distribution, z):
    tails = {"lognormal": special.log_ndtr, "loglogistic": special.log_expit}
    return tails.get(distribution, lambda z: z)(z)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_both_far_tails_at_a_sigma_of_005(distribution):
    spec = duration_spec(distribution=distribution)
    kernel, inputs = single_spells(spec, [399, 399, 399, 2, 2], [0, 1, 1, 1, 1], [0, 0, 1, 0, 1])
    _, eta, shape = scipy_distribution(distribution, 30, 0.05)
    error = {"lognormal": stats.norm, "loglogistic": stats.logistic, "weibull": stats.gumbel_l}[distribution]
    z = {months: np.log(months / 30) / 0.05 for months in (1, 2, 3, 398, 399, 400)}

    def difference(high, low):
        return high + np.log(-np.expm1(low - high))

    expected = [
        error.logsf(z[399]),
        error.logpdf(z[399]) - np.log(0.05 * 399),
        difference(error.logsf(z[398]), error.logsf(z[400])),
        error.logpdf(z[2]) - np.log(0.05 * 2),
        difference(log_cdf(distribution, z[3]), log_cdf(distribution, z[1])),
    ]
    assert kernel(inputs(eta, [shape])).per_mother == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("distribution", "frailty"), MODELS)
@pytest.mark.parametrize(("stopping", "closed"), [(None, [0, 1, 1, 1, 1]), ("1", [0, 0, 0, 1, 1])])
def test_gradient_in_the_far_tails(distribution, frailty, stopping, closed):
    spec = duration_spec(stopping=stopping, distribution=distribution, frailty=frailty)
    kernel, inputs = single_spells(spec, [399, 399, 399, 0.02, 0.02], closed, [0, 0, 1, 0, 0.001])
    _, eta, shape = scipy_distribution(distribution, 30, 0.05)
    assert_gradient(kernel, inputs(eta, [shape, 0.7][: 1 + bool(frailty)]), rel=1e-5, step=1e-7)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_nodes_follow_a_mother_far_into_the_tail(distribution):
    spec = duration_spec(distribution=distribution, effects={"mother": True})
    kernel, inputs = single_spells(spec, [399, 399], [0, 1])
    _, eta, shape = scipy_distribution(distribution, 30, 0.05)
    loading = -1.0 if distribution == "weibull" else 0.05
    given, x = replace(kernel, nodes=()), np.arange(-5, 70, 0.04)
    logs = np.array(
        [given(inputs(eta + loading * at, [shape])).per_mother + stats.norm.logpdf(at) for at in x]
    )
    found = kernel(inputs(eta, [shape], loading))
    assert found.per_mother == pytest.approx(special.logsumexp(logs, axis=0) + np.log(0.04), abs=1e-3)
    assert_gradient(finest(kernel), inputs(eta, [shape], loading), rel=1e-5)


@pytest.mark.parametrize(("distribution", "frailty"), MODELS)
@pytest.mark.parametrize("window", [1e-3, 1e-4, 1e-9])
def test_a_narrow_measurement_interval_tends_to_the_density(distribution, frailty, window):
    spec = duration_spec(distribution=distribution, frailty=frailty)
    kernel, inputs = single_spells(spec, [45, 45], [1, 1], [0, window])
    _, eta, shape = scipy_distribution(distribution, 30, 0.4)
    given = inputs(eta, [shape, 0.7][: 1 + bool(frailty)])
    exact, narrow = (kernel(replace(given, weights=weights)) for weights in np.eye(2))
    assert narrow.value - np.log(2 * window) == pytest.approx(exact.value, abs=1e-5)
    assert narrow.eta["interval"][1] == pytest.approx(exact.eta["interval"][0], abs=1e-6)
    assert narrow.scalars == pytest.approx(exact.scalars, abs=1e-6)


@pytest.mark.parametrize("frailty", FRAILTIES[1:])
@pytest.mark.parametrize("variance", [1e-9, 1e-200, 0.0])
def test_as_the_frailty_variance_goes_to_zero(frailty, variance):
    kernel, inputs = single_spells(duration_spec(frailty=frailty), [45, 45], [0, 1])
    intervals, eta, sigma = scipy_distribution("lognormal", 30, 0.4)
    found, hazard = kernel(inputs(eta, [sigma, variance])), -intervals.logsf(45)
    assert found.per_mother == pytest.approx([intervals.logsf(45), intervals.logpdf(45)])
    assert found.scalars[1] == pytest.approx(hazard**2 / 2 + (hazard**2 / 2 - hazard))


@pytest.mark.parametrize(("distribution", "frailty"), MODELS[::4])
def test_the_density_and_the_open_term_sum_to_one(distribution, frailty):
    spec = duration_spec(stopping="1", distribution=distribution, frailty=frailty, shift=8)
    months = np.linspace(8 + 1e-9, 70, 2001)
    kernel, inputs = single_spells(spec, [*months, 70], [1] * len(months) + [0])
    _, eta, shape = scipy_distribution(distribution, 25, 1 / 3)
    chances = np.exp(kernel(inputs(eta, [shape, 0.7][: 1 + bool(frailty)], logit=-1.0)).per_mother)
    assert integrate.simpson(chances[:-1], x=months) + chances[-1] == pytest.approx(1, abs=1e-8)
