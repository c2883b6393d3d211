"""What `fit` finds out about any PyMC model from the marks that the blocks leave in its graph."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.printing import str_for_dist
from pytensor.graph.traversal import ancestors

from bayes_fertility.blocks.ops import Mark
from bayes_fertility.blocks.parameters import variable_name
from bayes_fertility.blocks.priors import WHITENED
from bayes_fertility.blocks.sample import Sample
from bayes_fertility.common.display import some_of
from bayes_fertility.errors import InputError
from bayes_fertility.families.base import Inputs
from bayes_fertility.families.likelihood import Likelihood
from bayes_fertility.spec.parameters import LEVELS, THETA


def _marks(outputs: Sequence[Any]) -> list[Any]:
    return [found for found in ancestors(outputs) if found.owner and isinstance(found.owner.op, Mark)]


@dataclass(frozen=True)
class State:
    """The values that the spec knows of, at one point of the posterior."""

    coefficients: dict[str, np.ndarray]
    hyperparameters: np.ndarray
    scalars: np.ndarray
    loadings: dict[str, np.ndarray]  # by level
    theta: float
    cluster_effects: np.ndarray  # (equations with effects, clusters)


class Anatomy:
    """A model's sample, and the variables that stand for the spec's parameters and predictors."""

    def __init__(self, model: pm.Model) -> None:
        marks = _marks([*model.observed_RVs, *model.potentials]) if isinstance(model, pm.Model) else []
        samples = {mark.owner.op.sample for mark in marks if mark.owner.op.role == "predictor"}
        if len(samples) != 1:
            raise InputError(
                "A model must have one likelihood from bayes_fertility.distributions, and this has "
                f"{len(samples)}. "
                "Start from `build_model` or a file of `models/`, or sample this one with pm.sample."
            )
        if discrete := [rv.name for rv in model.free_RVs if not rv.dtype.startswith("float")]:
            raise InputError(
                f"NUTS can't sample the discrete {some_of(discrete)}. Sum them out, or use pm.sample."
            )
        self.model, self.sample = model, samples.pop()
        self._marked = {(mark.owner.op.role, mark.owner.op.label): mark for mark in marks}
        if len({mark for mark in marks if mark.owner.op.role == "predictor"}) != len(self.sample.x):
            raise InputError("This model has the sample's likelihood twice. Keep one.")
        self._require_observed_outcomes()

    sample: Sample

    def _require_observed_outcomes(self) -> None:
        for rv in self.model.observed_RVs:
            own, given = getattr(rv.owner.op, "outcomes", None), self.model.rvs_to_values[rv]
            if own is not None and not np.array_equal(own, getattr(given, "data", ())):
                raise InputError(
                    f'"{rv.name}" observes other outcomes than those of {self.sample.data.source}, '
                    "so a report of "
                    "that data would mislead. Sample this model with pm.sample."
                )

    def has_likelihood(self, term: Any) -> bool:
        """Whether an observed variable or a potential is the family's."""
        return any(mark.owner.op.role == "predictor" for mark in _marks([term]))

    @cached_property
    def likelihood(self) -> Likelihood:
        """The sample's, less any level of random effects that the model leaves out."""
        own, used = self.sample.likelihood, {"mother": ("mothers", ""), "cluster": ("effects", "cluster")}
        absent = {level: False for level in own.layout.levels if used[level] not in self._marked}
        if not absent:
            return own
        spec = own.problem.spec.changed(effects=absent)
        return Likelihood(replace(own.problem, spec=spec), own.weighted, own.threads)

    @cached_property
    def predictors(self) -> list[Any]:
        return [self._marked["predictor", name] for name in self.sample.x]

    @cached_property
    def state_variables(self) -> list[Any]:
        """What `state` reads."""
        layout, marked, zeros = self.likelihood.layout, self._marked, pt.zeros(self.sample.layout.shape)
        named = [variable_name(key) for key in layout.hyper_keys]
        if absent := [name for name in named if name not in self.model.named_vars]:
            raise InputError(f"The spec's terms need the variable {absent[0]}. Make it with `Coefficients`.")
        has_clusters = "cluster" in layout.levels
        return [
            *map(self._coefficients, self.sample.x),
            pt.stack([self.model[name] for name in named]) if named else pt.zeros(0),
            marked.get(("scalars", ""), pt.zeros(0)),
            marked.get(("mothers", ""), zeros),
            marked["loadings", "cluster"] if has_clusters else zeros,
            next((marked["theta", level] for level in LEVELS if ("theta", level) in marked), pt.ones(())),
            marked["effects", "cluster"].T if has_clusters else pt.zeros((layout.shape[0], 0)),
        ]

    def _coefficients(self, name: str) -> Any:
        own = [
            mark for mark in _marks([self._marked["predictor", name]]) if mark.owner.op.role == "coefficients"
        ]
        own = [mark for mark in own if mark.owner.op.label == name]
        if own:
            return pt.add(*own) if len(own) > 1 else own[0]
        if name in self.model.named_vars and self.model[name].ndim == 1:
            return pt.specify_shape(self.model[name], (len(self.sample.x[name].terms),))
        raise InputError(
            f"The predictor of {name} has no coefficients to report. "
            f'Write sample.x["{name}"] @ coefficients, '
            f'or name their variable "{name}".'
        )

    def state(self, values: Sequence[np.ndarray]) -> State:
        *coefficients, hyperparameters, scalars, mother, cluster, theta, effects = values
        named, loadings = (
            dict(zip(self.sample.x, coefficients, strict=True)),
            {"mother": mother, "cluster": cluster},
        )
        return State(named, hyperparameters, scalars, loadings, float(theta), effects)

    def vector(self, state: State) -> np.ndarray:
        """The likelihood's parameter vector."""
        return np.concatenate(
            [*state.coefficients.values(), state.scalars, *state.loadings.values()], axis=None
        )

    def reported(self, state: State) -> np.ndarray:
        """The values of the layout's keys."""
        layout = self.likelihood.layout
        effects = [layout.effects.reported(state.loadings[level]) for level in layout.levels]
        theta = [state.theta] * bool(layout.theta)
        parts: list = [*state.coefficients.values(), state.scalars, state.hyperparameters, theta, *effects]
        return np.concatenate(parts)[layout.order]

    def inputs(self, state: State, predictors: Sequence[np.ndarray]) -> Inputs:
        eta = dict(zip(self.sample.x, predictors, strict=True))
        return Inputs(eta, state.scalars, state.loadings["mother"], self.likelihood.weights)

    def residuals(self, state: State, predictors: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        """By equation and row, what the model's predictor has beyond the spec's."""
        own = self.likelihood.predictors(self.vector(state), state.cluster_effects)
        return {name: eta - own[name] for name, eta in zip(self.sample.x, predictors, strict=True)}

    def require_reportable(self, state: State) -> None:
        layout = self.likelihood.layout
        parameters = pd.Series(self.reported(state), index=pd.MultiIndex.from_tuples(layout.keys))
        for level in layout.levels:
            ours, given = layout.effects.loadings(parameters, level), state.loadings[level]
            if not np.allclose(ours @ ours.T, given @ given.T, atol=1e-6) or np.triu(given, 1).any():
                raise InputError(
                    f"The {level} effects' matrix is not one that this spec can report. Give a lower "
                    "triangular "
                    "Cholesky factor, with a first-birth effect of the kind that `first_loading` says."
                )

    @cached_property
    def users_variables(self) -> list[Any]:
        """The variables to keep beside the reported parameters: all that the blocks didn't make."""
        sample = self.sample
        names = {*sample.x, *LEVELS, *sample.scalars, THETA}
        ours = names | {"mother_z", "cluster_z", "cluster_effect"}
        return [
            variable
            for variable in self.model.free_RVs + self.model.deterministics
            if variable.name not in ours
            and variable.name.partition(".")[0] not in names
            and not (variable.owner and hasattr(variable.owner.op, "prior_rows"))
        ]

    def priors(self, of_spec: bool) -> pd.DataFrame:
        """Every prior in words. Unless the model is ``of_spec``, PyMC describes those that the user wrote."""
        sample = self.sample
        rows: list[tuple] = []
        own = {key: prior for key, prior in sample.priors.own.items() if key in sample.priors_used}
        plain = {s.term.partition("[")[0]: s for s in sample.problem.scalars}
        hyper_keys = sample.layout.hyper_keys
        shrunk = [*hyper_keys, *((name, f"({key})") for name, key in sample.priors.joint)]
        described = tuple(map(variable_name, [*shrunk, *((name, "sd") for name, _ in hyper_keys)]))
        for rv in self.model.free_RVs:
            rows += getattr(rv.owner.op, "prior_rows", ())
            is_own = any(rv.name in (variable_name(key), key[1].partition("[")[0]) for key in own)
            if (
                hasattr(rv.owner.op, "prior_rows")
                or is_own
                or rv.name.startswith(described)
                or of_spec
                or rv.name in ("mother_z", "cluster_z")
            ):
                continue
            key = (plain[rv.name].equation, rv.name) if rv.name in plain else (rv.name, "")
            rows.append((*key, str_for_dist(rv).partition("~ ")[2], "model"))
        defaults = {key: p for key, p in sample.priors.single.items() if of_spec or key in hyper_keys}
        rows += [(*key, str(prior), "default") for key, prior in defaults.items() if key not in own]
        own |= {key: joint.prior for key, joint in sample.priors.joint.items() if key in sample.priors_used}
        rows += [
            (*key, str(prior), "published" if prior.published else "spec")
            for key, prior in own.items()
            if key[1] != WHITENED
        ]
        return pd.DataFrame(rows, columns=["equation", "term", "prior", "origin"])

    def unused_priors(self) -> list[str]:
        return [
            ": ".join(key)
            for key in [*self.sample.priors.own, *self.sample.priors.joint]
            if key not in self.sample.priors_used
        ]
