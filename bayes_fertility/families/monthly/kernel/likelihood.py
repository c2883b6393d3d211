"""The marginal likelihood: its quadrature rules, and the call of the compiled integral."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from bayes_fertility.families.base import Inputs, Outputs
from bayes_fertility.families.monthly.kernel.integrate import GROUP, integrate
from bayes_fertility.families.monthly.parts.rows import Outcomes
from bayes_fertility.numerics import describe_sizes, finer_sizes, floats, gauss_hermite, in_threads

BIRTH_NODES = (4, 8, 12, 16, 24, 40)  # multiples of GROUP
DEATH_NODES = (4, 6, 8, 12, 16, 24, 40)
PIECE = 100_000  # woman-months that one thread takes at a time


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
    def _rules(self) -> tuple[np.ndarray, np.ndarray]:
        z, z_weights = gauss_hermite(self.birth_nodes)
        y, y_weights = gauss_hermite(self.death_nodes)
        return np.array([z, np.log(z_weights) + z**2 / 2]), np.array([y, y_weights])

    @cached_property
    def _pieces(self) -> list[tuple[int, int]]:
        months = self.starts[:, 0]
        edges = np.searchsorted(months, np.linspace(0, months[-1], 2 * (months[-1] // (2 * PIECE) + 1) + 1))
        return list(pairwise(sorted({*edges.tolist(), len(months) - 1})))

    def __call__(self, inputs: Inputs, threads: int = 1) -> Outputs:
        birth, death, loadings, weights = (
            floats(values)
            for values in (inputs.eta["birth"], inputs.eta["mortality"], inputs.loadings, inputs.weights)
        )
        grad_birth, grad_death, per_woman = np.empty(len(birth)), np.empty(len(death)), np.empty(len(weights))

        def run(piece: tuple[int, int]) -> np.ndarray:
            first, end = piece
            starts, own = self.starts[first : end + 1], slice(first, end)
            z_rule, y_rule = self._rules
            rows = (birth, death, grad_birth, grad_death, per_woman[own])
            return integrate(starts, self.windows, self.died, z_rule, y_rule, loadings, weights[own], *rows)

        grad_loadings = np.sum(in_threads(run, self._pieces, threads), axis=0)
        gradient = {"birth": grad_birth, "mortality": grad_death}
        return Outputs(float(np.sum(weights * per_woman)), per_woman, gradient, np.empty(0), grad_loadings)
