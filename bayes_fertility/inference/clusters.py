"""The curvature of each cluster's log-likelihood in its random effects."""

import numpy as np

from bayes_fertility.blocks.standardising import ClusterApproximation
from bayes_fertility.families.likelihood import Likelihood

_STEP = 1e-4


def curvature(
    likelihood: Likelihood, vector: np.ndarray, effects: np.ndarray, slope: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    """Minus the second derivatives of each cluster's log-likelihood along ``directions`` (columns).

    ``slope`` is its gradient at ``effects``. Returns (clusters, directions, directions), per unit of the
    cluster's weight. All clusters move at once, with alternating signs, because a partial likelihood
    ignores a shift that is common to all.
    """
    signs = 1.0 - 2.0 * (np.arange(likelihood.clusters) % 2)
    columns = []
    for direction in directions.T:
        change = slope - likelihood(vector, effects + _STEP * np.outer(direction, signs)).cluster
        columns.append(directions.T @ change * signs / (_STEP * likelihood.cluster_weights))
    result = np.transpose(columns, (2, 0, 1))
    return (result + result.transpose(0, 2, 1)) / 2


def clip_eigenvalues(matrices: np.ndarray, least: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, least)[..., None, :]) @ np.swapaxes(vectors, -1, -2)


def approximate(likelihood: Likelihood, vector: np.ndarray, effects: np.ndarray) -> ClusterApproximation:
    """The second-order expansion of each cluster's log-likelihood at ``effects``."""
    weights, scale = likelihood.cluster_weights, likelihood.layout.scale(vector)
    gradient = likelihood(vector, effects).cluster
    precision = clip_eigenvalues(curvature(likelihood, vector, effects, gradient, np.diag(scale)), 0.0)
    slope = scale[:, None] * gradient / weights
    shift = slope + np.einsum("cij,jc->ic", precision, effects / scale[:, None])
    return ClusterApproximation(
        np.ascontiguousarray(precision.transpose(1, 2, 0)), shift[:, None, :].copy(), weights
    )
