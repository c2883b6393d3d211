"""Single parameters with the priors of a spec, and what the other blocks share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_fertility.blocks.sample import Sample
from bayes_fertility.errors import SpecError, suggest
from bayes_fertility.spec import Prior
from bayes_fertility.spec.parameters import Key

Piece = tuple[Sequence[str], Any]  # some terms, and a vector of their values on the reported scale
PriorRow = tuple[str, str, str, str]  # of priors.csv: equation, term, prior and origin


def Parameter(name: str, sample: Sample) -> Any:
    """A parameter such as `sigma`, `kappa` or `theta`, with the spec's prior or else the family's default.

    Parameters
    ----------
    name : str
        The parameter, as it is reported.
    sample : Sample
        From `bayes_fertility.prepare`.

    Returns
    -------
    TensorVariable or None
        A vector if the spec lets it differ between groups, and None if this model doesn't have it.
    """
    defaults = sample.priors.single
    keys = [key for key in defaults if key[1].partition("[")[0] == name]
    if not keys:
        return None
    priors = [sample.priors.own.get(key, defaults[key]) for key in keys]
    sample.priors_used.update(keys)
    if all(prior == priors[0] for prior in priors):
        return from_prior(name, priors[0], dims=sample.dims(name))
    each = [from_prior(variable_name(key), prior) for key, prior in zip(keys, priors, strict=True)]
    return pm.Deterministic(name, pt.stack(each), dims=sample.dims(name))


def variable_name(key: Key) -> str:
    return ".".join(key).replace("/", "÷")  # PyMC allows no slash in a name


def from_prior(name: str, prior: Prior, dims: str | None = None, **options: Any) -> Any:
    if prior.held_at is not None:
        shape = (len(pm.modelcontext(None).coords[dims]),) if dims else ()
        return pm.Deterministic(name, pt.constant(np.full(shape, prior.held_at)), dims=dims)
    return getattr(pm, prior.dist)(name, **prior.kwargs, dims=dims, **options)


def own_pieces(name: str, terms: Sequence[str], sample: Sample) -> list[Piece]:
    """A variable for each of ``terms`` that has a prior of its own in the spec."""
    keys = [(name, term) for term in terms if (name, term) in sample.priors.own]
    sample.priors_used.update(keys)
    return [([key[1]], from_prior(variable_name(key), sample.priors.own[key])[None]) for key in keys]


def assemble(name: str, terms: Sequence[str], pieces: list[Piece], others: Callable[[str, str], Any]) -> Any:
    """The vector of ``terms``: the ``pieces``, and the variable that ``others`` makes from a name and a dim.

    Without pieces that variable is the whole vector, and has its name.
    """
    model, dim = pm.modelcontext(None), f"{name}_term"
    if dim not in model.coords:
        model.add_coord(dim, terms)
    if not pieces:
        return others(name, dim)
    given = [term for piece, _ in pieces for term in piece]
    if unknown := [term for term in given if term not in terms]:
        raise SpecError(f'{name} has no term "{unknown[0]}"; {suggest(unknown[0], terms)}')
    values = [value for _, value in pieces]
    if rest := [term for term in terms if term not in given]:
        model.add_coord(f"{name}_other_term", rest)
        values.append(others(f"{name}.others", f"{name}_other_term"))
    order = np.array([[*given, *rest].index(term) for term in terms])
    return pm.Deterministic(name, pt.concatenate(values)[order], dims=dim)


def described(variable: Any, rows: Sequence[PriorRow]) -> Any:
    """Keep a block's priors, in words, with its random variable."""
    variable.owner.op.prior_rows = tuple(rows)
    return variable
