"""The keys of a spec in the `sequence` family."""

from typing import ClassVar, Literal

from pydantic import Field

from bayes_fertility.parameters import EffectStructure
from bayes_fertility.spec.base import Spec
from bayes_fertility.spec.scenarios import SequenceScenario
from bayes_fertility.spec.twin import SequenceTwin


class SequenceSpec(Spec):
    """Each birth is followed by the child's death or survival, the choice to go on, and an interval."""

    REQUIRED: ClassVar[tuple[str, ...]] = ("mortality", "first_mortality", "interval")
    OPTIONAL: ClassVar[tuple[str, ...]] = ("continuation",)

    death_before: int = Field(default=1, ge=1)  # a death counts if its age in completed months is less
    mortality_errors: Literal["probit", "logit"] = "probit"
    first_loading: Literal["free", "proportional"] = "free"
    until_age: float | None = Field(default=None, ge=15, le=70)  # no birth is observed after this birthday
    windows: bool = True  # false takes every date as exact
    sterilisation: bool = True  # false ignores the data's `sterilised`

    twin: SequenceTwin | None = Field(default=None, repr=False)
    scenarios: dict[str, SequenceScenario] = Field(default={}, repr=False)  # type: ignore[assignment]

    @property
    def effect_structure(self) -> EffectStructure:
        own = tuple(name for name in ("mortality", "interval", "continuation") if name in self.equations)
        return EffectStructure(own, follower="first_mortality", link=self.first_loading)
