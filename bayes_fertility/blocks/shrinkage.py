"""Coefficients that share an estimated prior: a spline's bends, groups' effects, and a spec's joint priors.

Each set is drawn about a centre with a scale that is itself estimated. Sampled as they are, such coefficients
form a funnel with their scale where the data say little; divided by it, a ridge where the data say much. So
each is standardised against a Gaussian approximation of its own likelihood, as the clusters' effects are,
which is non-centred in the first case and centred in the second.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import block_diag

from bayes_fertility.blocks.parameters import Piece, described, from_prior, variable_name
from bayes_fertility.blocks.priors import PENALTY_DF
from bayes_fertility.blocks.sample import Sample
from bayes_fertility.blocks.transforms import PartlyCentred, RayleighQuantile
from bayes_fertility.blocks.whitening import whiten
from bayes_fertility.spec import Prior
from bayes_fertility.spec.assignment import JointPrior, hyperparameters_of
from bayes_fertility.spec.priors import HORSESHOE, HORSESHOE_DEFAULTS, LOCATION_SCALE, RANDOM_WALK

_STEP = 1e-4  # of the differences that give the likelihood's curvature, on the predictor's scale
_QUANTILE_SCALE = 0.2  # of `RayleighQuantile`, as a share of `_Set.width`
_USUAL = 0.5  # what a scale is taken to be before it is estimated, as a share of `_Set.width`


@dataclass(frozen=True)
class _Set:
    """Coefficients that are ``matrix @ latent``, where the latent ones are independent and share a scale."""

    terms: tuple[str, ...]
    matrix: np.ndarray
    width: float  # a scale at which they move the predictor as much as a large random effect does


@dataclass(frozen=True)
class _Gaussian:
    """exp(shift'x - x' precision x / 2), for the likelihood of a set's latent coefficients x."""

    precision: np.ndarray
    shift: np.ndarray
    stretch: Any  # of x, as the mothers' sd moves from its start

    def given_last(self) -> "_Gaussian":
        """That of the others, with the last at its likeliest."""
        weights = self.precision[:-1, -1] / max(self.precision[-1, -1], 1e-300)
        precision = self.precision[:-1, :-1] - np.outer(weights, self.precision[-1, :-1])
        return _Gaussian(precision, self.shift[:-1] - weights * self.shift[-1], self.stretch)


def shrunk_pieces(name: str, sample: Sample, scale: Any = None) -> list[Piece]:
    """The equation's penalised coefficients and those with joint priors, with the variables above them.

    ``scale`` is that of a binary equation given the mother, over that averaged over mothers.
    """
    equation = sample.problem.equations[name]
    design = equation.design
    joints = [joint for (owner, _), joint in sample.priors.joint.items() if owner == name]
    if not (design.penalties or joints):
        return []
    spread = dict(zip(design.terms, np.sqrt(np.diag(design.covariance)), strict=True))
    sets = [_Set(p.terms, np.diag(p.scales), equation.effect_sd / p.unit) for p in design.penalties]
    sets += [_joint_set(j, np.array([spread[t] or 1.0 for t in j.terms]), equation.effect_sd) for j in joints]
    likelihoods, pieces = _approximations(name, sample, sets, scale), []
    if first := len(design.penalties):
        pieces.append(_penalised(name, sample, sets[:first], likelihoods[:first]))
    for joint, own, likelihood in zip(joints, sets[first:], likelihoods[first:], strict=True):
        sample.priors_used.add((name, joint.key))
        pieces.append((own.terms, _joint_coefficients(name, joint, own, likelihood)))
    return pieces


