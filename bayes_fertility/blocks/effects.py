"""Random effects of mothers and of clusters, correlated across equations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import betaln

from bayes_fertility.blocks.correlations import from_partial, to_loadings, to_partial
from bayes_fertility.blocks.ops import Standardise, rows_of, shaped
from bayes_fertility.blocks.parameters import assemble, described, own_pieces
from bayes_fertility.blocks.priors import CORRELATIONS, LKJ_ETA
from bayes_fertility.blocks.sample import CLUSTER_DIM, FACTOR_DIM, Sample
from bayes_fertility.blocks.transforms import ClusterStandardised, EffectScales
from bayes_fertility.errors import SpecError, suggest
from bayes_fertility.spec import Prior

Scales = float | Mapping[str, float] | None
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class _Effects:
    """One level's sds, correlations and first-birth loadings, and the matrix of loadings that they imply."""

    level: str

    def __init__(
        self, name: str, sample: Sample, sd: Scales, eta: float, theta: Any, cholesky: Any, scale: Any = None
    ) -> None:
        self.sample, structure = sample, sample.problem.effects
        self.present = sample.has(self.level)
        self.parameters, self.loadings = None, pt.zeros(sample.layout.shape)
        if not self.present:
            return
        if structure.theta and theta is not None:
            theta = sample.mark("theta", self.level, shaped(theta, (), "theta"))
        elif structure.theta and cholesky is None:
            raise SpecError(
                f"{sample.spec.label} has a proportional first-birth effect. Give {name} a `theta`."
            )
        if cholesky is not None:
            loadings = _from_cholesky(cholesky, theta, sample)
        else:
            pieces = own_pieces(self.level, [*structure.sd_terms, *structure.loading_terms], sample)
            sample.priors_used.add((self.level, CORRELATIONS))
            if (self.level, CORRELATIONS) in sample.priors.held and structure.pairs:
                pieces.append((structure.corr_terms, pt.zeros(len(structure.pairs))))
            terms = [term for term in structure.terms if all(term not in piece for piece, _ in pieces)]
            self.parameters = assemble(
                name,
                structure.terms,
                pieces,
                lambda label, dim: self._defaults(label, dim, terms, sd, eta, scale),
            )
            loadings = _from_parameters(self.parameters, theta, sample)
        self.loadings = sample.mark("loadings", self.level, loadings)

    def _defaults(self, label: str, dim: str, terms: list[str], sd: Scales, eta: float, scale: Any) -> Any:
        """One variable for ``terms``: half-normal sds, LKJ correlations and normal loadings, in turn."""
        sample, structure, level = self.sample, self.sample.problem.effects, self.level
        size, pairs = (
            len(structure.equations),
            structure.pairs if set(structure.corr_terms) & set(terms) else [],
        )
        sds = [j for j, term in enumerate(structure.sd_terms) if term in terms]
        loose = [term for term in structure.loading_terms if term in terms]
        width = _widths(sample, sd)
        sd_width = width[sds]
        # The first-birth equation's loadings share the prior variance of one effect.
        loose_width = np.full(len(loose), width[-1] / max(len(structure.loading_terms), 1) ** 0.5)
        own = sample.priors.own.get((level, CORRELATIONS))
        lkj = own.numbers["eta"] if own and pairs else float(eta)
        # The partial correlations of an LKJ matrix are independent betas (Lewandowski, Kurowicka and Joe
        # 2009).
        shapes = np.array([lkj + (size - 2 - column) / 2 for column, _ in pairs])
        transform = EffectScales(sd_width, size if pairs else 1, len(loose))
        widths = np.concatenate([sd_width, np.ones(len(pairs)), loose_width])
        is_normal = np.repeat([1.0, 0.0, 1.0], [len(sds), len(pairs), len(loose)])
        constant = len(sds) * np.log(2) - is_normal @ (np.log(widths) + _LOG_ROOT_TWO_PI)
        constant -= ((2 * shapes - 1) * np.log(2) + betaln(shapes, shapes)).sum()

        def draw(stretch: Any, size: Any) -> Any:
            normal = pm.Normal.dist(0.0, widths)
            correlations = (
                from_partial(2 * pm.Beta.dist(shapes, shapes) - 1, len(structure.equations))
                if pairs
                else None
            )
            return stretch * transform.joined(pt.abs(normal[: len(sds)]), correlations, normal)

        def logp(value: Any, stretch: Any) -> Any:
            standard = value / stretch * (is_normal / widths)
            total = constant - pt.dot(standard, standard) / 2 - pt.log(stretch).sum()
            if pairs:
                partial = to_partial(value[transform.middle], size)
                total += (lkj - 1) * pt.log1p(-(partial**2)).sum()
            return pt.switch(pt.all(value[: len(sds)] >= 0), total, -np.inf) if sds else total

        stretch = pt.ones(len(terms))
        if scale is not None:
            of_term = np.array([*sds, *[size + 1] * len(pairs), *[size] * len(loose)])
            stretch = pt.concatenate([scale, pt.ones(size + 2 - len(structure.rows))])[of_term]
        start = dict(
            zip(structure.terms, structure.reported(sample.layout.matrix(sample.start, level)), strict=True)
        )
        variable = pm.CustomDist(
            label,
            stretch,
            dist=draw,
            logp=logp,
            support_point=lambda rv, size, stretch: pt.constant(np.array([start[term] for term in terms])),
            signature="(n)->(n)",
            class_name="HalfNormalLKJ" if pairs else "HalfNormal",
            default_transform=transform,
            dims=dim,
        )
        usual = np.allclose(width, _widths(sample, None))
        origin = "default" if usual else "model"
        rows = [(level, structure.sd_terms[j], str(Prior("HalfNormal", sigma=width[j])), origin) for j in sds]
        if pairs and not own:
            rows.append(
                (level, CORRELATIONS, str(Prior("LKJ", eta=lkj)), "default" if lkj == LKJ_ETA else "model")
            )
        rows += [(level, term, str(Prior("Normal", mu=0, sigma=loose_width[0])), origin) for term in loose]
        return described(variable, rows)


