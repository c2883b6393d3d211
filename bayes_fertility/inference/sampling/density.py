"""A PyMC model's log-density and gradient, as a function of one vector of its unconstrained variables."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pytensor.compile import SharedVariable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import graph_inputs

from bayes_fertility.inference.fast import FastLikelihood
from bayes_fertility.inference.model import UNIT_DIMS, parts_of
from bayes_fertility.inference.ops import LikelihoodOp
from bayes_fertility.inference.sampling.interpreter import Program
from bayes_fertility.inference.sampling.traces import Output


@dataclass(frozen=True)
class Recorded:
    """What is kept of one draw."""

    values: np.ndarray  # the outputs, end to end
    log_prior: float  # of the variables above the effects
    cluster_effects: np.ndarray
    per_mother: np.ndarray  # her log-likelihood, if added terms make it impossible to rebuild later


class Density:
    """Positions hold the variables above the effects first, and then each cluster's and mother's."""

    def __init__(self, model: pm.Model) -> None:
        parts = parts_of(model)
        self.fast, self.likelihood = parts.fast, parts.likelihood
        dims = {name: tuple(found) for name, found in model.named_vars_to_dims.items()}
        ours = [rv for rv in model.free_RVs if rv.name in parts.own_names]
        units = [rv for rv in ours if set(dims.get(rv.name, ())) & set(UNIT_DIMS)]
        above = [rv for rv in model.free_RVs if rv not in units]
        users = [v for v in model.free_RVs + model.deterministics if v.name not in parts.own_names]
        shown = [model[name] for name in parts.likelihood.layout.terms] + users

        with pytensor.config.change_flags(cxx=""):  # folding constants must not call a C compiler
            starts = _starts(model, above + units)
            inputs = [pt.tensor(shape=start.shape) for start in starts]
            values = dict(zip([model.rvs_to_values[rv] for rv in above + units], inputs, strict=True))
            [logp] = _fixed([model.logp()], values)
            gradients = pt.grad(logp, inputs, disconnected_inputs="ignore")
            self._density = Program(inputs, [logp, *gradients], LikelihoodOp)
            kept = [model.logp(above, jacobian=False), *model.replace_rvs_by_values([parts.flat, *shown])]
            self._kept = Program(inputs, _fixed(kept, values), LikelihoodOp)

        ends = np.cumsum([start.size for start in starts])
        self._pieces = [(slice(end - s.size, end), s.shape) for s, end in zip(starts, ends, strict=True)]
        self.start = np.concatenate([start.ravel() for start in starts])
        self.globals = sum(start.size for start in starts[: len(above)])
        self.outputs = [
            Output.of(variable.name, np.shape(value), dims.get(variable.name, ()), model.coords)
            for variable, value in zip(shown, self._run(self._kept, self.start)[2:], strict=True)
        ]

    def with_fast(self, fast: FastLikelihood) -> Self:
        """The same model with another quadrature, or another standardisation of the clusters."""
        other = copy.copy(self)
        other.fast, other.likelihood = fast, fast.likelihood
        return other

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        value, *gradients = self._run(self._density, position)
        return float(value), np.concatenate(gradients, axis=None)

    def flat(self, position: np.ndarray) -> np.ndarray:
        """The argument of the fast likelihood."""
        return self._run(self._kept, position)[1]

    def record(self, position: np.ndarray) -> Recorded:
        log_prior, flat, *outputs = self._run(self._kept, position)
        effects = self.fast.cluster_effects(flat).ravel() if self.fast else flat
        per_mother = self.fast.evaluate(flat).per_mother if self.fast and self.fast.offsets else np.zeros(0)
        small = [array.astype(np.float32) for array in (effects, per_mother)]
        return Recorded(np.concatenate(outputs, axis=None), float(log_prior), *small)

    def values(self, position: np.ndarray) -> list[np.ndarray]:
        """The position, variable by variable."""
        return [position[where].reshape(shape) for where, shape in self._pieces]

    def _run(self, program: Program, position: np.ndarray) -> list[Any]:
        with np.errstate(all="ignore"):
            return program(*self.values(position), self.fast)


def _fixed(outputs: Sequence[Any], inputs: dict[Any, Any]) -> list[Any]:
    """The graph on inputs of known shape, with its data and the lengths of its dimensions as constants."""
    shared = [variable for variable in graph_inputs(outputs) if isinstance(variable, SharedVariable)]
    constants = {v: pt.constant(v.get_value(), dtype=v.dtype) for v in shared if hasattr(v, "dtype")}
    return clone_replace(list(outputs), inputs | constants, rebuild_strict=False)


def _starts(model: pm.Model, variables: Sequence[Any]) -> list[np.ndarray]:
    """`Model.initial_point`, without compiling it."""
    expressions = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        return_transformed=True,
    )
    found = dict(zip(model.free_RVs, pytensor.function([], expressions, mode="FAST_COMPILE")(), strict=True))
    return [np.asarray(found[variable], dtype=float) for variable in variables]
