"""The keys of a spec in the `sequence` family."""

from typing import Annotated, ClassVar, Literal

import pandas as pd
from pydantic import Field, FiniteFloat

from bayes_fertility.spec.base import INTERVAL, Scale, Spec, death_heading
from bayes_fertility.spec.parameters import EffectStructure
from bayes_fertility.spec.scenarios import Scenario, Value
from bayes_fertility.spec.simulation import MothersSimulation


class SequenceScenario(Scenario):
    """A change to whole birth histories. Text is a category, or for a number an expression."""

    SETTINGS: ClassVar[tuple[str, ...]] = ("horizon", "max_births", "max_age")

    # By equation, values that it sees in place of the true ones. Whatever follows from `died` and `female`
    # follows suit, so an equation that sees `died = 0` also counts dead children as surviving.
    see: dict[str, dict[str, Value]] = {}
    set: dict[str, Value] = {}  # covariates, or `female`, for every equation
    min_interval: Annotated[FiniteFloat, Field(ge=0)] = 0  # months; an earlier birth is postponed to this
    horizon: Literal["completed", "observed"] = "completed"
    max_births: Annotated[int, Field(ge=1, le=40)] = 20
    max_age: Annotated[float, Field(ge=15)] = 50


class SequenceSpec(Spec):
    """Each birth is followed by the child's death or survival, the choice to go on, and an interval."""

    REQUIRED = ("mortality", "first_mortality", "interval")
    OPTIONAL = ("continuation",)
    OUTCOME_KEYS = ("death_before", "windows", "until_age", "sterilisation")
    PREDICTS = ("scenarios",)

    death_before: int = Field(default=1, ge=1)  # a death counts if its age in completed months is less
    mortality_errors: Literal["probit", "logit"] = "probit"
    first_loading: Literal["free", "proportional"] = "free"
    until_age: float | None = Field(default=None, ge=15, le=70)  # no birth is observed after this birthday
    windows: bool = True  # false takes every date as exact
    # false ignores the data's `sterilised`; "female" ignores it where `male_sterilised` is 1
    sterilisation: bool | Literal["female"] = True
    whole_years: bool = False  # `year` and the mother's ages count completed years
    shortest_interval: int = Field(default=0, ge=0)  # months; a mother with a shorter one is excluded

    twin: MothersSimulation | None = Field(default=None, repr=False)
    scenarios: dict[str, SequenceScenario] = Field(default={}, repr=False)  # type: ignore[assignment]

    @property
    def effect_structure(self) -> EffectStructure:
        own = tuple(name for name in ("mortality", "interval", "continuation") if name in self.equations)
        return EffectStructure(own, first_birth="first_mortality", link=self.first_loading)

    def observed_until(self, births: pd.DataFrame) -> pd.Series:
        last = (births["mother_born"] + 12 * self.until_age) // 1 if self.until_age else None
        return births["observed_until"].clip(upper=last)

    def scales(self) -> dict[str, Scale]:
        return {
            "mortality": Scale(death_heading(self.death_before), "the risk of death is", marginal=True),
            "interval": INTERVAL,
            "continuation": Scale("Having another child", "the chance of another birth is", marginal=True),
        }
