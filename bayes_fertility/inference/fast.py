"""The fast formulation's log-density, as a function of one flat vector, with its gradient."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_fertility.families.base import Kernel
from bayes_fertility.inference.clusters import ClusterApproximation, Placement
from bayes_fertility.inference.likelihood import Evaluation, Likelihood
from bayes_fertility.inference.ml.laplace import Laplace


@dataclass(frozen=True)
class FastLikelihood:
    """Its argument is, end to end: the parameter vector; its `scale`; the clusters' standardised effects
    (factors, clusters); the mothers', if they are sampled; and an offset per mother for each of ``offsets``.
    """

    likelihood: Likelihood
    approximation: ClusterApproximation | None = None
    offsets: tuple[str, ...] = ()

    def with_kernel(self, kernel: Kernel) -> Self:
        return replace(self, likelihood=self.likelihood.with_kernel(kernel))

    def centred_on(self, vector: np.ndarray) -> Self:
        """The same posterior, with the clusters standardised around their modes at ``vector``."""
        if not self.likelihood.clusters:
            return self
        effects = Laplace(self.likelihood).effects(vector, tolerance=1e-2)
        return replace(self, approximation=ClusterApproximation.around(self.likelihood, vector, effects))

    def split(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict]:
        likelihood = self.likelihood
        (rows, factors), a = likelihood.layout.shape, likelihood.layout.size
        b = a + rows
        c = b + factors * likelihood.clusters
        d = c + likelihood.sampled_mothers
        offsets = flat[d:].reshape(len(self.offsets), len(likelihood.weights))
        z = flat[b:c].reshape(factors, likelihood.clusters)
        return flat[:a], flat[a:b, None], z, flat[c:d], dict(zip(self.offsets, offsets, strict=True))

    def cluster_effects(self, flat: np.ndarray) -> np.ndarray:
        """(equations with effects, clusters), on the reported scale."""
        return self._placed(*self.split(flat)[:3])[1]

    def evaluate(self, flat: np.ndarray) -> Evaluation:
        """The log-likelihood alone, given the clusters' effects."""
        vector, _, _, mother_z, offsets = self.split(flat)
        return self.likelihood(vector, self.cluster_effects(flat), mother_z, offsets)

    def __call__(self, flat: np.ndarray) -> tuple[float, np.ndarray]:
        if not np.isfinite(flat.sum()):
            return -np.inf, np.zeros_like(flat)
        vector, scale, z, mother_z, offsets = self.split(flat)
        placement, effects = self._placed(vector, scale, z)
        found = self.likelihood(vector, effects, mother_z, offsets)
        value, d_scale, d_z = found.value, np.zeros(len(scale)), z
        if placement:
            d_averaged, d_z = placement.pull_back(scale * found.cluster)
            value += placement.correction
            self.likelihood.layout.matrix(found.vector, "cluster")[:] = d_averaged / scale
            d_scale = ((found.cluster * effects).sum(1) - (d_averaged * placement.loadings).sum(1)) / scale[
                :, 0
            ]
        return value, np.concatenate(
            [found.vector, d_scale, d_z.ravel(), found.mother_z, *found.offsets.values()]
        )

    def _placed(
        self, vector: np.ndarray, scale: np.ndarray, z: np.ndarray
    ) -> tuple[Placement | None, np.ndarray]:
        if self.approximation is None:
            return None, self.likelihood.no_cluster_effects()
        placement = self.approximation.place(self.likelihood.layout.matrix(vector, "cluster") / scale, z)
        return placement, scale * placement.effects
