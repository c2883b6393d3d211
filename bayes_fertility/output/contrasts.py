"""The change that each term of a formula stands for, and the words for it."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import inf, log

import numpy as np

from bayes_fertility.inference.fits import Fit
from bayes_fertility.spec.expressions import Expression, lagged
from bayes_fertility.spec.formula import squeezed
from bayes_fertility.spec.labels.expressions import with_value, without_unit, zero_range

Factor = tuple[Expression, str | None]  # with its level, if it is categorical

_LOG_STEP = 1.1
_TENTH = f"{_LOG_STEP - 1:.0%}"
# The variables of a history, as the start of a sentence. These come first among an equation's effects.
_EVENTS = {
    "died": "After a child's death",
    "previous_died": "After the previous child's death",
    "second_previous_died": "After the death of the child before the previous one",
    "last_child_dead": "From nine months after the last child's death",
    "previous_child_dead": "After the previous child's death",
    "previous_child_died_since": "Once the previous child dies, after this one's birth",
    "next_born": "Once a younger sibling is born",
    "only_girls": "With only daughters",
    "no_boys": "With no living son",
    "no_girls": "With no living daughter",
}
_AMOUNTS = {
    "preceding_interval": "With a preceding interval one month longer",
    "surviving_boys": "With one more living son",
    "surviving_girls": "With one more living daughter",
    "recent_births": "With one more recent birth",
    "recent_deaths": "With one more recent death of a child",
}
_DUMMIES = _EVENTS | {
    "female": "If the child is a girl",
    "I(1-female)": "If the child is a boy",
    "I(surviving_boys>0)": "With a living son",
    "I(surviving_girls>0)": "With a living daughter",
    "first_born": "If the child is the first",
    "last_child_just_died": "Within eight months of the last child's death",
    "multiple": "If the child is a twin",
}
_PHRASES = {
    **_DUMMIES,
    **_AMOUNTS,
    "order": "At a birth order one higher",
    "mother_age": "With a mother one year older",
    "age_at_first_birth": "With a first birth one year later",
    "year": "One calendar year later",
}
_INTERVAL, _USUAL_MONTHS, _OTHER_MONTHS = "preceding_interval", 36, (18, 24, 48)


@dataclass(frozen=True)
class Change:
    """A change in a factor: its label, the start of a sentence on it, and its size in the factor's unit."""

    label: str
    phrase: str
    size: float = 1.0
    conditions: str = ""  # with which the label ends

    def where(self, conditions: list[str]) -> "Change":
        text = f" ({'; '.join(conditions)})" * bool(conditions)
        return Change(self.label + text, self.phrase[:-1] + text + self.phrase[-1], self.size, text)


@dataclass(frozen=True)
class Contrast:
    """The predictor changes by the sum of the coefficients times their ``weights``."""

    term: str
    weights: Mapping[str, float]
    change: Change
    variables: frozenset[str]  # those that change

    @property
    def of_the_history(self) -> bool:
        return any(name in _EVENTS or name in _AMOUNTS or lagged(name) for name in self.variables)


