"""Formulas: formulaic's term algebra over allow-listed expressions.

A term's name says how to compute it (``religion[T.Muslim]:female``), so coefficients by name and a frame of
variables are all that a simulation needs.
"""

import functools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import ASTNode, Token

from bayes_fertility.errors import SpecError
from bayes_fertility.spec.expressions import Expression, Frame, is_text
from bayes_fertility.spec.slips import slips

INTERCEPT = "Intercept"
MAX_LENGTH = 10_000
MAX_FACTORS = 300
MAX_TERMS = 500
_SPACES = re.compile(r"""("[^"]*"|'[^']*'|`[^`]*`)|\s""")  # but those within quotes

Term = tuple[Expression, ...]


def level_name(value: Any) -> str:
    """A category as it is spelled in a term: 2 and 2.0 are both "2"."""
    return f"{value:.15g}" if isinstance(value, int | float | np.number) else str(value)


def _indicator(values: Any, level: str) -> np.ndarray:
    if isinstance(values, pd.Categorical):
        codes, categories = values.codes, values.categories
    else:
        flat, categories = pd.factorize(np.ravel(values))
        codes = flat.reshape(np.shape(values))
    return np.array([*(level_name(category) == level for category in categories), np.nan])[codes]


@dataclass(frozen=True)
class Column:
    """One column of a design: a product of factors, each a number or the indicator of a level."""

    factors: tuple[tuple[Expression, str | None], ...]

    @property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(factor.variables for factor, _ in self.factors))

    def evaluate(self, frame: Frame) -> Any:
        parts = [
            factor.evaluate(frame) if level is None else _indicator(factor.evaluate(frame), level)
            for factor, level in self.factors
        ]
        if any(map(is_text, parts)):
            names = ", ".join(sorted(self.variables))
            raise SpecError(f"a term in {names} was estimated on numbers, but is given text")
        product = functools.reduce(np.multiply, parts) if parts else np.float64(1.0)
        for name in frozenset().union(*(factor.optional for factor, _ in self.factors)):
            product = np.where(np.isnan(product) & np.asarray(pd.isna(frame[name])), 0.0, product)
        return product


def _most_terms(node: ASTNode | Token) -> float:
    """An upper bound on the number of terms, so that a huge expansion is refused before it is made."""
    if isinstance(node, Token):
        return 1.0
    sizes = [_most_terms(argument) for argument in node.args]
    if node.operator.symbol in ("**", "^"):
        power = str(node.args[1])
        return max(sizes[0], 2.0) ** int(power) if power.isdigit() and int(power) < 10 else np.inf
    if node.operator.symbol in ("+", "-"):
        return sum(sizes)
    return min(float(np.prod(sizes)) + (node.operator.symbol != ":") * sum(sizes), 1e9)


def _aliased(text: str) -> tuple[str, dict[str, Expression]]:
    """The formula with a plain name in place of each factor, which keeps the user's spelling."""
    aliases: dict[str, str] = {}
    factors: dict[str, Expression] = {}
    words = []
    for token in tokenize(text):
        word = token.token
        if token.kind in (Token.Kind.NAME, Token.Kind.PYTHON):
            quoted = token.kind is Token.Kind.NAME and not word.isidentifier()
            factor = Expression(f"`{word}`" if quoted else word)
            word = aliases.setdefault(_SPACES.sub(r"\1", factor.text), f"x{len(aliases)}")
            factors.setdefault(word, factor)
        elif set(word) & set("~|."):
            raise SpecError(
                f'"{word}" can\'t be used in a formula. Write only the terms, joined by +; '
                "mother and cluster random effects go under [effects]"
            )
        words.append(word)
    if len(words) > 2 * MAX_FACTORS:
        raise SpecError(f"a formula has more than {MAX_FACTORS} factors; shorten it")
    return " ".join(words), factors


