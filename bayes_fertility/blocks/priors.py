"""The priors in force: the spec's own, checked against the model, and the defaults for the rest."""

from dataclasses import dataclass

import numpy as np

from bayes_fertility.errors import SpecError, suggest
from bayes_fertility.families.likelihood import ParameterLayout
from bayes_fertility.spec import Prior
from bayes_fertility.spec.parameters import LEVELS, Key

CORRELATIONS = "corr"  # under `mother` or `cluster`: the LKJ prior of all their correlations
WHITENED = "whitened"  # under an equation: the normal prior of its whitened coefficients
LKJ_ETA = 2.0
THETA_PRIOR = Prior("Normal", mu=1.0, sigma=1.0)
_SUPPORTS = {"real": (-np.inf, np.inf), "positive": (0.0, np.inf), "unit": (0.0, 1.0)}


@dataclass(frozen=True)
class Priors:
    layout: ParameterLayout
    own: dict[Key, Prior]  # from the spec, on the reported scale

    @property
    def single(self) -> dict[Key, Prior]:
        """The default priors of the parameters that are neither coefficients nor part of the effects."""
        defaults = {(scalar.equation, scalar.term): scalar.prior for scalar in self.layout.problem.scalars}
        return defaults | ({self.layout.theta: THETA_PRIOR} if self.layout.theta else {})


def resolve_priors(layout: ParameterLayout) -> Priors:
    """Raises one `SpecError` for every prior that doesn't fit the model."""
    problem, effects = layout.problem, layout.effects
    supports = dict.fromkeys(layout.keys, "real") | {(s.equation, s.term): s.support for s in problem.scalars}
    supports |= {(level, term): "positive" for level in layout.levels for term in effects.sd_terms}
    own, problems = {}, [f'"{term}" can\'t be fitted yet' for term in problem.spec.penalised]
    for equation, terms in problem.spec.priors.items():
        known = [*problem.spec.REQUIRED, *problem.spec.OPTIONAL, *LEVELS]
        if equation not in known:
            problems.append(f"priors.{equation}: is not an equation; {suggest(equation, known)}")
        elif equation in layout.terms:  # a variant may have switched it off
            for term, prior in terms.items():
                try:
                    own[equation, term] = _checked(prior, (equation, term), layout, supports)
                except ValueError as error:
                    problems.append(f"priors.{equation}.{term}: {error}")
    if problems:
        raise SpecError.listing(problem.spec.name, problems)
    return Priors(layout, own)


def _checked(prior: Prior, key: Key, layout: ParameterLayout, supports: dict[Key, str]) -> Prior:
    equation, term = key
    if prior.is_joint or prior.held_at is not None:
        raise ValueError("such a prior can't be fitted yet")
    if equation in LEVELS and (term == CORRELATIONS or term in layout.effects.corr_terms):
        if term != CORRELATIONS or prior.dist != "LKJ":
            raise ValueError('correlations share one prior; write corr = { dist = "LKJ", eta = 2 }')
        return prior
    if equation not in LEVELS and term == WHITENED:
        if prior.dist != "Normal" or prior.kwargs.get("mu"):
            raise ValueError('write whitened = { dist = "Normal", sigma = 1 }')
        return prior
    if key not in supports:
        raise ValueError(f"the model has no such term; {suggest(term, layout.terms[equation])}")
    if prior.dist == "LKJ":
        raise ValueError("LKJ is for correlations only")
    lower, upper = _SUPPORTS[supports[key]]
    if lower <= prior.support[0] and prior.support[1] <= upper:
        return prior
    if prior.dist == "Normal":
        return Prior(
            "TruncatedNormal", **prior.kwargs, lower=lower, **({"upper": upper} if upper == 1 else {})
        )
    raise ValueError(f"{prior} allows values outside {lower:g} to {upper:g}; choose a prior within them")
