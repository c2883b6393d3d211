import math
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
import pytest
from pytensor import function
from scipy.special import expit, logsumexp

from bayes_fertility.families.monthly.distribution import MonthlyHistories
from bayes_fertility.families.monthly.prepare import prepare
from bayes_fertility.numerics import gauss_hermite
from tests.families.conditional import conditional
from tests.families.monthly.lives import BORN, END, START, finest, inputs_of, rain_of, sample, spec_of

LOADINGS = [[0.7, 0.0], [-0.4, 0.6]]
WEIGHTS = [1.5, 0.5, 2.0, 1.0]


@pytest.fixture(scope="module")
def problem():
    return prepare(spec_of(), sample())


@pytest.fixture
def eta(problem):
    rng = np.random.default_rng(0)
    centres = {"birth": -3.5, "mortality": -1.0}
    return {name: rng.normal(centres[name], 0.7, e.design.rows) for name, e in problem.equations.items()}


def test_one_woman_matches_a_month_by_month_computation():
    rain = rain_of()
    spec = spec_of(
        "mother_age + rain(8) + rain(12, 23) + recent_births + recent_deaths", "multiple + recent_births"
    )
    problem = prepare(spec, sample(rain))
    beta = {"birth": [-5.0, 0.06, 0.1, 0.05, -0.8, 0.9], "mortality": [-1.2, 1.1, 0.4]}
    eta = {name: e.design.predict(np.array(beta[name])) for name, e in problem.equations.items()}
    ours = finest(problem.kernel)(inputs_of(eta, LOADINGS, WEIGHTS)).per_mother[0]

    mm = {
        (row.year - 1900) * 12 + row.month: row.mm for row in rain.table.itertuples() if row.region == "north"
    }
    z, y = np.meshgrid(*[np.linspace(-7, 7, 141)] * 2)
    a, m = 0.7 * z, -0.4 * z + 0.6 * y

    def chance(t, earlier):
        recent = [deaths for born, deaths in earlier if t - born <= 24]
        log_rain = [math.log(1 + mm[START + t - lag]) for lag in range(24)]
        x = [1, (START + t - BORN) / 12, log_rain[8], np.mean(log_rain[12:24]), len(recent), sum(recent)]
        return expit(np.dot(x, beta["birth"]) + a)

    def none(first, last, earlier):
        return np.prod([1 - chance(t, earlier) for t in range(first, last + 1)], axis=0)

    past = [(20, 1), (31, 0), (50, 1), (110, 1)]  # the twin who died at 30 months counts as surviving
    given = none(0, 19, []) * chance(20, [])
    given *= none(29, 30, past[:1]) * chance(31, past[:1])
    given *= none(40, 45, past[:2]) * (1 - none(46, 57, past[:2]))
    given *= none(59, 109, past[:3]) * chance(110, past[:3])
    given *= none(119, END - START, past)
    given *= expit(-1.2 + m) * (1 - expit(-1.2 + 1.1 + 0.4 + m)) ** 2 * expit(-1.2 + 0.4 + m)
    density = np.exp(-(z**2 + y**2) / 2) / (2 * np.pi)
    assert ours == pytest.approx(np.log((given * density).sum() * 0.1**2), abs=1e-9)


def test_marginal_is_conditional_integrated_over_the_random_effects(problem, eta):
    effects, weights = pt.vector(), pt.vector()
    given = {"birth": eta["birth"] + effects[0], "mortality": eta["mortality"] + effects[1]}
    at = function(
        [effects, weights], weights @ conditional(MonthlyHistories, problem, given, {}), mode="FAST_COMPILE"
    )
    (z, z_weights), (y, y_weights) = gauss_hermite(20), gauss_hermite(8)
    marginal = finest(problem.kernel)(inputs_of(eta, LOADINGS, WEIGHTS))
    for woman, only_her in enumerate(np.eye(4)):
        values = [at(np.dot(LOADINGS, [a, b]), only_her) for a in z for b in y]
        integral = logsumexp(values, b=np.outer(z_weights, y_weights).ravel())
        assert marginal.per_mother[woman] == pytest.approx(integral, abs=1e-5)
    assert marginal.value == pytest.approx(np.dot(WEIGHTS, marginal.per_mother))

    none = prepare(spec_of(effects={"mother": False}), sample()).kernel
    assert none.finer() == ()
    assert none(inputs_of(eta, np.zeros((2, 2)), WEIGHTS)).value == pytest.approx(at([0, 0], WEIGHTS))


@pytest.mark.parametrize("loadings", [LOADINGS, [[-2.0, 0], [1.0, -1.5]], [[0, 0], [0.3, 0]]])
@pytest.mark.parametrize("nodes", [4, 12])
def test_gradient_is_that_of_the_quadrature_even_when_it_is_coarse(problem, eta, loadings, nodes):
    kernel, rng = replace(problem.kernel, birth_nodes=nodes), np.random.default_rng(1)
    outputs = kernel(inputs_of(eta, loadings, WEIGHTS))
    gradient = {**outputs.eta, "loadings": outputs.loadings}
    point = {**eta, "loadings": np.array(loadings, dtype=float)}
    for name in [*point, *point]:
        direction = rng.standard_normal(point[name].shape)
        moved = [{**point, name: point[name] + step * direction} for step in (1e-6, -1e-6)]
        up, down = (kernel(inputs_of(at, at["loadings"], WEIGHTS)).value for at in moved)
        assert (gradient[name] * direction).sum() == pytest.approx((up - down) / 2e-6, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("shift", [-800, -40, 12, 800])
@pytest.mark.parametrize("sd", [0.0, 8.0])
def test_absurd_parameters_give_a_finite_and_worse_value(problem, eta, shift, sd):
    kernel = finest(problem.kernel)
    outputs = kernel(inputs_of({k: v + shift for k, v in eta.items()}, [[sd, 0], [sd, sd]], WEIGHTS))
    assert -np.inf < outputs.value < kernel(inputs_of(eta, LOADINGS, WEIGHTS)).value
    assert all(np.isfinite(part).all() for part in (outputs.loadings, *outputs.eta.values()))


def test_a_product_too_large_for_a_float_is_summed_in_logs(problem, eta):
    high = {"birth": eta["birth"] + 15, "mortality": eta["mortality"]}
    childless = problem.equations["birth"].mother == 2
    ours = problem.kernel(inputs_of(high, np.zeros((2, 2)), WEIGHTS)).per_mother[2]
    assert ours < -710 and ours == pytest.approx(-np.logaddexp(0, high["birth"][childless]).sum())


def test_neither_threads_nor_repeats_change_a_bit(problem, eta):
    inputs = inputs_of(eta, LOADINGS, WEIGHTS)
    one = problem.kernel(inputs)
    for other in [problem.kernel(inputs, threads) for threads in (1, 2) * 20]:
        assert one.value == other.value and np.array_equal(one.loadings, other.loadings)
        assert all(np.array_equal(one.eta[name], other.eta[name]) for name in eta)