def _widths(sample: Sample, sd: Scales) -> np.ndarray:
    """The scale of the prior of each equation's effect."""
    rows, known = sample.problem.effects.rows, [*sample.spec.REQUIRED, *sample.spec.OPTIONAL]
    given = dict(sd) if isinstance(sd, Mapping) else dict.fromkeys(rows, sd) if sd is not None else {}
    for name, value in given.items():
        if name not in known:
            raise SpecError(f'sd: "{name}" is not an equation; {suggest(name, known)}')
        if not isinstance(value, int | float) or not value > 0:
            raise SpecError(f"sd: give one number above 0, or one for each equation by name, not {value!r}.")
    return np.array([given.get(name, sample.problem.equations[name].effect_sd) for name in rows], dtype=float)


def _from_parameters(parameters: Any, theta: Any, sample: Sample) -> Any:
    """`EffectStructure.loadings`, in PyTensor."""
    structure, (rows, size) = sample.problem.effects, sample.layout.shape
    if rows == 1:
        return pt.specify_shape(parameters, (1,))[:, None]
    if structure.theta:
        parameters = pt.concatenate([parameters, theta * parameters[:1]])
    return to_loadings(parameters, size, rows)


def _from_cholesky(cholesky: Any, theta: Any, sample: Sample) -> Any:
    rows, size = sample.layout.shape
    given = pt.atleast_2d(pt.as_tensor_variable(cholesky))
    if given.type.shape[0] == rows:
        return shaped(given, (rows, size), "cholesky")
    given = shaped(given, (size, size), "cholesky")
    return pt.concatenate([given, (1.0 if theta is None else theta) * given[:1]]) if rows > size else given


