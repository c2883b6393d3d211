"""The keys that the two families of single intervals, `duration` and `cox`, share."""

from typing import ClassVar, Literal

from pydantic import Field, PositiveInt, field_validator

from bayes_fertility.spec.base import Spec
from bayes_fertility.spec.section import ExpressionText
from bayes_fertility.spec.simulation import Margin, Share, Simulation


class SpellsSimulation(Simulation):
    """A simulation of spells. Its `mothers` all meet the spec's `sample`, and start at its lowest parity."""

    age_at_first_birth: Margin = Margin(mean=20, sd=3.5, lower=12)  # years
    # Months from the start of a woman's first fitted spell to the interview.
    follow_up: Margin = Margin(lower=0, upper=240)
    earlier_interval: Margin = Margin(mean=34, sd=14, lower=9)  # months, before the first fitted spell
    interview_year: float = 2000
    female: Share = 0.488
    deaths: Share = 0.0  # the share of children who die, at the age in months of `death_age`
    death_age: Margin = Margin(lower=0, upper=12, whole=True)
    # The chance that a spell is known only from ages in years. An expression may use the spell's `follow_up`.
    from_ages: Margin = Margin(value=0)


class SpellsSpec(Spec):
    """Which intervals are fitted, and how they follow from a birth history."""

    REQUIRED = ("interval",)
    PREDICTS = ("curves",)
    # Whether the likelihood can take an uncertain date as interval-censored. If not, the imputed date is
    # used.
    USES_WINDOWS: ClassVar[bool] = True

    parities: tuple[PositiveInt, ...] | None = Field(None, min_length=1)  # the spells after these births
    sample: ExpressionText | None = None  # a condition that a spell must meet
    children: Literal["all", "living"] = "all"  # "living" builds each history without the dead
    after_twins: bool = True  # false leaves out the spells that start at a multiple birth
    death_before: PositiveInt = 12  # `died` means a death before this many months
    window: float = Field(0.0, ge=0, le=1)  # +- months of an interval between two reported dates
    # Women to predict for, by name: the covariates that are set. The rest stand at the sample's median.
    profiles: dict[str, dict[str, float | str]] = {}
    # Conditions on a spell, by name. Each group is described beside the other spells.
    groups: dict[str, ExpressionText] = {}
    twin: SpellsSimulation | None = None

    @field_validator("parities", "sample", mode="before")
    @classmethod
    def _false_means_all(cls, value: object) -> object:
        return None if value is False else value

    @property
    def row_condition(self) -> str | None:
        return self.sample
