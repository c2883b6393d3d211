"""Arithmetic written where a formula expects terms. The term algebra would take `k^2` for `k` in silence."""

from collections.abc import Callable, Iterator, Mapping

from formulaic.parser.types import ASTNode, Token

from bayes_fertility.spec.expressions import Expression


def slips(
    node: ASTNode | Token | None, factors: Mapping[str, Expression], is_amount: Callable[[str], bool]
) -> Iterator[str]:
    """A sentence for each such operation in a formula's tree. ``factors`` are by their names in it.

    Only amounts have a ratio, so `region/died` is a nesting and no slip.
    """
    if not isinstance(node, ASTNode):
        return
    for argument in node.args:
        yield from slips(argument, factors, is_amount)
    if len(node.args) != 2:
        return
    symbol, (left, right) = node.operator.symbol, (_factors(side, factors) for side in node.args)
    first, second = (side[0] if len(side) == 1 else None for side in (left, right))
    if symbol in ("^", "**") and first and str(node.args[1]) != "1":
        power = f"{first}{symbol}{node.args[1]}"
        yield f'"{power}" would be {first} alone, since {symbol} makes interactions. Write I({power})'
    elif symbol in ("*", ":") and first and first == second:
        yield f'"{first}{symbol}{first}" would be {first} alone. For its square, write I({first}**2)'
    elif symbol == "-" and left and right and not set(right) & set(left):
        yield (
            f'"- {right[0]}" takes a term out, and the formula has no such term before it. For a difference, '
            f"write I({left[-1]} - {right[0]})"
        )
    elif symbol == "/" and first and second and is_amount(first) and is_amount(second):
        yield (
            f'"{first}/{second}" could be a ratio or a nesting. Write I({first}/{second}) for the ratio, or '
            f"{first} + {first}:{second} for the nesting"
        )


def _factors(node: ASTNode | Token, factors: Mapping[str, Expression]) -> list[str]:
    if isinstance(node, ASTNode):
        return list(dict.fromkeys(text for side in node.args for text in _factors(side, factors)))
    return [factors[node.token].text] if node.token in factors else []
