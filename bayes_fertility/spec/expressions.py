"""A small language of arithmetic and comparisons on columns.

Specs may come from strangers, so an expression is never handed to ``eval``: its syntax tree is checked
against an allow-list and interpreted here.
"""

import ast
import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import SpecError, suggest
from bayes_fertility.spec.smooths import FEWEST_KNOTS, KNOTS, MOST_KNOTS

Frame = Any  # a DataFrame, or any mapping from names to arrays
Evaluator = Callable[[Frame], Any]

MAX_LENGTH = 1000
MAX_DEPTH = 50
LAGGED = ("rain", "normal_rain")  # called with whole numbers, these name a variable of their own

_LAGGED_NAME = re.compile(rf"({'|'.join(LAGGED)})\((\d+(?:, \d+)?)\)")
_STRING_OR_QUOTED_NAME = re.compile(r"""("[^"]*"|'[^']*')|`([^`]+)`|[&|^]""")
# As Stata and R read them. Python would take `a > 1 & b > 2` for `a > (1 & b) > 2`.
_AS_PYTHON = {"&": " and ", "|": " or ", "^": "**"}


def lagged(name: str) -> tuple[str, tuple[int, ...]] | None:
    """The function and lags in a variable's name, such as ``rain(12, 23)``; None for other names."""
    match = _LAGGED_NAME.fullmatch(name)
    return (match[1], tuple(int(lag) for lag in match[2].split(","))) if match else None


def is_text(values: Any) -> bool:
    return isinstance(values, pd.Categorical) or np.asarray(values).dtype.kind in "OUS"


def column_values(values: Any) -> Any:
    """A column as floats with NaN for missing, or else as text or a Categorical."""
    if isinstance(values, pd.Series | pd.Index):
        if isinstance(values.dtype, pd.CategoricalDtype):
            return values.array
        if pd.api.types.is_numeric_dtype(values.dtype):
            return values.to_numpy(dtype=float, na_value=np.nan)
        return values.to_numpy(dtype=object)
    return values if is_text(values) else np.asarray(values, dtype=float)


def _unless_missing(result: Any, *arguments: Any) -> np.ndarray:
    missing = functools.reduce(np.logical_or, [pd.isna(argument) for argument in arguments])
    return np.where(missing, np.nan, result) if np.any(missing) else np.asarray(result, dtype=float)


def _number(values: Any) -> Any:
    if isinstance(values, pd.Categorical) and pd.api.types.is_numeric_dtype(values.categories):
        return np.asarray(values, dtype=float)
    if is_text(values):
        raise TypeError("it does arithmetic on text")
    return values


