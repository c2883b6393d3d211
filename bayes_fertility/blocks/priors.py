"""The priors in force: the spec's own, checked against the model, and the defaults for the rest."""

from dataclasses import dataclass, field

import numpy as np

from bayes_fertility.errors import SpecError, suggest
from bayes_fertility.families.likelihood import ParameterLayout
from bayes_fertility.spec import Prior
from bayes_fertility.spec.assignment import JointPrior, assign, coefficients_named
from bayes_fertility.spec.formula import term_name
from bayes_fertility.spec.parameters import LEVELS, Key
from bayes_fertility.spec.priors import EVERY_TERM, RANDOM_WALK

CORRELATIONS = "corr"  # under `mother` or `cluster`: the LKJ prior of all their correlations
WHITENED = "whitened"  # under an equation: the normal prior of its whitened coefficients
LKJ_ETA = 2.0
PENALTY_DF = 4.0  # of the sd of a smooth or group term. A sharp turn needs one far above the usual.
THETA_PRIOR = Prior("Normal", mu=1.0, sigma=1.0)
_SUPPORTS = {"real": (-np.inf, np.inf), "positive": (0.0, np.inf), "unit": (0.0, 1.0)}


@dataclass(frozen=True)
class Priors:
    layout: ParameterLayout
    own: dict[Key, Prior]  # from the spec, on the reported scale
    joint: dict[Key, JointPrior] = field(default_factory=dict)  # from the spec, by equation and key

    @property
    def held(self) -> dict[Key, float]:
        """The parameters that are held at a value."""
        return {key: prior.held_at for key, prior in self.own.items() if prior.held_at is not None}

    @property
    def covered(self) -> list[Key]:
        """Every parameter that has its prior from the spec."""
        return [*self.own, *((name, term) for (name, _), joint in self.joint.items() for term in joint.terms)]

    def precision(self, draws: np.ndarray) -> np.ndarray:
        """Roughly what these priors know of the coefficients and scalars, given their posterior ``draws``."""
        place = {key: j for j, key in enumerate(self.layout.direct_keys)}
        sigmas = [self.own[key].numbers.get("sigma") if key in self.own else None for key in place]
        precision = np.diag([sigma**-2 if sigma else 0.0 for sigma in sigmas])
        # Each set of pooled coefficients, with the matrix that gives their distances from the prior's centre.
        equations = self.layout.problem.equations
        sets = [(n, p.terms, np.diag(1 / p.scales)) for n, e in equations.items() for p in e.design.penalties]
        for (name, _), joint in self.joint.items():
            size = len(joint.terms)
            sets.append((name, joint.terms, np.eye(size) - ("mu" in joint.prior.nested) / size))
        for name, terms, matrix in sets:
            columns = [place[name, term] for term in terms]
            variance = np.mean((draws[:, columns] @ matrix) ** 2)
            precision[np.ix_(columns, columns)] = matrix @ matrix / (variance or np.inf)
        return precision

    @property
    def single(self) -> dict[Key, Prior]:
        """The default priors of the parameters that are neither coefficients nor part of the effects."""
        defaults = {(scalar.equation, scalar.term): scalar.prior for scalar in self.layout.problem.scalars}
        for name, equation in self.layout.problem.equations.items():
            for penalty in equation.design.penalties:
                width = equation.effect_sd / penalty.unit
                defaults[name, penalty.sd] = Prior("HalfStudentT", nu=PENALTY_DF, sigma=width)
        return defaults | ({self.layout.theta: THETA_PRIOR} if self.layout.theta else {})


def resolve_priors(layout: ParameterLayout) -> Priors:
    """Raises one `SpecError` for every prior that doesn't fit the model."""
    spec, priors, problems = layout.problem.spec, Priors(layout, {}), []
    for equation, given in spec.priors.items():
        known = [*spec.REQUIRED, *spec.OPTIONAL, *LEVELS]
        if equation not in known:
            problems.append(f"priors.{equation}: is not an equation; {suggest(equation, known)}")
        elif equation in layout.terms:  # a variant may have switched it off
            try:
                coefficients = _coefficients(layout, equation)
            except SpecError as error:
                problems.append(f"priors.{equation}: {error}")
                continue
            for key, prior in given.items():
                try:
                    if key in coefficients:
                        _give(priors, equation, JointPrior(key, prior, tuple(coefficients[key])))
                    else:
                        priors.own[equation, key] = _checked(prior, (equation, key), layout)
                except ValueError as error:
                    problems.append(f"priors.{equation}.{key}: {error}")
    if problems:
        raise SpecError.listing(spec.name, problems)
    return priors


