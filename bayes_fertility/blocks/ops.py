"""The package's PyTensor Ops. Each runs a numba function, which PyTensor's numba back end calls directly."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import TypeCastingOp
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.tensor.rewriting.basic import register_canonicalize, register_useless

from bayes_fertility.blocks import standardising
from bayes_fertility.blocks.sample import Sample, Tuning
from bayes_fertility.errors import InputError
from bayes_fertility.families.base import Inputs, Kernel, Outputs, refined
from bayes_fertility.numerics import floats
from bayes_fertility.numerics.calling import by_address
from bayes_fertility.spec.design import Design


def shaped(value: Any, shape: tuple[int, ...], what: str) -> Any:
    """``value`` as a tensor of floats, which must have this shape: kernels don't check their bounds."""
    tensor = pt.as_tensor_variable(value).astype("float64")
    known = tensor.type.shape
    if len(known) != len(shape) or any(a not in (None, b) for a, b in zip(known, shape, strict=True)):
        raise InputError(f"{what} must have the shape {shape}, not {known}.")
    return pt.specify_shape(tensor, shape)


def vector_of(value: Any, size: int, what: str) -> Any:
    """As `shaped`, but one number stands for ``size`` alike."""
    tensor = pt.as_tensor_variable(value)
    return shaped(pt.full(size, tensor, dtype="float64") if tensor.ndim == 0 else tensor, (size,), what)


def rows_of(tensor: Any, index: np.ndarray) -> Any:
    """``tensor[index]``. Given a bare array, PyTensor would look at each of its entries in Python."""
    return tensor[pt.constant(index)]


class Mark(TypeCastingOp):
    """The identity, with a label. Labels stay through `model.copy` and `pm.do`, and go when compiling.

    It is no `ViewOp`, since PyMC strips those from a model that it copies.
    """

    def __init__(self, sample: Sample, role: str, name: str) -> None:
        self.sample, self.role, self.label = sample, role, name

    __eq__, __hash__ = object.__eq__, object.__hash__

    def make_node(self, variable: Any) -> Apply:
        return Apply(self, [variable], [variable.type()])

    def infer_shape(self, *arguments: Any) -> list:
        return arguments[-1]

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        return cotangents

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


@register_useless
@register_canonicalize
@node_rewriter([Mark])
def remove_mark(graph: Any, node: Apply) -> list:
    return node.inputs


class CompiledOp(Op):
    """Its subclasses give `run` for Python, `compiled` for numba, and `gradients`."""

    def run(self, tuning: Any, *inputs: np.ndarray) -> Any:
        raise NotImplementedError

    def compiled(self) -> Callable[..., Any]:
        raise NotImplementedError

    def gradients(self, inputs: list, outputs: list, cotangents: list) -> list:
        return [grad_not_implemented(self, i, each) for i, each in enumerate(inputs)]

    def tuning(self) -> Tuning | None:
        return None

    def do_constant_folding(self, graph: Any, node: Apply) -> bool:
        return False  # its result may depend on a tuning that is yet to be found

    def prepare_node(self, *arguments: Any, **options: Any) -> None:
        self.tuning()  # so that a pilot run is made once, before any chains are forked

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        found = self.run(self.tuning(), *inputs)
        for cell, value in zip(outputs, found if len(outputs) > 1 else [found], strict=True):
            cell[0] = np.asarray(value)

    def infer_shape(self, *arguments: Any) -> list:
        return [output.type.shape for output in arguments[-2].outputs]

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        return self.gradients(inputs, outputs, cotangents)

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


@numba_funcify.register(CompiledOp)
def _compiled(op: CompiledOp, **options: Any) -> Callable[..., Any]:
    return numba_njit(op.compiled())


def is_used(cotangent: Any) -> bool:
    return not isinstance(cotangent.type, DisconnectedType)


class DesignProduct(CompiledOp):
    """X @ vector, or X.T @ vector if ``transposed``."""

    __props__ = ("design", "transposed")

    def __init__(self, design: Design, transposed: bool = False) -> None:
        self.design, self.transposed = design, transposed
        self._function, self._arrays = design.product(transposed)

    def make_node(self, vector: Any) -> Apply:
        size = self.design.width if self.transposed else self.design.rows
        return Apply(self, [pt.as_tensor_variable(vector)], [pt.tensor(dtype="float64", shape=(size,))])

    def run(self, tuning: Any, *inputs: np.ndarray) -> np.ndarray:
        return self._function(*self._arrays, floats(inputs[0]))

    def compiled(self) -> Callable[..., Any]:
        product = by_address(self._function, *self._arrays)
        return lambda vector: product((np.ascontiguousarray(vector),))

    def gradients(self, inputs: list, outputs: list, cotangents: list) -> list:
        return [DesignProduct(self.design, not self.transposed)(cotangents[0])]


