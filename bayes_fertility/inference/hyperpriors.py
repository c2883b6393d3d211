"""The PyMC variables above the effects, which the plain and the fast formulation share.

Parameters with a default prior are gathered into four vectors (`whitened`, `effect_sd`, `effect_partial` and
`effect_loading`), and constant matrices put them in their places, which keeps the graph small. A parameter
with a prior from the spec is a variable of its own, on the reported scale.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import block_diag

from bayes_fertility.blocks.whitening import whiten
from bayes_fertility.inference.likelihood import ParameterLayout
from bayes_fertility.inference.ops import RayleighQuantile
from bayes_fertility.inference.priors import THETA_PRIOR, Priors
from bayes_fertility.spec import Prior
from bayes_fertility.spec.formula import INTERCEPT
from bayes_fertility.spec.parameters import LEVELS, Key

_QUANTILE_SCALE = 0.1  # of `RayleighQuantile`, as a share of the prior's scale


def add_hyperpriors(priors: Priors, start: np.ndarray) -> list[Any]:
    """Add the variables to the model in context, starting at the parameter vector ``start``.

    Each equation and level also gets a Deterministic of its reported terms. Returns the coefficients and
    scalars, the mothers' and the clusters' loadings (flat), and `ParameterLayout.scale`.
    """
    layout = priors.layout
    theta = _variable(layout.theta, priors.own.get(layout.theta, THETA_PRIOR), 1.0) if layout.theta else None
    loadings, scale = _loadings(priors, start, theta)
    direct = _coefficients_and_scalars(priors, start, scale)
    for name, terms in layout.terms.items():
        if name in LEVELS:
            values = _reported_effects(layout, loadings[name].reshape(layout.shape))
        else:
            values = direct[[j for j, key in enumerate(layout.direct_keys) if key[0] == name]]
            values = pt.concatenate([values, [theta]]) if layout.theta and layout.theta[0] == name else values
        pm.modelcontext(None).add_coord(f"{name}_term", terms)
        pm.Deterministic(name, values, dims=f"{name}_term")
    return [direct, *loadings.values(), scale]


def _variable(key: Key, prior: Prior, start: float) -> Any:
    lower, upper = prior.support
    margin = min(0.01, (upper - lower) / 4)
    inside = start if lower < start < upper else np.clip(start, lower + margin, upper - margin)
    name = ".".join(key).replace("/", "÷")  # PyMC allows no slash in a name
    return getattr(pm, prior.dist)(name, **prior.kwargs, initval=float(inside))


def _vector(distribution: Any, name: str, keys: Sequence[Key], *arguments: Any, **options: Any) -> Any:
    pm.modelcontext(None).add_coord(f"{name}_term", [": ".join(key) for key in keys])
    return distribution(name, *arguments, dims=f"{name}_term", **options)


def _coefficients_and_scalars(priors: Priors, start: np.ndarray, scale: Any) -> Any:
    """Default priors sit on whitened coefficients, averaged over mothers; the spec's, on reported ones."""
    layout, problem = priors.layout, priors.layout.problem
    keys, count = layout.direct_keys, len(layout.direct_keys)
    own = {key: priors.own[key] for key in keys[: layout.scalars.start] if key in priors.own}
    whitenings = {n: whiten(e, [t for eq, t in own if eq == n]) for n, e in problem.equations.items()}
    own |= {(s.equation, s.term): priors.own.get((s.equation, s.term), s.prior) for s in problem.scalars}

    shear = block_diag(*(w.shear for w in whitenings.values()), np.eye(len(problem.scalars)))
    for scalar in problem.scalars:
        if scalar.drift is not None:
            rows = layout.coefficients[scalar.equation]
            column = list(own).index((scalar.equation, scalar.term))
            shear[rows, column] = np.where([key in own for key in keys[rows]], 0.0, scalar.drift)
    own_start = start[[keys.index(key) for key in own]]
    variables = [_variable(key, own[key], value) for key, value in zip(own, own_start, strict=True)]
    direct = pt.dot(shear, pt.stack(variables)) if own else 0.0

    directions = [(name, term) for name, w in whitenings.items() for term in w.terms]
    if not directions:
        return direct
    basis = block_diag(*(w.basis for w in whitenings.values()), np.zeros((len(problem.scalars), 0)))
    mean = np.concatenate([w.prior_mean for w in whitenings.values()])
    sd = np.concatenate([w.prior_sd for w in whitenings.values()]) * [
        1.0 if term == INTERCEPT else priors.whitened_sd(name) / problem.equations[name].prior_sd
        for name, term in directions
    ]
    of_row = np.array([[name == row for row in layout.effects.rows] for name, _ in directions], dtype=float)
    unscaled = 1 - of_row.sum(axis=1)
    whitened_start = np.linalg.lstsq(basis, start[:count] - shear @ own_start)[0]
    initval = whitened_start / (of_row @ layout.scale(start) + unscaled)
    whitened = _vector(pm.Normal, "whitened", directions, mean, sd, initval=initval)
    return direct + pt.dot(basis, whitened * (pt.dot(of_row, scale) + unscaled))