def _parse(text: str) -> tuple[bool, tuple[Term, ...]]:
    if len(text) > MAX_LENGTH:
        raise SpecError(f"a formula is longer than {MAX_LENGTH:,} characters; shorten it")
    try:
        aliased, factors = _aliased(text)
        parser = DefaultFormulaParser()
        if _most_terms(parser.get_ast(aliased)) > 10 * MAX_TERMS:
            raise SpecError(f"a formula expands to more than {MAX_TERMS} terms; use fewer interactions")
        parsed = [[str(factor) for factor in term.factors] for term in parser.get_terms(aliased).root]
        terms = tuple(tuple(factors[name] for name in term) for term in parsed if term != ["1"])
    except (FormulaicError, KeyError, RecursionError):
        raise SpecError(f'"{text}" is not a valid formula; check its brackets and operators') from None
    if len(terms) > MAX_TERMS:
        raise SpecError(f"a formula expands to more than {MAX_TERMS} terms; use fewer interactions")
    return ["1"] in parsed, terms


class Formula:
    """The right-hand side of an equation."""

    def __init__(self, text: str) -> None:
        self.text = text.strip() or "1"
        self.intercept, self.terms = _parse(self.text)
        self.variables = frozenset().union(*(factor.variables for term in self.terms for factor in term))
        self._columns: dict[str, Column | None] = {INTERCEPT: Column(())}

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __contains__(self, term: str) -> bool:
        return self._find(term) is not None

    @property
    def guarded(self) -> frozenset[str]:
        """The variables whose missing values it provides for, with `missing`."""
        return frozenset().union(*(factor.guarded for term in self.terms for factor in term))

    def require_no_slips(self, label: str) -> None:
        """Refuse `k^2` and the like. Parsing lets them pass, so that a fit saved with one still opens."""
        aliased, factors = _aliased(self.text)
        if found := list(slips(DefaultFormulaParser().get_ast(aliased), factors)):
            raise SpecError.listing(label, found)

    def without(self, variables: Iterable[str]) -> "Formula":
        """The formula less every term that uses one of ``variables``."""
        gone = self.variables & set(variables)
        if not gone:
            return self
        self.require_no_slips(f'"{self.text}"')
        kept = [term for term in self.terms if not any(factor.variables & gone for factor in term)]
        parts = [":".join(map(_spelled, term)) for term in kept]
        return Formula(" + ".join(parts if self.intercept else ["0", *parts]))

    def column(self, name: str) -> Column:
        """The column that a term's name stands for. Raises KeyError if the formula has no such term."""
        found = self._find(name)
        if found is None:
            raise KeyError(name)
        return found

    def columns(self, names: Iterable[str]) -> dict[str, Column]:
        """The columns of those ``names`` that are terms of the formula, as sigma is not."""
        return {name: column for name in names if (column := self._find(name)) is not None}

    def predict(self, coefficients: Mapping[str, float] | pd.Series, frame: Frame) -> Any:
        """The linear predictor, from those entries that are terms of the formula."""
        total = np.zeros(len(frame)) if isinstance(frame, pd.DataFrame) else np.float64(0.0)
        for name, column in self.columns(coefficients.keys()).items():
            total = total + coefficients[name] * column.evaluate(frame)
        return total

    def predict_draws(self, draws: pd.DataFrame, frame: pd.DataFrame) -> np.ndarray:
        """The same by draw and row."""
        total = np.zeros((len(draws), len(frame)))
        for name, column in self.columns(draws.columns).items():
            total += draws[name].to_numpy(float)[:, None] * column.evaluate(frame)
        return total

    def _find(self, name: str) -> Column | None:
        if name not in self._columns:
            self._columns[name] = None
            for term in sorted(self.terms, key=len, reverse=True):
                pattern = ":".join(re.escape(factor.text) + r"(?:\[(?:T\.)?(.*?)\])?" for factor in term)
                if match := re.fullmatch(pattern, name, re.DOTALL):
                    self._columns[name] = Column(tuple(zip(term, match.groups(), strict=True)))
                    break
        return self._columns[name]


def _spelled(factor: Expression) -> str:
    """A factor as a formula needs it: bare arithmetic goes back into its braces."""
    bare = re.fullmatch(r"\w+|`[^`]+`", factor.text) or next(iter(tokenize(factor.text))).token == factor.text
    return factor.text if bare else f"{{{factor.text}}}"


@functools.lru_cache(maxsize=512)
def parse_formula(text: str, optional: frozenset[str] = frozenset()) -> Formula:
    """A term in one of the ``optional`` variables is 0 where that has no value."""
    formula = Formula(text)
    for factor in (factor for term in formula.terms for factor in term):
        factor.optional = factor.variables & optional
    return formula
