"""Running a PyTensor graph as a list of NumPy calls.

Nearly all the arithmetic of a fast formulation is in its kernel. The graph around it has a few hundred tiny
nodes, which numba takes a minute to compile and PyTensor's own Python mode takes milliseconds to run. Called
as bare NumPy functions they need no compiling and a fraction of a millisecond. An Op that has no shortcut
here runs its own `perform`, so any PyMC model works. It keeps no state, so threads can share it.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.scalar as ps
import scipy.special
from pytensor.compile.mode import optdb
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.scalar.math import Log1mexp, Softplus
from pytensor.tensor.basic import MakeVector
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum

_REWRITES = RewriteDatabaseQuery(
    include=["fast_run", "local_remove_check_parameter"],
    exclude=["fusion", "inplace", "BlasOpt", "cxx_only", "c_blas"],
)
_SCALAR_OPS: dict[type, Callable[..., Any]] = {
    Softplus: lambda x: np.logaddexp(0.0, x),
    Log1mexp: lambda x: np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
    ps.Second: lambda like, value: value + np.zeros(np.shape(like), dtype=np.result_type(value)),
}


class Program:
    """Maps the values of ``inputs`` to those of ``outputs``.

    An input after those of the graph is a function: it stands in for the Op of type ``called``.
    """

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any], called: type) -> None:
        graph = FunctionGraph(list(inputs), list(outputs), clone=True)
        optdb.query(_REWRITES).rewrite(graph)
        slots = {variable: slot for slot, variable in enumerate(graph.inputs)}
        self._blank: list[Any] = [None] * (len(slots) + 1)

        def slot(variable: Any) -> int:
            if variable not in slots:
                slots[variable] = len(self._blank)
                self._blank.append(variable.data if isinstance(variable, Constant) else None)
            return slots[variable]

        self._steps: list[tuple[Callable[..., Any], Any, int, int]] = []
        for node in graph.toposort():
            arguments = [slot(variable) for variable in node.inputs]
            function = _shortcut(node) or _performer(node)
            if isinstance(node.op, called):
                function, arguments = operator.call, [len(inputs), *arguments]
            whole = slot(node.outputs[0] if len(node.outputs) == 1 else node)
            self._add(function, arguments, whole)
            for position, output in enumerate(node.outputs if len(node.outputs) > 1 else ()):
                self._add(operator.itemgetter(position), [whole], slot(output))
        self._outputs = [slot(variable) for variable in graph.outputs]

    def _add(self, function: Callable[..., Any], arguments: list[int], result: int) -> None:
        fetch = operator.itemgetter(*arguments) if len(arguments) > 1 else None
        self._steps.append((function, fetch, arguments[0], result))

    def __call__(self, *inputs: Any) -> list[Any]:
        values = self._blank.copy()
        values[: len(inputs)] = inputs
        for function, fetch, first, result in self._steps:
            values[result] = function(*fetch(values)) if fetch else function(values[first])
        return [values[slot] for slot in self._outputs]


def _shortcut(node: Apply) -> Callable[..., Any] | None:
    op = node.op
    if isinstance(op, Elemwise):
        return _elementwise(op.scalar_op, node)
    if isinstance(op, DimShuffle) and list(op.shuffle) == sorted(op.shuffle):
        if not op.drop:
            return operator.itemgetter(tuple(None if axis == "x" else slice(None) for axis in op.new_order))
        if not op.augment:
            return operator.itemgetter(
                tuple(0 if a in op.drop else slice(None) for a in range(op.input_ndim))
            )
    if isinstance(op, MakeVector):
        return lambda *entries: np.array(entries, dtype=op.dtype)
    if isinstance(op, Sum):
        return functools.partial(np.add.reduce, axis=op.axis, dtype=node.outputs[0].dtype)
    return np.dot if isinstance(op, Dot) else None


def _elementwise(op: Any, node: Apply) -> Callable[..., Any] | None:
    dtype = node.outputs[0].dtype
    if isinstance(op, ps.Cast):
        return functools.partial(np.asarray, dtype=dtype)
    if type(op) in _SCALAR_OPS or not getattr(op, "nfunc_spec", None):
        return _SCALAR_OPS.get(type(op))
    name, count, _ = op.nfunc_spec
    function = getattr(
        scipy.special if name.startswith("scipy.special.") else np, name.rpartition(".")[2], None
    )
    if function is None or (dtype != "bool" and all(variable.dtype != dtype for variable in node.inputs)):
        return None  # NumPy might choose another type
    return function if count == len(node.inputs) else lambda *parts: functools.reduce(function, parts)


def _performer(node: Apply) -> Callable[..., Any]:
    node.op.prepare_node(node, None, None, "py")
    perform, count = node.op.perform, len(node.outputs)
    wrap = [
        np.asarray if hasattr(variable.type, "broadcastable") else lambda x: x for variable in node.inputs
    ]

    def run(*inputs: Any) -> Any:
        storage: list[list[Any]] = [[None] for _ in range(count)]
        perform(node, list(map(operator.call, wrap, inputs)), storage)
        return storage[0][0] if count == 1 else [cell[0] for cell in storage]

    return run
