"""The quadrature rules of the kernel, from coarse to fine."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from bayes_fertility.numerics import describe_sizes, finer_sizes, gauss_hermite

# The steps of each direction.
STEPS = {
    "fine": (3, 5, 7, 9, 11, 13, 17, 23, 31, 43, 61, 91),
    "coarse": (3, 4, 5, 7, 10, 14, 20),
    "second": (3, 4, 5, 7, 10, 14, 20),
    "third": (1, 3, 5, 9, 13),
}
# The share of z3's variance that is integrated by a series, where that is possible.
_ANALYTIC = {1: 1.0, 3: 0.5, 5: 0.2}


class Nodes(NamedTuple):
    """A quadrature rule, as the kernel reads it."""

    grid: np.ndarray  # rows of (z1, z2, z3, log weight of z2 and z3), by z1
    coarse_weights: np.ndarray
    fine: np.ndarray
    fine_log_weights: np.ndarray
    interpolation: np.ndarray  # [fine, coarse]


@dataclass(frozen=True)
class Quadrature:
    """Numbers of nodes. A direction with none has no effect to integrate, and is taken at zero."""

    fine: int  # along z1, for the continuation terms
    coarse: int  # along z1, for all other terms
    second: int  # along z2: what z1 leaves of the mortality effect
    third: int  # along z3: what the two leave of the interval's and the first-born's effects
    series: bool = True  # false if the first-born's term can't be integrated over z3 in closed form

    @classmethod
    def coarsest(cls, effects: bool, continuation: bool, series: bool) -> Self:
        if not effects:
            return cls(0, 0, 0, 0)
        fine, coarse, second, third = (steps[0] for steps in STEPS.values())
        return cls(fine, coarse, second, third, series) if continuation else cls(0, 0, second, third, series)

    def __str__(self) -> str:
        note = f", {self.fine} for continuation" if self.fine else ""
        return describe_sizes((self.coarse, self.second, self._third), note)

    def finer(self) -> tuple[Self, ...]:
        steps = finer_sizes((self.fine, self.coarse, self.second, self.third), list(STEPS.values()))
        return tuple(replace(self, fine=max(f, c), coarse=c, second=s, third=t) for f, c, s, t in steps)

    @property
    def analytic(self) -> float:
        """The share of z3's variance that needs no nodes."""
        return _ANALYTIC.get(self.third, 0.0) if self.series else 0.0

    @property
    def _third(self) -> int:
        return self.third if self.series else self.third + 1

    def nodes(self) -> Nodes:
        coarse, coarse_weights = _rule(self.coarse)
        fine, fine_weights = _sharp_rule(self.fine) if self.fine > self.coarse else (coarse, coarse_weights)
        second, third = (zip(*_rule(size), strict=True) for size in (self.second, self._third))
        grid = [(z1, z2, z3, np.log(w2 * w3)) for z1, (z2, w2), (z3, w3) in product(coarse, second, third)]
        return Nodes(np.array(grid), coarse_weights, fine, np.log(fine_weights), _interpolation(coarse, fine))


def _rule(size: int) -> tuple[np.ndarray, np.ndarray]:
    """A direction needs many nodes only if it has sharp steps, so larger rules draw theirs together."""
    return gauss_hermite(max(size, 1), spread=min(1.0, (8 / max(size, 1)) ** 0.36))


def _sharp_rule(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes drawn together until the outermost is at 1.38 size^(3/8).

    That balances the error of cutting off the tails against that of the gaps between nodes, for a
    continuation sd near 1.5. Both errors vanish as the size grows, whatever the sd.
    """
    return gauss_hermite(size, spread=min(1.0, 1.38 * size**0.375 / gauss_hermite(size)[0][-1]))


def _interpolation(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The matrix that takes values at ``known`` to values at ``wanted``.

    It is the polynomial through the six nearest points. Beyond the ends it is the parabola through the last
    three, which keeps a concave function concave.
    """
    if len(known) == len(wanted):
        return np.eye(len(known))
    matrix = np.zeros((len(wanted), len(known)))
    for row, z in zip(matrix, wanted, strict=True):
        near = np.argsort(np.abs(known - z), kind="stable")[: 6 if abs(z) <= known[-1] else 3]
        row[near] = BarycentricInterpolator(known[near], np.eye(len(near)))(z)
    return matrix
