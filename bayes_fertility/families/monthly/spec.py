"""The keys of a `monthly` spec: its risk set, its simulation and its rain shocks."""

from typing import Annotated, ClassVar, Self

import pandas as pd
from pydantic import Field, FiniteFloat, model_validator

from bayes_fertility.spec.base import Scale, Spec, death_heading
from bayes_fertility.spec.expressions import lagged
from bayes_fertility.spec.scenarios import Scenario, Value
from bayes_fertility.spec.section import Section
from bayes_fertility.spec.simulation import Margin, Share, Simulation

MAX_LAG = 600

Year = Annotated[int, Field(ge=1000, le=3000)]
Months = Annotated[int, Field(ge=0, le=MAX_LAG)]
Size = Annotated[FiniteFloat, Field(ge=-20, le=20)]


class SimulatedRain(Section):
    """One series, drawn from the published `rain_mean` and `rain_sd`, for all of a spec's simulations."""

    years: tuple[Year, Year]
    seed: Annotated[int, Field(ge=0)] = 0
    dry: list[tuple[Year, int]] = []  # years and calendar months that get the least rain of that month


class MonthlySimulation(Simulation):
    """A sample of women, childless ones included. Its `mothers` counts them all."""

    interview_year: Margin = Margin(value=2000)
    age_at_interview: Margin = Margin(lower=15, upper=50)
    female: Share = 0.488
    multiple: Share = 0.0  # of children
    # Pairs of an age in months and the share of deaths before it; even in between and up to `death_before`.
    deaths_before: list[tuple[Annotated[int, Field(ge=1)], Share]] = []
    rain: SimulatedRain | None = None


class Shock(Section):
    """Other rain in some calendar months of one year. Log rain is log(1 + mm), and never falls below 0."""

    months: Annotated[list[Annotated[int, Field(ge=1, le=12)]], Field(min_length=1)]
    year: Year | None = None
    age: Annotated[int, Field(ge=0, le=100)] | None = None  # the year in which the cohort turns this old
    mm: Annotated[FiniteFloat, Field(ge=0)] | None = None  # this much falls in each month
    times: Annotated[FiniteFloat, Field(ge=0)] | None = None  # the millimetres are multiplied by this
    add_log: Size | None = None  # added to log rain
    add_sd: Size | None = None  # so many sds of that calendar month's log rain are added
    of_maximum: Annotated[Size, Field(ge=0)] | None = None  # this share of that month's highest log rain

    @model_validator(mode="after")
    def _is_one_shock(self) -> Self:
        if (self.year is None) == (self.age is None):
            raise ValueError("give one of: year, age")
        if [self.mm, self.times, self.add_log, self.add_sd, self.of_maximum].count(None) != 4:
            raise ValueError("give one of: mm, times, add_log, add_sd, of_maximum")
        return self


class MonthlyScenario(Scenario):
    """A change to the lives of a cohort of like women, who all reach `first_age` in one January."""

    SETTINGS: ClassVar[tuple[str, ...]] = ("women", "start_year", "months", "cohort")

    rain: list[Shock] = []
    set: dict[str, Value] = {}  # covariates that differ from the benchmark's
    women: Annotated[int, Field(ge=1)] = 50_000
    start_year: Year | None = None  # by default the latest that the data covers
    months: Annotated[int, Field(ge=12, le=600)] = 300
    cohort: dict[str, Value] = {}  # covariates; the others are the sample's mean or commonest category


class MonthlySpec(Spec):
    """A logit for a birth in each month of a woman's life, and one for each child's death."""

    REQUIRED = ("birth", "mortality")
    OUTCOME_KEYS = ("death_before", "windows")
    PREDICTS = ("scenarios",)
    SCENARIOS_NEED_DATA = False
    SEASONAL = True
    REPLICATES = 50  # each steps through every month of every life

    death_before: Annotated[int, Field(ge=1, le=MAX_LAG)] = 24
    first_age: Annotated[int, Field(ge=0, le=50)] = 13  # risk starts in the month of this birthday
    no_risk_months: Months = 8  # after a birth
    recent_months: Months = 24  # how far `recent_births` and `recent_deaths` look back
    leave_out_last: Months = 0  # months before the interview that have no birth or death term
    windows: bool = True  # if not, an imputed date counts as exact
    reference_region: str | None = None  # where the data has it; otherwise the first region
    twin: MonthlySimulation | None = Field(default=None, repr=False)
    scenarios: dict[str, MonthlyScenario] = Field(default={}, repr=False)  # type: ignore[assignment]

    @model_validator(mode="after")
    def _check_lags(self) -> Self:
        problems = [
            f"equations: {name} must give the shorter lag first, and none above {MAX_LAG} months"
            for name, lags in self.rain_lags.items()
            if not lags[0] <= lags[-1] <= MAX_LAG
        ]
        if problems:
            raise ValueError("\n".join(problems))
        return self

    @property
    def grouping_only(self) -> frozenset[str]:
        """A woman's region also says which rain she has."""
        return super().grouping_only - ({"region"} if self.rain_lags else set())

    @property
    def rain_lags(self) -> dict[str, tuple[int, ...]]:
        return {name: found[1] for name in sorted(self.variables) if (found := lagged(name))}

    def observed_until(self, births: pd.DataFrame) -> pd.Series:
        return births["observed_until"] - self.leave_out_last

    def scales(self) -> dict[str, Scale]:
        births = ("birth_rate", "births per woman-year range")
        deaths = ("mortality", "deaths per 100 children range, by month of birth,")
        heading = death_heading(self.death_before)
        return {
            "birth": Scale("Births", "the odds of a birth in a month are", seasons=births),
            "mortality": Scale(heading, "the odds of the child's death are", seasons=deaths),
        }
