import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import scipy.spatial
from scipy import integrate, stats

import bayes_fertility as bf
from bayes_fertility.blocks.transforms import RayleighQuantile
from bayes_fertility.inference.sampling.density import Density
from bayes_fertility.inference.sampling.interpreter import Program
from bayes_fertility.inference.sampling.start import find_start
from bayes_fertility.spec.parameters import key_index
from tests.inference.samples import differences, mixed_log_likelihood, mixed_spec, mixed_table, sequence_case

OWN = {
    "mortality.previous_died": bf.Prior("Normal", mu=0.3, sigma=0.1),
    "interval.Intercept": bf.Prior("StudentT", nu=4, mu=3, sigma=1),
    "interval.died": bf.Prior("Uniform", lower=-1, upper=0),
    "cluster.sd(mortality)": bf.Prior("Gamma", alpha=2, beta=5),
    "mother.corr": bf.Prior("LKJ", eta=4),
}


def reported(density, position):
    return pd.Series(density.record(position).values, index=key_index(density.likelihood.layout.keys))


def prior_draws(model, names, draws):
    with pytensor.config.change_flags(cxx=""):
        return pm.draw([model[name] for name in names], draws, random_seed=0, mode="FAST_COMPILE")


@pytest.fixture(scope="module")
def own_priors():
    return bf.build_model(*sequence_case(), priors=OWN)


def test_the_density_has_the_gradient_of_its_value(own_priors):
    density = Density(own_priors)
    position = density.start + np.random.default_rng(0).normal(0, 0.1, len(density.start))
    expected = differences(lambda x: density(x)[0], position)
    np.testing.assert_allclose(density(position)[1], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("link", ["free", "proportional"])
def test_the_reported_parameters_are_the_models_variables_and_what_the_kernel_gets(link):
    model = bf.build_model(*sequence_case(first_loading=link), priors=OWN)
    density = Density(model)
    position = density.start + np.random.default_rng(1).normal(0, 0.4, len(density.start))
    found, names = reported(density, position), ["mother", "cluster", "mortality", "sigma"]
    values = [model.rvs_to_values[rv] for rv in density.variables]
    program = Program(values, model.replace_rvs_by_values([model[name] for name in names]), quick=True)
    for name, value in zip(names, program(density.tuning, *density.values(position)), strict=True):
        np.testing.assert_allclose(found["interval", "sigma"] if name == "sigma" else found[name], value)
    loadings = density.likelihood.layout.effects.loadings(found, "mother")
    np.testing.assert_allclose(density.inputs(position).loadings, loadings, atol=1e-12)


@pytest.mark.parametrize("name", ["mother", "cluster", "mortality.others", "continuation", "cluster.others"])
def test_each_transform_inverts_and_has_the_jacobian_of_its_slope(own_priors, name):
    model = (
        own_priors
        if name in own_priors.named_vars and own_priors[name] in own_priors.free_RVs
        else bf.build_model(*sequence_case())
    )
    rv = model[name]
    transform, rng = model.rvs_to_transforms[rv], np.random.default_rng(2)
    inputs = [
        None,
        *(
            pt.constant(rng.uniform(1, 2, each.type.shape))
            for each in rv.owner.inputs[1:-1]
            if hasattr(each, "dtype")
        ),
    ]
    free = pt.tensor(shape=rv.type.shape)
    value = transform.backward(free, *inputs)
    outputs = [value, transform.forward(value, *inputs), transform.log_jac_det(free, *inputs)]
    program, point = Program([free], outputs, quick=True), rng.normal(size=rv.type.shape)
    _, back, log_determinant = program(None, point)
    np.testing.assert_allclose(back, point, atol=1e-7)
    slopes = differences(lambda x: program(None, x)[0], point)
    assert log_determinant == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-5)


def test_the_effects_density_is_half_normal_lkj_and_normal():
    model = bf.build_model(*sequence_case())
    sd, correlations, loadings = [0.3, 0.2, 1.4], [0.3, -0.5, 0.2], [0.1, -0.4]
    matrix = np.eye(3) + scipy.spatial.distance.squareform(correlations)
    # The volume under det(R) of 3 x 3 correlation matrices is 3 pi^2 / 16 (Lewandowski et al. 2009, eq. 16).
    expected = np.log(np.linalg.det(matrix) * 16 / (3 * np.pi**2))
    expected += (
        stats.halfnorm.logpdf(sd, scale=[0.5, 0.5, 1]).sum()
        + stats.norm.logpdf(loadings, scale=0.125**0.5).sum()
    )
    logp = pm.logp(model["mother"], np.r_[sd, correlations, loadings])
    assert Program([], [logp], quick=True)(None)[0] == pytest.approx(expected)


def test_the_coefficients_density_is_the_normal_that_their_draws_follow():
    model = bf.build_model(mixed_spec(), mixed_table())
    program, rng = Program([], [model["interval"]], quick=True), np.random.default_rng(0)
    draws = np.array([program(rng)[0] for _ in range(20_000)])
    normal = stats.multivariate_normal(draws.mean(axis=0), np.cov(draws.T))
    for value in draws[:3]:
        logp = Program([], [pm.logp(model["interval"], value)], quick=True)(None)[0]
        assert logp == pytest.approx(normal.logpdf(value), abs=0.1)


