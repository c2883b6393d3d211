"""A problem as a PyMC model, in the plain or the fast formulation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayes_fertility.errors import InputError, SpecError, suggest
from bayes_fertility.inference.fast import FastLikelihood
from bayes_fertility.inference.hyperpriors import add_hyperpriors
from bayes_fertility.inference.likelihood import Likelihood
from bayes_fertility.inference.ml.maximum import rough_fit
from bayes_fertility.inference.ops import LikelihoodOp
from bayes_fertility.inference.priors import Priors
from bayes_fertility.spec.formula import level_name
from bayes_fertility.spec.parameters import LEVELS

# Called inside the model with one row per mother; returns a value per mother to add to some equations.
Extension = Callable[[pd.DataFrame], Mapping[str, Any]]

LIKELIHOOD = "likelihood"
UNIT_DIMS = ("mother_id", "cluster_id")


@dataclass(frozen=True)
class Parts:
    """What inference needs to know of a model that was built here."""

    likelihood: Likelihood
    priors: Priors
    own_names: frozenset[str]  # every other variable is the user's
    fast: FastLikelihood | None = None
    flat: Any = None  # the argument of `fast`; in the plain formulation, the clusters' effects


def parts_of(model: pm.Model) -> Parts:
    if not hasattr(model, "bayes_fertility"):
        raise InputError("This model was not made by build_model. Build one there, and add to it.")
    return model.bayes_fertility


def make_model(
    likelihood: Likelihood, priors: Priors, formulation: str, extend: Extension | None
) -> pm.Model:
    problem = likelihood.problem
    start = rough_fit(likelihood)
    coords = {
        "mother_id": [level_name(label) for label in problem.mothers["mother"]],
        "cluster_id": [level_name(label) for label in likelihood.cluster_labels],
        "factor": problem.effects.equations,
    }
    with (
        pytensor.config.change_flags(cxx=""),
        pm.Model(coords={k: v for k, v in coords.items() if v}) as model,
    ):
        hyper = add_hyperpriors(priors, start)
        ours = set(model.named_vars)
        offsets = _offsets(likelihood, extend) if extend else {}
        users = set(model.named_vars) - ours
        fast = None
        if formulation == "plain":
            flat = _add_plain(likelihood, hyper, offsets)
        else:
            fast = FastLikelihood(likelihood, offsets=tuple(offsets)).centred_on(start)
            flat = _flat(likelihood, hyper, offsets)
            pm.Potential(LIKELIHOOD, LikelihoodOp(fast)(flat)[0])
    model.bayes_fertility = Parts(likelihood, priors, frozenset(set(model.named_vars) - users), fast, flat)
    return model


def _offsets(likelihood: Likelihood, extend: Extension) -> dict[str, Any]:
    problem = likelihood.problem
    mothers = problem.data.mothers().set_index("mother").loc[problem.mothers["mother"]].reset_index()
    offsets = extend(mothers)
    if not isinstance(offsets, Mapping):
        raise SpecError('extend must return a value per mother by equation, as in {"interval": values}.')
    for name in offsets:
        if name not in problem.equations:
            raise SpecError(f'extend: "{name}" is not an equation; {suggest(name, problem.equations)}')
    return {name: pt.zeros(len(mothers)) + pt.as_tensor_variable(offset) for name, offset in offsets.items()}


def _flat(likelihood: Likelihood, hyper: list[Any], offsets: dict[str, Any]) -> Any:
    pieces = list(hyper)
    if likelihood.clusters:
        pieces.append(pm.Normal("cluster_z", dims=("factor", "cluster_id")).ravel())
    if likelihood.sampled_mothers:
        pieces.append(pm.Normal("mother_z", dims="mother_id"))
    return pt.concatenate([*pieces, *offsets.values()])


def _add_plain(likelihood: Likelihood, hyper: list[Any], offsets: dict[str, Any]) -> Any:
    """Every effect is a random variable: loadings times standard normal factors."""
    problem, layout = likelihood.problem, likelihood.layout
    direct, *loadings, _ = hyper
    effects = {
        level: pt.dot(flat.reshape(layout.shape), pm.Normal(f"{level}_z", dims=("factor", f"{level}_id")))
        for level, flat in zip(LEVELS, loadings, strict=True)
        if level in layout.levels
    }
    eta = {}
    for name, equation in problem.equations.items():
        eta[name] = pt.dot(equation.design.dense(), direct[layout.coefficients[name]])
        for level in effects if name in problem.effects.rows else ():
            unit = equation.mother if level == "mother" else likelihood.cluster[equation.mother]
            eta[name] += effects[level][problem.effects.rows.index(name)][unit]
        if name in offsets:
            eta[name] += offsets[name][equation.mother]
    scalars = {scalar.term: direct[j] for j, scalar in enumerate(problem.scalars, layout.scalars.start)}
    problem.plain(eta, scalars, likelihood.weights)
    return effects["cluster"].ravel() if "cluster" in effects else pt.zeros(0)
