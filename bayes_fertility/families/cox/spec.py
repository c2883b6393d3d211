"""The keys of a `cox` spec."""

from typing import Annotated, Literal, Self

from pydantic import Field, FiniteFloat, model_validator

from bayes_fertility.families.spells.spec import SpellsSimulation, SpellsSpec
from bayes_fertility.spec.base import HAZARD, Scale

Ties = Literal["breslow", "efron", "exact-marginal"]


class CoxSimulation(SpellsSimulation):
    """A Cox model reports no baseline, so its simulation is given one."""

    # [months, share still waiting] for the woman of `baseline_at`. The hazard is constant between two
    # points, and zero before the first and after the last.
    baseline: list[tuple[Annotated[FiniteFloat, Field(ge=0)], Annotated[float, Field(gt=0, le=1)]]] = Field(
        default=[(8, 1.0), (18, 0.9), (24, 0.7), (36, 0.35), (60, 0.12), (120, 0.05)], min_length=2
    )
    baseline_at: dict[str, FiniteFloat | str] = {}  # her covariates; those not named are 0, or the reference

    @model_validator(mode="after")
    def _is_a_survival_curve(self) -> Self:
        months, shares = (list(column) for column in zip(*self.baseline, strict=True))
        if months != sorted(set(months)) or shares != sorted(set(shares), reverse=True) or shares[0] != 1:
            raise ValueError("in `baseline` the months must rise, and the shares must fall from 1")
        return self


class CoxSpec(SpellsSpec):
    """Proportional hazards with a free baseline. Coefficients are log hazard ratios."""

    OUTCOME_KEYS = ("death_before", "window", "parities", "after_twins", "children", "ties")
    PARTIAL_LIKELIHOOD = True
    USES_WINDOWS = False

    ties: Ties = "efron"
    # Whether maximum likelihood clusters its standard errors by mother, or takes the inverse information.
    clustered_errors: bool = True
    twin: CoxSimulation | None = None

    def scales(self) -> dict[str, Scale]:
        return {"interval": HAZARD}
