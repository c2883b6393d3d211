"""Maximum likelihood, with standard errors from the observed information or a sandwich."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_fertility.inference.climbing import climb, inverse_root
from bayes_fertility.inference.coordinates import Coordinates
from bayes_fertility.inference.laplace import Laplace
from bayes_fertility.inference.likelihood import Likelihood
from bayes_fertility.inference.quadrature import Sizing, size_rule
from bayes_fertility.inference.survey import score_variance

FLAT = 1e-3  # information, in these coordinates, below which a direction counts as unidentified
MAX_GAIN = 1e-3  # of log-likelihood that one more Newton step may promise at a maximum
RULE_TOLERANCE = 0.02  # in the log-likelihood itself, since fits are ranked by it
_STEP = 0.01  # in units of `Coordinates.scale`


class Surface:
    """The marginal log-likelihood over `Coordinates`."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.coordinates = Coordinates(likelihood.layout)
        self.laplace = Laplace(likelihood)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        found = self.laplace(self.coordinates.vector(point))
        return found.value, self.coordinates.pull_back(point, found.gradient)

    def climb(self, start: np.ndarray, root: np.ndarray, tolerance: float) -> np.ndarray:
        """Climb in coordinates whose unit steps are the columns of ``root``."""

        def objective(steps: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self(start + root @ steps)
            return value, gradient @ root

        return start + root @ climb(objective, np.zeros(root.shape[1]), tolerance)

    def information(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Minus the Hessian, and each mother's weighted score (mothers, coordinates)."""
        coordinates, size = self.coordinates, len(point)
        hessian, scores = np.zeros((size, size)), np.zeros((len(self.likelihood.weights), size))
        for j, step in enumerate(_STEP * coordinates.scale):
            for sign in (1, -1):
                moved = point + sign * step * (np.arange(size) == j)
                found = self.laplace(coordinates.vector(moved))
                hessian[j] -= sign * coordinates.pull_back(moved, found.gradient) / (2 * step)
                scores[:, j] += sign * found.by_mother / (2 * step)
        return (hessian + hessian.T) / 2, scores

    def size_rule(self, point: np.ndarray) -> Sizing:
        """Refine the quadrature, in place, until the log-likelihood at ``point`` is right."""
        likelihood, vector = self.likelihood, self.coordinates.vector(point)
        effects = self.laplace.effects(vector) if likelihood.clusters else likelihood.no_cluster_effects()
        sizing = size_rule(
            likelihood.kernel,
            lambda kernel: np.array([likelihood.with_kernel(kernel)(vector, effects).value]),
            RULE_TOLERANCE,
            lambda errors: float(np.abs(errors).max()),
        )
        self.likelihood = self.laplace.likelihood = likelihood.with_kernel(sizing.kernel)
        return sizing


def rough_fit(likelihood: Likelihood) -> np.ndarray:
    """A parameter vector near the maximum, with the effects' loadings left at their start."""
    coordinates = Coordinates(likelihood.layout)
    direct, effects = coordinates.direct, likelihood.no_cluster_effects()
    root = np.diag(coordinates.scale)[:, :direct]

    def objective(steps: np.ndarray) -> tuple[float, np.ndarray]:
        shift = root @ steps  # a unit-normal penalty on it keeps separated coefficients finite
        point = coordinates.start + shift
        found = likelihood(coordinates.vector(point), effects)
        return found.value - shift @ shift / 2, (coordinates.pull_back(point, found.vector) - shift) @ root

    return coordinates.vector(coordinates.start + root @ climb(objective, np.zeros(direct), 0.1))


@dataclass(frozen=True)
class Maximum:
    estimate: pd.Series
    standard_error: pd.Series
    draws: pd.DataFrame  # from the estimate's normal approximation
    cluster_effects: np.ndarray  # their modes
    log_likelihood: float
    gain: float  # what one more Newton step promises
    unidentified: list[tuple[str, str]]
    sizing: Sizing


def maximise(likelihood: Likelihood, draws: int, rng: np.random.Generator) -> Maximum:
    surface = Surface(likelihood)
    coordinates = surface.coordinates
    point, root = coordinates.start.copy(), np.diag(coordinates.scale)
    if likelihood.layout.levels:
        point[: coordinates.direct] = coordinates.direct_point(rough_fit(likelihood)[: coordinates.direct])
    point = surface.climb(point, root, 0.01)
    sizing = surface.size_rule(point)
    for _ in range(4):
        information, scores = surface.information(point)
        root = inverse_root(information, FLAT)
        value, gradient = surface(point)
        gain = float(np.sum((gradient @ root) ** 2) / 2)
        if gain < 1e-9:
            break
        previous, point = point, surface.climb(point, inverse_root(information, 1.0), 1e-5)
        sizing = surface.size_rule(point)
        if not sizing.steps and np.sum(np.linalg.solve(root, point - previous) ** 2) < 1e-4:
            value, gradient = surface(point)  # too short a move to change the curvature
            gain = float(np.sum((gradient @ root) ** 2) / 2)
            break

    steps = _STEP * np.diag(coordinates.scale)
    change = coordinates.reported(point + steps) - coordinates.reported(point - steps)
    jacobian = change.to_numpy().T / (2 * np.diag(steps))
    # Where raising the floor on the information changes an error, the floor set it and not the data.
    floored, raised = (
        np.linalg.norm(jacobian @ r, axis=1) for r in (root, inverse_root(information, 30 * FLAT))
    )
    if likelihood.weighted or likelihood.problem.clustered_errors:
        bread = root @ root.T
        values, vectors = np.linalg.eigh(bread @ score_variance(likelihood, scores) @ bread)
        root = vectors * np.sqrt(np.maximum(values, 0))
    estimate = coordinates.reported(point[None]).iloc[0]
    with np.errstate(all="ignore"):
        sampled = coordinates.reported(point + rng.standard_normal((draws, len(point))) @ root.T)
    vector = coordinates.vector(point)
    return Maximum(
        estimate,
        pd.Series(np.linalg.norm(jacobian @ root, axis=1), index=estimate.index),
        sampled,
        surface.laplace.effects(vector) if likelihood.clusters else likelihood.no_cluster_effects(),
        value,
        gain,
        list(estimate.index[floored > 1.5 * raised]),
        sizing,
    )
