"""The log-likelihood with each mother's effects integrated out."""

from typing import NamedTuple

import numpy as np

from bayes_fertility.families.base import Inputs, Outputs
from bayes_fertility.families.sequence.kernel import blocks
from bayes_fertility.families.sequence.kernel.geometry import CONTINUATION, LOADINGS, geometries
from bayes_fertility.families.sequence.kernel.layout import BlockLayout
from bayes_fertility.families.sequence.kernel.quadrature import Nodes, Quadrature
from bayes_fertility.families.sequence.kernel.terms import EquationRows
from bayes_fertility.numerics import floats, in_shares, jitable

_SIGMA = len(LOADINGS)


class Arranged(NamedTuple):
    """All that the kernel needs beside the parameters."""

    layout: BlockLayout
    nodes: Nodes
    logit: bool
    kinds: np.ndarray
    kind: np.ndarray  # of each block
    # Which of the geometry's parameters there are, and where they stand in the flattened loadings.
    present: np.ndarray
    positions: np.ndarray


@jitable
def _with_continuation(
    data: Arranged, eta: tuple, scalars: np.ndarray, loadings: np.ndarray, weights: np.ndarray, threads: int
) -> tuple:
    parameters = np.zeros(_SIGMA + 1)
    parameters[data.present] = loadings.ravel()[data.positions]
    parameters[_SIGMA] = scalars[0]
    kappa = float(scalars[1]) if len(scalars) > 1 else 0.0
    tables = geometries(parameters, data.kinds, data.logit)

    grad_eta = (np.empty(len(eta[0])), np.empty(len(eta[1])), np.empty(len(eta[2])), np.empty(len(eta[3])))
    per_mother, per_block = np.empty(len(weights)), np.empty((len(data.kind), _SIGMA + 3))
    given = (data.layout, data.nodes, data.logit, data.kind, tables, kappa, EquationRows(*eta), weights)
    in_shares(blocks.evaluate, threads, given + (EquationRows(*grad_eta), per_mother, per_block))

    totals, grad_loadings = per_block.sum(axis=0), np.zeros(loadings.size)
    grad_loadings[data.positions] = totals[1:][data.present]
    return per_mother, grad_eta, totals[1 + _SIGMA :][: len(scalars)], grad_loadings.reshape(loadings.shape)


@jitable
def _without_continuation(
    data: Arranged, eta: tuple, scalars: np.ndarray, loadings: np.ndarray, weights: np.ndarray, threads: int
) -> tuple:
    found = _with_continuation(data, eta + (np.empty(0),), scalars, loadings, weights, threads)
    return found[0], found[1][:3], found[2], found[3]


class SequenceKernel:
    """A `Kernel`. Its scalars are sigma and, if any mother is sterilised, kappa."""

    def __init__(self, layout: BlockLayout, logit: bool, continuation: bool, sizes: Quadrature) -> None:
        self.sizes = sizes
        self._continuation = continuation
        each = [(block["births"] - 1, sizes.analytic) for block in layout.blocks]
        kinds, kind = np.unique(np.array(each, dtype=float), axis=0, return_inverse=True)
        present = np.array([k for k, at in enumerate(LOADINGS) if continuation or at[0] != CONTINUATION])
        rows, columns = np.array(LOADINGS)[present].T
        positions = rows * 3 + columns if continuation else np.minimum(rows, 2) * 2 + columns
        self._data = Arranged(layout, sizes.nodes(), logit, kinds, kind.ravel(), present, positions)
        self.compiled = _with_continuation if continuation else _without_continuation, self._data

        births = int(layout.blocks["births"] @ layout.blocks["mothers"])
        self._rows = (len(layout.later_sign), len(layout.first_sign), len(layout.log_months), births)[
            : 3 + continuation
        ]
        self._mothers = int(layout.blocks["mothers"].sum())

    @property
    def rule(self) -> str:
        return str(self.sizes)

    def with_quadrature(self, sizes: Quadrature) -> "SequenceKernel":
        return SequenceKernel(self._data.layout, self._data.logit, self._continuation, sizes)

    def with_layout(self, layout: BlockLayout) -> "SequenceKernel":
        return SequenceKernel(layout, self._data.logit, self._continuation, self.sizes)

    def finer(self) -> tuple["SequenceKernel", ...]:
        return tuple(map(self.with_quadrature, self.sizes.finer()))

    def __call__(self, inputs: Inputs, threads: int = 1) -> Outputs:
        names = EquationRows._fields[: len(self._rows)]
        eta, weights = tuple(floats(inputs.eta[name]) for name in names), floats(inputs.weights)
        if tuple(map(len, eta)) != self._rows or len(weights) != self._mothers:
            raise ValueError(f"expected predictors of {self._rows} rows, and {self._mothers} weights")
        evaluate, data = self.compiled
        return Outputs.of(
            inputs, names, evaluate(data, eta, inputs.scalars, inputs.loadings, weights, threads)
        )
