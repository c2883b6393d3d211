"""Running a PyTensor graph as a list of NumPy calls.

Nearly all the arithmetic of a fast formulation is in its kernel. The graph around it has a few hundred tiny
nodes, which numba takes a minute to compile and PyTensor's own Python mode takes milliseconds to run. Called
as bare NumPy functions they need no compiling and a fraction of a millisecond. An Op that has no shortcut
here runs its own `perform`, so any PyMC model works. It keeps no state, so threads can share it.
"""

import copy
import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
import scipy.special
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import optdb
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import MergeOptimizer, in2out, node_rewriter
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.traversal import graph_inputs
from pytensor.scalar.math import Log1mexp, Softplus
from pytensor.tensor.basic import Alloc, Join, MakeVector, Split
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.rewriting.basic import constant_folding
from pytensor.tensor.shape import Reshape
from pytensor.tensor.subtensor import IncSubtensor, Subtensor, get_constant_idx

from bayes_fertility.blocks.ops import CompiledOp, DesignProduct, remove_mark

_SLOW = ["fusion", "inplace", "BlasOpt", "cxx_only", "c_blas"]
_REWRITES = RewriteDatabaseQuery(include=["fast_run", "local_remove_check_parameter"], exclude=_SLOW)
_SCALAR_OPS: dict[type, Callable[..., Any]] = {
    Softplus: lambda x: np.logaddexp(0.0, x),
    Log1mexp: lambda x: np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
    ps.Second: lambda like, value: value + np.zeros(np.shape(like), dtype=np.result_type(value)),
}


def _graph(inputs: Sequence[Any], outputs: Sequence[Any]) -> FunctionGraph:
    """With symbolic random variables written out, and with its data and dimensions' lengths as constants."""
    shared = [found for found in graph_inputs(outputs) if isinstance(found, SharedVariable)]
    constants = {v: pt.constant(v.get_value(), dtype=v.dtype) for v in shared if hasattr(v, "dtype")}
    fixed = clone_replace(list(outputs), constants, rebuild_strict=False)
    graph = FunctionGraph([*inputs, *(v for v in shared if v not in constants)], fixed, clone=True)
    in2out(_written_out, remove_mark).rewrite(graph)
    MergeOptimizer().rewrite(graph)
    return graph


@node_rewriter([OpFromGraph])
def _written_out(graph: FunctionGraph, node: Apply) -> list:
    inner = node.op.fgraph
    inner = inner.unfreeze() if hasattr(inner, "unfreeze") else inner  # PyTensor 3 keeps it immutable
    return clone_replace(inner.outputs, dict(zip(inner.inputs, node.inputs, strict=True)))


@node_rewriter([Elemwise])
def _indexing_into_design(graph: FunctionGraph, node: Apply) -> list | None:
    """X @ b + effects[group] as one product, which saves two passes over the rows each way."""
    if not isinstance(node.op.scalar_op, ps.Add) or len(node.inputs) != 2:
        return None
    product, picked = (each.owner for each in node.inputs)
    if not (product and picked and isinstance(product.op, DesignProduct) and not product.op.transposed):
        return None
    index = _index_of(picked, "Advanced", 1) if not hasattr(picked.op, "set_instead_of_inc") else None
    if index is None or len(index) != product.op.design.rows:
        return None
    groups = int(index.max()) + 1
    wider = DesignProduct(product.op.design.with_indicators(index, groups))
    return [wider(pt.concatenate([product.inputs[0], picked.inputs[0][:groups]]))]


def _index_of(node: Apply, kind: str, position: int) -> np.ndarray | None:
    """The constant positions with which a node indexes a vector, if that is all that it does."""
    if (
        not type(node.op).__name__.startswith(kind)
        or len(node.inputs) != position + 1
        or node.inputs[0].ndim != 1
    ):
        return None
    index = getattr(node.inputs[position], "data", None)
    return (
        index
        if isinstance(index, np.ndarray)
        and index.ndim == 1
        and index.dtype.kind in "iu"
        and index.size
        and index.min() >= 0
        else None
    )


