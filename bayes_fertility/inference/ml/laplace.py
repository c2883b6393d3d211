"""The marginal likelihood, with each cluster's effects integrated out by Laplace's method.

A cluster contributes l(u) - u'u / 2 - log det(H) / 2 at its mode u, where H = I - l''(u) is recomputed at
every point. The gradient of log det H needs third derivatives of l: they are differences of its exact
gradient, taken in all clusters at once, so the cost doesn't grow with the number of parameters.
"""

from dataclasses import dataclass

import numpy as np

from bayes_fertility.families.likelihood import Evaluation, Likelihood
from bayes_fertility.inference.clusters import clip_eigenvalues, curvature

_STEP = 0.02  # in posterior sds of a cluster's effects
_DRIFT_STEP = 1e-3
_TOLERANCE = 1e-7
_MAX_STEPS = 60
_LEAST_CURVATURE = 0.1


@dataclass(frozen=True)
class Marginal:
    value: float
    gradient: np.ndarray
    per_mother: np.ndarray  # weighted; a cluster's own terms are shared equally among its mothers


class Laplace:
    """Keeps the clusters' modes from one call to start the next."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self._weights = likelihood.cluster_weights
        self._factors = np.zeros((likelihood.layout.shape[1], likelihood.clusters))
        self._inverse: np.ndarray | None = None

    def __call__(self, vector: np.ndarray, exact: bool = True) -> Marginal:
        """Unless ``exact``, the gradient leaves out that of log det H, and is all that is right."""
        likelihood = self.likelihood
        if not likelihood.clusters:
            unclustered = likelihood(vector, likelihood.no_cluster_effects())
            return Marginal(
                unclustered.value, unclustered.vector, likelihood.weights * unclustered.per_mother
            )
        factors, at_mode = self.mode(vector)
        if not np.isfinite(at_mode.value):
            return Marginal(-np.inf, at_mode.vector, at_mode.per_mother)
        gradient, d_factors = self._gradients(vector, factors, at_mode)
        if not exact:
            return Marginal(np.nan, gradient, at_mode.per_mother)
        hessian = self._hessian(vector, factors, at_mode)
        own = -self._weights * ((factors**2).sum(axis=0) + np.linalg.slogdet(hessian)[1]) / 2
        shares = (own / np.bincount(likelihood.cluster))[likelihood.cluster]

        inverse = self._inverse = np.linalg.inv(hessian)
        bend, bend_factors = np.zeros_like(gradient), np.zeros_like(factors)
        for direction in np.linalg.cholesky(inverse).transpose(2, 1, 0):
            for sign in (1, -1):
                moved, moved_factors = self._gradients(vector, factors + sign * _STEP * direction)
                bend += (moved - gradient) / (2 * _STEP**2)
                bend_factors += (moved_factors - d_factors) / (2 * _STEP**2)
        drift = np.einsum("cij,jc->ic", inverse, bend_factors) / self._weights  # the mode moves too
        bend += (self._gradients(vector, factors + _DRIFT_STEP * drift)[0] - gradient) / _DRIFT_STEP
        return Marginal(
            at_mode.value + own.sum(),
            gradient + bend,
            likelihood.weights * at_mode.per_mother + shares,
        )

    def mode(self, vector: np.ndarray, tolerance: float = _TOLERANCE) -> tuple[np.ndarray, Evaluation]:
        """Each cluster's most probable factors, by damped Newton steps."""
        loadings = self.likelihood.layout.matrix(vector, "cluster")
        factors, last = self._factors, np.full(self.likelihood.clusters, np.inf)
        damping, inverse = np.ones_like(last), self._inverse
        for count in range(_MAX_STEPS):
            found = self.likelihood(vector, loadings @ factors)
            if not np.isfinite(found.value):
                return factors, found
            if inverse is None or count % 5 == 4:
                inverse = np.linalg.inv(self._hessian(vector, factors, found))
            step = np.einsum("cij,jc->ic", inverse, loadings.T @ found.cluster / self._weights - factors)
            size = np.abs(step).max(axis=0)
            if size.max() < tolerance:
                self._factors, self._inverse = factors, inverse
                return factors, found
            damping = np.where(size > last, damping / 2, np.minimum(1.0, 1.5 * damping))
            factors, last = factors + step * damping / np.maximum(size, 1.0), size
        return factors, self.likelihood(vector, loadings @ factors)

    def effects(self, vector: np.ndarray, tolerance: float = _TOLERANCE) -> np.ndarray:
        return self.likelihood.layout.matrix(vector, "cluster") @ self.mode(vector, tolerance)[0]

    def _hessian(self, vector: np.ndarray, factors: np.ndarray, found: Evaluation) -> np.ndarray:
        loadings = self.likelihood.layout.matrix(vector, "cluster")
        own = np.nan_to_num(curvature(self.likelihood, vector, loadings @ factors, found.cluster, loadings))
        return clip_eigenvalues(np.eye(len(factors)) + own, _LEAST_CURVATURE)

    def _gradients(
        self, vector: np.ndarray, factors: np.ndarray, found: Evaluation | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the conditional log-likelihood, for the vector and for the factors."""
        layout = self.likelihood.layout
        loadings = layout.matrix(vector, "cluster")
        found = found or self.likelihood(vector, loadings @ factors)
        gradient = found.vector.copy()
        gradient[layout.loadings["cluster"]] = (found.cluster @ factors.T).ravel()
        return gradient, loadings.T @ found.cluster
