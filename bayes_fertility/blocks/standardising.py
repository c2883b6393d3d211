"""Cluster effects standardised against each cluster's own data.

A cluster's random effects are v = T u, with u standard normal. Take a fixed Gaussian approximation exp(b'v -
v'Pv / 2) for its likelihood, and let Q = I + T'PT = LL'. Then u = Q^-1 T'b + L^-T z is an exact change of
variables under which z is close to standard normal, whether the cluster has much data or little.

Arrays here have the clusters on their last axis, so that the loops over them vectorise.
"""

from typing import NamedTuple

import numpy as np

from bayes_fertility.numerics import jit, jitable


class ClusterApproximation(NamedTuple):
    """P and b of every cluster, on the scale averaged over mothers, and each cluster's survey weight."""

    precision: np.ndarray
    shift: np.ndarray
    weights: np.ndarray


@jitable
def _per_cluster(values: np.ndarray) -> np.ndarray:
    return values.copy().reshape(values.shape[0], 1, values.shape[1])


@jitable
def to_factors(clusters: ClusterApproximation, z: np.ndarray, loadings: np.ndarray) -> tuple:
    """u, and the log determinant of each cluster's L^-T. Its z is first divided by its root weight."""
    scaled = _per_cluster(z / np.sqrt(clusters.weights))
    found = _standardise(clusters.precision, clusters.shift, loadings.copy(), scaled)
    return found[3], found[4]


@jitable
def from_factors(clusters: ClusterApproximation, factors: np.ndarray, loadings: np.ndarray) -> tuple:
    """The inverse of `to_factors`."""
    zeros = _per_cluster(np.zeros(factors.shape))
    _, root, _, middle, log_determinant = _standardise(
        clusters.precision, clusters.shift, loadings.copy(), zeros
    )
    z = factors - middle
    for j in range(len(z) - 1, -1, -1):
        for i in range(j + 1, len(z)):
            z[j] -= root[i, j] * z[i]
        z[j] /= root[j, j]
    return z * np.sqrt(clusters.weights), log_determinant


@jitable
def gradients(
    clusters: ClusterApproximation,
    z: np.ndarray,
    loadings: np.ndarray,
    grad_factors: np.ndarray,
    grad_log_determinant: np.ndarray,
) -> tuple:
    """Gradients for the outputs of `to_factors`, as gradients for z and the loadings."""
    root_weights = np.sqrt(clusters.weights)
    scaled = _per_cluster(z / root_weights)
    pulled, root, centre, _, _ = _standardise(clusters.precision, clusters.shift, loadings.copy(), scaled)
    grad_loadings, grad_scaled = _pull_back(
        clusters.shift, grad_log_determinant.copy(), scaled, pulled, root, centre, _per_cluster(grad_factors)
    )
    return grad_scaled / root_weights, grad_loadings.sum(axis=2)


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
def _standardise(precision: np.ndarray, shift: np.ndarray, loadings: np.ndarray, z: np.ndarray) -> tuple:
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
    return pulled, root, centre, factors, -np.log(determinant) / 2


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
