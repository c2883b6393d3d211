"""The marginal likelihood: its quadrature rules, and the call of the compiled integral."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bayes_fertility.families.base import Inputs, Outputs
from bayes_fertility.families.monthly.kernel.integrate import GROUP, integrate
from bayes_fertility.families.monthly.parts.rows import Outcomes
from bayes_fertility.numerics import describe_sizes, finer_sizes, floats, gauss_hermite, in_shares, jitable

BIRTH_NODES = (4, 8, 12, 16, 24, 40)  # multiples of GROUP
DEATH_NODES = (4, 6, 8, 12, 16, 24, 40)
PIECE = 100_000  # woman-months that one thread takes at a time


class Arranged(NamedTuple):
    """A `MonthlyKernel`, as numba can take it."""

    starts: np.ndarray
    windows: np.ndarray
    died: np.ndarray
    z_rule: np.ndarray
    y_rule: np.ndarray
    pieces: np.ndarray  # the first woman of each, and one more


@jitable
def _integrate_share(
    part: int, parts: int, data: Arranged, loadings: np.ndarray, weights: np.ndarray, rows: tuple, out: tuple
) -> None:
    per_woman, grad_loadings = out
    for piece in range(part, len(data.pieces) - 1, parts):
        first, end = data.pieces[piece], data.pieces[piece + 1]
        given = (data.starts[first : end + 1], data.windows, data.died, data.z_rule, data.y_rule, loadings)
        grad_loadings[piece] = integrate(*(given + (weights[first:end],) + rows + (per_woman[first:end],)))


@jitable
def _evaluate(
    data: Arranged, eta: tuple, scalars: np.ndarray, loadings: np.ndarray, weights: np.ndarray, threads: int
) -> tuple:
    grad_eta = (np.empty(len(eta[0])), np.empty(len(eta[1])))
    out = (np.empty(len(weights)), np.empty((len(data.pieces) - 1, 2, 2)))
    in_shares(_integrate_share, threads, (data, loadings, weights, eta + grad_eta, out))
    return out[0], grad_eta, np.empty(0), out[1].sum(axis=0)


@dataclass(frozen=True, eq=False)
class MonthlyKernel:
    starts: np.ndarray
    windows: np.ndarray
    died: np.ndarray
    birth_nodes: int = BIRTH_NODES[0]
    death_nodes: int = DEATH_NODES[0]

    @classmethod
    def of(cls, outcomes: Outcomes, mother_effects: bool = True) -> Self:
        owners = (outcomes.month_woman, outcomes.month_woman[outcomes.window_first], outcomes.child_woman)
        starts = np.column_stack([np.searchsorted(rows, np.arange(outcomes.women + 1)) for rows in owners])
        windows = np.column_stack([outcomes.window_first, outcomes.window_last])
        kernel = cls(starts.astype(np.int64), windows.astype(np.int64), np.array(outcomes.died, dtype=float))
        return kernel if mother_effects else replace(kernel, birth_nodes=GROUP, death_nodes=1)

    @property
    def rule(self) -> str:
        return describe_sizes((self.birth_nodes, self.death_nodes) if self.death_nodes > 1 else ())

    def finer(self) -> tuple[Self, ...]:
        steps = finer_sizes((self.birth_nodes, self.death_nodes), (BIRTH_NODES, DEATH_NODES))
        return tuple(replace(self, birth_nodes=b, death_nodes=d) for b, d in steps if self.death_nodes > 1)

    @cached_property
    def compiled(self) -> tuple[Callable[..., tuple], Arranged]:
        z, z_weights = gauss_hermite(self.birth_nodes)
        y, y_weights = gauss_hermite(self.death_nodes)
        rules = np.array([z, np.log(z_weights) + z**2 / 2]), np.array([y, y_weights])
        months = self.starts[:, 0]
        edges = np.searchsorted(months, np.linspace(0, months[-1], 2 * (months[-1] // (2 * PIECE) + 1) + 1))
        return _evaluate, Arranged(
            self.starts, self.windows, self.died, *rules, np.union1d(edges, len(months) - 1)
        )

    def __call__(self, inputs: Inputs, threads: int = 1) -> Outputs:
        (evaluate, data), names = self.compiled, ("birth", "mortality")
        eta = tuple(floats(inputs.eta[name]) for name in names)
        given = (floats(values) for values in (inputs.scalars, inputs.loadings, inputs.weights))
        return Outputs.of(inputs, names, evaluate(data, eta, *given, threads))
