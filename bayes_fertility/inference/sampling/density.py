"""A PyMC model's log-density and gradient, as a function of one vector of its unconstrained variables."""

import copy
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors

from bayes_fertility.blocks.parameters import variable_name
from bayes_fertility.blocks.sample import CLUSTER_DIM, MOTHER_DIM, Tuning
from bayes_fertility.blocks.transforms import ClusterStandardised
from bayes_fertility.families.base import Inputs, Kernel
from bayes_fertility.families.likelihood import Likelihood
from bayes_fertility.inference.added_terms import Residuals, find_added
from bayes_fertility.inference.anatomy import Anatomy, State
from bayes_fertility.inference.clusters import approximate
from bayes_fertility.inference.ml.laplace import Laplace
from bayes_fertility.inference.sampling.interpreter import Program, simplified
from bayes_fertility.inference.sampling.traces import Output

_PROBES = 3  # points at which the model is compared with its spec
_MANY = 1000  # a user's variable with more entries is taken for effects, and gets no dense preconditioner


@dataclass(frozen=True)
class Recorded:
    """What is kept of one draw."""

    values: np.ndarray  # the outputs, end to end
    log_priors: np.ndarray  # of each variable above the effects
    cluster_effects: np.ndarray  # cluster by cluster
    added: np.ndarray  # the parts of the added terms, end to end
    per_mother: np.ndarray  # her log-likelihood, if the model's changes make it impossible to rebuild later