class Contrasts:
    """Those of one equation of a fit."""

    def __init__(self, fit: Fit, equation: str) -> None:
        self._fit, self._equation, self._labels = fit, equation, fit.labels
        formula = fit.spec.formulas[equation]
        self._columns = formula.columns(term for name, term in fit.point.index if name == equation)
        self._expressions = {factor for term in formula.terms for factor in term}
        self._factors = {term: own.factors for term, own in self._columns.items() if not own.groups}

    def __iter__(self) -> Iterator[Contrast]:
        """In the formula's order.

        An interaction with a dummy or a category gives the whole effect of one factor where that is on. A
        number that enters through several factors, as age and its square do, has no single effect and gets no
        contrast, but for the preceding interval. Where a slope varies by group, it is the average group's.
        """
        yield from self._of_the_interval()
        for term, factors in self._factors.items():
            if not factors or any(factor.knots for factor, _ in factors):
                continue
            focal = min(factors, key=self._precedence)
            if focal[1] is None and self._is_part_of_a_curve(focal[0]):
                continue
            others = [factor for factor in factors if factor != focal]
            if all(level is not None or self._is_dummy(factor) for factor, level in others):
                yield self._whole(term, focal, others)
                if not others or not all(self._rank(factor) < inf for factor, _ in others):
                    continue
                name, phrase = f"{term} alone", "With both, beyond their separate effects,"
                if not any(set(own) == {focal} for own in self._factors.values()) or len(others) > 1:
                    continue
            else:
                name, phrase = term, ""
            label = self._labels.term(self._equation, term)
            change = Change(label, phrase or f"{label}, per unit:")
            yield Contrast(name, {term: 1.0}, change, self._columns[term].variables)

    def _rank(self, factor: Expression) -> float:
        return self._fit.spec.headline_rank(factor.variables)

    def _precedence(self, factor: Factor) -> tuple[float, bool, bool]:
        history = Contrast("", {}, Change("", ""), factor[0].variables).of_the_history
        return self._rank(factor[0]), not history, factor[1] is not None

    def _whole(self, term: str, focal: Factor, others: list[Factor]) -> Contrast:
        sharing = {name: set(own) for name, own in self._factors.items() if focal in own}
        summed = [name for name, own in sharing.items() if own <= {focal, *others}]
        present = {factor for factor, _ in [focal, *others]}
        absent = [each for name in sharing for each in self._factors[name] if each[0] not in present]
        change = self.change(*focal, contrast=f"{focal[0].text}[T." in term)
        change = change.where([*map(self._on, others), *self._off(absent)])
        return Contrast(term, dict.fromkeys(summed, change.size), change, focal[0].variables)

    def _of_the_interval(self) -> Iterator[Contrast]:
        """Its curve at a few lengths, unless a factor mixes it with another variable."""
        own = [factor for factor in self._expressions if _INTERVAL in factor.variables]
        curved = any(factor.knots or self._is_part_of_a_curve(factor) for factor in own)
        simple = all(factor.variables == {_INTERVAL} for factor in own)
        if not (curved and simple) or self._fit.spec.time_unit != "months":
            return
        using = {term: self._columns[term] for term in self._factors}
        using = {term: column for term, column in using.items() if _INTERVAL in column.variables}
        absent = [each for column in using.values() for each in column.factors if each[0] not in own]
        for months in _OTHER_MONTHS:
            frame = {_INTERVAL: np.array([_USUAL_MONTHS, months], float)}
            weights = {
                term: float(np.diff(column.evaluate(frame))[0])
                for term, column in using.items()
                if column.variables == {_INTERVAL}
            }
            label = f"{without_unit(self._labels.variable(_INTERVAL))}: {months} months (vs {_USUAL_MONTHS})"
            phrase = f"After an interval of {months} months rather than {_USUAL_MONTHS},"
            if any(weights.values()):
                change = Change(label, phrase).where(self._off(absent))
                yield Contrast(f"{_INTERVAL}={months}", weights, change, frozenset([_INTERVAL]))

    def change(self, factor: Expression, level: str | None, contrast: bool = True) -> Change:
        labels, text = self._labels, squeezed(factor.text)
        label = labels.factor(self._equation, factor, level, contrast)
        if level is not None:
            return Change(label, f"{label}:")
        renamed = labels.given(text) or any(map(labels.given, factor.variables))
        if text in _PHRASES and not renamed:
            return Change(label + ("" if text in _DUMMIES else ", one more"), f"{_PHRASES[text]},")
        if lagged(factor.text):
            return Change(f"{label}, doubled", f"{label}, doubled (as 1 + mm):", log(2))
        if logged := re.fullmatch(r"log\((\w+)(/[\d.]+)?\)", text):
            longer = logged[1].endswith("_interval")
            label = f"{without_unit(labels.variable(logged[1]))}, {_TENTH} {'longer' if longer else 'higher'}"
            ours = logged[1] == _INTERVAL and not renamed
            phrase = f"With a preceding interval {_TENTH} longer," if ours else f"{label}:"
            return Change(label, phrase, log(_LOG_STEP))
        label += ", per unit" * (not self._is_dummy(factor) and ", per " not in label)
        return Change(label, f"{label}:")

    def _is_dummy(self, factor: Expression) -> bool:
        if squeezed(factor.text) in _DUMMIES or _is_condition(factor.text):
            return True
        return bool(self._labels.is_dummy(self._equation, factor))

    def _is_part_of_a_curve(self, factor: Expression) -> bool:
        return not _is_condition(factor.text) and any(
            other is not factor and other.variables & factor.variables for other in self._expressions
        )

    def _on(self, factor: Factor) -> str:
        labels, (expression, level) = self._labels, factor
        if level is None:
            return labels.state(expression, True)
        return f"{labels.name(expression)}: {labels.level(expression, level)}"

    def _off(self, factors: list[Factor]) -> list[str]:
        """Where all of these are 0. Hinges in one variable are 0 together over one range of it."""
        labels, words = self._labels, []
        ranges: dict[str, tuple[float, float]] = {}
        for factor, level in factors:
            if level is not None and not factor.knots:
                value = labels.reference(self._equation, factor) or "its reference"
            elif self._is_dummy(factor):
                words.append(labels.state(factor, False))
                continue
            elif span := zero_range(factor):
                (name,) = factor.variables
                low, high = ranges.get(name, span)
                ranges[name] = max(low, span[0]), min(high, span[1])
                continue
            else:
                value = "0"
            words.append(f"{labels.name(factor)}: {value}")
        for name, (low, high) in ranges.items():
            ends = [f"{side} {end:g}" for side, end in [("from", low), ("up to", high)] if abs(end) < inf]
            words.append(with_value(labels.variable(name), f"{low:g}" if low == high else " ".join(ends)))
        return list(dict.fromkeys(words))


def _is_condition(text: str) -> bool:
    """Whether its outermost operation gives 0 or 1."""
    outer, count = re.sub(r"^I\((.*)\)$", r"\1", text, flags=re.DOTALL), 1
    while count:
        outer, count = re.subn(r"\([^()]*\)", " ", outer)
    return bool(re.search(r"[<>]|[=!]=|\b(and|or|not|in|missing)\b", outer))
