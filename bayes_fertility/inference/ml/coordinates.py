"""Unconstrained coordinates for maximising the likelihood.

Coefficients are whitened, scalars are logs or logits, and effects are the free entries of their loadings.
A loading may take either sign, so an sd of zero is an ordinary point and not a boundary.
"""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import expit, logit

from bayes_fertility.blocks.whitening import whiten
from bayes_fertility.families.likelihood import ParameterLayout
from bayes_fertility.spec.parameters import key_index

# The first-birth equation's free loadings are bounded, through a tanh. Each mother has one first-born, so the
# likelihood can rise for ever as they and that equation's coefficients grow together.
MAX_LOADING = 2.0
START_SD = 0.3  # of an effect, as a share of its prior's scale


class Coordinates:
    def __init__(self, layout: ParameterLayout) -> None:
        self.layout = layout
        problem, (rows, factors) = layout.problem, layout.shape
        whitenings = [whiten(equation) for equation in problem.equations.values()]
        self.direct = layout.scalars.stop  # coefficients and scalars come first, as in the layout
        self._basis = block_diag(*(w.basis for w in whitenings), np.eye(len(problem.scalars)))
        for position, scalar in enumerate(problem.scalars, layout.scalars.start):
            if scalar.drift is not None:
                self._basis[layout.coefficients[scalar.equation], position] = scalar.drift
        supports = np.array(["real"] * layout.scalars.start + [s.support for s in problem.scalars])
        self._positive, self._unit = (
            np.flatnonzero(supports == "positive"),
            np.flatnonzero(supports == "unit"),
        )

        free = np.tril(np.ones((rows, factors), dtype=bool))
        free[factors:, len(layout.effects.loading_terms) :] = False
        self._free = np.array(
            [layout.loadings[level].start + k for level in layout.levels for k in np.flatnonzero(free)],
            dtype=int,
        )
        self._loadings = slice(self.direct, self.direct + len(self._free))
        self.size = self._loadings.stop + bool(layout.theta)
        in_last_row = np.tile(np.nonzero(free)[0] == factors, len(layout.levels))
        self._bounded = self.direct + np.flatnonzero(in_last_row)
        self.of_clusters = self.direct + np.flatnonzero(self._free >= layout.loadings["cluster"].start)

        effect_sd = np.array([problem.equations[row].effect_sd for row in layout.effects.rows])[:, None]
        levels = len(layout.levels)
        self.effect_scale = np.append(
            np.tile(np.broadcast_to(effect_sd, free.shape)[free], levels), [1.0] * bool(layout.theta)
        )
        starts = np.concatenate([*(w.prior_mean for w in whitenings), [s.start for s in problem.scalars]])
        diagonal = np.tile((START_SD * effect_sd * np.eye(rows, factors))[free], levels)
        self.start = np.concatenate([self._unconstrained(starts), diagonal, [1.0] * bool(layout.theta)])
        # The size of a standard error, to within a factor of a few.
        per_equation = [
            np.full(len(w.terms), equation.prior_sd / np.sqrt(equation.design.rows))
            for w, equation in zip(whitenings, problem.equations.values(), strict=True)
        ]
        others = np.append(np.ones(len(problem.scalars)), self.effect_scale) / np.sqrt(len(problem.mothers))
        self.scale = np.concatenate([*per_equation, others])

    def _constrained(self, point: np.ndarray) -> np.ndarray:
        values = point[: self.direct].copy()
        values[self._positive] = np.exp(values[self._positive])
        values[self._unit] = expit(values[self._unit])
        return values

    def _unconstrained(self, values: np.ndarray) -> np.ndarray:
        point = values.copy()
        point[self._positive] = np.log(values[self._positive])
        point[self._unit] = logit(values[self._unit])
        return point

    def vector(self, point: np.ndarray) -> np.ndarray:
        """The likelihood's parameter vector."""
        layout = self.layout
        vector = np.zeros(layout.size)
        vector[: self.direct] = self._basis @ self._constrained(point)
        loadings = point.copy()
        loadings[self._bounded] = MAX_LOADING * np.tanh(point[self._bounded] / MAX_LOADING)
        vector[self._free] = loadings[self._loadings]
        for level in layout.levels if layout.theta else ():
            loadings = layout.matrix(vector, level)
            loadings[-1] = point[-1] * loadings[0]
        return vector

    def pull_back(self, point: np.ndarray, d_vector: np.ndarray) -> np.ndarray:
        """A gradient for the vector, as one for the coordinates."""
        layout, values = self.layout, self._constrained(point)
        gradient, d_vector = np.zeros(self.size), d_vector.copy()
        gradient[: self.direct] = d_vector[: self.direct] @ self._basis
        gradient[self._positive] *= values[self._positive]
        gradient[self._unit] *= values[self._unit] * (1 - values[self._unit])
        for level in layout.levels if layout.theta else ():
            d_loadings = layout.matrix(d_vector, level)
            gradient[-1] += d_loadings[-1] @ layout.matrix(self.vector(point), level)[0]
            d_loadings[0] += point[-1] * d_loadings[-1]
        gradient[self._loadings] = d_vector[self._free]
        gradient[self._bounded] *= 1 - np.tanh(point[self._bounded] / MAX_LOADING) ** 2
        return gradient

    def direct_point(self, values: np.ndarray) -> np.ndarray:
        """The coordinates of reported coefficients and scalars."""
        return self._unconstrained(np.linalg.solve(self._basis, values))

    def direct_values(self, point: np.ndarray) -> np.ndarray:
        return self._basis @ self._constrained(point)

    def point(self, parameters: pd.Series) -> np.ndarray:
        vector = self.layout.vector(parameters)
        theta = [parameters[self.layout.theta]] if self.layout.theta else []
        point = np.concatenate([self.direct_point(vector[: self.direct]), vector[self._free], theta])
        point[self._bounded] = MAX_LOADING * np.arctanh(
            np.clip(point[self._bounded] / MAX_LOADING, -0.999, 0.999)
        )
        return point

    def reported(self, points: np.ndarray) -> pd.DataFrame:
        """The reported parameters, a row for each row of ``points``."""
        layout = self.layout
        keys = [*layout.direct_keys, *((level, t) for level in layout.levels for t in layout.effects.terms)]
        rows = []
        for point in points:
            vector = self.vector(point)
            effects = [layout.effects.reported(layout.matrix(vector, level)) for level in layout.levels]
            rows.append(np.concatenate([vector[: self.direct], *effects, point[self._loadings.stop :]]))
        table = pd.DataFrame(rows, columns=key_index([*keys, layout.theta] if layout.theta else keys))
        return table[layout.keys]