class Density:
    """Positions hold the variables above the effects first, and then each cluster's and mother's."""

    def __init__(self, model: pm.Model) -> None:
        self.model, self.anatomy = model, Anatomy(model)
        anatomy, sample = self.anatomy, self.anatomy.sample
        self.marginal = not sample.conditional
        self.tuning = Tuning(sample.problem.kernel, threads=sample.likelihood.threads)
        self.tuning = replace(self.tuning, clusters=self._approximation(anatomy.likelihood, sample.start))
        dims = {name: tuple(found) for name, found in model.named_vars_to_dims.items()}

        with pytensor.config.change_flags(cxx=""):  # folding constants must not call a C compiler
            starts = self._starts()
            units = [rv for rv in starts if _is_unit(rv, dims.get(rv.name, ()), starts[rv].size)]
            self.above = sorted((rv for rv in starts if rv not in units), key=lambda rv: rv.name)
            self.variables = self.above + sorted(units, key=lambda rv: rv.name)
            inputs = [pt.tensor(shape=starts[rv].shape) for rv in self.variables]
            kept = [*anatomy.state_variables, *anatomy.predictors, *anatomy.users_variables]
            terms = model.logp(
                [*self.variables, *dict.fromkeys(model.observed_RVs), *model.potentials], sum=False
            )
            jacobians = [_log_jacobian(model, rv) for rv in self.above]
            replaced = model.replace_rvs_by_values([*jacobians, *kept])
            priors = [
                term.sum() - part for term, part in zip(terms, replaced[: len(jacobians)], strict=False)
            ]
            graph = [
                pt.add(0.0, *map(pt.sum, terms)),
                pt.stack([*priors, 0.0])[:-1],
                *replaced[len(jacobians) :],
            ]
            values = {model.rvs_to_values[rv]: each for rv, each in zip(self.variables, inputs, strict=True)}
            graph = clone_replace(graph, values, rebuild_strict=False)
            inputs, (logp, *kept) = simplified(inputs, graph)
            gradients = pt.grad(logp, inputs, disconnected_inputs="ignore")
            program = Program(inputs, [logp, *gradients, *kept])

        sizes = [1 + len(inputs), 1, len(anatomy.state_variables), len(anatomy.predictors), len(kept)]
        parts = np.split(np.arange(1 + len(inputs) + len(kept)), np.cumsum(sizes)[:-1])
        self._density, self._kept = (
            program.only(parts[0]),
            program.only(np.concatenate([parts[1], parts[2], parts[4]])),
        )
        self._predictors, self._states = program.only(np.concatenate(parts[2:4])), sizes[2]
        ends = np.cumsum([starts[rv].size for rv in self.variables])
        self._pieces = [
            (slice(end - starts[rv].size, end), starts[rv].shape)
            for rv, end in zip(self.variables, ends, strict=True)
        ]
        self.start = np.concatenate([starts[rv].ravel() for rv in self.variables])
        self.globals = sum(starts[rv].size for rv in self.above)
        plain = [rv for rv in self.variables if not hasattr(rv.owner.op, "prior_rows")]
        parents = set(ancestors([each for rv in plain for each in rv.owner.inputs]))
        # The entries of the user's variables on which the prior of another depends.
        self.hyperparameters = np.concatenate(
            [np.full(starts[rv].size, rv in parents and rv in plain) for rv in self.variables]
        )
        self._plain = [rv for rv in plain if rv in self.above]
        self._inspect(dims)

    def _inspect(self, dims: dict[str, tuple]) -> None:
        """Find, at a few points, what the model adds to the spec and what it holds constant."""
        anatomy, sample = self.anatomy, self.anatomy.sample
        self._probes = self.start + 0.1 * np.random.default_rng(0).standard_normal((_PROBES, len(self.start)))
        seen = [self._state_and_predictors(position) for position in self._probes]
        anatomy.require_reportable(seen[0][0])
        residuals = [anatomy.residuals(*each) for each in seen]

        @cache
        def moves() -> list[tuple[int, Residuals]]:
            found: list[tuple[int, Residuals]] = []
            for where, _ in self._pieces:
                position = self._probes[0].copy()
                position[where] = self._probes[1, where]
                moved = anatomy.residuals(*self._state_and_predictors(position))
                found.append((where.stop - where.start, {k: moved[k] - residuals[0][k] for k in moved}))
            return found

        self.added, self.varying = find_added(sample.problem, residuals, moves)

        self.outputs = [
            Output(name, (len(terms),), {f"{name}_term": terms})
            for name, terms in anatomy.likelihood.layout.terms.items()
        ]
        users = self._run(self._kept, self.start)[1 + self._states :]
        rows = {(len(index),) for index in sample.mother_index.values()} - {(len(sample.problem.mothers),)}
        self._shown = [
            np.shape(value) not in rows for value in users
        ]  # a value per row describes single births
        for variable, value, shown in zip(anatomy.users_variables, users, self._shown, strict=True):
            if shown:
                output = Output.of(
                    variable.name, np.shape(value), dims.get(variable.name, ()), self.model.coords
                )
                self.outputs.append(output.beside(self.outputs))
        values = np.array([self.record(position).values for position in self._probes])
        self.varies = ~(np.ptp(values, axis=0) <= 1e-12 * np.abs(values).max(axis=0))

    @cached_property
    def fingerprint(self) -> str:
        """The same for two models, in practice, only if they have the same variables and density."""
        values = [f"{self(position)[0]:.8e}" for position in self._probes]
        return hashlib.sha256(repr([values, self.outputs]).encode()).hexdigest()

    @property
    def likelihood(self) -> Likelihood:
        return self.anatomy.likelihood.with_kernel(self.tuning.kernel)

    def with_tuning(self, **changes: Any) -> Self:
        """The same model with another quadrature, or another standardisation of the clusters."""
        other = copy.copy(self)
        other.tuning = replace(self.tuning, **changes)
        return other

    def restandardised(self, position: np.ndarray) -> Self:
        """The same posterior, with the clusters standardised about their modes at ``position``."""
        if self.tuning.clusters is None:
            return self
        state, predictors = self._state_and_predictors(position)
        likelihood = self.likelihood
        if self.added or self.varying:
            likelihood = likelihood.with_offsets(self.anatomy.residuals(state, predictors))
        return self.with_tuning(clusters=self._approximation(likelihood, self.anatomy.vector(state)))

    @cached_property
    def clusters(self) -> tuple[slice, tuple[int, ...]] | None:
        """Where a position has the standardised clusters, if it has, and their shape."""
        for rv, piece in zip(self.variables, self._pieces, strict=True):
            if isinstance(self.model.rvs_to_transforms[rv], ClusterStandardised):
                return piece
        return None

    def with_clusters(self, position: np.ndarray, other: np.ndarray) -> np.ndarray:
        """``position``, with the standardised clusters of the ``other``."""
        position = position.copy()
        if self.clusters:
            position[self.clusters[0]] = other[self.clusters[0]]
        return position

    def _approximation(self, likelihood: Likelihood, vector: np.ndarray) -> Any:
        if not (self.marginal and likelihood.clusters):
            return None
        return approximate(likelihood, vector, Laplace(likelihood).effects(vector, tolerance=1e-2))

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        value, *gradients = self._run(self._density, position)
        return float(value), np.concatenate(gradients, axis=None)

    def from_priors(self, position: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """``position``, with the variables that no block made drawn from their priors, where they can be."""
        position = position.copy()
        for rv, program in self._prior_programs.items():
            where = self._pieces[self.variables.index(rv)][0]
            try:
                with np.errstate(all="ignore"):
                    position[where] = program(rng)[0].ravel()
            except NotImplementedError:  # an improper prior
                position[where] += 3 * rng.standard_normal(where.stop - where.start)
        return position

    @cached_property
    def _prior_programs(self) -> dict[Any, Program]:
        transforms, programs = self.model.rvs_to_transforms, {}
        with pytensor.config.change_flags(cxx=""):
            for rv in self._plain:
                value = transforms[rv].forward(rv, *rv.owner.inputs) if transforms[rv] else rv
                programs[rv] = Program([], [value], quick=True)
        return programs

    def inputs(self, position: np.ndarray) -> Inputs:
        """The arguments of the kernel."""
        return self.anatomy.inputs(*self._state_and_predictors(position))

    def record(self, position: np.ndarray) -> Recorded:
        log_priors, *outputs = self._run(self._kept, position)
        state, users = self.anatomy.state(outputs[: self._states]), outputs[self._states :]
        added, per_mother = [np.zeros(0)], np.zeros(0)
        if self.added:
            residuals = self.anatomy.residuals(*self._state_and_predictors(position))
            added = [term.read(residuals[name]) for name, term in self.added.items()]
        if self.varying and self.marginal and not self.likelihood.problem.samples_mothers:
            kernel: Kernel = self.tuning.kernel
            per_mother = kernel(self.inputs(position)).per_mother
        values = [
            self.anatomy.reported(state),
            *(v for v, shown in zip(users, self._shown, strict=True) if shown),
        ]
        small = [
            a.astype(np.float32) for a in (state.cluster_effects.T.ravel(), np.concatenate(added), per_mother)
        ]
        return Recorded(np.concatenate(values, axis=None), log_priors, *small)

    def values(self, position: np.ndarray) -> list[np.ndarray]:
        """The position, variable by variable."""
        return [position[where].reshape(shape) for where, shape in self._pieces]

    def _state_and_predictors(self, position: np.ndarray) -> tuple[State, list[np.ndarray]]:
        outputs = self._run(self._predictors, position)
        return self.anatomy.state(outputs[: self._states]), outputs[self._states :]

    def _run(self, program: Program, position: np.ndarray) -> list[Any]:
        with np.errstate(all="ignore"):
            return program(self.tuning, *self.values(position))

    def _starts(self) -> dict[Any, np.ndarray]:
        """`Model.initial_point`, but a variable that is named for a parameter starts near its estimate."""
        model, sample = self.model, self.anatomy.sample
        rough = dict(zip(sample.layout.direct_keys, sample.start, strict=False))
        known: dict[str, Any] = {variable_name(key): value for key, value in rough.items()}
        known |= {name: sample.start[where] for name, where in sample.layout.coefficients.items()}
        known |= {name: np.squeeze([rough[key] for key in keys]) for name, keys in sample.scalars.items()}
        tried = {
            rv: np.asarray(known[rv.name])
            for rv in model.free_RVs
            if rv.name in known
            and model.rvs_to_initial_values[rv] is None
            and np.ndim(known[rv.name]) == rv.ndim
        }
        while True:
            expressions = make_initial_point_expression(
                free_rvs=model.free_RVs,
                rvs_to_transforms=model.rvs_to_transforms,
                initval_strategies=model.rvs_to_initial_values | tried,
                return_transformed=True,
            )
            with np.errstate(all="ignore"):
                values = Program([], expressions, quick=True)(self.tuning)
            found = {
                rv: np.array(value, dtype=float) for rv, value in zip(model.free_RVs, values, strict=True)
            }
            if not (outside := [rv for rv in tried if not np.isfinite(found[rv]).all()]):
                return found
            tried = {rv: value for rv, value in tried.items() if rv not in outside}


def _log_jacobian(model: pm.Model, rv: Any) -> Any:
    transform = model.rvs_to_transforms[rv]
    return (
        transform.log_jac_det(model.rvs_to_values[rv], *rv.owner.inputs).sum() if transform else pt.zeros(())
    )


def _is_unit(variable: Any, dims: Sequence[str], size: int) -> bool:
    per_unit = bool({MOTHER_DIM, CLUSTER_DIM} & set(dims))
    return size > _MANY or (per_unit and (variable.name.endswith("_z") or MOTHER_DIM in dims))