def _numeric(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: function(*map(_number, arguments))


def _ordering(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return _numeric(lambda a, b: _unless_missing(function(a, b), a, b))


def _equal(a: Any, b: Any) -> np.ndarray:
    if isinstance(a, pd.Categorical) and isinstance(b, str):  # each category is compared only once
        return np.append(_equal(a.categories.to_numpy(dtype=object), b), np.nan)[a.codes]
    if is_text(a) and is_text(b):
        known = [np.where(pd.isna(x), "", np.asarray(x, dtype=object)) for x in (a, b)]
        return _unless_missing(known[0] == known[1], a, b)
    try:
        return _unless_missing(_number(a) == _number(b), a, b)
    except TypeError:
        raise TypeError("it compares text with a number") from None


def _either(a: Any, b: Any) -> np.ndarray:
    """True if one side is true, even where the other is missing."""
    return np.where((np.abs(a) > 0) | (np.abs(b) > 0), 1.0, a + b)


def _both(a: Any, b: Any) -> np.ndarray:
    """False if one side is false, even where the other is missing."""
    return np.where((a == 0) | (b == 0), 0.0, np.abs(np.sign(a * b)))


def _where(condition: Any, a: Any, b: Any) -> np.ndarray:
    chosen = np.where(_number(condition) != 0, a, b)
    return np.where(np.isnan(condition), np.nan, chosen.astype(object) if is_text(chosen) else chosen)


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: _numeric(np.add),
    ast.Sub: _numeric(np.subtract),
    ast.Mult: _numeric(np.multiply),
    ast.Div: _numeric(np.divide),
    ast.FloorDiv: _numeric(np.floor_divide),
    ast.Mod: _numeric(np.mod),
    ast.Pow: _numeric(lambda a, b: np.square(a) if np.ndim(b) == 0 and b == 2 else np.power(a, b)),
    ast.USub: _numeric(np.negative),
    ast.UAdd: _numeric(np.positive),
    ast.Not: _numeric(lambda a: _unless_missing(a == 0, a)),
    ast.And: _numeric(_both),
    ast.Or: _numeric(_either),
    ast.Eq: _equal,
    ast.NotEq: lambda a, b: 1 - _equal(a, b),
    ast.Lt: _ordering(np.less),
    ast.LtE: _ordering(np.less_equal),
    ast.Gt: _ordering(np.greater),
    ast.GtE: _ordering(np.greater_equal),
}

# name: (function, number of arguments)
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    "log": (_numeric(np.log), 1),
    "log1p": (_numeric(np.log1p), 1),
    "exp": (_numeric(np.exp), 1),
    "sqrt": (_numeric(np.sqrt), 1),
    "abs": (_numeric(np.abs), 1),
    "floor": (_numeric(np.floor), 1),
    "min": (_numeric(np.minimum), 2),
    "max": (_numeric(np.maximum), 2),
    "where": (_where, 3),
    "missing": (lambda a: np.asarray(pd.isna(a), dtype=float), 1),
    "I": (lambda a: a, 1),
}


def _apply(function: Callable[..., Any], *arguments: Evaluator) -> Evaluator:
    return lambda frame: function(*[argument(frame) for argument in arguments])