class MotherEffects(_Effects):
    """The distribution of mothers' random effects: normal, one for each equation, and correlated.

    Its random variable holds the sds and correlations, as they are reported. The effects themselves are
    integrated out by the family's distribution, or are sampled by it in the conditional formulation.
    If the spec has no mother effects, it adds nothing to the model.

    Parameters
    ----------
    name : str
        The name of the variable, usually ``"mother"``.
    sample : Sample
        From `bayes_fertility.prepare`. Any priors that its spec has for this level are used.
    sd : float or dict, optional
        The scale of the half-normal prior of each sd, by equation. The family has defaults.
    eta : float
        The shape of the LKJ prior of the correlations.
    theta : TensorVariable, optional
        With ``first_loading = "proportional"``, the first-born's effect over a later child's.
    cholesky : TensorVariable, optional
        The lower Cholesky factor of the effects' covariance, as from `pm.LKJCholeskyCov`, in place of all
        those priors. It samples more slowly. A first-birth equation then takes ``theta``, or else 1, times
        the first equation's effect, unless the matrix has a further row for it.
    """

    level = "mother"

    def __init__(
        self,
        name: str,
        sample: Sample,
        *,
        sd: Scales = None,
        eta: float = LKJ_ETA,
        theta: Any = None,
        cholesky: Any = None,
    ) -> None:
        super().__init__(name, sample, sd, eta, theta, cholesky)
        precision = sample.layout.error_precision
        # For each binary equation: its scale given the mother, over that averaged over mothers.
        self.scale = None
        if self.present and precision.any():
            self.scale = pt.sqrt(1 + precision * (self.loadings**2).sum(axis=1))

    def scale_of(self, equation: str) -> Any:
        rows = self.sample.problem.effects.rows
        scaled = (
            self.scale is not None
            and equation in rows
            and self.sample.problem.equations[equation].error_variance
        )
        return self.scale[rows.index(equation)] if scaled else None  # type: ignore[index]


class ClusterEffects(_Effects):
    """Clusters' random effects: normal, one for each equation, correlated, and independent of mothers'.

    ``cluster["interval"]`` is the effect of each row of that equation, to add to its predictor. It is 0 if
    the spec or the data has no clusters. The effects are non-centred: ``NAME_effect`` is the loadings times
    ``NAME_z``, which is standard normal. Its transform standardises each cluster against its own data, so
    that clusters with much data and with little sample alike.

    Parameters
    ----------
    name : str
        The name of the variable of sds and correlations, usually ``"cluster"``.
    sample : Sample
        From `bayes_fertility.prepare`.
    mother : MotherEffects, optional
        With it, the priors of probit and logit equations hold on the scale averaged over mothers.
    sd, eta, theta, cholesky
        As for `MotherEffects`.
    """

    level = "cluster"

    def __init__(
        self,
        name: str,
        sample: Sample,
        mother: MotherEffects | None = None,
        *,
        sd: Scales = None,
        eta: float = LKJ_ETA,
        theta: Any = None,
        cholesky: Any = None,
    ) -> None:
        scale = None if mother is None else mother.scale
        super().__init__(name, sample, sd, eta, theta, cholesky, scale)
        if not self.present:
            return
        dims = (FACTOR_DIM, CLUSTER_DIM)
        if sample.conditional:
            factors = pm.Normal(f"{name}_z", dims=dims)
        else:
            averaged = self.loadings if scale is None else self.loadings / scale[:, None]
            factors = described(_standardised(f"{name}_z", averaged, sample, dims), ())
        effects = pt.dot(self.loadings, factors)
        named = pm.Deterministic(f"{name}_effect", effects.T, dims=(CLUSTER_DIM, "effect"))
        self.effects = sample.mark("effects", self.level, named)

    def __getitem__(self, equation: str) -> Any:
        sample = self.sample
        sample.require_equation(equation)
        if not self.present or equation not in sample.problem.effects.rows:
            return 0.0
        own = self.effects[:, sample.problem.effects.rows.index(equation)]
        return rows_of(own, sample.cluster_index[equation])


def _standardised(name: str, loadings: Any, sample: Sample, dims: tuple[str, str]) -> Any:
    """Standard normal factors. A survey weight is a power of the cluster's marginal likelihood."""
    likelihood = sample.likelihood
    shape, weights = (sample.layout.shape[1], likelihood.clusters), likelihood.cluster_weights

    def logp(value: Any, loadings: Any) -> Any:
        own = -(value**2).sum(axis=0) / 2
        if likelihood.weighted:
            log_determinant = Standardise(sample)(pt.zeros(shape), loadings)[1]
            own = weights * own + (weights - 1) * log_determinant + shape[0] * np.log(weights) / 2
        return own - shape[0] * _LOG_ROOT_TWO_PI

    return pm.CustomDist(
        name,
        loadings,
        dist=lambda loadings, size: pm.Normal.dist(shape=shape),
        logp=logp,
        support_point=lambda rv, size, loadings: Standardise(sample)(pt.zeros(shape), loadings)[0],
        signature="(r,f)->(f,c)",
        class_name="StandardNormal",
        default_transform=ClusterStandardised(sample),
        dims=dims,
    )
