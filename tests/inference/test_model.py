import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import integrate, stats

import bayes_fertility as bf
from bayes_fertility.inference.ops import RayleighQuantile
from bayes_fertility.inference.sampling.density import Density
from bayes_fertility.inference.sampling.preconditioner import find_start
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


def test_the_density_is_pymcs_own(own_priors):
    density = Density(own_priors)
    position = density.start + np.random.default_rng(0).normal(0, 0.1, len(density.start))
    with pytensor.config.change_flags(cxx=""):
        logp = own_priors.compile_logp(mode="FAST_COMPILE")
    ordered = sorted(own_priors.free_RVs, key=lambda rv: rv.name == "cluster_z")
    point = dict(
        zip([own_priors.rvs_to_values[rv].name for rv in ordered], density.values(position), strict=True)
    )
    value, gradient = density(position)
    assert value == pytest.approx(float(logp(point)), rel=1e-12)
    np.testing.assert_allclose(gradient, differences(lambda x: density(x)[0], position), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("link", ["free", "proportional"])
def test_the_reported_parameters_are_those_that_the_kernel_gets(link):
    density = Density(bf.build_model(*sequence_case(first_loading=link), priors=OWN))
    position = density.start + np.random.default_rng(1).normal(0, 0.4, len(density.start))
    layout = density.likelihood.layout
    vector, scale, *_ = density.fast.split(density.flat(position))
    np.testing.assert_allclose(layout.vector(reported(density, position)), vector, atol=1e-12)
    np.testing.assert_allclose(layout.scale(vector), scale[:, 0])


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
    fast = density.fast.centred_on(density.flat(density.start)[: density.likelihood.layout.size])
    flat, grid = density.flat(density.start), np.linspace(-8, 8, 33)
    values = [[fast(np.append(flat[:-2], [a, b]))[0] for a in grid] for b in grid]
    expected = weights @ mixed_log_likelihood(table, reported(density, density.start))
    ratio = np.exp(np.array(values) - expected) * np.outer(stats.norm.pdf(grid), stats.norm.pdf(grid))
    assert integrate.trapezoid(integrate.trapezoid(ratio, grid), grid) == pytest.approx(1, abs=1e-4)


def test_the_geometry_makes_the_curvature_at_the_mode_the_identity():
    density, preconditioner = find_start(Density(bf.build_model(mixed_spec(), mixed_table())))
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
        ({"x": {"dist": "Normal"}}, "name the equation"),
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