def _penalised(name: str, sample: Sample, sets: list[_Set], likelihoods: list[_Gaussian]) -> Piece:
    """All bends and groups' effects are one variable, as are their default sds, to keep the graph small."""
    model, penalties = pm.modelcontext(None), sample.problem.equations[name].design.penalties
    widths = {(name, penalty.sd): own.width for penalty, own in zip(penalties, sets, strict=True)}
    sample.priors_used.update(widths)
    sds = {
        k: _hyperparameter(k, sample.priors.own[k], x) for k, x in widths.items() if k in sample.priors.own
    }
    if rest := [key for key in widths if key not in sds]:
        model.add_coord(f"{name}_sd_term", [term for _, term in rest])
        width = np.array([widths[key] for key in rest])
        options = {"dims": f"{name}_sd_term", "default_transform": RayleighQuantile(_QUANTILE_SCALE, width)}
        drawn = pm.HalfStudentT(f"{name}.sd", PENALTY_DF, width, **options)
        sds |= {key: pm.Deterministic(variable_name(key), drawn[j]) for j, key in enumerate(rest)}
    each = drawn if len(rest) == len(widths) else pt.stack([sds[key] for key in widths])
    of_term = np.repeat(np.eye(len(sets)), [len(own.terms) for own in sets], axis=0)
    latent = _latent(f"{name}.penalised", "Normal", 0.0, pt.dot(of_term, each), likelihoods, rotate=True)
    terms = [term for own in sets for term in own.terms]
    return terms, np.concatenate([penalty.scales for penalty in penalties]) * latent


def _joint_set(joint: JointPrior, spreads: np.ndarray, effect_sd: float) -> _Set:
    """``spreads`` are the sds of the terms' columns."""
    size = len(joint.terms)
    if joint.prior.dist == HORSESHOE:
        return _Set(joint.terms, np.diag(1 / spreads), effect_sd)
    if joint.prior.dist == RANDOM_WALK:  # the steps, and then the mean
        climbed = np.tri(size, size - 1, -1)
        matrix = np.column_stack([climbed - climbed.mean(axis=0), np.ones(size)])
        return _Set(joint.terms, matrix, effect_sd / spreads.mean())
    return _Set(joint.terms, np.eye(size), effect_sd / spreads.mean())


def _joint_coefficients(name: str, joint: JointPrior, own: _Set, likelihood: _Gaussian) -> Any:
    prior, label = joint.prior, variable_name((name, f"({joint.key})"))
    keys = {argument: (name, term) for argument, term in hyperparameters_of(joint.key, prior).items()}
    if prior.dist == HORSESHOE:
        sds = _horseshoe_sds(label, keys, HORSESHOE_DEFAULTS | prior.numbers, len(own.terms))
        return pt.dot(own.matrix, _latent(label, "Normal", 0.0, sds, [likelihood], rotate=False))
    given: dict[str, Any] = {"mu": 0.0, "sigma": 1.0, **prior.numbers}
    given |= {argument: _hyperparameter(keys[argument], p, own.width) for argument, p in prior.nested.items()}
    if prior.dist == RANDOM_WALK:
        steps = _latent(label, "Normal", 0.0, given["sigma"], [likelihood.given_last()], rotate=True)
        return given["mu"] + pt.dot(own.matrix[:, :-1], steps)
    centre, scale = (given[argument] for argument in LOCATION_SCALE[prior.dist])
    shape = [given["nu"]] if "nu" in given else []
    return _latent(label, prior.dist, centre, scale, [likelihood], prior.dist == "Normal", shape)


def _horseshoe_sds(label: str, keys: dict[str, Any], given: dict[str, float], size: int) -> Any:
    """The regularised horseshoe of Piironen and Vehtari (2017)."""
    tau = _hyperparameter(keys["tau"], Prior("HalfCauchy", beta=given["scale"]), given["scale"])
    shape = given["slab_df"] / 2
    variance = pm.InverseGamma(f"{label}.slab_variance", shape, shape * given["slab_scale"] ** 2)
    pm.Deterministic(variable_name(keys["slab"]), pt.sqrt(variance))
    transform = RayleighQuantile(1.0)
    local = pm.HalfStudentT(f"{label}.local", given["df"], 1.0, shape=size, default_transform=transform)
    return 1 / pt.sqrt((tau * local) ** -2 + 1 / variance)


