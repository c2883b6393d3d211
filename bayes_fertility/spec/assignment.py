"""Which coefficients each of an equation's priors is for."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from bayes_fertility.errors import SpecError
from bayes_fertility.spec.design import Design
from bayes_fertility.spec.formula import INTERCEPT, Formula, parse_formula, plain_factors
from bayes_fertility.spec.priors import EVERY_TERM, HORSESHOE, Prior


@dataclass(frozen=True)
class JointPrior:
    """A prior that ties coefficients together. Its ``key`` is the name under which the spec gives it."""

    key: str
    prior: Prior
    terms: tuple[str, ...]


def hyperparameters_of(key: str, prior: Prior) -> dict[str, str]:
    """What a joint prior estimates beside the coefficients: by argument, its reported name."""
    names = ["tau", "slab"] if prior.dist == HORSESHOE else list(prior.nested)
    return {name: f"{name}({key})" for name in names}


def hyperparameters(design: Design, priors: Mapping[str, Prior]) -> tuple[str, ...]:
    """The sds of an equation's smooths and group terms, and the parameters of its joint priors."""
    joint = [name for key, prior in priors.items() for name in hyperparameters_of(key, prior).values()]
    return (*(penalty.sd for penalty in design.penalties), *joint)


def coefficients_named(key: str, formula: Formula, design: Design) -> list[str]:
    """One coefficient; all those of a term, or of terms joined by +; or for `*` all but the intercept.

    Bends and groups' effects are never among them. Empty if the key, or any part of it, names nothing.
    """
    columns = formula.columns(design.unpenalised.terms)
    if key == EVERY_TERM:
        return [term for term in columns if term != INTERCEPT]
    if key in columns:
        return [key]
    factors = {name: plain_factors(tuple(f for f, _ in column.factors)) for name, column in columns.items()}
    with suppress(SpecError):
        wanted = parse_formula(key)
        found = [[name for name in columns if factors[name] == plain_factors(term)] for term in wanted.terms]
        if all(found) and not wanted.groups:
            return list(dict.fromkeys(name for names in found for name in names))
    return []


def assign(named: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """Each key's coefficients, less those that a key for fewer of them claims."""
    taken: dict[str, str] = {}
    for key in sorted(named, key=lambda key: (key == EVERY_TERM, len(named[key]))):
        for term in named[key]:
            other = taken.setdefault(term, key)
            if other != key and key != EVERY_TERM and not set(named[other]) < set(named[key]):
                raise SpecError(f'"{other}" and "{key}" both give a prior to "{term}"; keep one')
    return {key: [term for term in terms if taken[term] == key] for key, terms in named.items()}
