"""Parameters on the reported scale, and how random effects' sds and correlations map to factor loadings.

One set of parameters is a `pandas.Series` indexed by (equation, term), as the rows of ``summary.csv``.
Draws are a `pandas.DataFrame` with those pairs as columns.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np
import pandas as pd

Key = tuple[str, str]
LEVELS = ("mother", "cluster")
THETA = "theta"
_POSITIVE = ("sigma", "shape", "frailty_variance")
_POSITIVE_OF = ("sd(", "sigma(", "b(", "beta(", "nu(", "tau(", "slab(")
SCALARS = (*_POSITIVE, "kappa", THETA)  # terms of an equation that are not in its formula


def key_index(keys: list[Key]) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples(keys, names=["equation", "term"])


def as_parameters(values: Mapping[Key, float]) -> pd.Series:
    return pd.Series(list(values.values()), index=key_index(list(values)), dtype=float)


def is_hyperparameter(term: str) -> bool:
    """Whether a term of an equation belongs to the prior of its coefficients, as ``sd(x | g)`` does."""
    return term.startswith((*_POSITIVE_OF, "mu(", "alpha("))


def support(term: str) -> tuple[float, float]:
    """The least and the greatest value of a term."""
    if term.startswith("corr("):
        return -1.0, 1.0
    return 0.0 if term.startswith(_POSITIVE_OF) or term.partition("[")[0] in _POSITIVE else -np.inf, np.inf


def lower_factor(covariance: np.ndarray) -> np.ndarray:
    """The Cholesky factor of a covariance that may be singular."""
    factor = np.zeros_like(covariance)
    for j in range(len(covariance)):
        rest = covariance[j:, j] - factor[j:, :j] @ factor[j, :j]
        if rest[0] > 1e-14:
            factor[j:, j] = rest / np.sqrt(rest[0])
    return factor


@dataclass(frozen=True)
class EffectStructure:
    """Which equations have random effects. Mothers and clusters have the same structure.

    Each of ``equations`` has its own normal effect, and they are correlated. A ``first_birth`` equation
    borrows theirs: with ``link="free"`` it loads freely on the first two factors at each level, and with
    ``link="proportional"`` it takes ``theta`` times the first equation's effect.
    """

    equations: tuple[str, ...]
    first_birth: str | None = None
    link: Literal["free", "proportional"] = "free"

    @property
    def rows(self) -> tuple[str, ...]:
        return (*self.equations, self.first_birth) if self.first_birth else self.equations

    @property
    def sd_terms(self) -> list[str]:
        return [f"sd({name})" for name in self.equations]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.equations)), 2))

    @property
    def corr_terms(self) -> list[str]:
        return [f"corr({self.equations[i]},{self.equations[j]})" for i, j in self.pairs]

    @property
    def loading_terms(self) -> list[str]:
        free = self.first_birth and self.link == "free"
        return [f"loading({self.first_birth},{name})" for name in self.equations[:2]] if free else []

    @property
    def terms(self) -> list[str]:
        """The terms reported under `mother` and under `cluster`."""
        return self.sd_terms + self.corr_terms + self.loading_terms

    @property
    def theta(self) -> Key | None:
        return (self.first_birth, THETA) if self.first_birth and self.link == "proportional" else None

    def loadings(self, parameters: pd.Series, level: str) -> np.ndarray:
        """Random effects at ``level`` are these loadings times N(0, 1) factors. Absent terms count as 0."""

        def values(terms: list[str]) -> np.ndarray:
            return np.array([parameters.get((level, term), 0.0) for term in terms], dtype=float)

        size = len(self.equations)
        correlation = np.eye(size)
        for (i, j), value in zip(self.pairs, values(self.corr_terms), strict=True):
            correlation[i, j] = correlation[j, i] = value
        loadings = np.zeros((len(self.rows), size))
        loadings[:size] = values(self.sd_terms)[:, None] * lower_factor(correlation)
        if self.theta:
            loadings[size] = parameters.get(self.theta, 0.0) * loadings[0]
        elif self.first_birth:
            loadings[size, : len(self.loading_terms)] = values(self.loading_terms)
        return loadings

    def reported(self, loadings: np.ndarray) -> np.ndarray:
        """The values of `terms` that lower-triangular loadings imply, whatever the factors' signs."""
        size = len(self.equations)
        own = loadings[:size]
        sd = np.sqrt((own**2).sum(axis=1))
        corr = [own[i] @ own[j] / max(sd[i] * sd[j], 1e-300) for i, j in self.pairs]
        free = [loadings[size, j] * np.copysign(1.0, own[j, j]) for j in range(len(self.loading_terms))]
        return np.array([*sd, *corr, *free])
