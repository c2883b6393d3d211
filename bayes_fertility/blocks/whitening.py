"""Coordinates in which an equation's coefficients are uncorrelated and of one size."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from bayes_fertility.families.base import Equation
from bayes_fertility.spec.formula import INTERCEPT

MEAN_PRIOR_FACTOR = 2.5


@dataclass(frozen=True)
class Whitening:
    """coefficients = basis @ whitened + shear @ (the coefficients that were kept as they are).

    A whitened coefficient multiplies a column of variance 1 that is orthogonal to those before it. The
    first one is the mean predictor, if the equation has an intercept.
    """

    terms: list[str]  # the term that each whitened coefficient adds
    basis: np.ndarray
    shear: np.ndarray
    prior_mean: np.ndarray
    prior_sd: np.ndarray
    constant: np.ndarray  # without an intercept, the mean of each whitened column; else zeros

    def prior_sd_at(self, sigma: float) -> np.ndarray:
        """With ``sigma`` in place of the default for each term."""
        widened = sigma * np.sqrt(1 + (MEAN_PRIOR_FACTOR**2 - 1) * self.constant**2)
        return np.where(np.array(self.terms) == INTERCEPT, self.prior_sd, widened)


def default_sd(equation: Equation) -> float:
    """Of each whitened coefficient: the terms share the spread, so more of them make no predictor wilder.

    A term with a prior of its own still counts, so that giving one leaves the others' as they were.
    """
    terms = set(equation.design.terms) - {INTERCEPT, *equation.design.penalised}
    return equation.spread / max(len(terms), 1) ** 0.5


def whiten(equation: Equation, kept: Collection[str] = ()) -> Whitening:
    design = equation.design
    size, means = len(design.terms), design.means
    own = [j for j, term in enumerate(design.terms) if term in kept]
    rest = [j for j, term in enumerate(design.terms) if term not in kept and term != INTERCEPT]
    has_mean = INTERCEPT in design.terms and INTERCEPT not in kept
    moments = design.covariance if has_mean else design.gram() / design.rows
    root = np.linalg.cholesky(moments[np.ix_(rest, rest)])
    basis, shear = np.zeros((size, len(rest))), np.eye(size)[:, own]
    basis[rest] = solve_triangular(root.T, np.eye(len(rest)))
    shear[rest] = -basis[rest] @ basis[rest].T @ moments[np.ix_(rest, own)]
    if design.implies_constant:  # the likelihood ignores a shift of all rows, so no coefficient need undo one
        for place in np.flatnonzero(np.isin(design.terms, design.penalised)[own]):
            within = design.covariance[np.ix_(rest, rest)]
            shear[rest, place] = -np.linalg.solve(within, design.covariance[rest, own[place]])
    terms, sd = [design.terms[j] for j in rest], np.full(len(rest), default_sd(equation))
    mean_sd = MEAN_PRIOR_FACTOR * equation.prior_sd
    if not has_mean:  # whatever part of the constant the columns span takes the mean's prior
        constant = means @ basis
        widened = np.sqrt(sd**2 + (mean_sd**2 - sd**2) * constant**2)
        return Whitening(terms, basis, shear, equation.intercept * constant, widened, constant)
    first = design.terms.index(INTERCEPT)
    basis[first], shear[first] = -means @ basis, -means @ shear
    return Whitening(
        [INTERCEPT, *terms],
        np.column_stack([np.eye(size)[first], basis]),
        shear,
        np.append(equation.intercept, np.zeros(len(rest))),
        np.append(mean_sd, sd),
        np.zeros(1 + len(rest)),
    )
