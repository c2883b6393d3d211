"""An equation's coefficients, with a prior that doesn't depend on the covariates' units or correlations."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_fertility.blocks.parameters import Piece, PriorRow, assemble, described, own_pieces
from bayes_fertility.blocks.priors import WHITENED
from bayes_fertility.blocks.sample import Sample
from bayes_fertility.blocks.shrinkage import shrunk_pieces
from bayes_fertility.blocks.transforms import Whitened
from bayes_fertility.blocks.whitening import Whitening, default_sd, whiten
from bayes_fertility.errors import SpecError
from bayes_fertility.spec import Prior
from bayes_fertility.spec.formula import INTERCEPT

if TYPE_CHECKING:
    from bayes_fertility.blocks.effects import MotherEffects

_UNIT = 10.0  # of the sampler's coordinates, in rough standard errors


def Coefficients(
    name: str,
    sample: Sample,
    mother: "MotherEffects | None" = None,
    *,
    sigma: float | None = None,
    drift: Any = None,
) -> Any:
    """The coefficients of one equation, on the scale on which they are reported.

    The prior is multivariate normal. Take the design's columns in turn, make each orthogonal to the earlier
    ones and give it variance 1: the coefficients of those columns are independent normals, which share a
    fixed variance however many they are. The mean of the predictor has a normal prior of its own, about a
    typical value. A transform lets samplers move in those uncorrelated coordinates, so
    ``pm.Normal(name, dims=f"{name}_term")`` in its place samples more slowly.

    Parameters
    ----------
    name : str
        The equation.
    sample : Sample
        From `bayes_fertility.prepare`. Any priors that its spec has for this equation are used.
    mother : MotherEffects, optional
        For a probit or logit equation. The prior then holds on the scale averaged over mothers, which
        keeps many wide priors from pushing up the mothers' sd.
    sigma : float, optional
        The prior sd of each uncorrelated coefficient, in place of the default.
    drift : TensorVariable, optional
        A Weibull's shape. The intercept is then centred on -shape log(typical time), in any unit of time.

    Returns
    -------
    TensorVariable
        A vector with the dimension ``NAME_term``.

    Examples
    --------
    >>> import pymc as pm
    >>> spec = {"family": "duration", "equations": {"interval": "died + mother_age"}}
    >>> sample = bf.prepare(spec, bf.simulate("van-soest-saha", mothers=300))
    >>> with pm.Model(coords=sample.coords) as model:
    ...     beta = bf.blocks.Coefficients("interval", sample)
    >>> model.coords["interval_term"]
    ('Intercept', 'died', 'mother_age')
    """
    sample.require_equation(name)
    if sigma is not None and not sigma > 0:
        raise SpecError(f"The prior sd of the coefficients of {name} must be above 0, not {sigma}.")
    terms = sample.x[name].terms
    scale = None if mother is None else mother.scale_of(name)
    pieces = own_pieces(name, terms, sample) + shrunk_pieces(name, sample, scale)
    return assemble(
        name,
        terms,
        pieces,
        lambda label, dim: _whitened(label, dim, name, sample, pieces, scale, sigma, drift),
    )


def _whitened(
    label: str,
    dim: str,
    name: str,
    sample: Sample,
    pieces: list[Piece],
    scale: Any,
    sigma: float | None,
    drift: Any,
) -> Any:
    """The terms outside the ``pieces``: shift + scale * basis @ (independent normals)."""
    equation, layout = sample.problem.equations[name], sample.layout
    terms, given = equation.design.terms, [term for piece, _ in pieces for term in piece]
    whitening, rest = whiten(equation, given), [j for j, term in enumerate(terms) if term not in given]
    start = sample.start[layout.coefficients[name]]

    # The shift takes out what the other parameters add along these terms' columns.
    shift, remainder = pt.zeros(len(rest)), start[rest]
    if pieces:
        shear = whitening.shear[rest][:, np.argsort(np.argsort([terms.index(term) for term in given]))]
        shift = shift + pt.dot(shear, pt.concatenate([value for _, value in pieces]))
        remainder = remainder - shear @ start[[terms.index(term) for term in given]]
    drifting = [
        (j, s) for j, s in enumerate(sample.problem.scalars) if s.drift is not None and s.equation == name
    ]
    if drifting and drift is not None:
        slopes = np.column_stack([np.asarray(scalar.drift)[rest] for _, scalar in drifting])
        shift = shift + pt.dot(slopes, pt.atleast_1d(drift))
        remainder = remainder - slopes @ sample.start[layout.scalars][[j for j, _ in drifting]]
    if scale is not None:
        remainder = remainder / layout.scale(sample.start)[layout.effects.rows.index(name)]

    basis = whitening.basis[rest]
    inverse, mean = np.linalg.inv(basis), whitening.prior_mean
    sd, rows = _prior_sd(name, sample, whitening, sigma, ", averaged over mothers" * (scale is not None))
    constant = -np.log(sd).sum() - np.linalg.slogdet(basis)[1] - len(sd) * np.log(2 * np.pi) / 2
    to_standard, standard_mean = inverse / sd[:, None], mean / sd

    def draw(shift: Any, scale: Any, size: Any) -> Any:
        return shift + scale * pt.dot(basis, pm.Normal.dist(mean, sd))

    def logp(value: Any, shift: Any, scale: Any) -> Any:
        standard = pt.dot(to_standard, value - shift) / scale - standard_mean
        return constant - pt.dot(standard, standard) / 2 - len(sd) * pt.log(scale)

    unit = equation.prior_sd * min(1.0, _UNIT / np.sqrt(equation.design.rows))
    variable = pm.CustomDist(
        label,
        shift,
        np.float64(1.0) if scale is None else scale,
        dist=draw,
        logp=logp,
        support_point=lambda rv, size, shift, scale: shift + scale * remainder,
        signature="(n),()->(n)",
        class_name="Coefficients",
        default_transform=Whitened(remainder, unit * basis),
        dims=dim,
    )
    return described(variable, rows)


def _prior_sd(
    name: str, sample: Sample, whitening: Whitening, sigma: float | None, note: str
) -> tuple[np.ndarray, list[PriorRow]]:
    """Of each whitened coefficient, and the same in words."""
    origin = "default" if sigma is None else "model"
    if prior := sample.priors.own.get((name, WHITENED)):
        sigma, origin = prior.numbers.get("sigma", 1.0), "spec"
        sample.priors_used.add((name, WHITENED))
    sd = whitening.prior_sd if sigma is None else whitening.prior_sd_at(sigma)
    sigma = sigma or default_sd(sample.problem.equations[name])
    rows = [(name, "whitened coefficients", f"{Prior('Normal', mu=0, sigma=sigma)}{note}", origin)]
    if INTERCEPT in whitening.terms:
        prior = Prior("Normal", mu=whitening.prior_mean[0], sigma=sd[0])
        rows.insert(0, (name, "mean predictor", f"{prior}{note}", "default"))
    return sd, rows
