"""Finding a maximum, and the curvature there."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]  # a value and its gradient


def optimise(
    objective: Objective,
    start: np.ndarray,
    tolerance: float,
    steps: int = 500,
    stop: Callable[[np.ndarray], bool] | None = None,
) -> np.ndarray:
    """L-BFGS, until no entry of the gradient passes ``tolerance``. It backs away from non-finite values.

    It ends early at a point of which ``stop`` is true.
    """
    if not len(start):
        return start
    level = objective(start)[0]

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            value, gradient = objective(point)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return level - value, -gradient
        return abs(level) + 1, np.zeros_like(point)

    def watch(point: np.ndarray) -> None:
        if stop and stop(point):
            raise StopIteration

    options = {"gtol": tolerance, "ftol": 1e-13, "maxiter": steps, "maxcor": 40}
    return minimize(loss, start, jac=True, method="L-BFGS-B", options=options, callback=watch).x


def inverse_root(precision: np.ndarray, least: float) -> np.ndarray:
    """A lower-triangular root of the inverse of ``precision``, made positive definite if it is not."""
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(precision)), least))
    values, vectors = np.linalg.eigh((precision + precision.T) / 2 * np.outer(scale, scale))
    vectors = vectors * scale[:, None]
    values = np.maximum(np.abs(values), least * (vectors**2).sum(axis=0))
    upper = np.linalg.qr((vectors / np.sqrt(values)).T)[1]
    return upper.T * np.sign(np.diag(upper))
