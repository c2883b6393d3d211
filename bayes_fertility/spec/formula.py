"""Formulas: formulaic's term algebra over allow-listed expressions.

A term's name says how to compute it (``religion[T.Muslim]:female``, ``died | region[North]``,
``s(mother_age)[18, 21, 24]``), so a simulation needs only coefficients by name and a frame of variables.
"""

import functools
import re
from collections.abc import Callable, Iterable, Mapping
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
from bayes_fertility.spec.groups import braced, split_groups
from bayes_fertility.spec.slips import slips
from bayes_fertility.spec.smooths import Bend, bend, bend_of

INTERCEPT = "Intercept"
MAX_LENGTH = 10_000
MAX_FACTORS = 300
MAX_TERMS = 500
_SPACES = re.compile(r"""("[^"]*"|'[^']*'|`[^`]*`)|\s""")  # but those within quotes

Term = tuple[Expression, ...]


def squeezed(text: str) -> str:
    """Without its spaces, but for those within quotes."""
    return _SPACES.sub(r"\1", text)


def level_name(value: Any) -> str:
    """A category as it is spelled in a term: 2 and 2.0 are both "2"."""
    return f"{value:.15g}" if isinstance(value, int | float | np.number) else str(value)


@dataclass(frozen=True)
class GroupTerm:
    """An effect for each level of ``by``: on the intercept if ``slope`` is empty, and else on that term."""

    slope: Term
    by: Term


def term_name(term: Term | GroupTerm) -> str:
    if isinstance(term, GroupTerm):
        return f"{term_name(term.slope) or 1} | {term_name(term.by)}"
    return ":".join(factor.text for factor in term)


def term_variables(term: Term | GroupTerm) -> frozenset[str]:
    factors = (*term.slope, *term.by) if isinstance(term, GroupTerm) else term
    return frozenset().union(*(factor.variables for factor in factors))


def _indicator(values: Any, level: str) -> np.ndarray:
    if isinstance(values, pd.Categorical):
        codes, categories = values.codes, values.categories
    else:
        flat, categories = pd.factorize(np.ravel(values))
        codes = flat.reshape(np.shape(values))
    return np.array([*(level_name(category) == level for category in categories), np.nan])[codes]


def _part(factor: Expression, level: str | None, frame: Frame, known: dict[Any, Any]) -> Any:
    if (factor, None) not in known:
        known[factor, None] = factor.evaluate(frame)
    if (factor, level) not in known:
        values, knots = known[factor, None], bend_of(str(level)) if factor.knots else None
        known[factor, level] = bend(values, knots) if knots else _indicator(values, str(level))
    return known[factor, level]


@dataclass(frozen=True)
class Column:
    """One column of a design: a product of factors, each a number, a level's indicator or a spline's bend."""

    factors: tuple[tuple[Expression, str | None], ...]
    groups: int = 0  # in a group term, the number of factors, at the end, that name the group

    @property
    def variables(self) -> frozenset[str]:
        return term_variables(tuple(factor for factor, _ in self.factors))

    @property
    def bend(self) -> Bend | None:
        return next((bend_of(level) for factor, level in self.factors if factor.knots and level), None)

    @property
    def penalised(self) -> bool:
        """Whether it is a group's effect or a bend, which only the prior tells from the other columns."""
        return bool(self.groups or self.bend)

    def evaluate(self, frame: Frame, known: dict[Any, Any] | None = None) -> Any:
        """``known`` keeps the factors' values, for other columns on the same frame."""
        known = {} if known is None else known
        parts = [_part(factor, level, frame, known) for factor, level in self.factors]
        if any(map(is_text, parts)):
            names = ", ".join(sorted(self.variables))
            raise SpecError(f"a term in {names} was estimated on numbers, but is given text")
        product = functools.reduce(np.multiply, parts) if parts else np.float64(1.0)
        for name in frozenset().union(*(factor.optional for factor, _ in self.factors)):
            if name not in known:
                known[name] = np.asarray(pd.isna(frame[name]))
            product = np.where(np.isnan(product) & known[name], 0.0, product)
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
            word = aliases.setdefault(squeezed(factor.text), f"x{len(aliases)}")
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
    if double := next((term for term in terms if sum(bool(factor.knots) for factor in term) > 1), None):
        raise SpecError(f'"{term_name(double)}" multiplies two smooths; keep one, as in s(x):z')
    return ["1"] in parsed, terms


def _group_terms(slopes_text: str, groups_text: str) -> list[GroupTerm]:
    """As in lme4, (x | g) has the groups' intercepts too, and (0 + x | g) has not."""
    (intercept, slopes), groups = _parse(slopes_text), _parse(groups_text)[1]
    found = [GroupTerm(slope, by) for by in groups for slope in [*[()] * intercept, *slopes]]
    if not found or not slopes_text:
        raise SpecError("a group term needs both its sides, as in (1 | region) or (x | region)")
    for term in found:
        if any(factor.knots for factor in (*term.slope, *term.by)):
            raise SpecError(f'"{term_name(term)}": a group term takes no smooth; write s(x) + s(x):g')
        if "mother" in term_variables(term.by):
            raise SpecError(f'"{term_name(term)}": mothers\' effects go under [effects], as mother = true')
    return found


def plain_factors(term: Term) -> frozenset[str]:
    """Its factors, however they are spaced, and with x for s(x) and C(x)."""
    return frozenset(re.sub(r"^[sC]\((\w+)(,.*)?\)$", r"\1", squeezed(f.text)).strip("`") for f in term)


