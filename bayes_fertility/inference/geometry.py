"""A linear change of variables that makes the posterior close to a standard normal."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_fertility.inference.climbing import climb, inverse_root
from bayes_fertility.inference.density import Density

_STEP = 1e-6
_LEAST_PRECISION = 0.5


@dataclass(frozen=True)
class Geometry:
    """position = centre + steps @ y[:globals], plus y itself for the standardised effects.

    A column of ``steps`` moves the variables above the effects, and takes the effects along.
    """

    centre: np.ndarray
    steps: np.ndarray  # (all variables, globals)

    @classmethod
    def unit(cls, density: Density, scale: float = 1.0) -> Self:
        return cls(density.start, scale * np.eye(len(density.start), density.globals))

    def position(self, y: np.ndarray) -> np.ndarray:
        count = self.steps.shape[1]
        position = self.centre + self.steps @ y[:count]
        position[count:] += y[count:]
        return position

    def evaluate(self, density: Density, y: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(self.position(y))
        gradient[: self.steps.shape[1]] = gradient @ self.steps
        return value, gradient

    def at_mode(self, density: Density, tolerance: float) -> Self:
        y = climb(lambda y: self.evaluate(density, y), np.zeros(len(self.centre)), tolerance, steps=200)
        return replace(self, centre=self.position(y))

    def recentred(self, centre: np.ndarray) -> Self:
        return replace(self, centre=centre)

    def refitted(self, density: Density, positions: np.ndarray) -> Self:
        """Steps that whiten the curvature, averaged over ``positions``; the effects' own is taken to be 1."""
        count = self.steps.shape[1]
        size = _STEP / np.abs(self.steps[:count]).max(axis=0).clip(min=1e-3)
        bends = np.zeros_like(self.steps)
        for position in positions:
            gradient = density(position)[1]
            for j, step in enumerate(self.steps.T):
                bends[:, j] += (gradient - density(position + size[j] * step)[1]) / (size[j] * len(positions))
        cross = np.nan_to_num(bends[count:])
        precision = self.steps.T @ np.nan_to_num(bends) - cross.T @ cross
        sheared = self.steps - np.vstack([np.zeros((count, count)), cross])
        to_steps = np.linalg.inv(self.steps[:count])
        root = inverse_root(to_steps.T @ precision @ to_steps, _LEAST_PRECISION)
        return replace(self, steps=sheared @ to_steps @ root)


def find_start(density: Density) -> tuple[Density, Geometry]:
    """The mode of a fast formulation and the curvature there, with the clusters standardised around it."""
    geometry = Geometry.unit(density)
    for tolerance in (0.3, 0.05):
        geometry = geometry.refitted(density, geometry.centre[None]).at_mode(density, tolerance)
        density, geometry = restandardised(density, geometry)
    return density, geometry.refitted(density, geometry.centre[None])


def restandardised(density: Density, geometry: Geometry) -> tuple[Density, Geometry]:
    """The same posterior with the clusters standardised at the geometry's centre, where their z is 0."""
    if density.fast is None or not density.likelihood.clusters:
        return density, geometry
    vector, _, z, _, offsets = density.fast.split(density.flat(geometry.centre))
    if offsets:  # the clusters' modes would be found without them
        return density, geometry
    centre = geometry.centre.copy()
    centre[density.globals : density.globals + z.size] = 0
    return density.with_fast(density.fast.centred_on(vector)), geometry.recentred(centre)
