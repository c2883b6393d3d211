"""The marginal likelihood: its quadrature rules, and the call of the compiled integral."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayes_fertility.families.base import Inputs, Outputs
from bayes_fertility.families.hazards.kernel.integrate import evaluate
from bayes_fertility.families.hazards.kernel.sums import Exposure
from bayes_fertility.families.hazards.parts.outcomes import RowOutcomes
from bayes_fertility.numerics import describe_sizes, finer_sizes, floats, gauss_hermite

NODES = (3, 4, 5, 6, 8, 12, 16, 24, 40)
ALONE = 12  # with one equation, nodes cost little beside the rows


@dataclass(frozen=True, eq=False)
class HazardsKernel:
    outcomes: Mapping[str, RowOutcomes]  # by equation
    mothers: int
    exact_times: bool
    gamma: bool
    sizes: tuple[int, int]  # of the rules for z and for y; 0 where there is nothing to integrate

    @classmethod
    def of(
        cls,
        outcomes: Mapping[str, RowOutcomes],
        mothers: int,
        mother_effects: bool = True,
        exact_times: bool = False,
        gamma: bool = False,
    ) -> Self:
        size = (NODES[0] if len(outcomes) == 2 else ALONE) * mother_effects
        return cls(outcomes, mothers, exact_times, gamma, (size, size * (len(outcomes) == 2)))

    @property
    def rule(self) -> str:
        return describe_sizes(self.sizes)

    def finer(self) -> tuple[Self, ...]:
        return tuple(replace(self, sizes=(z, y)) for z, y in finer_sizes(self.sizes, (NODES, NODES)))

    @cached_property
    def compiled(self) -> tuple[Callable[..., tuple], Exposure]:
        tables, everyone = list(self.outcomes.values()), np.arange(self.mothers + 1)
        offsets = np.cumsum([0, *(len(table.mother) for table in tables)])
        row_starts = (
            np.array([np.searchsorted(table.mother, everyone) for table in tables]) + offsets[:-1, None]
        )
        event_rows = np.vstack([table.event_rows() + at for table, at in zip(tables, offsets, strict=False)])
        (z, z_weights), (y, y_weights) = (gauss_hermite(max(size, 1)) for size in self.sizes)
        return evaluate, Exposure(
            floats(np.concatenate([table.survived for table in tables])),
            floats(np.concatenate([table.window for table in tables])),
            row_starts.astype(np.int64),
            np.searchsorted(event_rows[:, 1], row_starts).astype(np.int64),
            np.ascontiguousarray(event_rows, dtype=np.int64),
            np.array([z, np.log(z_weights) + z**2 / 2]),
            np.array([y, np.log(y_weights)]),
            self.exact_times,
            self.gamma,
        )

    def __call__(self, inputs: Inputs, threads: int = 1) -> Outputs:
        eta = tuple(floats(inputs.eta[name]) for name in self.outcomes)
        scalars, loadings, weights = map(floats, (inputs.scalars, inputs.loadings, inputs.weights))
        found = evaluate(self.compiled[1], eta, scalars, loadings, weights, threads)
        return Outputs.of(inputs, self.outcomes, found)
