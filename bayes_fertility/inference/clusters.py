"""Cluster effects standardised against each cluster's own data.

A cluster's random effects are v = T u, with u standard normal. Take a fixed Gaussian approximation exp(b'v -
v'Pv / 2) for its likelihood, and let Q = I + T'PT = LL'. Then u = Q^-1 T'b + L^-T z is an exact change of
variables under which z is close to standard normal, whether the cluster has much data or little.

Arrays here have the clusters on their last axis, so that the loops over them vectorise.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_fertility.inference.likelihood import Likelihood
from bayes_fertility.numerics import jit

_STEP = 1e-4
_LEAST_WEIGHT = 1e-6


def cluster_weights(likelihood: Likelihood) -> np.ndarray:
    return np.maximum(likelihood.cluster_weights, _LEAST_WEIGHT)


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
        columns.append(directions.T @ change * signs / (_STEP * cluster_weights(likelihood)))
    result = np.transpose(columns, (2, 0, 1))
    return (result + result.transpose(0, 2, 1)) / 2


def clip_eigenvalues(matrices: np.ndarray, least: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, least)[..., None, :]) @ np.swapaxes(vectors, -1, -2)


@dataclass(frozen=True)
class ClusterApproximation:
    """P and b of every cluster, on the scale averaged over mothers."""

    precision: np.ndarray
    shift: np.ndarray
    weights: np.ndarray

    @classmethod
    def around(cls, likelihood: Likelihood, vector: np.ndarray, effects: np.ndarray) -> Self:
        """The second-order expansion of each cluster's log-likelihood at ``effects``."""
        weights, scale = cluster_weights(likelihood), likelihood.layout.scale(vector)
        gradient = likelihood(vector, effects).cluster
        precision = clip_eigenvalues(curvature(likelihood, vector, effects, gradient, np.diag(scale)), 0.0)
        slope = scale[:, None] * gradient / weights
        shift = slope + np.einsum("cij,jc->ic", precision, effects / scale[:, None])
        return cls(np.ascontiguousarray(precision.transpose(1, 2, 0)), shift[:, None, :].copy(), weights)

    def place(self, loadings: np.ndarray, z: np.ndarray) -> "Placement":
        """The effects that ``z`` (factors, clusters) stands for."""
        scaled = (z / np.sqrt(self.weights))[:, None, :].copy()
        return Placement(self, loadings, z, scaled, *_place(self.precision, self.shift, loadings, scaled))


@dataclass(frozen=True)
class Placement:
    approximation: ClusterApproximation
    loadings: np.ndarray
    z: np.ndarray
    scaled_z: np.ndarray
    pulled: np.ndarray  # P T
    inverse_root: np.ndarray  # L^-1
    centre: np.ndarray  # L^-1 T'b
    factors: np.ndarray  # u
    log_density: np.ndarray  # of u, with the Jacobian

    @property
    def effects(self) -> np.ndarray:
        return self.loadings @ self.factors

    @property
    def correction(self) -> float:
        """What turns a standard normal prior on z into the weighted prior of the effects."""
        return float(self.approximation.weights @ self.log_density + np.vdot(self.z, self.z) / 2)

    def pull_back(self, d_effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gradients of (a function of the effects, plus `correction`) for the loadings and for z."""
        weights = self.approximation.weights
        d_factors = (self.loadings.T @ d_effects - weights * self.factors)[:, None, :].copy()
        d_loadings, d_scaled = _pull_back(
            self.approximation.shift,
            weights,
            self.scaled_z,
            self.pulled,
            self.inverse_root,
            self.centre,
            d_factors,
        )
        return d_loadings.sum(axis=2) + d_effects @ self.factors.T, d_scaled / np.sqrt(weights) + self.z


@jit
def _product(a: np.ndarray, b: np.ndarray, flip_a: np.bool_, flip_b: np.bool_) -> np.ndarray:
    """The matrix product in every cluster, with either side transposed."""
    rows, inner = (a.shape[1], a.shape[0]) if flip_a else (a.shape[0], a.shape[1])
    result = np.zeros((rows, b.shape[0] if flip_b else b.shape[1], a.shape[2]))
    for i in range(rows):
        for j in range(result.shape[1]):
            out = result[i, j]
            for k in range(inner):
                left = a[k, i] if flip_a else a[i, k]
                right = b[j, k] if flip_b else b[k, j]
                for c in range(len(out)):
                    out[c] += left[c] * right[c]
    return result


@jit
def _place(precision: np.ndarray, shift: np.ndarray, loadings: np.ndarray, z: np.ndarray) -> tuple:
    yes, no = np.bool_(True), np.bool_(False)  # plain literals would compile `_product` once for each
    size, clusters = loadings.shape[1], z.shape[2]
    spread = np.empty((loadings.shape[0], size, clusters))
    for i in range(loadings.shape[0]):
        for j in range(size):
            spread[i, j, :] = loadings[i, j]
    pulled = _product(precision, spread, no, no)
    q = _product(spread, pulled, yes, no)
    # Eliminating Q's columns in turn, and doing the same to the identity, leaves L^-1.
    root, determinant = np.zeros((size, size, clusters)), np.ones(clusters)
    for j in range(size):
        root[j, j, :] = 1.0
        for c in range(clusters):
            q[j, j, c] += 1.0
            determinant[c] *= q[j, j, c]
        for i in range(j + 1, size):
            for k in range(size):
                source, target = (q[j, k], q[i, k]) if k > j else (root[j, k], root[i, k])
                for c in range(clusters):
                    target[c] -= source[c] * q[i, j, c] / q[j, j, c]
        for k in range(j + 1):
            for c in range(clusters):
                root[j, k, c] /= np.sqrt(q[j, j, c])
    centre = _product(root, _product(spread, shift, yes, no), no, no)
    moved = np.empty_like(z)
    for j in range(size):
        for c in range(clusters):
            moved[j, 0, c] = centre[j, 0, c] + z[j, 0, c]
    factors = _product(root, moved, yes, no).reshape(size, clusters)
    log_density = np.empty(clusters)
    for c in range(clusters):
        log_density[c] = -np.log(determinant[c]) / 2
        for j in range(size):
            log_density[c] -= factors[j, c] ** 2 / 2
    return pulled, root, centre, factors, log_density


@jit
def _pull_back(
    shift: np.ndarray,
    weights: np.ndarray,
    z: np.ndarray,
    pulled: np.ndarray,
    root: np.ndarray,
    centre: np.ndarray,
    d_factors: np.ndarray,
) -> tuple:
    """With M = L^-1 and g = M d_factors, the gradient for Q is -M'(tril*(z g') + g centre' + w I / 2)M,
    where tril* keeps the lower triangle and halves the diagonal."""
    yes, no = np.bool_(True), np.bool_(False)
    size, clusters = root.shape[0], root.shape[2]
    g = _product(root, d_factors, no, no)
    inner = np.empty((size, size, clusters))  # the bracket plus its transpose
    for i in range(size):
        for j in range(size):
            low, high = max(i, j), min(i, j)
            for c in range(clusters):
                inner[i, j, c] = (
                    z[low, 0, c] * g[high, 0, c]
                    + g[i, 0, c] * centre[j, 0, c]
                    + g[j, 0, c] * centre[i, 0, c]
                    + (i == j) * weights[c]
                )
    through_q = _product(pulled, _product(root, _product(inner, root, no, no), yes, no), no, no)
    result = _product(shift, _product(root, g, yes, no), no, yes)
    flat, other = result.reshape(-1), through_q.reshape(-1)
    for k in range(len(flat)):
        flat[k] -= other[k]
    return result, g.reshape(size, clusters)