def test_the_transform_of_sds_makes_the_sinh_of_a_rayleigh_variable_standard_normal():
    x, transform = np.array([-30, -9, -1, 0, 0.5, 9, 80.0]), RayleighQuantile(0.1)
    variable, rayleigh = pytensor.tensor.dvector(), stats.rayleigh(scale=0.1 / np.sqrt(2))
    sd = transform.backward(variable)
    outputs = [sd, transform.forward(sd), transform.log_jac_det(variable), pytensor.grad(sd.sum(), variable)]
    sd, back, log_slope, slope = pytensor.function([variable], outputs, mode="FAST_COMPILE")(x)
    np.testing.assert_allclose(rayleigh.logsf(np.arcsinh(sd)), stats.norm.logsf(x), rtol=1e-10)
    log_density = rayleigh.logpdf(np.arcsinh(sd)) - np.log1p(sd**2) / 2
    np.testing.assert_allclose(log_density + log_slope, stats.norm.logpdf(x), rtol=1e-10)
    np.testing.assert_allclose(slope, np.exp(log_slope), rtol=1e-7)
    np.testing.assert_allclose(back, x, atol=1e-8)


def test_priors_hold_on_the_reported_scale(own_priors):
    mortality, interval, mother, cluster = prior_draws(
        own_priors, ["mortality", "interval", "mother", "cluster"], 600
    )
    cases = [
        (mortality[:, 1], stats.norm(0.3, 0.1)),
        (interval[:, 0], stats.t(4, 3, 1)),
        (interval[:, 1], stats.uniform(-1, 1)),
        (cluster[:, 0], stats.gamma(2, scale=0.2)),
        # Each correlation of a 3 x 3 LKJ(eta) matrix is a beta with shapes eta + 1/2.
        *((mother[:, j], stats.beta(4.5, 4.5, -1, 2)) for j in (3, 4, 5)),
        *((cluster[:, j], stats.beta(2.5, 2.5, -1, 2)) for j in (3, 4, 5)),
    ]
    assert min(stats.kstest(draws, law.cdf).pvalue for draws, law in cases) > 0.001


@pytest.mark.parametrize("weighted", [False, True])
def test_integrating_the_standardised_clusters_gives_the_exact_marginal_likelihood(weighted):
    table = mixed_table(clusters=2)
    weights = np.array([0.5, 1.5]) if weighted else np.ones(2)
    density = Density(
        bf.build_model(mixed_spec(), table.assign(weight=weights[table["cluster"]]), weighted=weighted)
    )
    density, position = density.restandardised(density.start), density.start
    grid, above = np.linspace(-8, 8, 33), density.record(position).log_priors.sum()
    values = [[density(np.append(position[:-2], [a, b]))[0] for a in grid] for b in grid]
    jacobians = [density.model.logp(density.above, jacobian=j) for j in (True, False)]
    inputs = [density.model.rvs_to_values[rv] for rv in density.above]
    above += Program(inputs, [jacobians[0] - jacobians[1]])(None, *density.values(position)[:-1])[0]
    expected = weights @ mixed_log_likelihood(table, reported(density, position))
    ratio = np.exp(np.array(values) - above - expected)
    assert integrate.trapezoid(integrate.trapezoid(ratio, grid), grid) == pytest.approx(1, abs=1e-4)


def test_the_preconditioner_makes_the_curvature_where_it_is_fitted_the_identity():
    density, preconditioner = find_start(Density(bf.build_model(mixed_spec(), mixed_table())))
    preconditioner = preconditioner.refitted(density, preconditioner.centre[None])
    zero = np.zeros(len(preconditioner.centre))
    hessian = differences(lambda y: preconditioner.evaluate(density, y)[1], zero)
    np.testing.assert_allclose(-hessian, np.eye(len(zero)), atol=0.05)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"interval.gril": {"dist": "Normal"}}, 'did you mean "girl"'),
        ({"intervl.x": {"dist": "Normal"}}, 'did you mean "interval"'),
        ({"interval.sigma": {"dist": "Cauchy", "alpha": 0, "beta": 1}}, "outside 0 to inf"),
        ({"interval.x": {"dist": "Norml"}}, 'did you mean "Normal"'),
        ({"interval.x": {"dist": "Normal", "sd": 1}}, "Normal takes mu, sigma"),
        ({"x": {"dist": "Normal"}}, "Name its equation"),
    ],
)
def test_a_prior_that_does_not_fit_is_refused(priors, message):
    with pytest.raises(bf.InputError, match=message):
        bf.build_model(mixed_spec(), mixed_table(), priors=priors)


def test_a_pymc_extras_prior_is_accepted():
    class ExtrasPrior:
        distribution, parameters, transform = "Normal", {"mu": 1, "sigma": 2}, None

    spec = mixed_spec(priors={"interval": {"x": ExtrasPrior()}})
    assert spec.priors["interval"]["x"] == bf.Prior("Normal", mu=1, sigma=2)


def test_effects_may_be_indexed_by_a_categorys_one_byte_codes():
    design = bf.prepare(*sequence_case()).problem.equations["interval"].design
    codes, effects = (np.arange(design.rows) % 127).astype(np.int8), np.linspace(-1, 1, 127)
    beta = np.ones(len(design.terms))
    found = design.with_indicators(codes, 127).predict(np.append(beta, effects))
    np.testing.assert_allclose(found, design.predict(beta) + effects[codes])
