"""The change that each term of a formula stands for, and the words for it."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from math import log

from bayes_fertility.spec.expressions import Expression, lagged
from bayes_fertility.spec.formula import Formula

Factor = tuple[str, str | None]  # its text, and its level if it is categorical

_LOG_STEP = 1.1
# The variables of a history, as the start of a sentence. These come first among an equation's effects.
_OF_INTEREST = {
    "died": "After a child's death",
    "previous_died": "After the previous child's death",
    "second_previous_died": "After the death of the child before the previous one",
    "last_child_dead": "From nine months after the last child's death",
    "previous_child_dead": "After the previous child's death",
    "previous_child_died_since": "Once the previous child dies, after this one's birth",
    "next_born": "Once a younger sibling is born",
    "preceding_interval": "With a preceding interval one month longer",
    "only_girls": "With only daughters",
    "no_boys": "With no living son",
    "no_girls": "With no living daughter",
    "surviving_boys": "With one more living son",
    "surviving_girls": "With one more living daughter",
    "recent_births": "With one more recent birth",
    "recent_deaths": "With one more recent death of a child",
}
_PHRASES = _OF_INTEREST | {
    "female": "If the child is a girl",
    "I(1-female)": "If the child is a boy",
    "first_born": "If the child is the first",
    "last_child_just_died": "Within eight months of the last child's death",
    "multiple": "If the child is a twin",
    "order": "At a birth order one higher",
    "mother_age": "With a mother one year older",
    "age_at_first_birth": "With a first birth one year later",
    "year": "One calendar year later",
}


@dataclass(frozen=True)
class Contrast:
    """The predictor changes by ``size`` times the sum of the coefficients of ``terms``."""

    term: str
    terms: tuple[str, ...]
    size: float
    phrase: str
    of_interest: bool


def contrasts(formula: Formula, terms: Sequence[str], binary: Collection[str] = ()) -> list[Contrast]:
    """One for each term, those of the history and the rain first, and otherwise in the formula's order.

    An interaction gives the whole effect of one factor where the others are on. A number that enters
    through several factors, as age and its square do, has no single effect and gets no contrast. Nor has a
    smooth. Where a slope varies by group, its contrast is the average group's.
    """
    expressions = {factor.text: factor for term in formula.terms for factor in term}
    columns = {
        term: [(f.text, level) for f, level in column.factors]
        for term, column in formula.columns(terms).items()
        if not column.penalised
    }
    found = []
    for term, factors in columns.items():
        if not factors or any(expressions[text].knots for text, _ in factors):
            continue
        focal = min(factors, key=lambda f: (not _of_interest(expressions[f[0]]), f[1] is not None))
        expression = expressions[focal[0]]
        if focal[1] is None and _is_part_of_a_curve(expression, expressions.values()):
            continue
        sharing = {name: set(others) for name, others in columns.items() if focal in others}
        summed = tuple(name for name, others in sharing.items() if others <= set(factors))
        conditions = [_on(factor) for factor in factors if factor != focal]
        rest = sorted(set().union(*sharing.values()), key=str)
        conditions += dict.fromkeys(_off(factor) for factor in rest if factor[0] not in dict(factors))
        phrase, size = change(expression, focal[1], binary)
        where = f", where {' and '.join(conditions)}" if conditions else ""
        found.append(Contrast(term, summed, size, phrase + where, _of_interest(expression)))
    return sorted(found, key=lambda contrast: not contrast.of_interest)


def change(expression: Expression, level: str | None, binary: Collection[str] = ()) -> tuple[str, float]:
    """A change in one factor: its words, and its size in the factor's unit."""
    text, name = expression.text, _bare(expression.text)
    if level is not None:
        return f'With {name} "{level}" rather than its reference', 1.0
    if phrase := _PHRASES.get(text.replace(" ", "")):
        return phrase, 1.0
    if rain := lagged(text):
        kind = "rain" if rain[0] == "rain" else "usual rain"
        months = " to ".join(map(str, rain[1]))
        return f"With {_LOG_STEP - 1:.0%} more {kind} (as 1 + mm) {months} months earlier", log(_LOG_STEP)
    if logged := re.fullmatch(r"log\(\s*(\w+)\s*\)", text):
        if logged[1] == "preceding_interval":
            return f"With a preceding interval {_LOG_STEP - 1:.0%} longer", log(_LOG_STEP)
        return f"With {logged[1]} {_LOG_STEP - 1:.0%} higher", log(_LOG_STEP)
    if _is_condition(text):
        return f"If {name}", 1.0
    return (f"With {name} 1 rather than 0" if text in binary else f"With {name} higher by 1"), 1.0


def _of_interest(expression: Expression) -> bool:
    return any(name in _OF_INTEREST or lagged(name) for name in expression.variables)


def _bare(text: str) -> str:
    match = re.fullmatch(r"I\((.*)\)|C\(([^,]*)(?:,.*)?\)", text, re.DOTALL)
    return match[1] or match[2] if match else text


def _is_condition(text: str) -> bool:
    """Whether its outermost operation gives 0 or 1."""
    outer, count = _bare(text), 1
    while count:
        outer, count = re.subn(r"\([^()]*\)", " ", outer)
    return bool(re.search(r"[<>]|[=!]=|\b(and|or|not|in|missing)\b", outer))


def _is_part_of_a_curve(expression: Expression, others: Collection[Expression]) -> bool:
    return not _is_condition(expression.text) and any(
        other.text != expression.text and other.variables & expression.variables for other in others
    )


def _on(factor: Factor) -> str:
    text, level = factor
    if level is None and _is_condition(text):
        return _bare(text)
    return f"{_bare(text)} is {1 if level is None else level}"


def _off(factor: Factor) -> str:
    text, level = factor
    if level is None and _is_condition(text):
        return f"not ({_bare(text)})"
    return f"{_bare(text)} is {0 if level is None else 'at its reference'}"
