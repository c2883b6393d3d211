"""An expression in words, by rule: `I((year-1900)/10)` is "Year, per 10"."""

import ast
import re
from collections.abc import Callable
from math import inf

from bayes_fertility.spec.expressions import LAGGED, Expression

Namer = Callable[[str], str]  # a variable's label

_RELATIONS = {
    ast.Eq: "is",
    ast.NotEq: "is not",
    ast.Lt: "under",
    ast.LtE: "at most",
    ast.Gt: "over",
    ast.GtE: "at least",
    ast.In: "is",
    ast.NotIn: "is not",
}
_POWERS = {2: "squared", 3: "cubed", 0.5: "square root"}
_FUNCTIONS = {"log": "log", "log1p": "log(1 + x)", "sqrt": "square root", "abs": "absolute", "floor": "floor"}


class _NoRule(Exception):
    pass


def without_unit(label: str) -> str:
    return re.sub(r" \([^()]*\)$", "", label)


def with_value(label: str, value: str, joint: str = ": ") -> str:
    """The label's unit moves behind the value."""
    unit = label.removeprefix(without_unit(label)).strip(" ()")
    return f"{without_unit(label)}{joint}{value} {unit}".strip()


def in_words(expression: Expression, name: Namer) -> str:
    """Where no rule fits, it is the expression as written."""
    try:
        core, slope, shift = _linear(expression.tree)
        words = _words(core, lambda alias: name(expression.unaliased(alias)))
    except _NoRule:
        return re.sub(r"^I\((.*)\)$", r"\1", expression.text, flags=re.DOTALL)
    if (slope, shift) == (-1, 1):
        return f"1 − {words}"
    if slope != 1:
        return f"{words}, per {1 / slope:g}"
    return words + f" {'+' if shift > 0 else '−'} {abs(shift):g}" * bool(shift)


def zero_range(expression: Expression) -> tuple[float, float] | None:
    """The values of its one variable at which a hinge, or a centred line or log, is 0."""
    core = _linear(expression.tree)[0]
    if hinge := _hinge(core):
        _, _, above, knot = hinge
        return (-inf, knot) if above else (knot, inf)
    line = _line(expression.tree, 0.0)
    return (line[2], line[2]) if line else None


def _number(node: ast.expr) -> float | None:
    match node:
        case ast.Constant(int() | float() as value):
            return float(value)
        case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as value)):
            return -float(value)
    return None


def _linear(node: ast.expr) -> tuple[ast.expr, float, float]:
    """The node as slope × core + shift. `where(missing(x), c, x)` counts as x."""
    match node:
        case ast.Call(ast.Name("I"), [inner]) | ast.UnaryOp(ast.UAdd(), inner):
            return _linear(inner)
        case ast.Call(ast.Name("where"), [ast.Call(ast.Name("missing"), [asked]), _, inner]):
            return _linear(inner) if ast.dump(asked) == ast.dump(inner) else (node, 1.0, 0.0)
        case ast.BinOp(left, operator, right) if (_number(left) is None) != (_number(right) is None):
            first = _number(left) is not None
            constant = _number(left if first else right) or 0.0
            core, slope, shift = _linear(right if first else left)
            match operator:
                case ast.Add():
                    return core, slope, shift + constant
                case ast.Sub():
                    return (core, -slope, constant - shift) if first else (core, slope, shift - constant)
                case ast.Mult() if constant:
                    return core, slope * constant, shift * constant
                case ast.Div() if constant and not first:
                    return core, slope / constant, shift / constant
    return node, 1.0, 0.0


def _line(node: ast.expr, level: float) -> tuple[ast.Name, bool, float] | None:
    """Of a rising line in x or in log x: x, whether it is logged, and where the line reaches ``level``."""
    core, slope, shift = _linear(node)
    match core:
        case ast.Name() if slope > 0:
            return core, False, (level - shift) / slope
        case ast.Call(ast.Name("log"), [inner]) if slope > 0 and level == shift:
            line = _line(inner, 1.0)
            return (line[0], True, line[2]) if line and not line[1] else None
    return None


def _hinge(node: ast.expr) -> tuple[ast.Name, bool, bool, float] | None:
    """Of `max(x - k, 0)` and its kin: x, whether it is logged, whether it acts above the knot, and that."""
    match node:
        case ast.Call(ast.Name("max" | "min" as side), [inner, ast.Constant(0)]):
            line = _line(inner, 0.0)
            return (line[0], line[1], side == "max", line[2]) if line else None
        case ast.Call(ast.Name("log"), [ast.Call(ast.Name("max" | "min" as side), [inner, ast.Constant(1)])]):
            line = _line(inner, 1.0)
            return (line[0], True, side == "max", line[2]) if line and not line[1] else None
    return None


def _words(node: ast.expr, name: Namer) -> str:
    def inner(part: ast.expr) -> str:
        """A function of a line is named by the line's variable."""
        return _words(_linear(part)[0], name)

    if hinge := _hinge(node):
        variable, logged, above, knot = hinge
        return f"{name(variable.id)}, {'log ' * logged}{'above' if above else 'below'} {knot:g}"
    match node:
        case ast.Name(alias):
            return name(alias)
        case ast.Call(ast.Name(function), _) if function in LAGGED:
            return name(ast.unparse(node))
        case ast.Call(ast.Name("missing"), [part]):
            return f"{without_unit(inner(part))} is missing"
        case ast.Call(ast.Name(function), [part]) if function in _FUNCTIONS:
            return f"{without_unit(inner(part))}, {_FUNCTIONS[function]}"
        case ast.BinOp(part, ast.Pow(), power) if (exponent := _number(power)) is not None:
            return f"{without_unit(inner(part))}, {_POWERS.get(exponent, f'to the power {exponent:g}')}"
        case ast.BinOp(left, ast.Mult() | ast.Div() as operator, right):
            sign = "×" if isinstance(operator, ast.Mult) else "÷"
            return f" {sign} ".join(without_unit(_exactly(part, name)) for part in (left, right))
        case ast.UnaryOp(ast.Not(), part):
            return f"Not ({_exactly(part, name)})"
        case ast.BoolOp(operator, parts):
            words = [
                f"({_words(part, name)})" if isinstance(part, ast.BoolOp) else _exactly(part, name)
                for part in parts
            ]
            return (" and " if isinstance(operator, ast.And) else " or ").join(words)
        case ast.Compare(left, [operator], [right]) if type(operator) in _RELATIONS:
            return with_value(_exactly(left, name), _values(right), f" {_RELATIONS[type(operator)]} ")
        case ast.Compare(low, [ast.LtE(), ast.Lt()], [middle, high]):
            return with_value(_exactly(middle, name), f"{_values(low)} to under {_values(high)}", " ")
    raise _NoRule


def _exactly(node: ast.expr, name: Namer) -> str:
    """For a place where a shift or a scale would change the meaning."""
    core, *line = _linear(node)
    if line != [1, 0]:
        raise _NoRule
    return _words(core, name)


def _values(node: ast.expr) -> str:
    match node:
        case ast.Constant(str() as text):
            return text
        case ast.List(items) | ast.Tuple(items):
            return " or ".join(map(_values, items))
    if (number := _number(node)) is None:
        raise _NoRule
    return f"{number:g}"
