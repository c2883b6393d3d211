"""The log-likelihood with each mother's effects integrated out."""

import numpy as np

from bayes_fertility.families.base import Inputs, Outputs
from bayes_fertility.families.sequence.kernel import blocks
from bayes_fertility.families.sequence.kernel.geometry import CONTINUATION, LOADINGS, geometries
from bayes_fertility.families.sequence.kernel.layout import BlockLayout
from bayes_fertility.families.sequence.kernel.quadrature import Quadrature
from bayes_fertility.families.sequence.kernel.terms import EquationRows
from bayes_fertility.numerics import floats, in_threads

_NO_ROWS = np.empty(0)
_SIGMA = len(LOADINGS)


class SequenceKernel:
    """A `Kernel`. Its scalars are sigma and, if any mother is sterilised, kappa."""

    def __init__(self, layout: BlockLayout, logit: bool, continuation: bool, sizes: Quadrature) -> None:
        self.sizes = sizes
        self._layout, self._logit, self._continuation = layout, logit, continuation
        self._nodes = sizes.nodes()
        kinds = [(block["births"] - 1, sizes.analytic) for block in layout.blocks]
        self._kinds, kind = np.unique(np.array(kinds, dtype=float), axis=0, return_inverse=True)
        self._kind = kind.ravel()
        # Which of the geometry's parameters there are, and where they stand in the flattened loadings.
        self._present = np.array(
            [k for k, at in enumerate(LOADINGS) if continuation or at[0] != CONTINUATION]
        )
        rows, columns = np.array(LOADINGS)[self._present].T
        self._positions = rows * 3 + columns if continuation else np.minimum(rows, 2) * 2 + columns
        births = int(layout.blocks["births"] @ layout.blocks["mothers"])
        self._rows = (
            len(layout.later_sign),
            len(layout.first_sign),
            len(layout.log_months),
            births * continuation,
        )
        self._mothers = int(layout.blocks["mothers"].sum())

    @property
    def rule(self) -> str:
        return str(self.sizes)

    def with_quadrature(self, sizes: Quadrature) -> "SequenceKernel":
        return SequenceKernel(self._layout, self._logit, self._continuation, sizes)

    def finer(self) -> tuple["SequenceKernel", ...]:
        return tuple(map(self.with_quadrature, self.sizes.finer()))

    def __call__(self, inputs: Inputs, threads: int = 1) -> Outputs:
        eta = EquationRows(*[floats(inputs.eta.get(name, _NO_ROWS)) for name in EquationRows._fields])
        weights = floats(inputs.weights)
        if tuple(map(len, eta)) != self._rows or len(weights) != self._mothers:
            raise ValueError(f"expected predictors of {self._rows} rows, and {self._mothers} weights")
        parameters = np.zeros(_SIGMA + 1)
        parameters[self._present] = inputs.loadings.take(self._positions)
        parameters[_SIGMA] = inputs.scalars[0]
        kappa = float(inputs.scalars[1]) if len(inputs.scalars) > 1 else 0.0
        tables = geometries(parameters, self._kinds, self._logit)

        grad_eta, per_mother = EquationRows(*map(np.empty, self._rows)), np.empty(self._mothers)
        per_block = np.empty((len(self._kind), _SIGMA + 3))
        given = (self._layout, self._nodes, self._logit, self._kind, tables, kappa, eta, weights)
        step = max(threads, 1)
        in_threads(
            lambda first: blocks.evaluate(first, step, *given, grad_eta, per_mother, per_block),
            range(step),
            step,
        )

        totals = per_block.sum(axis=0)
        grad_loadings = np.zeros(inputs.loadings.shape)
        grad_loadings.put(self._positions, totals[1:][self._present])
        return Outputs(
            value=float(totals[0]),
            per_mother=per_mother,
            eta={
                name: rows
                for name, rows in zip(EquationRows._fields, grad_eta, strict=True)
                if name in inputs.eta
            },
            scalars=totals[1 + _SIGMA :][: len(inputs.scalars)],
            loadings=grad_loadings,
        )
