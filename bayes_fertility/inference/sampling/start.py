"""Where the chains start, and the curvature there.

A joint mode need not lie among the draws. That of a centred hierarchy is at an sd of zero. And with many
clusters, each a little skewed, it is many posterior sds from the mean of the parameters above them.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import helmert

from bayes_fertility.inference.sampling.density import Density
from bayes_fertility.inference.sampling.preconditioner import Preconditioner
from bayes_fertility.inference.sampling.trajectories import Target

_HELD_SD = 0.3


def find_start(density: Density, processes: int = 1) -> tuple[Density, Preconditioner]:
    """The middle of the posterior and the curvature there, with the clusters standardised around it."""
    preconditioner, shifts = Preconditioner.unit(density), _cluster_shifts(density)
    for tolerance, over in ((0.3, shifts[:1] * 0), (0.05, shifts)):
        preconditioner = preconditioner.refitted(held(density), preconditioner.centre[None], processes)
        centre = preconditioner.at_mode(averaged(held(density), over), tolerance).centre
        density = density.restandardised(centre)
        preconditioner = preconditioner.recentred(density.with_clusters(centre, np.zeros_like(centre)))
    mirrored = np.unique([shifts[0], -shifts[0]], axis=0)
    preconditioner = preconditioner.refitted(held(density), preconditioner.centre + mirrored, processes)
    return density, preconditioner.at_mode(averaged(held(density), shifts), 0.05)


def held(density: Density) -> Target:
    """The density with a user's hyperparameters held near their start, so that it has a mode."""
    which, start = density.hyperparameters, density.start

    def target(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(np.where(which, start, position))
        away = which * (position - start) / _HELD_SD
        return float(value - away @ away / 2), np.where(which, -away / _HELD_SD, gradient)

    return target if which.any() else density


def averaged(target: Target, shifts: Sequence[np.ndarray] | np.ndarray) -> Target:
    def mean(position: np.ndarray) -> tuple[float, np.ndarray]:
        values, gradients = zip(*(target(position + shift) for shift in shifts), strict=True)
        return float(np.mean(values)), np.mean(gradients, axis=0)

    return mean


def _cluster_shifts(density: Density) -> np.ndarray:
    """Moves of the standardised clusters with a standard normal's mean and covariance: a simplex's corners.

    Their signs are random, so that the errors in the third moments cancel over the clusters.
    """
    if density.clusters is None:
        return np.zeros((1, len(density.start)))
    where, (factors, clusters) = density.clusters
    corners = np.sqrt(factors + 1) * helmert(factors + 1).T
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (factors, clusters))
    shifts = np.zeros((factors + 1, len(density.start)))
    shifts[:, where] = (corners[:, :, None] * signs).reshape(factors + 1, -1)
    return shifts
