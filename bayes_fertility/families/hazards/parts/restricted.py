"""Where the estimates move when the mother's random effects are left out, or left uncorrelated.

A full refit would double or treble the time of a fit. So each model is only maximised, over its coefficients,
the mothers' loadings and the clusters' effects, whose distribution is held at the fit's. The estimates are
moved by the difference between a restricted model's maximum and the whole model's.
"""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import minimize

from bayes_fertility.families.base import Problem, refined
from bayes_fertility.families.likelihood import Likelihood

NO_MOTHER_EFFECTS, UNCORRELATED = "no_mother_effects", "uncorrelated"
_TOLERANCE = 0.02  # of the gradient, in steps of about a standard error
_FINER = (0, -1, -1, -1, -1, -1)  # steps of the quadrature, in both directions
_TETHER = 1e-3  # the precision, in such steps, of a pull toward the fit that keeps separated terms finite


class _Surface:
    """The penalised log-likelihood, in steps from the fit. Smooths and group terms stay as they are."""

    def __init__(self, problem: Problem, point: pd.Series) -> None:
        likelihood = Likelihood(problem, weighted="weight" in problem.mothers)
        self.likelihood = likelihood.with_kernel(refined(problem.kernel, _FINER))
        self.point, self.layout, mothers = point, likelihood.layout, len(problem.mothers)
        self.start = self.layout.vector(point)
        self.shared = self.layout.matrix(self.start, "cluster")
        events = np.array([outcomes.event.sum() for outcomes in problem.outcomes.values()])
        sizes = np.bincount(likelihood.cluster, likelihood.weights[: len(likelihood.cluster)])
        self.factor_scale = 1 / np.sqrt(1 + np.outer(events @ self.shared**2 / mothers, sizes))
        roots = []
        for equation, count in zip(problem.equations.values(), events, strict=True):
            design = equation.design
            free = np.eye(len(design.terms))[:, ~np.isin(design.terms, design.penalised)]
            root = np.linalg.cholesky(free.T @ design.gram() @ free * count / design.rows)
            roots.append(solve_triangular(root, free.T, lower=True).T)
        self.root = block_diag(*roots, np.eye(2 * self.shared.size, self.shared.size) / np.sqrt(mothers))

    def _vector(self, steps: np.ndarray, free: np.ndarray) -> np.ndarray:
        vector = self.start + self.root @ steps[: self.root.shape[1]]
        self.layout.matrix(vector, "mother")[:] *= free
        return vector

    def _loss(self, steps: np.ndarray, free: np.ndarray) -> tuple[float, np.ndarray]:
        factors = self.factor_scale * steps[self.root.shape[1] :].reshape(self.factor_scale.shape)
        found = self.likelihood(self._vector(steps, free), self.shared @ factors)
        self.layout.matrix(found.vector, "mother")[:] *= free
        pull = self.likelihood.cluster_weights * factors
        gradient = np.append(
            found.vector @ self.root, self.factor_scale * (self.shared.T @ found.cluster - pull)
        )
        return (
            np.sum(pull * factors) + _TETHER * steps @ steps
        ) / 2 - found.value, _TETHER * steps - gradient

    def maximum(self, free: np.ndarray, start: np.ndarray | None = None) -> tuple[np.ndarray, pd.Series]:
        """With only the ``free`` loadings: the steps, and the parameters that they stand for."""
        start = np.zeros(self.root.shape[1] + self.factor_scale.size) if start is None else start
        options = {"gtol": _TOLERANCE, "ftol": 0.0, "maxiter": 300, "maxcor": 30}
        steps = minimize(self._loss, start, (free,), "L-BFGS-B", jac=True, options=options).x
        vector, parameters, effects = self._vector(steps, free), self.point.copy(), self.layout.effects
        parameters.loc[self.layout.direct_keys] = vector[: len(self.layout.direct_keys)]
        reported = effects.reported(self.layout.matrix(vector, "mother"))
        parameters.loc[[("mother", term) for term in effects.terms]] = reported
        return steps, parameters


def restricted_estimates(problem: Problem, point: pd.Series) -> dict[str, pd.Series]:
    """The estimates under each restriction that the spec allows."""
    if not problem.spec.effects.mother:
        return {}
    surface, size = _Surface(problem, point), len(problem.equations)
    steps, whole = surface.maximum(np.tri(size))
    restrictions = {NO_MOTHER_EFFECTS: np.zeros((size, size)), UNCORRELATED: np.eye(size)}
    found = {}
    for name, free in list(restrictions.items())[:size]:
        own = surface.maximum(free, steps)[1]
        found[name] = (point + own - whole).mask(own.index.get_level_values("equation") == "mother", own)
    return found