def simplified(inputs: Sequence[Any], outputs: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """The same graph with nothing computed twice. Its gradient is then small too."""
    graph = _graph(inputs, outputs)
    in2out(_indexing_into_design).rewrite(graph)
    return graph.inputs[: len(inputs)], graph.outputs


class Program:
    """Maps the values of ``inputs`` to those of ``outputs``. A ``quick`` one is not optimised first.

    Its first argument is the `Tuning` for the package's Ops, or the generator for a graph that draws.
    """

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any], quick: bool = False) -> None:
        graph = _graph(inputs, outputs)
        (in2out(constant_folding) if quick else optdb.query(_REWRITES)).rewrite(graph)
        slots = {variable: slot for slot, variable in enumerate(graph.inputs[: len(inputs)], start=1)}
        self._blank: list[Any] = [None] * (len(slots) + 1)

        def slot(variable: Any) -> int:
            if variable not in slots:
                slots[variable] = len(self._blank)
                self._blank.append(variable.data if isinstance(variable, Constant) else None)
            return slots[variable]

        self._steps: list[tuple[Callable[..., Any], Any, list[int], int]] = []
        for node in graph.toposort():
            arguments = [slot(variable) for variable in node.inputs]
            if isinstance(node.op, CompiledOp):
                function, arguments = node.op.run, [0, *arguments]
            elif isinstance(node.op, RandomVariable):
                function, arguments = functools.partial(_draw, node.op), [0, *arguments[1:]]
            else:
                function = _shortcut(node) or _performer(node)
            whole = slot(node.outputs[0] if len(node.outputs) == 1 else node)
            self._add(function, arguments, whole)
            for position, output in enumerate(node.outputs if len(node.outputs) > 1 else ()):
                self._add(operator.itemgetter(position), [whole], slot(output))
        self._outputs = [slot(variable) for variable in graph.outputs]

    def only(self, outputs: Iterable[int]) -> "Program":
        """The steps that these outputs need."""
        part = copy.copy(self)
        part._outputs, part._steps = [self._outputs[j] for j in outputs], []
        needed = set(part._outputs)
        for step in reversed(self._steps):
            if step[3] in needed:
                part._steps.insert(0, step)
                needed.update(step[2])
        return part

    def _add(self, function: Callable[..., Any], arguments: list[int], result: int) -> None:
        fetch = operator.itemgetter(*arguments) if len(arguments) > 1 else None
        self._steps.append((function, fetch, arguments, result))

    def __call__(self, *inputs: Any) -> list[Any]:
        values = self._blank.copy()
        values[: len(inputs)] = inputs
        for function, fetch, arguments, result in self._steps:
            values[result] = function(*fetch(values)) if fetch else function(values[arguments[0]])
        return [values[slot] for slot in self._outputs]


def _draw(op: Any, rng: Any, size: Any, *parameters: Any) -> tuple:
    """A starting point has no generator. It may draw, as that of `pm.LKJCholeskyCov` does for its shape."""
    rng = rng if isinstance(rng, np.random.Generator) else np.random.default_rng(0)
    return rng, np.asarray(op.rng_fn(rng, *parameters, None if size is None else tuple(size)), dtype=op.dtype)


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
    if isinstance(op, Subtensor | IncSubtensor) and all(
        isinstance(i, Constant) for i in node.inputs[1 + isinstance(op, IncSubtensor) :]
    ):
        return _slicing(node)
    if isinstance(op, Join) and node.outputs[0].ndim == 1:
        skipped = len(node.inputs) - sum(
            each.ndim == 1 for each in node.inputs
        )  # the axis, before PyTensor 3
        return lambda *parts: np.concatenate(parts[skipped:])
    if isinstance(op, DimShuffle) and not (op.drop or op.augment):
        return operator.methodcaller("transpose", op.shuffle)
    if isinstance(op, Split) and node.inputs[0].ndim == 1 and isinstance(node.inputs[-1], Constant):
        ends = np.cumsum([0, *node.inputs[-1].data])
        parts = operator.itemgetter(*map(slice, ends[:-1], ends[1:]))
        return lambda whole, *_: parts(whole)
    if isinstance(op, Alloc):
        return lambda value, *shape: np.full(shape, value)
    if isinstance(op, Reshape):
        return np.reshape
    if hasattr(op, "set_instead_of_inc"):
        if (
            not op.set_instead_of_inc
            and (index := _index_of(node, "Advanced", 2)) is not None
            and node.inputs[1].type.shape == index.shape
        ):
            return lambda whole, part, index: whole + np.bincount(index, part, len(whole))
    elif _index_of(node, "Advanced", 1) is not None:
        return operator.getitem
    if isinstance(op, MakeVector):
        return lambda *entries: np.array(entries, dtype=op.dtype)
    if isinstance(op, Sum):
        return functools.partial(np.add.reduce, axis=op.axis, dtype=node.outputs[0].dtype)
    return np.dot if isinstance(op, Dot) else None


def _slicing(node: Apply) -> Callable[..., Any]:
    """Reading, setting or adding to a slice that is known beforehand."""
    op, writes = node.op, isinstance(node.op, IncSubtensor)
    key = tuple(get_constant_idx(op.idx_list, [node.inputs[0], *node.inputs[1 + writes :]]))

    def write(whole: np.ndarray, part: Any, *_: Any) -> np.ndarray:
        whole = whole.copy()
        whole[key] = part if op.set_instead_of_inc else whole[key] + part
        return whole

    return write if writes else lambda whole, *_: whole[key]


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
