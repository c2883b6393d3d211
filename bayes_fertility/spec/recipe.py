"""The `[recipe]` section: sample selection, and recodes of a survey's variables into a spec's covariates."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.section import Section

OTHERWISE = "otherwise"

# An expression, or a table of category = condition whose first entry is the reference.
Rule = str | dict[str, str]


def expressions_of(rule: Rule) -> list[Expression]:
    texts = [rule] if isinstance(rule, str) else rule.values()
    return [Expression(text) for text in texts if text != OTHERWISE]


def variables_of(rule: Rule) -> frozenset[str]:
    return frozenset(name for expression in expressions_of(rule) for name in expression.variables)


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | dict) else value


def _checked(rules: Any) -> Any:
    for rule in rules:
        if not variables_of(rule):
            raise ValueError(f"the expression {rule!r} names no variable of the data")
    return rules


# Alternatives: the first whose variables the file has is used.
Rules = Annotated[list[Rule], BeforeValidator(_listed), AfterValidator(_checked)]
Conditions = Annotated[list[str], BeforeValidator(_listed), AfterValidator(_checked)]


class Replication(Section):
    """The paper's own survey: how to recognise it, and the selection and recodes that hold for it alone."""

    title: str
    request: str = ""  # the file to ask the survey's owner for
    codes: list[str] = []  # DHS's v000. Without any, a table is recognised by the published counts.
    years: list[int] = []  # of fieldwork; a country can have two surveys under one code
    sample: dict[str, Conditions] = {}
    covariates: dict[str, Rules] = {}
    unconfirmed: list[str] = []  # codes that were found in no public source
    # By variable and code, the words that the file's label should have; "a|b" accepts either.
    labels: dict[str, dict[Annotated[str, Field(pattern=r"^\d{1,9}$")], str]] = {}

    def matches(self, survey: Mapping[str, Any]) -> bool:
        year = survey.get("year")
        in_time = not self.years or year is None or min(self.years) <= year <= max(self.years)
        return str(survey.get("code", "")).strip().upper() in map(str.upper, self.codes) and in_time


class Substitute(Section):
    """Another covariate that stands in, under its own name, where the data lacks the paper's."""

    by: str = Field(pattern=r"^[A-Za-z_]\w*$")
    notice: str = ""  # how the two differ


class Recipe(Section):
    sample: dict[str, Conditions] = {}  # the reason for excluding a mother = the condition to keep her
    covariates: dict[str, Rules] = {}
    substitutes: dict[str, Substitute] = {}
    also: list[str] = []  # covariates to build although no formula names them
    rare: int = Field(default=20, ge=0)  # a category needs this many mothers, or 2% of them if that is less
    ordered: list[str] = []  # covariates whose rare categories join a neighbour, and not the commonest
    replications: dict[str, Replication] = {}

    def replication_for(self, survey: Mapping[str, Any] | None) -> Replication | None:
        return next((entry for entry in self.replications.values() if entry.matches(survey or {})), None)
