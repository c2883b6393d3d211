"""A linear change of variables that makes the posterior close to a standard normal."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_fertility.inference.ml.optimise import inverse_root, optimise
from bayes_fertility.inference.sampling.density import Density
from bayes_fertility.inference.sampling.trajectories import Target
from bayes_fertility.numerics import in_processes

_STEP = 1e-6
_LEAST_PRECISION = 0.1
_DRAWS_PER_DIRECTION = 8  # that `Preconditioner.learned` refits together
_NOISE = 1.2  # a variance below this may be a standard normal's, in a short run


@dataclass(frozen=True)
class Preconditioner:
    """position = centre + steps @ y[:globals], plus ``scales`` times the rest of y for the effects.

    A column of ``steps`` moves the variables above the effects, and takes the effects along.
    """

    centre: np.ndarray
    steps: np.ndarray  # (all variables, globals)
    scales: np.ndarray

    @classmethod
    def unit(cls, density: Density) -> Self:
        size = len(density.start)
        return cls(density.start, np.eye(size, density.globals), np.ones(size - density.globals))

    def position(self, y: np.ndarray) -> np.ndarray:
        count = self.steps.shape[1]
        position = self.centre + self.steps @ y[:count]
        position[count:] += self.scales * y[count:]
        return position

    def place(self, position: np.ndarray) -> np.ndarray:
        """The y of ``position``."""
        count, offset = self.steps.shape[1], position - self.centre
        above = np.linalg.solve(self.steps[:count], offset[:count])
        return np.concatenate([above, (offset[count:] - self.steps[count:] @ above) / self.scales])

    def evaluate(self, density: Target, y: np.ndarray) -> tuple[float, np.ndarray]:
        count = self.steps.shape[1]
        value, gradient = density(self.position(y))
        gradient[:count] = gradient @ self.steps
        gradient[count:] *= self.scales
        return value, gradient

    def at_mode(self, density: Target, tolerance: float) -> Self:
        y = optimise(lambda y: self.evaluate(density, y), np.zeros(len(self.centre)), tolerance, steps=200)
        return replace(self, centre=self.position(y))

    def recentred(self, centre: np.ndarray) -> Self:
        return replace(self, centre=centre)

    def refitted(self, density: Target, positions: np.ndarray, processes: int = 1) -> Self:
        """Steps that whiten the curvature, averaged over ``positions``; the effects' own is taken to be 1."""
        count = self.steps.shape[1]
        size = _STEP / np.abs(self.steps[:count]).max(axis=0).clip(min=1e-3)
        gradients = [density(position)[1] for position in positions]

        def bend(j: int) -> np.ndarray:
            moved = [density(position + size[j] * self.steps[:, j])[1] for position in positions]
            return np.nan_to_num(np.subtract(gradients, moved).mean(axis=0) / size[j])

        bends = np.transpose(in_processes(bend, range(count), processes))
        cross = bends[count:]
        precision = self.steps.T @ bends - cross.T @ cross
        sheared = self.steps - np.vstack([np.zeros((count, count)), cross])
        to_steps = np.linalg.inv(self.steps[:count])
        root = inverse_root(to_steps.T @ precision @ to_steps, _LEAST_PRECISION)
        return replace(self, steps=sheared @ to_steps @ root)

    def learned(self, whitened: np.ndarray, gradients: np.ndarray) -> Self:
        """Refitted to draws of y and their gradients, one row each.

        For a normal posterior the two give its scale exactly, from however few draws (Seyboldt, Carlson and
        Carpenter 2026). That is done for each coordinate, and then jointly in the directions where the
        gradient is least a standard normal's.
        """
        count = self.steps.shape[1]
        with np.errstate(all="ignore"):
            scale = np.nan_to_num(np.sqrt(whitened.std(axis=0) / gradients.std(axis=0)), nan=1.0).clip(
                0.01, 10
            )
        y, g = whitened / scale, gradients * scale
        y_above, g_above = ((a - a.mean(axis=0))[:, :count] for a in (y, g))
        directions = np.linalg.svd(y_above + g_above, full_matrices=False)[2][
            : len(y) // _DRAWS_PER_DIRECTION
        ]
        root = _joint_root(y_above @ directions.T, g_above @ directions.T)
        above = np.eye(count) + directions.T @ (root - np.eye(len(root))) @ directions
        pull = g.mean(axis=0)  # zero over the whole posterior, so it tells how far off the draws' mean is
        pull[:count] = above @ (pull[:count] @ above)
        return replace(
            self,
            centre=self.position(scale * (y.mean(axis=0) + pull.clip(-1, 1))),
            steps=self.steps * scale[:count] @ above,
            scales=self.scales * scale[count:],
        )


def _power(matrix: np.ndarray, power: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-12) ** power) @ vectors.T


def _joint_root(y: np.ndarray, g: np.ndarray) -> np.ndarray:
    """A root of the covariance under which centred draws and gradients spread alike, and then wider where
    they still spread more than a standard normal's. Those directions are skewed, and would mix slowest."""
    a, b = ((each.T @ each + np.eye(each.shape[1])) / len(each) for each in (y, g))
    half, inverse = _power(b, 0.5), _power(b, -0.5)
    root = _power(inverse @ _power(half @ a @ half, 0.5) @ inverse, 0.5)
    variances, axes = np.linalg.eigh(root @ b @ root)
    return root @ (axes * np.sqrt(np.where(variances > _NOISE, variances, 1.0))) @ axes.T