def _loadings(priors: Priors, start: np.ndarray, theta: Any) -> tuple[dict[str, Any], Any]:
    """Each level's loadings, flat, and the layout's `scale`. Default priors are on loadings over that scale."""
    layout = priors.layout
    rows, size = layout.shape
    loadings: dict[str, Any] = dict.fromkeys(LEVELS, pt.zeros(rows * size))
    scale = pt.ones(rows)
    if not layout.levels:
        return loadings, scale
    of_row = np.repeat(np.eye(rows), size, axis=0)
    default, own = _magnitudes(priors, start)
    shape = _correlation_roots(priors)
    for level in layout.levels:
        averaged = default[level] * pt.dot(of_row, scale) if level == "cluster" else default[level]
        loadings[level] = (averaged + own[level]) * shape[level]
        if theta is not None:
            loadings[level] += theta * loadings[level][0] * np.eye(rows * size)[size * size]
        if level == "mother" and layout.error_precision.any():
            scale = pt.sqrt(1 + pt.dot((of_row * layout.error_precision).T, loadings[level] ** 2))
    return loadings, scale


def _magnitudes(priors: Priors, start: np.ndarray) -> tuple[dict[str, Any], dict[str, Any]]:
    """By level, each loading's sd (for the follower, itself): those with default priors, and the rest."""
    layout, effects = priors.layout, priors.layout.effects
    rows, size = layout.shape
    row_of, column_of = np.divmod(np.arange(rows * size), size)
    cells = {term: (row, row) for row, term in enumerate(effects.sd_terms)}
    cells |= {term: (size, column) for column, term in enumerate(effects.loading_terms)}
    # An sd multiplies its whole row of the correlations' root.
    whitened = {t: 1.0 * (row_of == r) * ((r < size) | (column_of == c)) for t, (r, c) in cells.items()}
    starts = {(level, t): layout.matrix(start, level)[cells[t]] for level in layout.levels for t in cells}
    default: dict[str, Any] = dict.fromkeys(layout.levels, 0.0)
    own = default.copy()
    for key in [key for key in starts if key in priors.own]:
        own[key[0]] += whitened[key[1]] * _variable(key, priors.own[key], starts[key])
    for name, terms in (("effect_sd", effects.sd_terms), ("effect_loading", effects.loading_terms)):
        keys = [key for key in starts if key[1] in terms and key not in priors.own]
        if not keys:
            continue
        widths = np.array([priors.effect_scale(term) for _, term in keys])
        options = {"sigma": widths, "initval": np.array([starts[key] for key in keys])}
        if name == "effect_sd":
            options["default_transform"] = RayleighQuantile(_QUANTILE_SCALE * widths)
        drawn = _vector(pm.HalfNormal if name == "effect_sd" else pm.Normal, name, keys, **options)
        for level in layout.levels:
            default[level] += pt.dot(np.transpose([whitened[t] * (at == level) for at, t in keys]), drawn)
    return default, own


def _correlation_roots(priors: Priors) -> dict[str, Any]:
    """By level, the Cholesky factor of an LKJ correlation matrix, flat, with ones in the follower's row.

    Its partial correlations p are independent betas (Lewandowski, Kurowicka and Joe 2009), and entry (i, j)
    is p_ij, or 1 on the diagonal, times the product of sqrt(1 - p_ik^2) over k < j.
    """
    layout, effects = priors.layout, priors.layout.effects
    rows, size = layout.shape
    row_of, column_of = np.divmod(np.arange(rows * size), size)
    ones = 1.0 * ((row_of == column_of) | (row_of == size))
    if not effects.pairs:
        return dict.fromkeys(layout.levels, ones)
    pairs = [(level, *pair) for level in layout.levels for pair in effects.pairs]
    keys = [(level, term) for level in layout.levels for term in effects.corr_terms]
    shape = np.array([priors.lkj_eta(level) + (size - 2 - column) / 2 for level, column, _ in pairs])
    partial = 2 * _vector(pm.Beta, "effect_partial", keys, shape, shape) - 1
    log_rest = pt.log1p(-(partial**2))
    roots = {}
    for level in layout.levels:
        at = np.transpose([1.0 * (own == level) * (row_of == i) * (column_of == j) for own, j, i in pairs])
        after = np.transpose([0.5 * (own == level) * (row_of == i) * (column_of > j) for own, j, i in pairs])
        roots[level] = (pt.dot(at, partial) + ones) * pt.exp(pt.dot(after, log_rest))
    return roots


def _reported_effects(layout: ParameterLayout, loadings: Any) -> Any:
    """`EffectStructure.reported`, for loadings whose diagonal is positive."""
    size, pairs = layout.shape[1], np.array(layout.effects.pairs, dtype=int).reshape(-1, 2)
    covariance = pt.dot(loadings[:size], loadings[:size].T)
    sd = pt.sqrt((loadings[:size] ** 2).sum(axis=1))
    correlations = (covariance / pt.outer(sd, sd))[pairs[:, 0], pairs[:, 1]]
    return pt.concatenate([sd, correlations, loadings[-1, : len(layout.effects.loading_terms)]])
