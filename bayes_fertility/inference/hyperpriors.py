"""The PyMC variables above the effects, which the plain and the fast formulation share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayes_fertility.inference.ops import ExponentialQuantile
from bayes_fertility.inference.priors import THETA_PRIOR, Priors
from bayes_fertility.inference.whitening import whiten
from bayes_fertility.parameters import Key
from bayes_fertility.spec import Prior

_QUANTILE_SCALE = 0.5  # of `ExponentialQuantile`, as a share of the prior's scale


@dataclass(frozen=True)
class Hyperparameters:
    coefficients: dict[str, Any]
    scalars: dict[Key, Any]
    loadings: dict[str, Any]  # by level, if it has effects
    scale: Any  # `Layout.scale`


def add_hyperpriors(priors: Priors, start: np.ndarray) -> Hyperparameters:
    """Add the variables to the model in context, starting at the parameter vector ``start``.

    Each equation and level also gets a Deterministic of its reported terms. Whatever depends on the data
    goes in as a shared variable, so that the compiled graph serves other data too.
    """
    layout = priors.layout
    problem, effects = layout.problem, layout.effects
    singles: dict[Key, Any] = {}
    if layout.theta:
        singles[layout.theta] = _variable(layout.theta, priors.own.get(layout.theta, THETA_PRIOR), 1.0)
    theta = next(iter(singles.values()), None)
    scale = pt.ones(len(effects.rows))
    loadings, reported = {}, {}
    for level in layout.levels:
        loadings[level], reported[level] = _level(priors, level, layout.matrix(start, level), theta, scale)
        if level == "mother" and layout.error_precision.any():
            scale = pt.sqrt(1 + layout.error_precision * (loadings[level] ** 2).sum(axis=1))

    scalars = {}
    for scalar, value in zip(problem.scalars, start[layout.scalars], strict=True):
        key = (scalar.equation, scalar.term)
        scalars[key] = _variable(key, priors.own.get(key, scalar.prior), value)
    coefficients = {}
    for name in problem.equations:
        own_scale = scale[effects.rows.index(name)] if name in effects.rows else 1.0
        coefficients[name] = _coefficients(priors, name, start, own_scale, scalars)
        others = [
            (scalars | singles)[name, term]
            for term in layout.terms[name]
            if (name, term) in scalars | singles
        ]
        reported[name] = (
            pt.concatenate([coefficients[name], pt.stack(others)]) if others else coefficients[name]
        )
    for name, terms in layout.terms.items():
        pm.modelcontext(None).add_coord(f"{name}_term", terms)
        pm.Deterministic(name, reported[name], dims=f"{name}_term")
    return Hyperparameters(coefficients, scalars, loadings, scale)


def _inside(prior: Prior, value: float) -> float:
    lower, upper = prior.support
    margin = min(0.01, (upper - lower) / 4)
    return float(value if lower < value < upper else np.clip(value, lower + margin, upper - margin))


def _variable(key: Key, prior: Prior, start: float) -> Any:
    name = ".".join(key).replace("/", "÷")  # PyMC allows no slash in a name
    return getattr(pm, prior.dist)(name, **prior.kwargs, initval=_inside(prior, start))


def _coefficients(priors: Priors, name: str, start: np.ndarray, scale: Any, scalars: dict[Key, Any]) -> Any:
    """Default priors sit on whitened coefficients, averaged over mothers; the spec's, on reported ones."""
    layout = priors.layout
    equation, terms = layout.problem.equations[name], layout.problem.equations[name].design.terms
    kept = {term: priors.own[name, term] for term in terms if (name, term) in priors.own}
    whitening, rest = whiten(equation, kept), start[layout.coefficients[name]].copy()
    parts = []
    if kept:
        values = [_inside(prior, rest[terms.index(term)]) for term, prior in kept.items()]
        own = [_variable((name, term), kept[term], value) for term, value in zip(kept, values, strict=True)]
        parts.append(_times(whitening.shear, pt.stack(own)))
        rest -= whitening.shear @ rest[[terms.index(term) for term in kept]]
    for scalar, value in zip(layout.problem.scalars, start[layout.scalars], strict=True):
        if scalar.equation == name and scalar.drift is not None:
            drift = np.where([term in kept for term in terms], 0.0, scalar.drift)
            parts.append(pytensor.shared(drift) * scalars[name, scalar.term])
            rest -= drift * value
    if whitening.terms:
        rows = layout.effects.rows
        start_scale = layout.scale(start)[rows.index(name)] if name in rows else 1.0
        widen = [
            priors.whitened_sd(name) / equation.prior_sd if t != "Intercept" else 1 for t in whitening.terms
        ]
        pm.modelcontext(None).add_coord(f"{name}_direction", whitening.terms)
        whitened = pm.Normal(
            f"{name}_whitened",
            pytensor.shared(whitening.prior_mean),
            pytensor.shared(whitening.prior_sd * widen),
            dims=f"{name}_direction",
            initval=np.linalg.lstsq(whitening.basis, rest)[0] / start_scale,
        )
        parts.append(scale * _times(whitening.basis, whitened))
    return sum(parts[1:], parts[0]) if parts else pt.zeros(0)


