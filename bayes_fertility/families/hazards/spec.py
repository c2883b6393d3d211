"""The keys of a `hazards` spec."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

import pandas as pd
from pydantic import Field, FiniteFloat, field_validator, model_validator

from bayes_fertility.families.hazards.parts.findings import in_sentences
from bayes_fertility.spec.base import Scale, Spec
from bayes_fertility.spec.expressions import lagged
from bayes_fertility.spec.formula import Formula, parse_formula
from bayes_fertility.spec.parameters import EffectStructure
from bayes_fertility.spec.scenarios import Scenario, Value
from bayes_fertility.spec.section import ExpressionText
from bayes_fertility.spec.simulation import MothersSimulation, Share

GESTATION = 9  # months. No birth comes sooner after another, and a death acts on births this much later.
MAX_MONTHS = 600
# A term in one of these is 0 where the variable has no value.
MAY_BE_ABSENT = frozenset({"preceding_interval", "mean_interval", "following_interval"})
OF_HISTORIES = ("follow_children", "birth_pieces", "windows", "heaped_deaths")
OF_EPISODES = ("frailty", "split_at", "sample", "unit")

Months = Annotated[int, Field(ge=1, le=MAX_MONTHS)]


class HazardsSimulation(MothersSimulation):
    multiple: Share = 0.0  # of children


class HazardsScenario(Scenario):
    """A change to whole birth histories, from each mother's first birth on."""

    SETTINGS: ClassVar[tuple[str, ...]] = ("horizon", "max_age")

    set: dict[str, Value] = {}  # covariates, for both equations
    min_interval: Annotated[int, Field(ge=0, le=MAX_MONTHS)] = 0  # months; an earlier birth is postponed
    replacement: bool = True  # if not, the birth equation counts every child as alive
    horizon: Literal["completed", "observed"] = "completed"
    max_age: Annotated[int, Field(ge=15, le=70)] = 50


class HazardsSpec(Spec):
    """Log hazards of a mother's next birth and of each child's death, or of an episodes table's event."""

    OPTIONAL = ("birth", "death")
    OUTCOME_KEYS = ("follow_children", "windows", "heaped_deaths", "sample")
    PREDICTS = ("scenarios",)
    TAKES_EPISODES = True
    REPLICATES = 50

    follow_children: Months = 60
    # Months since a birth at which a new piece of the birth hazard starts; the last width repeats. Within a
    # piece `months_since_birth`, `mother_age` and `year` keep their values at its middle.
    birth_pieces: list[Annotated[int, Field(gt=GESTATION, le=MAX_MONTHS)]] = []
    windows: bool = True  # false takes every date and every age at death as exact
    heaped_deaths: tuple[Annotated[int, Field(ge=1, le=12)], Annotated[int, Field(ge=12, le=23)]] = (10, 23)

    frailty: Literal["gamma"] | None = None
    split_at: list[Annotated[FiniteFloat, Field(gt=0)]] = []  # `piece` is the last of these that has passed
    sample: ExpressionText | None = None  # a condition that an episode must meet
    unit: Literal["days", "weeks", "months", "years"] = "months"  # of an episodes table, for labels only

    twin: HazardsSimulation | None = Field(default=None, repr=False)
    scenarios: dict[str, HazardsScenario] = Field(default={}, repr=False)  # type: ignore[assignment]

    @field_validator("frailty", mode="before")
    @classmethod
    def _false_means_none(cls, value: object) -> object:
        return None if value in (False, "none", "normal") else value

    @field_validator("birth_pieces", "split_at")
    @classmethod
    def _rise(cls, times: list[float]) -> list[float]:
        if any(later <= earlier for earlier, later in pairwise(times)):
            raise ValueError("each time must be later than the one before")
        return times

    @model_validator(mode="after")
    def _check_equations_together(self) -> Self:
        problems = [
            f"equations: {name} must give the shorter lag first, and none above {MAX_MONTHS} months"
            for name, lags in self.rain_lags.items()
            if not lags[0] <= lags[-1] <= MAX_MONTHS
        ]
        if not self.equations:
            problems.append('equations: give "birth", "death" or both')
        if problems:
            raise ValueError("\n".join(problems))
        return self

    @property
    def formulas(self) -> dict[str, Formula]:
        given = [name for name in self.OPTIONAL if name in self.equations]
        return {name: parse_formula(self.equations[name], MAY_BE_ABSENT) for name in given}

    @property
    def effect_structure(self) -> EffectStructure:
        return EffectStructure(tuple(self.formulas))

    @property
    def time_unit(self) -> str:
        return self.unit

    @property
    def rain_lags(self) -> dict[str, tuple[int, ...]]:
        return {name: found[1] for name in sorted(self.variables) if (found := lagged(name))}

    @property
    def death_before(self) -> int:  # type: ignore[override]
        return self.follow_children

    @property
    def SEASONAL(self) -> bool:  # type: ignore[override]
        return "month" in self.variables or bool(self.rain_lags)

    @property
    def row_condition(self) -> str | None:
        return self.sample

    @property
    def replicated(self) -> tuple[str, ...]:
        return tuple(f"{name}s" for name in self.equations)

    @property
    def death_ages(self) -> tuple[int, ...]:
        ages = [age for age in (1, 6, 12, 24, 36) if age < self.follow_children]
        return (*ages, self.follow_children) if "death" in self.equations else ()

    def scales(self) -> dict[str, Scale]:
        return {
            "death": Scale("Deaths", "the hazard of death is"),
            "birth": Scale("Births", "the hazard of the next birth is"),
        }

    def opening_tables(self) -> dict[str, tuple[str, str]]:
        restricted = " The last columns show where the figure moves under simpler mother effects."
        return {
            "risks": (
                "Deaths per 1,000 births, by the preceding interval in months",
                "Raw risks are those of the children who had such an interval. Adjusted ones are the model's "
                "if all later-born children had it, with 95% intervals." + restricted * self.effects.mother,
            ),
            "next_birth": (
                f"Older children's deaths at 12 to {self.follow_children - 1} months, per 1,000 alive at 12",
                "These are the model's risks if every child's next sibling came at that time.",
            ),
            "spacing": (
                "What a death does to births, and spacing to deaths",
                "Deaths averted are among the same children, with the intervals before and after each one "
                "lengthened. `counterfactual` lets births change too, and gives the first row an interval.",
            ),
        }

    def findings(self, tables: Mapping[str, pd.DataFrame]) -> list[str]:
        return in_sentences(tables)

    def keys_set(self, names: tuple[str, ...]) -> list[str]:
        """Those of these keys that differ from their defaults."""
        return [name for name in names if getattr(self, name) != type(self).model_fields[name].default]
