"""The `[scenarios]` of a spec: counterfactuals as data."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field, FiniteFloat

from bayes_fertility.spec.section import NumberOrExpression, Section

BENCHMARK = "benchmark"

Value = FiniteFloat | str


class Scenario(Section):
    """What every family's scenarios share.

    ``combine`` names other scenarios whose changes this one makes too. A scenario named `benchmark` changes
    nothing: it holds the `SETTINGS` that the others inherit.
    """

    # Keys that say how far a world is simulated. A scenario is compared with a benchmark that shares them.
    SETTINGS: ClassVar[tuple[str, ...]] = ()

    label: str = ""
    combine: list[str] = []
    off: dict[str, list[str]] = {}  # by equation, terms whose coefficient is 0
    # By equation and term, a new value, or an expression in that equation's terms: "`log(age)` / 2".
    coefficients: dict[str, dict[str, NumberOrExpression]] = {}
    cut: list[tuple[str, str]] = []  # pairs of equations whose effects lose their correlation
    keep_variances: bool = True  # if not, `cut` zeroes a loading, and the later equation's effect shrinks
    # Report the births and survivors that the scenario removes, per death in the world named here.
    replacement_per: Literal["benchmark", "scenario"] | None = None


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