class Expression:
    """An allow-listed expression. Conditions are 1 or 0, and a missing value stays missing."""

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        self.categorical = False  # written C(x) or C(x, reference)
        self.reference: str | float | None = None
        self.knots = 0  # written s(x) or s(x, k=6): the most that its spline may have
        self._names: set[str] = set()
        self.guarded: frozenset[str] = frozenset()  # the variables within missing(...)
        self.optional: frozenset[str] = frozenset()  # variables without which a term that has it is 0
        self._quoted: dict[str, str] = {}
        if len(self.text) > MAX_LENGTH:
            raise SpecError(f"an expression is longer than {MAX_LENGTH} characters; split it up")
        source = _STRING_OR_QUOTED_NAME.sub(self._unquote, self.text).replace("\n", " ")
        try:
            tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, MemoryError, RecursionError):
            raise self._refusal("it is not a valid expression") from None
        self.tree = self._unwrapped(tree)
        self._evaluate = self._compile(self.tree, 0)
        self.variables = frozenset(self._names)
        self.guarded &= self.variables

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"

    def __reduce__(self) -> tuple[type, tuple[str], dict[str, Any]]:
        return Expression, (self.text,), {"optional": self.optional}

    def evaluate(self, frame: Frame) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self._evaluate(frame)
        except TypeError as error:
            raise self._refusal(f"{error}; check how its columns are coded") from error

    def unaliased(self, name: str) -> str:
        """The variable for which a name in `tree` stands."""
        return self._quoted.get(name, name)

    def _refusal(self, cause: str) -> SpecError:
        return SpecError(f'"{self.text}" can\'t be used: {cause}')

    def _unquote(self, match: re.Match[str]) -> str:
        if not match[2]:
            return _AS_PYTHON.get(match[0], match[0])
        alias = f"_quoted_{len(self._quoted)}"
        self._quoted[alias] = match[2]
        return alias

    def _unwrapped(self, tree: ast.expr) -> ast.expr:
        """What stands within C() or s()."""
        match tree:
            case ast.Call(ast.Name("C"), [inner], []):
                self.categorical = True
                return inner
            case ast.Call(ast.Name("C"), [inner, ast.Constant(str() | int() | float() as reference)], []):
                self.categorical, self.reference = True, reference
                return inner
            case ast.Call(ast.Name("s"), [inner, *more], named):
                self.knots = self._knots([*more, *(k.value if k.arg == "k" else k for k in named)])
                return ast.UnaryOp(ast.UAdd(), inner)  # which refuses text
        return tree

    def _knots(self, options: list[Any]) -> int:
        match options:
            case []:
                return KNOTS
            case [ast.Constant(int() as knots)] if FEWEST_KNOTS <= knots <= MOST_KNOTS:
                return knots
        raise self._refusal(
            f"write a smooth of one variable as s(x), or s(x, k=6) with {FEWEST_KNOTS} to {MOST_KNOTS} knots"
        )

    def _variable(self, name: str) -> Evaluator:
        self._names.add(name)
        return lambda frame: column_values(frame[name])

    def _compile(self, node: ast.expr, depth: int) -> Evaluator:
        if depth > MAX_DEPTH:
            raise self._refusal(f"it is nested more than {MAX_DEPTH} deep")
        inner = functools.partial(self._compile, depth=depth + 1)
        match node:
            case ast.Constant(str() as text):
                return lambda frame: text
            case ast.Constant(int() | float() as number) if abs(number) < 1e300:
                return lambda frame: np.float64(number)
            case ast.Name(name):
                return self._variable(self.unaliased(name))
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                return _apply(_OPERATORS[type(operator)], inner(operand))
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return _apply(_OPERATORS[type(operator)], inner(left), inner(right))
            case ast.BoolOp(operator, values):
                combine = _OPERATORS[type(operator)]
                return _apply(lambda *parts: functools.reduce(combine, parts), *map(inner, values))
            case ast.Compare(left, [ast.In()], [ast.List(items) | ast.Tuple(items)]) if items:
                return _apply(
                    lambda value, *choices: functools.reduce(_either, [_equal(value, c) for c in choices]),
                    *map(inner, [left, *items]),
                )
            case ast.Compare(left, [ast.NotIn()], choices):
                return inner(ast.UnaryOp(ast.Not(), ast.Compare(left, [ast.In()], choices)))
            case ast.Compare(left, [operator], [right]) if type(operator) in _OPERATORS:
                return _apply(_OPERATORS[type(operator)], inner(left), inner(right))
            case ast.Compare(left, operators, others) if len(operators) > 1:
                links = zip([left, *others], operators, others, strict=False)
                return inner(ast.BoolOp(ast.And(), [ast.Compare(a, [op], [b]) for a, op, b in links]))
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(name, arguments, inner)
        raise self._refusal(
            f"{ast.unparse(node)} is not allowed. Use columns (in `backticks` if their names are unusual), "
            f"numbers, arithmetic, comparisons, C(x, reference) and {', '.join(_FUNCTIONS)}"
        )

    def _call(self, name: str, arguments: list[ast.expr], inner: Callable[..., Evaluator]) -> Evaluator:
        if name in LAGGED:
            variable = f"{name}({', '.join(map(ast.unparse, arguments))})"
            if not lagged(variable):
                raise self._refusal(f"{name} takes one or two whole numbers of months")
            return self._variable(variable)
        if name == "C":
            raise self._refusal('write a category as C(x) or C(x, "reference"), around the whole factor')
        if name == "s":
            raise self._refusal("write a smooth as s(x), around the whole factor")
        if name not in _FUNCTIONS:
            raise self._refusal(f'the function "{name}" is not allowed; {suggest(name, _FUNCTIONS)}')
        function, count = _FUNCTIONS[name]
        if len(arguments) != count:
            raise self._refusal(f"{name} takes {count} argument{'s' * (count > 1)}")
        if name == "missing":
            within = {node.id for node in ast.walk(arguments[0]) if isinstance(node, ast.Name)}
            self.guarded |= {self._quoted.get(word, word) for word in within}
        return _apply(function, *map(inner, arguments))