class LogLikelihood(CompiledOp):
    """From predictors, scalars, loadings and weights to each mother's log-likelihood, then the gradients.

    The gradients are those of the weighted sum. So the pullback is this Op again, with the cotangent as the
    weights. When that is a constant equal to the weights, PyTensor merges the two, and the kernel runs once.
    ``kernel`` is given only for other outcomes than the sample's.
    """

    __props__ = ("sample", "kernel")

    def __init__(self, sample: Sample, kernel: Kernel | None = None) -> None:
        self.sample, self.kernel = sample, kernel
        self._equations = list(sample.problem.equations)

    def tuning(self) -> Tuning:
        return (
            self.sample.tuning if self.sample.problem.kernel.finer() else Tuning(self.sample.problem.kernel)
        )

    def make_node(self, *inputs: Any) -> Apply:
        *given, weights = map(pt.as_tensor_variable, inputs)
        value = pt.tensor(dtype="float64", shape=self.value_shape)
        return Apply(self, [*given, weights], [value, *(each.type() for each in given)])

    @property
    def value_shape(self) -> tuple[int, ...]:
        return (len(self.sample.problem.mothers),)

    def infer_shape(self, *arguments: Any) -> list:
        return [self.value_shape, *arguments[-1][:-1]]

    def _kernel(self, tuning: Tuning) -> Kernel:
        return tuning.kernel if self.kernel is None else refined(self.kernel, tuning.steps)

    def _value(self, found: Outputs) -> np.ndarray:
        return found.per_mother

    def run(self, tuning: Any, *inputs: np.ndarray) -> list:
        *eta, scalars, loadings, weights = inputs
        if not np.isfinite(scalars.sum() + loadings.sum()):
            return [np.full(self.value_shape, -np.inf), *map(np.zeros_like, inputs[:-1])]
        given = Inputs(dict(zip(self._equations, eta, strict=True)), scalars, loadings, weights)
        found = self._kernel(tuning)(given, tuning.threads)
        return [
            self._value(found),
            *(found.eta[name] for name in self._equations),
            found.scalars,
            found.loadings,
        ]

    def compiled(self) -> Callable[..., Any]:
        evaluate = by_address(*self._kernel(self.tuning()).compiled)
        contiguous = _contiguous(len(self._equations))

        def log_likelihood(*inputs: Any) -> Any:
            scalars, loadings, weights = inputs[-3].copy(), inputs[-2].copy(), inputs[-1].copy()
            value, eta, grad_scalars, grad_loadings = evaluate(
                (contiguous(inputs), scalars, loadings, weights, 1)
            )
            return (value,) + eta + (grad_scalars, grad_loadings)  # noqa: RUF005

        return log_likelihood

    def connection_pattern(self, node: Apply) -> list:
        used = [[True] * len(node.outputs) for _ in node.inputs]
        used[-1][0] = False
        return used

    def gradients(self, inputs: list, outputs: list, cotangents: list) -> list:
        if any(map(is_used, cotangents[1:])):
            return super().gradients(inputs, outputs, cotangents)
        return [*self._weighted(inputs, outputs, cotangents[0]), DisconnectedType()()]

    def _weighted(self, inputs: list, outputs: list, cotangent: Any) -> list:
        return self(*inputs[:-1], cotangent)[1:]


class TotalLogLikelihood(LogLikelihood):
    """The same for a likelihood that doesn't factor by mother: its one value is the weighted total."""

    value_shape = (1,)

    def _value(self, found: Outputs) -> np.ndarray:
        return np.array([found.value])

    def _weighted(self, inputs: list, outputs: list, cotangent: Any) -> list:
        return [cotangent[0] * gradient for gradient in outputs[1:]]


def _contiguous(count: int) -> Callable[..., Any]:
    """A numba function from a tuple of arrays to contiguous copies of its first ``count``."""
    if count == 1:
        return numba_njit(lambda arrays: (arrays[0].copy(),))
    earlier, last = _contiguous(count - 1), count - 1
    return numba_njit(lambda arrays: earlier(arrays) + (arrays[last].copy(),))  # noqa: RUF005


class Standardise(CompiledOp):
    """One of the functions of `standardising`, for the sample's clusters."""

    __props__ = ("sample", "function")

    def __init__(self, sample: Sample, function: Callable[..., Any] = standardising.to_factors) -> None:
        self.sample, self.function = sample, function

    def tuning(self) -> Tuning:
        return self.sample.tuning

    def make_node(self, *inputs: Any) -> Apply:
        (rows, factors), clusters = self.sample.layout.shape, self.sample.likelihood.clusters
        other = (rows, factors) if self.function is standardising.gradients else (clusters,)
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in ((factors, clusters), other)]
        return Apply(self, list(map(pt.as_tensor_variable, inputs)), outputs)

    def run(self, tuning: Any, *inputs: np.ndarray) -> tuple:
        return self.function(tuning.clusters, *inputs)

    def compiled(self) -> Callable[..., Any]:
        function = by_address(self.function, self.tuning().clusters)
        return lambda *inputs: function(inputs)

    def gradients(self, inputs: list, outputs: list, cotangents: list) -> list:
        if self.function is not standardising.to_factors:
            return super().gradients(inputs, outputs, cotangents)
        given = [
            g if is_used(g) else pt.zeros(out.type.shape) for g, out in zip(cotangents, outputs, strict=True)
        ]
        return Standardise(self.sample, standardising.gradients)(*inputs, *given)
