"""A PyMC model's log-density and gradient, compiled, on its unconstrained variables.

The fast likelihood is cut out of the graph and called directly. What is left holds no data, so PyTensor's
cache serves it on the next run, and chains run their kernels side by side, outside the GIL.
"""

import copy
import threading
import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression

from bayes_fertility.inference.fast import FastLikelihood
from bayes_fertility.inference.model import LIKELIHOOD, UNIT_DIMS, parts_of
from bayes_fertility.inference.traces import Output


@dataclass(frozen=True)
class Recorded:
    """What is kept of one draw."""

    values: np.ndarray  # the outputs end to end, then the log prior of the variables above the effects
    cluster_effects: np.ndarray


class Density:
    """Positions hold the variables above the effects first, and then each mother's and cluster's."""

    def __init__(self, model: pm.Model) -> None:
        parts = parts_of(model)
        self.fast = parts.fast
        self.likelihood = parts.likelihood
        dims = {name: tuple(found) for name, found in model.named_vars_to_dims.items()}
        units = [
            rv
            for rv in model.free_RVs
            if rv.name in parts.own_names and {*dims.get(rv.name, ())} & {*UNIT_DIMS}
        ]
        above = [rv for rv in model.free_RVs if rv not in units]
        values = [model.rvs_to_values[rv] for rv in above + units]
        users = [v for v in model.free_RVs + model.deterministics if v.name not in parts.own_names]
        shown = [model[name] for name in parts.likelihood.layout.terms] + users

        with pytensor.config.change_flags(cxx=""), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of missing BLAS, and of loops that it can't fuse
            flat, *outputs = model.replace_rvs_by_values([parts.flat, *shown])
            potentials = [p for p in model.potentials if not (self.fast and p.name == LIKELIHOOD)]
            rest = model.logp(model.basic_RVs + potentials)
            d_flat = pt.dvector("d_flat")
            cotangents = {flat: d_flat} if self.fast else None
            gradient = pt.grad(rest, values, known_grads=cotangents, disconnected_inputs="ignore")
            kept = [*outputs, model.logp(above, jacobian=False)]
            self._function = pm.pytensorf.compile(
                [d_flat, *values],
                [flat, rest, _joined(gradient), _joined(kept)],
                mode="NUMBA",
                on_unused_input="ignore",
            )
            self._function.trust_input = True
            starts = _starts(model)
            first = [starts[rv.name] for rv in above + units]
            shapes = pytensor.function(values, [flat.shape, *(o.shape for o in outputs)], **_UNCOMPILED)(
                *first
            )

        self._lock = threading.Lock()
        ends = np.cumsum([start.size for start in first])
        self._pieces = [(slice(end - s.size, end), s.shape) for s, end in zip(first, ends, strict=True)]
        self._nothing = np.zeros(shapes[0])
        self.start = np.concatenate([start.ravel() for start in first])
        self.globals = sum(start.size for start in first[: len(above)])
        self.outputs = [
            Output.of(variable.name, tuple(shape), dims.get(variable.name, ()), model.coords)
            for variable, shape in zip(shown, shapes[1:], strict=True)
        ]
        self.flat(self.start)

    def with_fast(self, fast: FastLikelihood) -> Self:
        other = copy.copy(self)
        other.fast, other.likelihood = fast, fast.likelihood
        return other

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        values = self._values(position)
        flat, rest, gradient, _ = self._run(self._nothing, values)
        if self.fast is None:
            return float(rest), gradient
        if not np.isfinite(rest + flat.sum()):
            return -np.inf, gradient
        value, d_flat = self.fast(flat)
        return value + float(rest), self._run(d_flat, values)[2]

    def flat(self, position: np.ndarray) -> np.ndarray:
        """The argument of the fast likelihood."""
        return self._run(self._nothing, self._values(position))[0]

    def record(self, position: np.ndarray) -> Recorded:
        flat, _, _, kept = self._run(self._nothing, self._values(position))
        return Recorded(kept, self.fast.cluster_effects(flat).ravel() if self.fast else flat)

    def _values(self, position: np.ndarray) -> list[np.ndarray]:
        return [position[where].reshape(shape) for where, shape in self._pieces]

    def _run(self, d_flat: np.ndarray, values: list[np.ndarray]) -> list[np.ndarray]:
        with self._lock:
            return self._function(d_flat, *values)


_UNCOMPILED = {"mode": "FAST_COMPILE", "on_unused_input": "ignore"}


def _joined(tensors: list) -> object:
    return pt.concatenate([pt.cast(tensor, "float64").ravel() for tensor in tensors])


def _starts(model: pm.Model) -> dict[str, np.ndarray]:
    """`Model.initial_point`, without compiling it."""
    expressions = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        return_transformed=True,
    )
    found = pytensor.function([], expressions, **_UNCOMPILED)()
    return {rv.name: np.asarray(value, dtype=float) for rv, value in zip(model.free_RVs, found, strict=True)}