def _parse_with_groups(text: str) -> tuple[bool, tuple[Term, ...], tuple[GroupTerm, ...]]:
    """A slope that varies by group varies about a common one, which is added if the formula lacks it."""
    if len(text) > MAX_LENGTH:
        raise SpecError(f"a formula is longer than {MAX_LENGTH:,} characters; shorten it")
    try:
        common, sides = split_groups(text)
    except FormulaicError:  # `_parse` has the words for it
        common, sides = text, []
    intercept, terms = _parse(common)
    groups = {term_name(term): term for pair in sides for term in _group_terms(*pair)}
    if len(groups) > MAX_TERMS:
        raise SpecError(f"a formula expands to more than {MAX_TERMS} terms; use fewer group terms")
    for group in groups.values():
        if group.slope and plain_factors(group.slope) not in map(plain_factors, terms):
            terms = tuple(sorted([*terms, group.slope], key=len))
    return intercept, terms, tuple(groups.values())


class Formula:
    """The right-hand side of an equation."""

    def __init__(self, text: str) -> None:
        self.text = text.strip() or "1"
        self.intercept, self.terms, self.groups = _parse_with_groups(self.text)
        self.all_terms: tuple[Term | GroupTerm, ...] = (*self.terms, *self.groups)
        self.variables = frozenset().union(*map(term_variables, self.all_terms))
        self._columns: dict[str, Column | None] = {INTERCEPT: Column(())}

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __contains__(self, term: str) -> bool:
        return self._find(term) is not None

    @property
    def guarded(self) -> frozenset[str]:
        """The variables whose missing values it provides for, with `missing`."""
        terms = [*self.terms, *(group.by for group in self.groups)]
        return frozenset().union(*(factor.guarded for term in terms for factor in term))

    def require_no_slips(self, label: str, is_amount: Callable[[str], bool]) -> None:
        """Refuse `k^2` and the like. Parsing lets them pass, so that a fit saved with one still opens."""
        common, sides = split_groups(self.text)
        for aliased, factors in map(_aliased, [common, *(slopes for slopes, _ in sides)]):
            if found := list(slips(DefaultFormulaParser().get_ast(aliased), factors, is_amount)):
                raise SpecError.listing(label, found)

    @property
    def penalised(self) -> list[str]:
        """The names of its smooths and group terms, each of which has an sd."""
        smooths = [term for term in self.terms if any(factor.knots for factor in term)]
        return [*map(term_name, smooths), *map(term_name, self.groups)]

    @property
    def categories(self) -> frozenset[str]:
        """The variables whose very values are categories, even if they are numbers."""
        factors = [factor for term in self.terms for factor in term if factor.categorical]
        factors += [factor for group in self.groups for factor in group.by]
        return frozenset().union(*(f.variables for f in factors if _is_a_variable(f)))

    @property
    def covariates(self) -> frozenset[str]:
        """The variables that do more than name groups."""
        computed = [(f,) for group in self.groups for f in group.by if not _is_a_variable(f)]
        return frozenset().union(*map(term_variables, [*self.terms, *computed]))

    def without(self, variables: Iterable[str]) -> "Formula":
        """The formula less every term that uses one of ``variables``."""
        gone = self.variables & set(variables)
        if not gone:
            return self
        self.require_no_slips(f'"{self.text}"', lambda factor: not factor.startswith("C("))
        parts = [_spelled(term) for term in self.all_terms if not term_variables(term) & gone]
        return Formula(" + ".join(parts if self.intercept else ["0", *parts]))

    def without_columns(self, names: Iterable[str]) -> "Formula":
        """The formula less the terms to which these columns belong."""
        gone = {tuple(factor for factor, _ in self.column(name).factors) for name in names}
        parts = [*(_spelled(term) for term in self.terms if term not in gone), *map(_spelled, self.groups)]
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
        known: dict[Any, Any] = {}
        for name, column in self.columns(coefficients.keys()).items():
            total = total + coefficients[name] * column.evaluate(frame, known)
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
            terms = [*((group.slope, group.by) for group in self.groups), *((t, ()) for t in self.terms)]
            for slope, by in sorted(terms, key=lambda sides: len(sides[0] + sides[1]), reverse=True):
                pattern = _pattern(slope) + (rf" \| {_pattern(by, of_groups=True)}" if by else "")
                if match := re.fullmatch(pattern, name, re.DOTALL):
                    column = Column(tuple(zip((*slope, *by), match.groups(), strict=True)), len(by))
                    if column.bend or not any(factor.knots and level for factor, level in column.factors):
                        self._columns[name] = column
                        break
        return self._columns[name]


def _is_a_variable(factor: Expression) -> bool:
    return plain_factors((factor,)) == factor.variables


def _pattern(term: Term, of_groups: bool = False) -> str:
    """Each factor's text, and its level in brackets. A group's level is neither optional nor a contrast."""
    level = r"\[(.*?)\]" if of_groups else r"(?:\[(?:T\.)?(.*?)\])?"
    return ":".join(re.escape(factor.text) + level for factor in term) or "1"


def _spelled(term: Term | GroupTerm) -> str:
    """A term as a formula needs it."""
    if isinstance(term, GroupTerm):
        return f"({f'0 + {_spelled(term.slope)}' if term.slope else 1} | {_spelled(term.by)})"
    return ":".join(braced(factor.text) for factor in term)


@functools.lru_cache(maxsize=512)
def parse_formula(text: str, optional: frozenset[str] = frozenset()) -> Formula:
    """A term in one of the ``optional`` variables is 0 where that has no value."""
    formula = Formula(text)
    for factor in (f for term in (*formula.terms, *(g.slope for g in formula.groups)) for f in term):
        factor.optional = factor.variables & optional
    return formula