def _coefficients(layout: ParameterLayout, equation: str) -> dict[str, list[str]]:
    """For each of the equation's priors that is for coefficients, which they are."""
    if equation in LEVELS:
        return {}
    spec, design = layout.problem.spec, layout.problem.equations[equation].design
    named = {key: coefficients_named(key, spec.formulas[equation], design) for key in spec.priors[equation]}
    return assign({key: terms for key, terms in named.items() if terms or key == EVERY_TERM})


def _give(priors: Priors, equation: str, given: JointPrior) -> None:
    prior, formula = given.prior, priors.layout.problem.spec.formulas[equation]
    if prior.dist == "LKJ":
        raise ValueError("LKJ is for correlations only")
    if not given.terms:
        raise ValueError("no coefficient is left for this prior; remove it")
    if given.key in formula.penalised:
        raise ValueError(f'the prior of a smooth is set through its sd; name "sd({given.key})"')
    if prior.dist == RANDOM_WALK and len(given.terms) < 2:
        raise ValueError('a random walk needs several coefficients, as in "x1 + x2 + x3"')
    if prior.is_joint:
        priors.joint[equation, given.key] = given
    else:
        priors.own.update({(equation, term): prior for term in given.terms})


def _supports(layout: ParameterLayout) -> dict[Key, str]:
    """Of each parameter that is no coefficient."""
    problem, effects = layout.problem, layout.effects
    supports: dict[Key, str] = {(scalar.equation, scalar.term): scalar.support for scalar in problem.scalars}
    supports |= {
        (name, p.sd): "positive" for name, e in problem.equations.items() for p in e.design.penalties
    }
    supports |= {(level, term): "positive" for level in layout.levels for term in effects.sd_terms}
    supports |= {(level, term): "real" for level in layout.levels for term in effects.loading_terms}
    return supports | ({layout.theta: "real"} if layout.theta else {})


def _checked(prior: Prior, key: Key, layout: ParameterLayout) -> Prior:
    (equation, term), supports = key, _supports(layout)
    if equation in LEVELS and (term == CORRELATIONS or term in layout.effects.corr_terms):
        if term != CORRELATIONS or (prior.dist != "LKJ" and prior.held_at != 0):
            raise ValueError(
                'correlations share one prior; write corr = { dist = "LKJ", eta = 2 }, or corr = 0 for none'
            )
        return prior
    if equation not in LEVELS and term == WHITENED:
        if prior.dist != "Normal" or prior.nested or prior.kwargs.get("mu"):
            raise ValueError('write whitened = { dist = "Normal", sigma = 1 }')
        return prior
    if key not in supports:
        raise ValueError(_unknown(key, layout))
    if prior.dist == "LKJ":
        raise ValueError("LKJ is for correlations only")
    if prior.is_joint:
        raise ValueError(
            "only coefficients take such a prior; give a distribution with numbers for arguments"
        )
    lower, upper = _SUPPORTS[supports[key]]
    if prior.held_at is not None:
        if lower < prior.held_at < upper or (equation in LEVELS and prior.held_at == 0):
            return prior
        raise ValueError(f"it can be held only at a value above {lower:g}" + " and below 1" * (upper == 1))
    if lower <= prior.support[0] and prior.support[1] <= upper:
        return prior
    if prior.dist == "Normal":
        bounds = {"lower": lower, **({"upper": upper} if upper == 1 else {})}
        return Prior("TruncatedNormal", **prior.kwargs, **bounds)
    raise ValueError(f"{prior} allows values outside {lower:g} to {upper:g}; choose a prior within them")


def _unknown(key: Key, layout: ParameterLayout) -> str:
    equation, term = key
    names = layout.terms[equation]
    if equation not in LEVELS:
        formula = layout.problem.spec.formulas[equation]
        for penalty in layout.problem.equations[equation].design.penalties:
            if term in penalty.terms or penalty.sd in (f"sd({term})", f"sd{term}"):
                return f'the prior of a smooth or a group term is set through its sd; name "{penalty.sd}"'
        if key in layout.hyper_keys:
            return "this is an argument of another prior; set it there"
        names = [*names, *map(term_name, formula.terms)]
    return f"the model has no such term; {suggest(term, names)}"
