"""Unconstrained coordinates for maximising the likelihood.

Coefficients are whitened, scalars are logs or logits, and effects are the free entries of their loadings.
A loading may take either sign, so an sd of zero is an ordinary point and not a boundary. A parameter that
the spec holds at a value has no coordinate. Where that is an sd, its row of loadings is 1 on the diagonal and
free before it, and is then scaled to that length.
"""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import expit, logit

from bayes_fertility.blocks.priors import CORRELATIONS, resolve_priors
from bayes_fertility.blocks.whitening import whiten
from bayes_fertility.families.base import Equation
from bayes_fertility.families.likelihood import ParameterLayout
from bayes_fertility.spec.parameters import key_index

# The first-birth equation's free loadings are bounded, through a tanh. Each mother has one first-born, so the
# likelihood can rise for ever as they and that equation's coefficients grow together.
MAX_LOADING = 2.0
START_SD = 0.3  # of an effect, as a share of its prior's scale


def _directions(equation: Equation, held: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients' change per coordinate, the coordinates' start, and the change per held coefficient.

    A bend or a group's effect moves in units of its prior's scale.
    """
    design = equation.design
    units = {t: s / p.unit for p in design.penalties for t, s in zip(p.terms, p.scales, strict=True)}
    whitening = whiten(equation, [*units, *held])
    shear = dict(zip([t for t in design.terms if t in units or t in held], whitening.shear.T, strict=True))
    basis = np.column_stack([whitening.basis, *(unit * shear[term] for term, unit in units.items())])
    per_held = np.reshape([shear[term] for term in held], (len(held), len(design.terms))).T
    return basis, np.append(whitening.prior_mean, np.zeros(len(units))), per_held


class Coordinates:
    def __init__(self, layout: ParameterLayout) -> None:
        self.layout = layout
        self._held = resolve_priors(layout).held
        direct_start, direct_scale = self._set_direct()
        effects_start = self._set_effects()
        self.size = self._loadings.stop + self._free_theta
        self.start = np.concatenate([self._unconstrained(direct_start), effects_start])
        # The size of a standard error, to within a factor of a few.
        self.scale = np.append(direct_scale, self.effect_scale / np.sqrt(len(layout.problem.mothers)))

    def _set_direct(self) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients and scalars come first, as in the layout. Returns their start and their scale."""
        layout, problem, held = self.layout, self.layout.problem, self._held
        bases, starts, offsets, scales = [], [], [], []
        for name, equation in problem.equations.items():
            own = [term for term in equation.design.terms if (name, term) in held]
            basis, start, per_held = _directions(equation, own)
            bases.append(basis)
            starts.append(start)
            offsets.append(per_held @ np.array([held[name, term] for term in own]))
            scales.append(np.full(len(start), equation.prior_sd / np.sqrt(equation.design.rows)))
        self._count = layout.scalars.stop
        self._rows = np.array([key not in held for key in layout.direct_keys], dtype=bool)
        of_scalars = np.eye(self._count)[:, layout.scalars]
        for column, scalar in zip(of_scalars.T, problem.scalars, strict=True):
            if scalar.drift is not None:
                rows = layout.coefficients[scalar.equation]
                column[rows] = scalar.drift * self._rows[rows]
        values = np.array([held.get(key, 0.0) for key in layout.direct_keys[layout.scalars]])
        free = [scalar for scalar in problem.scalars if (scalar.equation, scalar.term) not in held]
        of_coefficients = block_diag(*bases, np.zeros((len(problem.scalars), 0)))
        self._basis = np.hstack([of_coefficients, of_scalars[:, self._rows[layout.scalars]]])
        self._offset = np.concatenate([*offsets, np.zeros(len(values))]) + of_scalars @ values
        self.direct = self._basis.shape[1]
        supports = np.array(["real"] * of_coefficients.shape[1] + [scalar.support for scalar in free])
        self._positive, self._unit = (np.flatnonzero(supports == name) for name in ("positive", "unit"))
        return (
            np.concatenate([*starts, [scalar.start for scalar in free]]),
            np.concatenate([*scales, np.full(len(free), len(problem.mothers) ** -0.5)]),
        )

    def _set_effects(self) -> np.ndarray:
        """Then the free loadings, and theta. Returns their start."""
        layout, effects, held = self.layout, self.layout.effects, self._held
        rows, factors = layout.shape
        self._held_sds: dict[tuple[str, int], float] = {}
        self._held_loadings: dict[tuple[str, int], float] = {}
        is_free = np.zeros(layout.size, dtype=bool)
        for level in layout.levels:
            free = layout.matrix(is_free, level)
            free[:factors] = np.eye(factors) if (level, CORRELATIONS) in held else np.tri(factors)
            for column, term in enumerate(effects.loading_terms):
                free[-1, column] = (level, term) not in held
                if (level, term) in held:
                    self._held_loadings[level, column] = held[level, term]
            for row, term in enumerate(effects.sd_terms):
                if (level, term) in held:
                    self._held_sds[level, row], free[row, row] = held[level, term], False
                if held.get((level, term)) == 0:
                    free[row], free[:factors, row] = False, False
        self._free = np.flatnonzero(is_free)
        self._loadings = slice(self.direct, self.direct + len(self._free))
        self._free_theta = bool(layout.theta) and layout.theta not in held
        row, column = np.divmod((self._free - self._count) % (rows * factors), factors)
        self._bounded = self.direct + np.flatnonzero(row == factors)
        self.of_clusters = self.direct + np.flatnonzero(self._free >= layout.loadings["cluster"].start)
        effect_sd = np.array([layout.problem.equations[name].effect_sd for name in effects.rows])[row]
        self.effect_scale = np.append(effect_sd, [1.0] * self._free_theta)
        return np.append(START_SD * effect_sd * (row == column), [1.0] * self._free_theta)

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

    def _theta(self, point: np.ndarray) -> float:
        return float(point[-1]) if self._free_theta else self._held.get(self.layout.theta or ("", ""), 0.0)

    def _unscaled(self, point: np.ndarray) -> np.ndarray:
        """The vector before any row of loadings is scaled to its held sd."""
        vector, loadings = np.zeros(self.layout.size), point.copy()
        vector[: self._count] = self.direct_values(point)
        loadings[self._bounded] = MAX_LOADING * np.tanh(point[self._bounded] / MAX_LOADING)
        vector[self._free] = loadings[self._loadings]
        for level, row in self._held_sds:
            self.layout.matrix(vector, level)[row, row] = 1.0
        return vector

    def vector(self, point: np.ndarray) -> np.ndarray:
        """The likelihood's parameter vector."""
        layout, vector = self.layout, self._unscaled(point)
        for (level, row), sd in self._held_sds.items():
            loadings = layout.matrix(vector, level)
            loadings[row] *= sd / np.linalg.norm(loadings[row])
        for (level, column), value in self._held_loadings.items():
            loadings = layout.matrix(vector, level)
            loadings[-1, column] = value * np.copysign(1.0, loadings[column, column])
        for level in layout.levels if layout.theta else ():
            loadings = layout.matrix(vector, level)
            loadings[-1] = self._theta(point) * loadings[0]
        return vector

    def pull_back(self, point: np.ndarray, d_vector: np.ndarray) -> np.ndarray:
        """A gradient for the vector, as one for the coordinates."""
        layout, values = self.layout, self._constrained(point)
        gradient, d_vector = np.zeros(self.size), d_vector.copy()
        gradient[: self.direct] = d_vector[: self._count] @ self._basis
        gradient[self._positive] *= values[self._positive]
        gradient[self._unit] *= values[self._unit] * (1 - values[self._unit])
        for level in layout.levels if layout.theta else ():
            d_loadings = layout.matrix(d_vector, level)
            if self._free_theta:
                gradient[-1] += d_loadings[-1] @ layout.matrix(self.vector(point), level)[0]
            d_loadings[0] += self._theta(point) * d_loadings[-1]
        for (level, row), sd in self._held_sds.items():
            unscaled, d_row = (layout.matrix(x, level)[row] for x in (self._unscaled(point), d_vector))
            length = np.linalg.norm(unscaled)
            d_row[:] = sd / length * (d_row - unscaled * (unscaled @ d_row) / length**2)
        gradient[self._loadings] = d_vector[self._free]
        gradient[self._bounded] *= 1 - np.tanh(point[self._bounded] / MAX_LOADING) ** 2
        return gradient

    def direct_point(self, values: np.ndarray) -> np.ndarray:
        """The coordinates of the reported coefficients and scalars, with which ``values`` starts."""
        free = (values[: self._count] - self._offset)[self._rows]
        return self._unconstrained(np.linalg.solve(self._basis[self._rows], free))

    def direct_values(self, point: np.ndarray) -> np.ndarray:
        return self._offset + self._basis @ self._constrained(point)

    def point(self, parameters: pd.Series) -> np.ndarray:
        vector = self.layout.vector(parameters)
        for level, row in self._held_sds:
            loadings = self.layout.matrix(vector, level)
            loadings[row] /= loadings[row, row] or 1.0
        theta = [parameters[self.layout.theta]] if self._free_theta else []
        point = np.concatenate([self.direct_point(vector), vector[self._free], theta])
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
            rows.append(
                np.concatenate([vector[: self._count], *effects, [self._theta(point)] * bool(layout.theta)])
            )
        table = pd.DataFrame(rows, columns=key_index([*keys, layout.theta] if layout.theta else keys))
        for key in self._held.keys() & set(table.columns):  # exactly, so that its standard error is 0
            table[key] = self._held[key]
        return table[layout.keys]
