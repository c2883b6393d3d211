"""The labels of one model's equations and terms. Keys in files and in `idata` stay as they are."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from bayes_fertility.common.display import some_of
from bayes_fertility.errors import SpecError
from bayes_fertility.spec.base import Spec
from bayes_fertility.spec.expressions import Expression, lagged
from bayes_fertility.spec.formula import Column, level_name, plain_factors, squeezed
from bayes_fertility.spec.labels import vocabulary
from bayes_fertility.spec.labels.expressions import in_words, with_value, without_unit
from bayes_fertility.spec.parameters import LEVELS, Key

_CALL = re.compile(r"(\w+)\((.*)\)", re.DOTALL)
_YES, _NO = ("yes", "oui", "si", "sí", "sim", "true", "1"), ("no", "non", "não", "nao", "false", "0")


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _by_rule(name: str) -> str:
    return capitalised(" ".join(name.replace("_", " ").split())) or name


class Labels:
    """Words for a spec's keys.

    Parameters
    ----------
    spec : Spec
        Its `[labels]` come first.
    coding : dict, optional
        What a fit keeps of its data: the file's `variables` and `values`, and by equation each category's
        `references` and the factors that are `dummies`. Fits of release 0.1.0 have none.
    """

    def __init__(self, spec: Spec, coding: Mapping[str, Any] | None = None) -> None:
        self._spec, self._coding, self._formulas = spec, coding or {}, spec.formulas
        self._own = {squeezed(key): label for key, label in spec.labels.items()}

    def __repr__(self) -> str:
        return f"<Labels of {self._spec.label}>"

    def given(self, key: str) -> str:
        """The label that the spec or the data file gives to a variable or a factor; empty if neither does."""
        own = self._own.get(squeezed(key))
        return own.label if own and own.label else capitalised(self._of_file("variables", key) or "")

    def _of_file(self, part: str, name: str) -> Any:
        values = self._coding.get("values", {}).get(name)
        if name in vocabulary.RECODED and values and not _is_yes_or_no(values):
            return None
        return self._coding.get(part, {}).get(name)

    def variable(self, name: str) -> str:
        """The label of the variable ``name``."""
        if label := self.given(name):
            return label
        if rain := lagged(name):
            months = "–".join(map(str, rain[1]))
            return f"{'Rain' if rain[0] == 'rain' else 'Usual rain'} {months} months earlier"
        return vocabulary.VARIABLES.get(name) or _by_rule(name)

    def _values(self, factor: Expression) -> dict[str, str]:
        return self._values_of(_variable_of(factor) or factor.text)

    def _values_of(self, name: str) -> dict[str, str]:
        own = self._own.get(squeezed(name))
        return (self._of_file("values", name) or {}) | (own.values if own else {})

    def setting(self, name: str, value: object) -> str:
        """The variable ``name`` at a ``value``, as in "Child died: no" or "Mother's age: 30 years"."""
        level = level_name(value)
        is_dummy = any(name in own for own in self._coding.get("dummies", {}).values())
        words = ({"0": "no", "1": "yes"} if is_dummy else {}) | self._values_of(name)
        return with_value(self.variable(name), words.get(level.removeprefix("code "), level))

    def level(self, factor: Expression, level: str) -> str:
        """The label of a ``factor``'s ``level``. A recode spells a bare code as "code 2"."""
        values = self._values(factor)
        return values.get(level) or values.get(level.removeprefix("code ")) or level

    def reference(self, equation: str, factor: Expression) -> str | None:
        """The label of the level that a ``factor`` leaves out of an ``equation``, if it is known."""
        found = self._coding.get("references", {}).get(equation, {}).get(factor.text, factor.reference)
        return (
            None if found is None else self.level(factor, found if isinstance(found, str) else f"{found:g}")
        )

    def is_dummy(self, equation: str, factor: Expression) -> bool | None:
        """Whether a ``factor`` is only ever 0 or 1 in an ``equation``. None if the fit doesn't say."""
        dummies = self._coding.get("dummies", {}).get(equation)
        return None if dummies is None else factor.text in dummies

    def name(self, factor: Expression) -> str:
        """The label of a ``factor``, whatever its level."""
        fixed = self.given(factor.text)
        if not fixed and not any(map(self.given, factor.variables)):
            fixed = vocabulary.FACTORS.get(squeezed(factor.text), "")
        return fixed or in_words(factor, self.variable)

    def state(self, factor: Expression, on: bool) -> str:
        """The words for a dummy ``factor`` that is ``on``, or isn't. A condition's own values stand alone."""
        value = self._values(factor).get(str(int(on)))
        if value and not _variable_of(factor):
            return value
        return f"{self.name(factor)}: {value or ('yes' if on else 'no')}"

    def factor(self, equation: str, factor: Expression, level: str | None, contrast: bool = True) -> str:
        """The label of a ``factor`` of an ``equation`` at a ``level``, which may be a ``contrast``."""
        name = self.name(factor)
        if factor.knots:
            return f"{name}, smooth: {f'bend at {level}' if level else 'line'}"
        if level is not None:
            reference = self.reference(equation, factor) if contrast else None
            return f"{name}: {self.level(factor, level)}" + (f" (vs {reference})" if reference else "")
        values = self._values(factor) if _variable_of(factor) else {}
        if self.is_dummy(equation, factor) and {"0", "1"} <= set(values) and not _is_yes_or_no(values):
            return f"{name}: {values['1']} (vs {values['0']})"
        return name

    def equation(self, name: str) -> str:
        """The heading of the equation, or of the group of derived figures, ``name``."""
        if scale := self._spec.scales().get(name):
            return self.given_in_spec(name) or scale.heading
        head, of = call.groups() if (call := _CALL.fullmatch(name)) else (name, "")
        if head not in vocabulary.EQUATIONS:
            return (
                self._spec.scenarios[name].label or name if name in self._spec.scenarios else _by_rule(name)
            )
        return vocabulary.EQUATIONS[head].format(of=of and self.equation(of), unit=self._spec.time_unit)

    def given_in_spec(self, key: str) -> str:
        """The spec's own label for ``key``; empty if it has none."""
        own = self._own.get(squeezed(key))
        return own.label if own else ""

    def term(self, equation: str, term: str) -> str:
        """The label of the parameter or derived figure ``term`` of ``equation``."""
        head, of = call.groups() if (call := _CALL.fullmatch(equation)) else (equation, equation)
        for name in [of] if of in self._formulas else self._formulas:
            if term != "Intercept" and term in self._formulas[name] and head not in LEVELS:
                own = self.given_in_spec(term) if ":" in term or term.endswith("]") else ""
                return own or self._column(name, term, self._formulas[name].column(term))
        return self.given_in_spec(term) or self._other(equation, term)

    def _column(self, equation: str, term: str, column: Column) -> str:
        words = [self.factor(equation, f, level, f"{f.text}[T." in term) for f, level in column.factors]
        if not column.groups:
            return " × ".join(words)
        slope, group = " × ".join(words[: -column.groups]), ", ".join(words[-column.groups :])
        return f"{slope or 'Intercept'}, group effect ({group})"

    def _other(self, equation: str, term: str) -> str:
        """A parameter that is in no formula, or a derived figure."""
        base, _, index = term.removesuffix("]").partition("[")
        if base in vocabulary.PARAMETERS:
            return vocabulary.PARAMETERS[base] + f" ({index})" * bool(index)
        if index.isdigit() and equation not in self._formulas:
            return f"{self.expression(base)}, birth order {index}"
        if term in self._formulas:
            return self.equation(term)
        if equation not in self._formulas and term in vocabulary.FIGURES:
            return vocabulary.FIGURES[term].format(unit=self._spec.time_unit)
        if (call := _CALL.fullmatch(term)) and call[1] in vocabulary.FUNCTIONS:
            return f"{vocabulary.FUNCTIONS[call[1]]}: {self.expression(call[2])}"
        return self.expression(term)

    def expression(self, text: str) -> str:
        """The label of ``text`` that is no column: equations, `x | g`, `x|subset`, `x[level]` or factors."""
        if set(names := text.split(",")) <= set(self._formulas):
            return "; ".join(map(self.equation, names))
        left, bar, right = text.rpartition("|")
        if bar and right in vocabulary.SUBSETS:
            return f"{self.expression(left)}, {vocabulary.SUBSETS[right]}"
        if bar:
            return f"{self.expression(left.strip())}, by {self.expression(right.strip())}"
        if " " in text and not set(text) & set("(<>=`"):  # such as a profile's name
            return capitalised(text)
        if text in ("1", "*"):
            return "Intercept" if text == "1" else "All terms"
        return " × ".join(map(self._factor_in, text.split(":")))

    def _factor_in(self, text: str) -> str:
        written, _, level = text.removesuffix("]").partition("[")
        try:
            factor = Expression(written if level and text.endswith("]") else text)
        except SpecError:
            return capitalised(text)
        if factor.knots:
            return f"{without_unit(self.name(factor))}, smooth"
        if factor.text == text:
            return self.name(factor)
        return f"{self.name(factor)}: {self.level(factor, level.removeprefix('T.'))}"

    def terms(self, table: pd.DataFrame) -> list[str]:
        """A label for each row of a ``table`` with `equation` and `term`. Two alike also show their keys."""
        keys = list(zip(table["equation"], table["term"], strict=True))
        found = {key: self.term(*key) for key in keys}
        count = Counter((key[0], label) for key, label in found.items())
        return [found[key] + f" [{key[1]}]" * (count[key[0], found[key]] > 1) for key in keys]

    def beside(self, table: pd.DataFrame) -> pd.DataFrame:
        """The ``table`` with a column `label` before its `term`."""
        table = table.drop(columns="label", errors="ignore")
        table.insert(list(table).index("term"), "label", self.terms(table))
        return table

    def in_full(self, table: pd.DataFrame) -> list[str]:
        """For each row of a ``table``, the label of its `term` and then that of its `equation`."""
        worded = self.worded(table)
        return [f"{term} ({equation})" for equation, term in worded[["equation", "term"]].to_numpy()]

    def listed(self, keys: Iterable[Key]) -> str:
        """The first few ``keys`` for a message. Each label is followed by the key that a spec would use."""
        return some_of(
            [
                name  # a scalar of the user's own
                if term == "value" and name not in self._formulas
                else f"{self.term(name, term)} [{name}: {term}]"
                for name, term in keys
            ]
        )

    def worded(self, table: pd.DataFrame) -> pd.DataFrame:
        """The ``table`` with words in place of its `equation` and `term`."""
        return table.assign(equation=[*map(self.equation, table["equation"])], term=self.terms(table))


def _variable_of(factor: Expression) -> str | None:
    """Its variable, if it is no more than that, or C() of it."""
    return next(iter(factor.variables)) if plain_factors((factor,)) == factor.variables else None


def _is_yes_or_no(values: Mapping[str, str]) -> bool:
    return values.get("1", "yes").casefold() in _YES and values.get("0", "no").casefold() in _NO
