"""A problem's log-likelihood as a function of one parameter vector and the clusters' effects."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayes_fertility.families.base import Inputs, Kernel, Problem
from bayes_fertility.spec.parameters import LEVELS, Key

_LEAST_WEIGHT = 1e-6


class ParameterLayout:
    """Where each parameter stands in the vector: coefficients, scalars, then each level's loadings."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.effects = effects = problem.effects
        self.shape = (len(effects.rows), len(effects.equations))
        self.levels = [level for level in LEVELS if getattr(problem.spec.effects, level)]
        self.size = 0
        self.coefficients = {name: self._next(len(eq.design.terms)) for name, eq in problem.equations.items()}
        self.scalars = self._next(len(problem.scalars))
        self.loadings = {level: self._next(self.shape[0] * self.shape[1]) for level in LEVELS}
        self.direct_keys: list[Key] = [
            *((name, term) for name, equation in problem.equations.items() for term in equation.design.terms),
            *((scalar.equation, scalar.term) for scalar in problem.scalars),
        ]
        self.theta = effects.theta if self.levels else None
        self.hyper_keys = [
            (name, term) for name, eq in problem.equations.items() for term in eq.hyperparameters
        ]
        keys = [
            *self.direct_keys,
            *self.hyper_keys,
            *([self.theta] if self.theta else []),
            *((level, term) for level in self.levels for term in effects.terms),
        ]
        self.terms: dict[str, list[str]] = {}  # every reported term, by equation
        for equation, term in keys:
            self.terms.setdefault(equation, []).append(term)
        self.keys = [(equation, term) for equation, terms in self.terms.items() for term in terms]
        position = {key: j for j, key in enumerate(keys)}
        self.order = np.array([position[key] for key in self.keys], dtype=int)  # from that list to `keys`

    def _next(self, length: int) -> slice:
        self.size += length
        return slice(self.size - length, self.size)

    def matrix(self, vector: np.ndarray, level: str) -> np.ndarray:
        """A view of one level's loadings."""
        return vector[self.loadings[level]].reshape(self.shape)

    def vector(self, parameters: pd.Series) -> np.ndarray:
        loadings = [self.effects.loadings(parameters, level).ravel() for level in LEVELS]
        return np.concatenate([parameters[self.direct_keys].to_numpy(dtype=float), *loadings])

    def scale(self, vector: np.ndarray) -> np.ndarray:
        """For each equation with effects: its scale given the mother, over that averaged over mothers."""
        return np.sqrt(1 + self.error_precision * (self.matrix(vector, "mother") ** 2).sum(axis=1))

    @property
    def error_precision(self) -> np.ndarray:
        return np.array(
            [1 / (self.problem.equations[row].error_variance or np.inf) for row in self.effects.rows]
        )


@dataclass(frozen=True)
class Evaluation:
    """The log-likelihood and its gradients."""

    value: float
    per_mother: np.ndarray
    vector: np.ndarray  # zero for the clusters' loadings, which act only through their effects
    cluster: np.ndarray  # (equations with effects, clusters)


class Likelihood:
    """The log-likelihood given the clusters' effects, with mothers' effects integrated out.

    Survey weights are scaled to average 1 over mothers. A cluster's weight is the mean of its mothers'.
    """

    def __init__(self, problem: Problem, weighted: bool = False, threads: int = 1) -> None:
        self.problem = problem
        self.layout = ParameterLayout(problem)
        self.kernel: Kernel = problem.kernel
        self.threads = threads
        self.weighted = weighted
        mothers = problem.mothers
        weights = mothers["weight"].to_numpy(dtype=float) if weighted else np.ones(len(mothers))
        self.weights = weights / weights.mean()
        self.cluster, labels = np.zeros(0, dtype=int), pd.Index([])
        self.cluster_weights = np.zeros(0)
        if problem.spec.effects.cluster:
            self.cluster, labels = pd.factorize(mothers["cluster"], sort=True)
            self.cluster_weights = np.maximum(
                np.bincount(self.cluster, self.weights) / np.bincount(self.cluster), _LEAST_WEIGHT
            )
        self.cluster_labels = labels
        self.clusters = len(labels)
        self.offsets: Mapping[str, np.ndarray] = {}  # by equation and row, added to the predictor
        self._row = {name: row for row, name in enumerate(problem.effects.rows) if self.clusters}
        self._designs = {
            name: equation.design.with_indicators(self.cluster[equation.mother], self.clusters)
            if name in self._row
            else equation.design
            for name, equation in problem.equations.items()
        }

    def with_kernel(self, kernel: Kernel) -> Self:
        other = copy.copy(self)
        other.kernel = kernel
        return other

    def no_cluster_effects(self) -> np.ndarray:
        return np.zeros((self.layout.shape[0], self.clusters))

    def with_offsets(self, offsets: Mapping[str, np.ndarray]) -> Self:
        other = copy.copy(self)
        other.offsets = offsets
        return other

    def predictors(self, vector: np.ndarray, cluster: np.ndarray) -> dict[str, np.ndarray]:
        eta = {}
        for name, design in self._designs.items():
            beta, row = vector[self.layout.coefficients[name]], self._row.get(name)
            eta[name] = design.predict(beta if row is None else np.concatenate([beta, cluster[row]]))
            if name in self.offsets:
                eta[name] += self.offsets[name]
        return eta

    def __call__(self, vector: np.ndarray, cluster: np.ndarray) -> Evaluation:
        layout, eta = self.layout, self.predictors(vector, cluster)
        inputs = Inputs(eta, vector[layout.scalars], layout.matrix(vector, "mother"), self.weights)
        outputs = self.kernel(inputs, self.threads)

        d_vector, d_cluster = np.zeros(layout.size), self.no_cluster_effects()
        for name, design in self._designs.items():
            pulled, count = design.pull_back(outputs.eta[name]), len(design.terms)
            d_vector[layout.coefficients[name]] = pulled[:count]
            if name in self._row:
                d_cluster[self._row[name]] = pulled[count:]
        d_vector[layout.scalars] = outputs.scalars
        d_vector[layout.loadings["mother"]] = outputs.loadings.ravel()
        return Evaluation(outputs.value, outputs.per_mother, d_vector, d_cluster)
