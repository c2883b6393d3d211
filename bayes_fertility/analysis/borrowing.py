"""A paper's published estimates as the priors of another sample."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.blocks.priors import resolve_priors
from bayes_fertility.errors import InputError
from bayes_fertility.families.base import Problem
from bayes_fertility.families.likelihood import ParameterLayout
from bayes_fertility.histories import Data
from bayes_fertility.inference import prepare
from bayes_fertility.spec import Prior, Spec, published
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.formula import INTERCEPT, Formula, Term, level_name, plain_factors, term_variables
from bayes_fertility.spec.parameters import LEVELS, SCALARS, Key

_LEVEL = "an intercept depends on every other term, and on the survey's own level"
_CURVE = "part of a curve or of an interaction with a number, whose errors mean nothing one by one"
_OTHER_TERMS = "the paper has other terms in this variable, so its coefficient means something else"
_OTHER_REFERENCE = "the categories are not the paper's, so the reference may differ"
_NO_CONTENT = {"unknown", "missing"}
_OTHER_EFFECTS = "the paper has other random effects"


class PublishedPriors(dict[str, dict[str, Prior]]):
    """Priors by equation and term, for ``priors=``.

    Attributes
    ----------
    skipped : pandas.DataFrame
        `equation`, `term` and `reason`, for each parameter that keeps the prior that it had.
    """

    skipped: pd.DataFrame

    def __repr__(self) -> str:
        taken = [
            f"{equation}: {term} ~ {prior}"
            for equation, terms in self.items()
            for term, prior in terms.items()
        ]
        return "\n".join([*taken, *self.notices])

    @property
    def notices(self) -> list[str]:
        """What was skipped, a sentence for each reason."""
        lines = []
        for reason, rows in self.skipped.groupby("reason", sort=False):
            terms = rows.groupby("equation", sort=False)["term"].agg(", ".join)
            lines.append(f"Not borrowed ({reason}). {'; '.join(terms.index + ': ' + terms)}.")
        return lines

    def noted_on(self, data: Data) -> Data:
        """The data with notices of what was borrowed and what was not, so that a fit has them."""
        count = sum(map(len, self.values()))
        for notice in [f"Published estimates are the priors of {count} parameters.", *self.notices]:
            data = data.with_notice(notice)
        return data


def borrow(spec: Spec, data: Data, widen: float) -> PublishedPriors:
    """A normal prior for each parameter whose published estimate and standard error mean something alone."""
    if isinstance(widen, bool) or not isinstance(widen, int | float | np.number) or not 0 < widen < np.inf:
        raise InputError(
            f"`widen` multiplies the published standard errors. Give a number above 0, not {widen!r}."
        )
    column, problem = published.published_variant(spec), prepare(spec, data)
    spec, layout = problem.spec, ParameterLayout(problem)
    paper = spec.with_variant(column if column in spec.variant_names else spec.variant)
    estimates = published.rows_for(spec, "estimate").drop_duplicates(["equation", "term"])
    rows = {(row.equation, row.term): row for row in estimates.itertuples()}
    reasons = dict.fromkeys(resolve_priors(layout).covered, "the spec gives it a prior")
    for name in problem.equations:
        theirs = [term for part, term in rows if part == name]
        for term, reason in _unfit_terms(problem, paper, name, theirs):
            reasons.setdefault((name, term), reason)
    result, skipped = PublishedPriors(), []
    penalised = {(name, term) for name, e in problem.equations.items() for term in e.design.penalised}
    for key in (key for key in layout.keys if key not in penalised):
        if reason := _unfit_estimate(key, rows.get(key), spec, paper, reasons.get(key, "")):
            skipped.append((*key, reason))
        else:
            prior = Prior("Normal", mu=rows[key].value, sigma=widen * rows[key].se, published=True)
            result.setdefault(key[0], {})[key[1]] = prior
    result.skipped = pd.DataFrame(skipped, columns=["equation", "term", "reason"])
    return result


def _unfit_estimate(key: Key, row: Any, spec: Spec, paper: Spec, reason: str) -> str:
    if row is None or not np.isfinite(row.value):
        return "the paper has no such estimate"
    if reason:
        return reason
    if row.status:
        return f"the published estimate is marked as {row.status}"
    if not row.se > 0:
        return "no standard error is published"
    if key[0] in LEVELS and not key[1].startswith("sd("):
        return "correlations and loadings have no priors one by one"
    is_spread = key[0] in LEVELS or key[1].partition("[")[0] in SCALARS
    return _OTHER_EFFECTS if is_spread and spec.effects != paper.effects else ""


def _unfit_terms(
    problem: Problem, paper: Spec, equation: str, estimated: list[str]
) -> Iterator[tuple[str, str]]:
    """The coefficients whose published errors can't stand as independent priors, each with the reason."""
    formula, design = problem.spec.formulas[equation], problem.equations[equation].design.unpenalised
    theirs = paper.formulas.get(equation, formula)
    columns = formula.columns(design.terms)
    terms = {name: tuple(factor for factor, _ in column.factors) for name, column in columns.items()}
    # A column of zeros and ones has the variance m(1 - m).
    is_dummy = np.isclose(np.diag(design.covariance), design.means * (1 - design.means), atol=1e-12)
    numeric = {terms[name] for name, dummy in zip(design.terms, is_dummy, strict=True) if not dummy}
    for name, column in columns.items():
        term, numbers = terms[name], tuple(factor for factor, level in column.factors if level is None)
        variables = term_variables(numbers if term in numeric else ())
        related = _related(formula, term, variables)
        contrasts = [factor for factor, level in column.factors if f"{factor.text}[T.{level}]" in name]
        if name == INTERCEPT or not (numbers or contrasts):
            yield name, _LEVEL
        elif numeric.intersection(related) - {term}:
            yield name, _CURVE
        elif {*map(plain_factors, related)} != {*map(plain_factors, _related(theirs, term, variables))}:
            yield name, _OTHER_TERMS
        elif not all(
            _same_reference(factor, design.terms, estimated, problem.data.table) for factor in contrasts
        ):
            yield name, _OTHER_REFERENCE


def _related(formula: Formula, term: Term, variables: frozenset[str]) -> list[Term]:
    """The interactions that ``term`` is part of, and the terms that use any of ``variables``."""
    return [
        other
        for other in formula.terms
        if plain_factors(term) <= plain_factors(other) or term_variables(other) & variables
    ]


def _same_reference(
    factor: Expression, ours: Sequence[str], theirs: Sequence[str], table: pd.DataFrame
) -> bool:
    """A term's name doesn't show the reference. It is taken to be the paper's if the other levels are,
    less any that the data lacks."""
    pattern = re.compile(re.escape(factor.text) + r"\[T\.(.*?)\](?::|$)")
    own, levels = ({match[1] for t in terms if (match := pattern.search(t))} for terms in (ours, theirs))
    if factor.variables <= set(table.columns):
        levels &= set(map(level_name, pd.unique(factor.evaluate(table))))
    return own - _NO_CONTENT == levels - _NO_CONTENT
