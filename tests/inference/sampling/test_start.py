import numpy as np

import bayes_fertility as bf
from bayes_fertility.inference.sampling.density import Density
from bayes_fertility.inference.sampling.start import _cluster_shifts, averaged
from tests.inference.samples import sequence_case


def test_the_averaged_density_is_a_quadratics_expectation_over_each_cluster():
    density = Density(bf.build_model(*sequence_case()))
    where, shape = density.clusters
    root = np.random.default_rng(0).standard_normal((shape[0], shape[0]))

    def quadratic(position):
        gradient = np.zeros_like(position)
        gradient[where] = (root @ root.T @ position[where].reshape(shape)).ravel()
        return gradient @ position / 2, gradient

    position = np.random.default_rng(1).standard_normal(len(density.start))
    value, gradient = averaged(quadratic, _cluster_shifts(density))(position)
    np.testing.assert_allclose(value, quadratic(position)[0] + shape[1] * (root**2).sum() / 2)
    np.testing.assert_allclose(gradient, quadratic(position)[1], atol=1e-12)
