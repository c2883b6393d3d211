"""Where the estimates move when the mother's random effects are left out, or left uncorrelated.

A full refit would double or treble the time of a fit. So each model is only maximised, over its coefficients,
the mothers' loadings and the clusters' effects, whose distribution is held at the fit's. The estimates are
moved by the difference between a restricted model's maximum and the whole model's.
"""

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from bayes_fertility.families.base import Inputs, Problem

NO_MOTHER_EFFECTS, UNCORRELATED = "no_mother_effects", "uncorrelated"
_TOLERANCE = 0.02  # of the gradient, in coordinates whose unit is about a standard error
_TETHER = 1e-3  # the precision, in them, of a pull toward the fit that keeps separated terms finite


class _Surface:
    """The penalised log-likelihood, in steps from the fit. Smooths and group terms stay as they are."""

    def __init__(self, problem: Problem, point: pd.Series, weights: np.ndarray) -> None:
        self.problem, self.point, self.weights = problem, point, weights / weights.mean()
        self.kernel = (problem.kernel.finer() or (problem.kernel,))[0]
        self.loadings, self.shared = (
            problem.effects.loadings(point, level) for level in ("mother", "cluster")
        )
        by_cluster = problem.spec.effects.cluster
        cluster = (
            pd.factorize(problem.mothers["cluster"])[0] if by_cluster else np.zeros(len(weights), dtype=int)
        )
        self.cluster_weights = np.bincount(cluster, self.weights) / np.bincount(cluster)
        events = {"birth": problem.counts.get("closed", 0), "death": problem.counts.get("deaths", 0)}
        information = np.array([events[name] for name in problem.equations]) @ self.shared**2 / len(weights)
        self.factor_scale = 1 / np.sqrt(1 + np.outer(information, np.bincount(cluster, self.weights)))
        self.designs, self.starts, self.roots = {}, {}, {}
        for name, equation in problem.equations.items():
            design = equation.design
            free = np.eye(len(design.terms))[:, ~np.isin(design.terms, design.penalised)]
            root = np.linalg.cholesky(free.T @ design.gram() @ free * events[name] / design.rows)
            self.roots[name] = solve_triangular(root, free.T, lower=True).T
            self.starts[name] = point[name][list(design.terms)].to_numpy(float)
            self.designs[name] = design.with_indicators(cluster[equation.mother], cluster.max() + 1)
        sizes = [*(root.shape[1] for root in self.roots.values()), self.loadings.size, self.factor_scale.size]
        self.ends, self.loading_scale = np.cumsum(sizes), 1 / np.sqrt(len(weights))

    def unpack(
        self, steps: np.ndarray, free: np.ndarray
    ) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
        *own, loadings, factors = np.split(steps, self.ends[:-1])
        coefficients = {
            name: self.starts[name] + self.roots[name] @ own[i] for i, name in enumerate(self.roots)
        }
        moved = free * (self.loadings + self.loading_scale * loadings.reshape(free.shape))
        return coefficients, moved, self.factor_scale * factors.reshape(self.factor_scale.shape)

    def loss(self, steps: np.ndarray, free: np.ndarray) -> tuple[float, np.ndarray]:
        coefficients, loadings, factors = self.unpack(steps, free)
        eta = {
            name: self.designs[name].predict(np.append(beta, effects))
            for (name, beta), effects in zip(coefficients.items(), self.shared @ factors, strict=True)
        }
        found = self.kernel(Inputs(eta, np.empty(0), loadings, self.weights, np.empty(0)))
        pulled = [np.split(self.designs[n].pull_back(found.eta[n]), [len(self.starts[n])]) for n in eta]
        grad_factors = self.shared.T @ [effects for _, effects in pulled] - self.cluster_weights * factors
        gradient = [
            *(own @ root for (own, _), root in zip(pulled, self.roots.values(), strict=True)),
            (self.loading_scale * free * found.loadings).ravel(),
            (self.factor_scale * grad_factors).ravel(),
        ]
        penalty = np.sum(self.cluster_weights * factors**2) + _TETHER * steps @ steps
        return penalty / 2 - found.value, _TETHER * steps - np.concatenate(gradient)

    def maximum(self, start: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, pd.Series]:
        """With only the ``free`` loadings: the steps, and the parameters that they stand for."""
        options = {"gtol": _TOLERANCE, "ftol": 0.0, "maxiter": 300, "maxcor": 30}
        steps = minimize(self.loss, start, (free,), "L-BFGS-B", jac=True, options=options).x
        coefficients, loadings, _ = self.unpack(steps, free)
        parameters, effects = self.point.copy(), self.problem.effects
        for name, values in coefficients.items():
            parameters.loc[[(name, term) for term in self.problem.equations[name].design.terms]] = values
        parameters.loc[[("mother", term) for term in effects.terms]] = effects.reported(loadings)
        return steps, parameters


def restricted_estimates(problem: Problem, point: pd.Series, weights: np.ndarray) -> dict[str, pd.Series]:
    """The estimates under each restriction that the spec allows."""
    if not problem.spec.effects.mother:
        return {}
    surface, size = _Surface(problem, point, weights), len(problem.equations)
    steps, whole = surface.maximum(np.zeros(surface.ends[-1]), np.tri(size))
    restrictions = {NO_MOTHER_EFFECTS: np.zeros((size, size)), UNCORRELATED: np.eye(size)}
    found = {}
    for name, free in list(restrictions.items())[:size]:
        own = surface.maximum(steps, free)[1]
        found[name] = (point + own - whole).mask(own.index.get_level_values("equation") == "mother", own)
    return found
