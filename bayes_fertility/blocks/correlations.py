"""Small maps between correlations, partial correlations and loadings, each as one node of a graph.

Written out in PyTensor they would be hundreds of scalar nodes, which cost more than a small kernel does.
Correlations are in the order (0, 1), (0, 2), ..., (1, 2), ...
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from bayes_fertility.blocks.ops import CompiledOp
from bayes_fertility.numerics import floats, jit
from bayes_fertility.numerics.calling import by_address

_FROM_PARTIAL, _TO_PARTIAL, _LOADINGS = range(3)
_STEP = 1e-40


def from_partial(partial: Any, size: int) -> Any:
    """The correlations that these partial ones imply (Lewandowski, Kurowicka and Joe 2009)."""
    return _Map(_FROM_PARTIAL, size, size)(partial)[0] if size > 2 else partial


def to_partial(correlations: Any, size: int) -> Any:
    return _Map(_TO_PARTIAL, size, size)(correlations)[0] if size > 2 else correlations


def to_loadings(parameters: Any, size: int, rows: int) -> Any:
    """From the sds, the correlations and the start of any further row, to a lower triangular matrix."""
    return _Map(_LOADINGS, size, rows)(parameters)[0].reshape((rows, size))


@jit
def _inverse(x: complex) -> complex:
    """Complex division would raise at zero."""
    return complex(1.0 / x.real, -x.imag / x.real**2)


@jit
def _values(kind: int, x: np.ndarray, size: int, rows: int) -> np.ndarray:
    """All three walk through the Cholesky factor of the correlations, column by column."""
    first = size if kind == _LOADINGS else 0
    root, out = np.zeros((rows, size), dtype=np.complex128), np.zeros(len(x), dtype=np.complex128)
    left, k = np.ones(size, dtype=np.complex128), first  # what is left of each row's variance
    for j in range(size):
        root[j, j] = np.sqrt(left[j])
        for i in range(j + 1, size):
            shared = 0j
            for earlier in range(j):
                shared += root[i, earlier] * root[j, earlier]
            if kind == _FROM_PARTIAL:
                root[i, j] = x[k] * np.sqrt(left[i])
                out[k] = shared + root[i, j] * root[j, j]
            else:
                root[i, j] = (x[k] - shared) * _inverse(root[j, j])
                out[k] = root[i, j] * _inverse(np.sqrt(left[i]))
            left[i] -= root[i, j] * root[i, j]
            k += 1
    if kind != _LOADINGS:
        return out
    for i in range(size):
        for j in range(size):
            root[i, j] *= x[i]
    for j in range(len(x) - k):
        root[rows - 1, j] = x[k + j]
    return root.reshape(rows * size)


@jit
def _with_slopes(kind: int, x: np.ndarray, size: int, rows: int) -> tuple:
    """The values, and their Jacobian by complex steps: f'(x) = Im f(x + ih) / h, exact to rounding."""
    count = rows * size if kind == _LOADINGS else len(x)
    values, slopes, stepped = (
        np.empty(count),
        np.empty((len(x), count)),
        np.empty(len(x), dtype=np.complex128),
    )
    for moved in range(len(x)):
        for k in range(len(x)):
            stepped[k] = complex(x[k], _STEP if k == moved else 0.0)
        found = _values(kind, stepped, size, rows)
        for k in range(count):
            possible = abs(found[k].imag) < 1e-20  # an impossible correlation has an imaginary root
            values[k], slopes[moved, k] = found[k].real if possible else np.nan, found[k].imag / _STEP
    return values, slopes


class _Map(CompiledOp):
    __props__ = ("kind", "size", "rows")

    def __init__(self, kind: int, size: int, rows: int) -> None:
        self.kind, self.size, self.rows = kind, size, rows
        self._count = rows * size if kind == _LOADINGS else size * (size - 1) // 2

    def make_node(self, x: Any) -> Apply:
        x = pt.as_tensor_variable(x)
        shapes = [(self._count,), (x.type.shape[0], self._count)]
        return Apply(self, [x], [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def infer_shape(self, *arguments: Any) -> list:
        return [(self._count,), (arguments[-1][0][0], self._count)]

    def run(self, tuning: Any, *inputs: np.ndarray) -> tuple:
        return _with_slopes(self.kind, floats(inputs[0]), self.size, self.rows)

    def compiled(self) -> Any:
        function, kind, size, rows = by_address(_with_slopes), self.kind, self.size, self.rows
        return lambda x: function((kind, x.copy(), size, rows))

    def gradients(self, inputs: list, outputs: list, cotangents: list) -> list:
        return [pt.dot(outputs[1], cotangents[0])]
