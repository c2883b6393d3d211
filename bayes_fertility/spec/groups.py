"""Finding the group terms, such as ``(x | g)``, in a formula's text."""

from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token

from bayes_fertility.errors import SpecError

# As the value of a grouping variable: no group in particular, so every group's own effect counts as 0.
AVERAGE_GROUP = "(average group)"


def split_groups(text: str) -> tuple[str, list[tuple[str, str]]]:
    """The formula without its group terms, and the two sides of each."""
    tokens = [(token.kind, _source(token)) for token in tokenize(text)]
    rest: list[str] = []
    groups, depth, opened, bar = [], 0, 0, None
    for place, (kind, word) in enumerate(tokens):
        rest.append(word)
        if kind is Token.Kind.CONTEXT and word == "(":
            depth, opened = depth + 1, opened if depth else len(rest) - 1
        elif kind is Token.Kind.OPERATOR and word in ("|", "||"):
            if depth != 1 or bar is not None:
                raise _misplaced()
            bar = len(rest) - 1
        elif kind is Token.Kind.CONTEXT and word == ")":
            depth -= 1
            if depth == 0 and bar is not None:
                before, after = rest[opened - 1] if opened else "+", [*tokens, (kind, "+")][place + 1][1]
                if before != "+" or after not in ("+", "-"):
                    raise _misplaced()
                groups.append((" ".join(rest[opened + 1 : bar]), " ".join(rest[bar + 1 : -1])))
                rest, bar = rest[: opened - 1] if opened else ["1"], None
    if bar is not None:
        raise _misplaced()
    return (" ".join(rest) if groups else text), groups


def _source(token: Token) -> str:
    """A token as it must be written: the tokeniser takes the backticks and braces off."""
    if token.kind is Token.Kind.NAME and not token.token.isidentifier():
        return f"`{token.token}`"
    return braced(token.token) if token.kind is Token.Kind.PYTHON else token.token


def braced(text: str) -> str:
    """A factor as a formula needs it: bare arithmetic goes back into its braces."""
    first = next(iter(tokenize(text))).token
    return text if text in (first, f"`{first}`") else f"{{{text}}}"


def _misplaced() -> SpecError:
    return SpecError(
        'a group term stands in brackets of its own and is added with +, as in "x + (x | region)"'
    )
