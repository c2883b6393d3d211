"""The keys of the `duration` family: a parametric model of the time to the next birth."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from bayes_fertility.families.spells.spec import SpellsSpec
from bayes_fertility.spec.base import HAZARD, INTERVAL, Scale
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.parameters import EffectStructure
from bayes_fertility.spec.section import ExpressionText


class DurationSpec(SpellsSpec):
    """`interval` predicts the log time (for a Weibull, the log hazard); `stopping` the logit of no birth."""

    OPTIONAL = ("stopping",)
    OUTCOME_KEYS = ("death_before", "windows", "window", "parities", "after_twins", "children")

    distribution: Literal["lognormal", "loglogistic", "weibull"] = "lognormal"
    shift: float = Field(0.0, ge=0, allow_inf_nan=False)  # no birth comes sooner
    frailty: Literal["gamma", "inverse-gaussian"] | None = None  # of mean 1, on each spell's hazard
    unit: Literal["days", "weeks", "months", "years"] = "months"  # of a spells table, for labels only
    windows: bool = True  # false takes an imputed date, or the middle of a measurement interval, as exact
    shape_by: str | None = None  # a column: each of its values has its own sigma or shape, and frailty
    # A woman stops only once, so her data say little of an effect on stopping. It has to be asked for.
    stopping_effects: bool = False
    # Covariates of `interval` that are 0 until a date: name = the months from the start of the spell.
    acts_from: dict[str, ExpressionText] = {}

    @field_validator("frailty", mode="before")
    @classmethod
    def _false_means_none(cls, value: object) -> object:
        return None if value in (False, "none") else value

    @model_validator(mode="after")
    def _effects_have_an_equation(self) -> Self:
        if self.stopping_effects and "stopping" not in self.equations:
            raise ValueError("stopping_effects needs a `stopping` equation. Add one, or take that key out.")
        return self

    @property
    def effect_structure(self) -> EffectStructure:
        return EffectStructure(("interval", "stopping") if self.stopping_effects else ("interval",))

    @property
    def time_unit(self) -> str:
        return self.unit

    @property
    def grouping_only(self) -> frozenset[str]:
        return super().grouping_only - {self.shape_by, *self.acts_from}

    @property
    def shape_term(self) -> str:
        return "shape" if self.distribution == "weibull" else "sigma"

    @property
    def switches(self) -> dict[str, Expression]:
        used = self.formulas["interval"].variables
        return {name: Expression(text) for name, text in self.acts_from.items() if name in used}

    def scales(self) -> dict[str, Scale]:
        shifted = INTERVAL._replace(subject=f"the wait beyond the first {self.shift:g} {self.unit} is")
        return {
            "interval": HAZARD if self.distribution == "weibull" else shifted if self.shift else INTERVAL,
            "stopping": Scale("Stopping", "the odds of having no more children are"),
        }