def _hyperparameter(key: tuple[str, str], prior: Prior, width: float) -> Any:
    if prior.support == (0.0, np.inf):
        return from_prior(
            variable_name(key), prior, default_transform=RayleighQuantile(_QUANTILE_SCALE, width)
        )
    return from_prior(variable_name(key), prior)


def _latent(
    label: str,
    dist: str,
    centre: Any,
    scale: Any,
    likelihoods: list[_Gaussian],
    rotate: bool,
    shape: Sequence[Any] = (),
) -> Any:
    """Independent draws from ``dist``, given any ``shape``, the ``centre`` and the ``scale``.

    Normals with one scale stay independent under a rotation, which can then make their likelihood diagonal.
    """
    shift = np.concatenate([each.shift for each in likelihoods])
    axes = [np.linalg.eigh(each.precision)[1] if rotate else np.eye(len(each.shift)) for each in likelihoods]
    transform = PartlyCentred(block_diag(*(each.precision for each in likelihoods)), shift, block_diag(*axes))
    size = len(shift)

    def distribution(centre: Any, scale: Any, stretch: Any, *shape: Any) -> Any:
        names = [*["nu"] * len(shape), *LOCATION_SCALE[dist]]
        return getattr(pm, dist).dist(**dict(zip(names, [*shape, centre, scale], strict=True)), shape=size)

    variable = pm.CustomDist(
        label,
        pt.as_tensor_variable(centre, dtype="float64"),
        scale * np.ones(size),
        pt.as_tensor_variable(likelihoods[0].stretch, dtype="float64"),
        *shape,
        dist=lambda *arguments: distribution(*arguments[:-1]),
        logp=lambda value, *arguments: pm.logp(distribution(*arguments), value).sum(),
        support_point=lambda rv, size, *arguments: transform.mean(*arguments[:3]),
        signature=f"(),(n),(){',()' * len(shape)}->(n)",
        class_name=dist,
        default_transform=transform,
    )
    variable.owner.op.is_pooled = True
    return described(variable, ())


def _approximations(name: str, sample: Sample, sets: list[_Set], scale: Any) -> list[_Gaussian]:
    """Each set's likelihood near the start, with the equation's other coefficients integrated out."""
    equation, likelihood = sample.problem.equations[name], sample.likelihood
    terms, where = equation.design.terms, sample.layout.coefficients[name]
    given = [term for own in sets for term in own.terms]
    whitening, in_order = whiten(equation, given), sorted(given, key=terms.index)
    shear = whitening.shear[:, [in_order.index(term) for term in given]]
    # In these coordinates every prior is taken for a standard normal.
    units = block_diag(*(_USUAL * own.width * own.matrix for own in sets))
    basis = np.hstack([shear @ units, whitening.basis * whitening.prior_sd])

    def gradient(move: np.ndarray) -> np.ndarray:
        vector = sample.start.copy()
        vector[where] += move
        return likelihood(vector, likelihood.no_cluster_effects()).vector[where] @ basis

    slope = gradient(np.zeros(len(terms)))
    curvature = np.nan_to_num([(slope - gradient(_STEP * column)) / _STEP for column in basis.T])
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    values = np.maximum(values, 0.0)
    covariance = (vectors / (1 + values)) @ vectors.T
    start = np.linalg.solve(basis, sample.start[where])
    mean = start + covariance @ (slope - start * (np.arange(len(start)) < len(given)))
    rows = sample.layout.effects.rows
    stretch = 1.0 if scale is None else scale / sample.layout.scale(sample.start)[rows.index(name)]
    found, ends = [], np.cumsum([len(own.terms) for own in sets])
    for own, end in zip(sets, ends, strict=True):
        part, unit = slice(end - len(own.terms), end), _USUAL * own.width
        precision = np.linalg.inv(covariance[part, part])
        found.append(
            _Gaussian((precision - np.eye(len(precision))) / unit**2, precision @ mean[part] / unit, stretch)
        )
    return found