def _times(matrix: np.ndarray, vector: Any) -> Any:
    return pt.dot(pytensor.shared(np.ascontiguousarray(matrix)), vector)


def _level(priors: Priors, level: str, start: np.ndarray, theta: Any, scale: Any) -> tuple[Any, Any]:
    """A level's loadings and its reported terms. Default priors are on loadings divided by ``scale``."""
    effects, equations = priors.layout.effects, priors.layout.problem.equations
    size = len(effects.equations)
    widths = np.array([equations[name].effect_sd for name in effects.rows])
    sd = _block(priors, level, "sd", effects.sd_terms, widths[:size], np.diag(start), scale[:size])
    root, correlations = _correlations(priors, level)
    rows, reported = [sd[:, None] * root], [sd, *correlations]
    if effects.theta:
        rows.append(theta * rows[0][:1])
    elif effects.follower:
        count = len(effects.loading_terms)
        width, zero = np.full(count, widths[size]), np.zeros(count)
        free = _block(priors, level, "loading", effects.loading_terms, width, zero, scale[size])
        rows.append(pt.concatenate([free, np.zeros(size - count)])[None, :])
        reported.append(free)
    return pt.concatenate(rows), pt.concatenate(reported)


def _block(
    priors: Priors, level: str, kind: str, terms: list[str], widths: np.ndarray, start: np.ndarray, scale: Any
) -> Any:
    """A level's sds or loadings: one vector for those with the default prior, a variable for each other."""
    default = [j for j, term in enumerate(terms) if (level, term) not in priors.own]
    values = pt.zeros(len(terms))
    if default:
        name, dims = f"{level}_{kind}", f"{level}_{kind}_term"
        pm.modelcontext(None).add_coord(dims, [terms[j] for j in default])
        options = {"sigma": widths[default], "dims": dims, "initval": start[default]}
        if kind == "sd":
            transform = ExponentialQuantile(_QUANTILE_SCALE * widths[default])
            drawn = pm.HalfNormal(name, default_transform=transform, **options)
        else:
            drawn = pm.Normal(name, **options)
        values = scale * (drawn if len(default) == len(terms) else pt.set_subtensor(values[default], drawn))
    for j, term in enumerate(terms):
        if j not in default:
            values = pt.set_subtensor(values[j], _variable((level, term), priors.own[level, term], start[j]))
    return values


def _correlations(priors: Priors, level: str) -> tuple[Any, list[Any]]:
    """The Cholesky factor of an LKJ correlation matrix, and its correlations.

    It is built from partial correlations, which are independent betas (Lewandowski, Kurowicka and Joe 2009).
    """
    effects = priors.layout.effects
    size = len(effects.equations)
    if size == 1:
        return np.ones((1, 1)), []
    shape = np.array([priors.lkj_eta(level) + (size - 2 - column) / 2 for column, _ in effects.pairs])
    pm.modelcontext(None).add_coord(f"{level}_pair", effects.corr_terms)
    partial = 2 * pm.Beta(f"{level}_partial", shape, shape, dims=f"{level}_pair") - 1
    root: list[list[Any]] = [[0.0] * size for _ in range(size)]
    for row in range(size):
        left: Any = 1.0
        for column in range(row):
            value = partial[effects.pairs.index((column, row))]
            root[row][column], left = value * left, left * pt.sqrt(1 - value**2)
        root[row][row] = left
    correlations = [sum(root[i][k] * root[j][k] for k in range(i + 1)) for i, j in effects.pairs]
    entries = [pt.as_tensor_variable(entry, dtype="float64") for row in root for entry in row]
    return pt.stack(entries).reshape((size, size)), [pt.stack(correlations)]
